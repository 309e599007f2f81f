//! One reader's windows: which to fetch next, and how far the reader may go.

use std::{collections::VecDeque, ops::Range};

/// The sizes that steer a reader's windows, in bytes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sizes {
    pub window: u64,
    pub look_ahead: u64,
    pub kernel_reach: u64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Window {
    InFlight,
    Fetched,
    FetchedInHugePages,
    FoundCached,
}

#[derive(Debug)]
pub(crate) struct ReadAhead {
    start: u64,
    /// How much the reader is expected to read, before it has read anything.
    trusted_bytes: u64,
    end: u64,
    /// Windows cover everything before this offset.
    planned: u64,
    /// The reader may go this far.
    ready: u64,
    /// Until data reaches this offset, reading the last huge page would set off the kernel's readahead.
    huge_pages_reach: u64,
    /// Windows that wait for an earlier one, or are in flight, by their end offsets.
    pending: VecDeque<(u64, Window)>,
}

/// The offset at which the window that holds `offset` ends.
pub(crate) fn window_end(offset: u64, window_bytes: u64) -> u64 {
    (offset - offset % window_bytes).saturating_add(window_bytes)
}

impl ReadAhead {
    pub fn new(range: Range<u64>, trusted_bytes: u64) -> Self {
        Self {
            trusted_bytes,
            start: range.start,
            end: range.end.max(range.start),
            planned: range.start,
            ready: range.start,
            huge_pages_reach: 0,
            pending: VecDeque::new(),
        }
    }

    /// The offset up to which the reader may go. Past the end there is nothing to wait for.
    pub fn ready(&self) -> u64 {
        if self.ready >= self.end {
            u64::MAX - 1
        } else {
            self.ready
        }
    }

    pub fn bytes_read(&self, position: u64) -> u64 {
        position.saturating_sub(self.start)
    }

    /// Whether the next window may be in huge pages, whose reader has to be kept back from the end
    /// of its data. It needs the look-ahead for that, and to have come so far that the wait is small.
    pub fn suits_huge_pages(&self, window_end: u64, sizes: Sizes) -> bool {
        self.bytes_read(self.ready) >= sizes.kernel_reach
            && sizes.look_ahead >= sizes.kernel_reach + 2 * sizes.window
            && window_end.saturating_add(sizes.kernel_reach) <= self.end
    }

    /// Follows a reader that got to `position`. Returns the bytes that it read without a window.
    pub fn skip_to(&mut self, position: u64) -> u64 {
        let position = position.min(self.end);
        let skipped = position.saturating_sub(self.planned);
        self.planned += skipped;
        self.ready = self.ready.max(position);
        skipped
    }

    /// Passes over cached windows, and says whether the next one is worth a turn at the disk.
    pub fn plan(
        &mut self,
        call: Range<u64>,
        sizes: Sizes,
        is_cached: impl Fn(Range<u64>) -> bool,
    ) -> bool {
        // Streams ask for the rest of a block and may hang up at once, so trust has to be earned.
        let earned = self.bytes_read(call.start).max(self.trusted_bytes);
        let ahead = earned
            .saturating_add(sizes.window)
            .saturating_mul(2)
            .min(sizes.look_ahead);
        let target = call.end.max(call.start.saturating_add(ahead));
        while self.planned < self.end
            && (self.planned < target || (self.pending.is_empty() && self.ready < target))
        {
            let window = self.next_window(sizes.window);
            if !is_cached(window.clone()) {
                return true;
            }
            self.add(window.end, Window::FoundCached);
            self.settle(sizes.kernel_reach);
        }
        false
    }

    /// The next window to fetch, which is empty at the end.
    pub fn next_window(&self, window_bytes: u64) -> Range<u64> {
        self.planned..window_end(self.planned, window_bytes).min(self.end)
    }

    pub fn on_dispatched(&mut self, window_end: u64) {
        self.add(window_end, Window::InFlight);
    }

    pub fn on_done(&mut self, window_end: u64, outcome: Window, kernel_reach_bytes: u64) {
        if let Some((_, state)) = self.pending.iter_mut().find(|(end, _)| *end == window_end) {
            *state = outcome;
        }
        self.settle(kernel_reach_bytes);
    }

    fn add(&mut self, window_end: u64, state: Window) {
        self.planned = window_end;
        self.pending.push_back((window_end, state));
    }

