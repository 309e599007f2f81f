//! TO: one request at a time, in the order of arrival.

use super::{Pick, Rule, View};

#[derive(Debug)]
pub(super) struct TimeOrder;

impl Rule for TimeOrder {
    fn pick(&mut self, view: &View<'_>) -> Pick {
        Pick::Serve(vec![view.oldest()])
    }
}

#[test]
fn arrival_alone_decides() {
    let mut desk = super::tests::Desk::new(super::OrderPolicy::To);
    desk.add("a1 b0 a0 a2");
    assert_eq!(desk.drain(), "a1 b0 a0 a2");
}
