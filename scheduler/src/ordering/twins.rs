//! TWINS: each time window is reserved for one server, even while that has no request and others
//! do. On one disk, a file stands for a server, and files with nothing waiting get no window.

use std::time::Duration;

use super::{Handle, Pick, Rule, View};

#[derive(Debug, Default)]
pub(super) struct TimeWindows {
    current: Option<Handle>,
    until: Duration,
}

impl Rule for TimeWindows {
    fn pick(&mut self, view: &View<'_>) -> Pick {
        if let Some(handle) = self.current.filter(|_| view.disk.now < self.until) {
            match view.of(handle).next() {
                Some(request) => return Pick::Serve(view.merged(request)),
                None if view.disk.may_wait => return Pick::Wait(Some(self.until)),
                None => {}
            }
        }
        let handle = *self.current.insert(view.handle_after(self.current));
        self.until = view.disk.now + view.disk.slice;
        Pick::Serve(view.merged(view.of(handle).next().unwrap_or(view.oldest())))
    }
}

#[test]
fn a_window_is_kept_for_its_file_to_its_end_and_no_longer() {
    let mut desk = super::tests::Desk::new(super::OrderPolicy::Twins);
    desk.add("b0 a5 a2");
    assert_eq!(desk.drain(), "a5 a2 until-100");
    assert_eq!(desk.at(60).add("a8").drain(), "a8 until-100");
    assert_eq!(desk.at(100).add("a9").drain(), "b0 until-200");
    assert_eq!(desk.at(200).drain(), "a9");
}