    /// Data that we did not fetch may come from the kernel's readahead, which sets itself off again
    /// when the reader nears its end. It would then stay ahead of us, unscheduled, for good. So the
    /// reader keeps its distance from the end of such data until we have fetched what follows.
    fn settle(&mut self, kernel_reach_bytes: u64) {
        while let Some(&(end, state)) = self.pending.front() {
            match state {
                Window::InFlight => return,
                Window::FetchedInHugePages => {
                    self.huge_pages_reach = end.saturating_add(kernel_reach_bytes);
                }
                Window::Fetched | Window::FoundCached => {}
            }
            let keeps_back = state == Window::FoundCached || end < self.huge_pages_reach;
            let safe = match keeps_back && end < self.end {
                true => end.saturating_sub(kernel_reach_bytes),
                false => end,
            };
            self.ready = self.ready.max(safe);
            self.pending.pop_front();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIZES: Sizes = Sizes {
        window: 10,
        look_ahead: 60,
        kernel_reach: 15,
    };

    /// Dispatches every window that the reader at `position` is due.
    fn dispatch(reader: &mut ReadAhead, position: u64, cached_to: u64) -> Vec<Range<u64>> {
        let mut windows = Vec::new();
        while reader.plan(position..position + 1, SIZES, |range| {
            range.end <= cached_to
        }) {
            let window = reader.next_window(SIZES.window);
            reader.on_dispatched(window.end);
            windows.push(window);
        }
        windows
    }

    #[test]
    fn look_ahead_grows_with_what_was_read() {
        let mut reader = ReadAhead::new(0..1000, 0);
        assert_eq!(dispatch(&mut reader, 0, 0), [0..10, 10..20]);
        assert_eq!(dispatch(&mut reader, 10, 0), [20..30, 30..40, 40..50]);
        assert_eq!(dispatch(&mut reader, 50, 0).last(), Some(&(100..110)));
    }

    #[test]
    fn a_trusted_reader_starts_with_all_of_it() {
        let mut reader = ReadAhead::new(0..1000, 1000);
        assert_eq!(dispatch(&mut reader, 0, 0).last(), Some(&(50..60)));
    }

    #[test]
    fn an_exact_range_gets_no_look_ahead() {
        let mut reader = ReadAhead::new(7..12, 0);
        assert_eq!(dispatch(&mut reader, 7, 0), [7..10, 10..12]);
    }

    #[test]
    fn the_reader_never_passes_a_window_in_flight() {
        let mut reader = ReadAhead::new(0..1000, 0);
        dispatch(&mut reader, 0, 0);
        reader.on_done(20, Window::Fetched, SIZES.kernel_reach);
        assert_eq!(reader.ready(), 0);
        reader.on_done(10, Window::Fetched, SIZES.kernel_reach);
        assert_eq!(reader.ready(), 20);
    }

    #[test]
    fn cached_data_needs_no_turn() {
        let mut reader = ReadAhead::new(0..1000, 0);
        assert_eq!(dispatch(&mut reader, 0, 1000), []);
        assert!(reader.ready() >= 20);
    }

    #[test]
    fn the_reader_keeps_away_from_the_edge_of_the_kernel_s_readahead() {
        let mut reader = ReadAhead::new(0..1000, 0);
        assert_eq!(dispatch(&mut reader, 0, 20), vec![20..30]);
        assert_eq!(reader.ready(), 5);
        reader.on_done(30, Window::Fetched, SIZES.kernel_reach);
        assert_eq!(reader.ready(), 30);
    }

    #[test]
    fn the_reader_keeps_away_from_huge_pages_until_enough_follows_them() {
        let mut reader = ReadAhead::new(0..1000, 1000);
        dispatch(&mut reader, 0, 0);
        assert!(!reader.suits_huge_pages(70, SIZES));
        let (small, huge) = (Window::Fetched, Window::FetchedInHugePages);
        for (end, how, ready) in [
            (10, small, 10),
            (20, huge, 10),
            (30, small, 15),
            (40, small, 40),
        ] {
            reader.on_done(end, how, SIZES.kernel_reach);
            assert_eq!(reader.ready(), ready);
        }
        assert!(reader.suits_huge_pages(70, SIZES));
        assert!(!reader.suits_huge_pages(990, SIZES));
        assert!(!reader.suits_huge_pages(
            70,
            Sizes {
                look_ahead: 30,
                ..SIZES
            }
        ));
    }

    #[test]
    fn extreme_offsets_do_not_overflow() {
        let mut reader = ReadAhead::new(u64::MAX - 3..u64::MAX, 0);
        assert_eq!(
            dispatch(&mut reader, u64::MAX - 3, 0),
            vec![u64::MAX - 3..u64::MAX]
        );
    }
}
