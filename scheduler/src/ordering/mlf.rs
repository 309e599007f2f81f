//! MLF: files are visited in rotation. A file's first turn, in offset order, goes if it fits the
//! file's quantum; otherwise that quantum doubles for the next visit.

use std::collections::BTreeMap;

use super::{Handle, Pick, Rule, View};
use crate::KIB;

/// Small requests go at the first visit, and a window of 1 MiB at the fifth.
const FIRST_QUANTUM_BYTES: u64 = 64 * KIB;

#[derive(Debug, Default)]
pub(super) struct Feedback {
    last: Option<Handle>,
    /// Of the files that have been passed over.
    quanta: BTreeMap<Handle, u64>,
}

impl Rule for Feedback {
    fn pick(&mut self, view: &View<'_>) -> Pick {
        self.quanta.retain(|&it, _| view.of(it).next().is_some());
        loop {
            let handle = *self.last.insert(view.handle_after(self.last));
            let turn = view.first_turn(handle);
            let quantum = self.quanta.remove(&handle).unwrap_or(FIRST_QUANTUM_BYTES);
            if turn.iter().map(|it| it.bytes).sum::<u64>() <= quantum {
                return Pick::Serve(turn);
            }
            self.quanta.insert(handle, quantum.saturating_mul(2));
        }
    }
}

#[test]
fn a_turn_of_four_quanta_goes_at_its_third_visit() {
    let mut desk = super::tests::Desk::new(super::OrderPolicy::Mlf);
    desk.add("a2x2 a0x2 b8 b2 b4 b6");
    assert_eq!(desk.drain(), "b2 b4 a0+a2 b6 b8");
}
