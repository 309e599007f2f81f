//! Unwritten data: one writer's, and a tenant's total.

use std::ops::Range;

use crate::read_ahead::window_end;

/// Some dirty data, somewhere in a range of a file.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Dirty {
    pub range: Range<u64>,
    /// What it counts as in the backlog.
    pub bytes: u64,
    pub scattered: bool,
}

/// The parts of one file that are dirty and have no window yet.
#[derive(Debug)]
pub(crate) struct WriteBehind {
    tail: Range<u64>,
    /// Scattered writes are known only by their bounds, and are written back in sweeps over those.
    /// New ones wait for the next sweep, or a sweep would never reach its end.
    sweep: Dirty,
    next_sweep: Dirty,
}

impl WriteBehind {
    pub fn new(position: u64) -> Self {
        Self {
            tail: position..position,
            sweep: Dirty::default(),
            next_sweep: Dirty::default(),
        }
    }

    fn scattered_bytes(&self) -> u64 {
        self.sweep.bytes.saturating_add(self.next_sweep.bytes)
    }

    pub fn dirty_bytes(&self) -> u64 {
        (self.tail.end - self.tail.start).saturating_add(self.scattered_bytes())
    }

    /// Follows the writer to `position`, and returns how much it wrote.
    pub fn extend_to(&mut self, position: u64) -> u64 {
        let written = position.saturating_sub(self.tail.end);
        self.tail.end += written;
        written
    }

    pub fn scatter(&mut self, range: Range<u64>, bytes: u64) {
        let old = &self.next_sweep;
        let range = match old.bytes {
            0 => range,
            _ => old.range.start.min(range.start)..old.range.end.max(range.end),
        };
        self.next_sweep = Dirty {
            range,
            bytes: old.bytes.saturating_add(bytes),
            scattered: true,
        };
    }

    fn tail_has_full_window(&self, window_bytes: u64) -> bool {
        window_end(self.tail.start, window_bytes) <= self.tail.end
    }

    pub fn has_full_window(&self, window_bytes: u64) -> bool {
        self.tail_has_full_window(window_bytes) || self.scattered_bytes() >= window_bytes
    }

    /// The next window to write back. Whole ones end on a boundary, clear of the page being written.
    pub fn next_window(&self, window_bytes: u64) -> Dirty {
        if self.scattered_bytes() == 0 || self.tail_has_full_window(window_bytes) {
            let range =
                self.tail.start..window_end(self.tail.start, window_bytes).min(self.tail.end);
            return Dirty {
                bytes: range.end - range.start,
                range,
                scattered: false,
            };
        }
        let sweep = if self.sweep.bytes > 0 {
            &self.sweep
        } else {
            &self.next_sweep
        };
        let slices = sweep.bytes.div_ceil(window_bytes);
        let length = (sweep.range.end - sweep.range.start).div_ceil(slices);
        let range = sweep.range.start..sweep.range.start + length;
        Dirty {
            range,
            bytes: sweep.bytes.div_ceil(slices),
            scattered: true,
        }
    }

    pub fn on_dispatched(&mut self, window: &Dirty) {
        if !window.scattered {
            self.tail.start = window.range.end;
            return;
        }
        if self.sweep.bytes == 0 {
            self.sweep = std::mem::take(&mut self.next_sweep);
        }
        self.sweep.range.start = window.range.end;
        self.sweep.bytes -= window.bytes;
    }

    /// Leaves the dirty data to the kernel, and returns its size.
    pub fn abandon(&mut self) -> u64 {
        let bytes = self.dirty_bytes();
        *self = Self::new(self.tail.end);
        bytes
    }
}

/// A tenant's unwritten data on one disk, over all its files, open or closed.
#[derive(Debug, Default)]
pub(crate) struct Backlog {
    bytes: u64,
    /// What it had beyond its budget when the budget shrank. Holding its writers until all of that
    /// was written could stop them for minutes, so it is tolerated, and repaid bit by bit.
    debt_bytes: u64,
    budget_bytes: u64,
}

impl Backlog {
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn add(&mut self, bytes: u64) {
        self.bytes = self.bytes.saturating_add(bytes);
    }

    /// How much more the tenant may write.
    pub fn headroom(&self, budget_bytes: u64) -> u64 {
        budget_bytes
            .saturating_add(self.debt_bytes)
            .saturating_sub(self.bytes)
    }

    /// Turns into debt what a smaller budget leaves uncovered, and the reverse.
    pub fn follow_budget(&mut self, budget_bytes: u64) {
        let allowed = self.budget_bytes.saturating_add(self.debt_bytes);
        let uncovered = self.bytes.saturating_sub(budget_bytes).max(self.debt_bytes);
        self.debt_bytes = allowed.saturating_sub(budget_bytes).min(uncovered);
        self.budget_bytes = budget_bytes;
    }

    /// Takes `bytes` off the backlog, and up to `repay_bytes` off the debt. Returns the repayment.
    pub fn remove(&mut self, bytes: u64, repay_bytes: u64) -> u64 {
        self.bytes = self.bytes.saturating_sub(bytes);
        let repaid = repay_bytes.min(self.debt_bytes);
        self.debt_bytes = (self.debt_bytes - repaid).min(self.bytes);
        repaid
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_end_on_boundaries_and_the_tail_comes_last() {
        let mut writer = WriteBehind::new(7);
        assert_eq!(writer.extend_to(25), 18);
        for (window, full) in [(7..10, true), (10..20, true), (20..25, false)] {
            assert_eq!(writer.has_full_window(10), full);
            let next = writer.next_window(10);
            assert_eq!(next.range, window);
            writer.on_dispatched(&next);
        }
        assert_eq!(writer.dirty_bytes(), 0);
    }

    #[test]
    fn scattered_writes_are_swept_from_end_to_end() {
        let mut writer = WriteBehind::new(0);
        writer.scatter(500..900, 10);
        writer.scatter(0..100, 20);
        for window in [0..300, 300..600, 600..900, 0..50] {
            let next = writer.next_window(10);
            assert_eq!(next.range, window);
            writer.on_dispatched(&next);
            writer.scatter(0..50, 1);
        }
    }

    #[test]
    fn writing_past_a_budget_is_no_debt() {
        let mut backlog = Backlog::default();
        backlog.follow_budget(16);
        backlog.add(20);
        backlog.follow_budget(16);
        backlog.remove(4, 0);
        assert_eq!(backlog.headroom(16), 0);
    }

    #[test]
    fn a_debt_slows_the_writer_without_stopping_it() {
        let mut backlog = Backlog::default();
        backlog.add(100);
        backlog.follow_budget(120);
        backlog.follow_budget(16);
        assert_eq!(backlog.headroom(16), 0);
        backlog.remove(10, 5);
        backlog.follow_budget(16);
        assert_eq!(backlog.headroom(16), 5);
        backlog.remove(90, 0);
        assert_eq!(backlog.headroom(16), 16);
    }
}
