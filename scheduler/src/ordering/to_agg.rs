//! TO-agg: the oldest request, and with it those that adjoin it.

use super::{Pick, Rule, View};

#[derive(Debug)]
pub(super) struct MergedTimeOrder;

impl Rule for MergedTimeOrder {
    fn pick(&mut self, view: &View<'_>) -> Pick {
        Pick::Serve(view.merged(view.oldest()))
    }
}

#[cfg(test)]
mod tests {
    use crate::ordering::{OrderPolicy::ToAgg, tests::Desk};

    #[test]
    fn neighbours_join_the_oldest_request() {
        let mut desk = Desk::new(ToAgg);
        desk.add("a1 b2 a7 a0 a2 b3");
        assert_eq!(desk.drain(), "a0+a1+a2 b2+b3 a7");
    }

    #[test]
    fn a_turn_is_at_most_4_mib_and_never_mixes_reads_with_writes() {
        let mut desk = Desk::new(ToAgg);
        desk.add("a0x32 A32 a32x32 a64");
        assert_eq!(desk.drain(), "a0+a32 A32 a64");
    }
}
