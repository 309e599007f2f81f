//! SW: requests are ranked by the time window in which they arrived, and then by their server.
//! On one disk, a file stands for a server.

use super::{Pick, Rule, View, Waiting};

#[derive(Debug)]
pub(super) struct ServerWindow;

impl Rule for ServerWindow {
    fn pick(&mut self, view: &View<'_>) -> Pick {
        let window = |it: &Waiting| it.arrived.as_nanos() / view.disk.slice.as_nanos().max(1);
        let first = view.waiting.iter().min_by_key(|it| (window(it), it.handle));
        Pick::Serve(view.merged(*first.unwrap_or(&view.oldest())))
    }
}

#[test]
fn each_window_s_requests_go_file_by_file() {
    let mut desk = super::tests::Desk::new(super::OrderPolicy::Sw);
    desk.add("b0 a4 b7");
    desk.at(99).add("a2");
    desk.at(100).add("b4 a8");
    assert_eq!(desk.drain(), "a4 a2 b0 b7 a8 b4");
}
