//! HBRR: files in rotation, each for a quantum of turns in offset order, or until it has none.

use super::{Handle, Pick, Rule, View};

/// Of 1 MiB windows on a hard disk, so many make a seek cost 6%.
const QUANTUM_TURNS: u32 = 8;

#[derive(Debug, Default)]
pub(super) struct RoundRobin {
    current: Option<Handle>,
    turns_left: u32,
}

impl Rule for RoundRobin {
    fn pick(&mut self, view: &View<'_>) -> Pick {
        let goes_on = |&it: &Handle| self.turns_left > 0 && view.of(it).next().is_some();
        let handle = self.current.filter(goes_on).unwrap_or_else(|| {
            self.turns_left = QUANTUM_TURNS;
            view.handle_after(self.current)
        });
        self.current = Some(handle);
        self.turns_left -= 1;
        Pick::Serve(view.first_turn(handle))
    }
}

#[test]
fn a_file_has_eight_turns_and_then_the_others_have_theirs() {
    let mut desk = super::tests::Desk::new(super::OrderPolicy::Hbrr);
    desk.add("c0 b5 b3 a19 a17 a15 a13 a11 a9 a7 a5 a3 a1 a0");
    let expected = "a0+a1 a3 a5 a7 a9 a11 a13 a15 b3 b5 c0 a17 a19";
    assert_eq!(desk.drain(), expected);
}
