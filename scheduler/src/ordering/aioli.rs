//! aIOLi: the oldest request starts a quantum, in which the disk stays with that file.
//!
//! It is synchronous: only a request that extends the last is sent while the device has work. It
//! then waits a moment for the processes that it has just served, whose next requests may do so.
//! Processes that stride through a file are taken from the lowest offset, which brings the slow
//! ones level with the rest, so that their requests merge.

use std::time::Duration;

use super::{Head, Pick, Rule, View, Waiting};

/// A request this many times its own size past the last is taken to be part of the same pass.
const LONGEST_STRIDE: u64 = 64;
/// Waits that keep failing are tried once in two to the power of this many turns.
const MAX_FAILURES: u32 = 6;
/// From here on the requests are taken to be random, which a device serves best several at once.
const FAILURES_TO_GIVE_UP: u32 = 2;

#[derive(Debug, Default)]
pub(super) struct Aioli {
    quantum_ends: Duration,
    /// The streams that were served since the last seek, and have not asked again.
    away: Vec<u64>,
    has_waited: bool,
    failures: u32,
    turns_without_waiting: u32,
}

impl Aioli {
    fn serve(&mut self, turn: Vec<Waiting>) -> Pick {
        self.has_waited = false;
        self.away.extend(turn.iter().map(|it| it.source));
        Pick::Serve(turn)
    }

    fn note_wait(&mut self, paid: bool) {
        self.failures = if paid { 0 } else { self.failures + 1 }.min(MAX_FAILURES);
        self.turns_without_waiting = (1 << self.failures) - 1;
    }
}

fn is_striding(view: &View<'_>, head: Head) -> bool {
    // One process alone has nobody to merge with.
    view.of(head.handle).nth(1).is_some()
        && view.of(head.handle).any(|it| {
            let gap = it.offset.checked_sub(head.offset);
            gap.is_some_and(|gap| gap <= it.bytes.saturating_mul(LONGEST_STRIDE))
        })
}

impl Rule for Aioli {
    fn pick(&mut self, view: &View<'_>) -> Pick {
        let disk = view.disk;
        let is_back = |source: u64| view.waiting.iter().any(|it| it.source == source);
        self.away.retain(|&source| !is_back(source));
        let head = view.head.filter(|_| disk.now < self.quantum_ends);
        if let Some(next) = head.and_then(|head| view.starting_at(head)) {
            self.note_wait(true);
            let mut turn = view.merged(next);
            turn.retain(|it| it.offset >= next.offset);
            return self.serve(turn);
        }
        let has_given_up = self.failures >= FAILURES_TO_GIVE_UP && self.turns_without_waiting > 0;
        if disk.may_wait && !(has_given_up && disk.prefers_depth) {
            let Some(until) = disk.idle_since.map(|since| since + disk.patience) else {
                return Pick::Wait(None);
            };
            let is_hopeful = !self.away.is_empty() && self.turns_without_waiting == 0;
            if head.is_some() && is_hopeful && disk.now < until {
                self.has_waited = true;
                return Pick::Wait(Some(until));
            }
        }
        let striding = head.filter(|&head| is_striding(view, head));
        self.turns_without_waiting = self.turns_without_waiting.saturating_sub(1);
        if self.has_waited && head.is_some() {
            self.note_wait(striding.is_some() && self.away.is_empty());
        }
        self.away.clear();
        if let Some(head) = striding {
            return self.serve(view.first_turn(head.handle));
        }
        self.quantum_ends = disk.now + disk.slice;
        self.serve(view.merged(view.oldest()))
    }
}

#[cfg(test)]
mod tests {
    use crate::ordering::{OrderPolicy::Aioli, tests::Desk};

    #[test]
    fn only_what_extends_the_last_request_joins_it_at_the_device() {
        let mut desk = Desk::new(Aioli);
        assert_eq!(desk.add("a1 b0 a0").drain(), "a0+a1 busy");
        assert_eq!(desk.add("a2").drain(), "a2 busy");
        assert_eq!(desk.at(10).finish().drain(), "until-14");
        assert_eq!(desk.at(14).drain(), "b0");
    }

    #[test]
    fn a_file_is_followed_for_one_quantum() {
        let mut desk = Desk::new(Aioli);
        assert_eq!(desk.add("a0 b0").drain(), "a0 busy");
        assert_eq!(desk.at(99).finish().add("a1").drain(), "a1 busy");
        assert_eq!(desk.at(100).finish().add("a2").drain(), "b0 busy");
    }

    #[test]
    fn a_process_that_lags_goes_before_older_ones() {
        let mut desk = Desk::new(Aioli);
        assert_eq!(desk.add("a20 a22 a3").drain(), "a20 busy");
        assert_eq!(desk.finish().at(4).drain(), "a3 busy");
    }

    #[test]
    fn a_wait_that_failed_is_not_repeated_at_once() {
        let mut desk = Desk::new(Aioli);
        assert_eq!(desk.add("a0 b0 c0 d0").drain(), "a0 busy");
        assert_eq!(desk.finish().drain(), "until-4");
        assert_eq!(desk.at(4).drain(), "b0 busy");
        assert_eq!(desk.finish().drain(), "c0 busy");
        assert_eq!(desk.finish().drain(), "until-8");
    }
}
