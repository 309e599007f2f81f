//! SJF: the file with the fewest bytes waiting, from its lowest offset.

use std::collections::BTreeMap;

use super::{Pick, Rule, View};

#[derive(Debug)]
pub(super) struct ShortestFirst;

impl Rule for ShortestFirst {
    fn pick(&mut self, view: &View<'_>) -> Pick {
        let mut totals = BTreeMap::new();
        for request in view.waiting {
            let total: &mut u64 = totals.entry(request.handle).or_default();
            *total = total.saturating_add(request.bytes);
        }
        let shortest = view.waiting.iter().min_by_key(|it| totals[&it.handle]);
        Pick::Serve(view.first_turn(shortest.unwrap_or(&view.oldest()).handle))
    }
}

#[test]
fn the_shortest_queue_goes_first_and_the_older_of_two_equal_ones() {
    let mut desk = super::tests::Desk::new(super::OrderPolicy::Sjf);
    // In blocks, a has 4 waiting, d and b 3 each, and c 2.
    desk.add("a0x4 d0x3 b9 b1 b0 c5x2");
    assert_eq!(desk.drain(), "c5 d0 b0+b1 b9 a0");
}
