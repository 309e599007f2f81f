//! Looking again for an arm that reads have denied: when, and for how long.

use std::time::Duration;

use super::Continued;

/// Ticks until a denied arm is first looked for again, and at most between two such looks.
const FIRST_DOUBT_TICKS: u32 = 8;
const LONGEST_DOUBT_TICKS: u32 = 512;
/// A look that has brought no verdict in this many ticks changes nothing.
const LOOK_TICKS: u32 = 8;

/// When to question the verdict that there is no arm: soon at first, and then ever more seldom.
#[derive(Debug)]
pub(super) struct Doubt {
    ticks: u32,
    due_ticks: u32,
}

impl Doubt {
    pub const FRESH: Self = Self {
        ticks: 0,
        due_ticks: FIRST_DOUBT_TICKS,
    };

    pub fn is_due_after_tick(&mut self) -> bool {
        self.ticks += 1;
        let is_due = self.ticks >= self.due_ticks;
        if is_due {
            (self.ticks, self.due_ticks) = (0, (4 * self.due_ticks).min(LONGEST_DOUBT_TICKS));
        }
        is_due
    }
}

/// A look that is under way, with what held before it.
#[derive(Debug)]
pub(super) struct Look {
    ticks_left: u32,
    pub time: Duration,
    pub continued: Continued,
}

impl Look {
    pub fn new(time: Duration, continued: Continued) -> Self {
        Self {
            ticks_left: LOOK_TICKS,
            time,
            continued,
        }
    }

    pub fn is_over_after_tick(&mut self) -> bool {
        self.ticks_left -= 1;
        self.ticks_left == 0
    }
}
