//! Unwritten data: one writer's, and a tenant's total.

use std::ops::Range;

use crate::read_ahead::window_end;

/// The part of one file that is dirty and has no window yet.
#[derive(Debug)]
pub(crate) struct WriteBehind {
    dirty: Range<u64>,
}

impl WriteBehind {
    pub fn new(position: u64) -> Self {
        Self {
            dirty: position..position,
        }
    }

    pub fn dirty_bytes(&self) -> u64 {
        self.dirty.end - self.dirty.start
    }

    /// Follows the writer to `position`, and returns how much it wrote.
    pub fn extend_to(&mut self, position: u64) -> u64 {
        let written = position.saturating_sub(self.dirty.end);
        self.dirty.end += written;
        written
    }

    pub fn has_full_window(&self, window_bytes: u64) -> bool {
        window_end(self.dirty.start, window_bytes) <= self.dirty.end
    }

    /// The next window to write back. Whole ones end on a boundary, clear of the page being written.
    pub fn next_window(&self, window_bytes: u64) -> Range<u64> {
        self.dirty.start..window_end(self.dirty.start, window_bytes).min(self.dirty.end)
    }

    pub fn on_dispatched(&mut self, window_end: u64) {
        self.dirty.start = window_end;
    }

    /// Leaves the dirty data to the kernel, and returns its size.
    pub fn abandon(&mut self) -> u64 {
        let bytes = self.dirty_bytes();
        self.dirty.start = self.dirty.end;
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

    pub fn on_new_budget(&mut self, budget_bytes: u64) {
        self.debt_bytes = self.bytes.saturating_sub(budget_bytes);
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
            assert_eq!(writer.next_window(10), window);
            writer.on_dispatched(window.end);
        }
        assert_eq!(writer.dirty_bytes(), 0);
    }

    #[test]
    fn a_debt_slows_the_writer_without_stopping_it() {
        let mut backlog = Backlog::default();
        backlog.add(100);
        backlog.on_new_budget(16);
        assert_eq!(backlog.headroom(16), 0);
        backlog.remove(10, 5);
        assert_eq!(backlog.headroom(16), 5);
        backlog.remove(90, 0);
        assert_eq!(backlog.headroom(16), 16);
    }
}
