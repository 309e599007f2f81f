//! Arbitrary calls on one file, sorted into a sequential pass and the scattered rest.
//!
//! The pass is a [`Stream`], with windows. Scattered writes only dirty the page cache, so they are
//! reported in batches. Scattered reads and direct I/O go to the device within the call, so while
//! the tenant is paced they take turns. A read that may be cached is tried without one, and paid
//! for afterwards if it was not.

use std::time::{Duration, Instant};

use ibis_protocol::{
    Direction,
    socket::{Call, MAX_CALL_BYTES, Request, Scattered, UNLIMITED},
};

use crate::{Gate, Stream, thread_device_bytes};

/// Calls that follow each other for this long are worth reading ahead for.
const SEQUENTIAL_AFTER_BYTES: u64 = 1 << 20;
/// A read that returns sooner than this, and a nanosecond a byte, did not go to the device.
const CACHED_WITHIN: Duration = Duration::from_micros(15);
/// The most that one call is charged for the kernel's readahead.
const MAX_READAHEAD_BYTES: u64 = 8 << 20;
/// Small calls that turn slow would take long to use up their allowance, so once in this many the
/// tracker looks whether a report is overdue. A new file's calls may be slow from the start, so it
/// works up to that.
const CALLS_BETWEEN_LOOKS: u32 = 32;
const REPORT_OVERDUE: Duration = Duration::from_millis(100);
/// However fast a free reader goes, it reports no more often than this: each report wakes the agent.
const FREE_REPORT_EVERY: Duration = Duration::from_millis(20);
/// After this many reads with no miss, they are no longer measured one by one.
const HITS_UNTIL_WARM: u32 = 256;

/// When a file's calls reach the device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// When the page cache needs to.
    Buffered,
    /// Within each call, as with `O_DIRECT`.
    Direct,
    /// Within each call, and with a commit, as for writes with `O_SYNC` or `O_DSYNC`.
    Synchronous,
    /// Whenever: the calls are only counted, and never wait for a turn.
    Unwatched,
}

impl Access {
    fn reaches_device(self) -> bool {
        matches!(self, Self::Direct | Self::Synchronous)
    }
}

/// How the call that is under way was let through.
#[derive(Debug, Clone, Copy)]
enum Admitted {
    InPass,
    Counted,
    OnTrust(Instant),
    WithTurn,
    Sync,
}

/// Follows the calls on one file in one direction. See [`Client::track`](crate::Client::track).
///
/// Most small calls cost a few comparisons. The rest may wait, within a bound, and change `errno`.
#[derive(Debug)]
pub struct Tracker {
    /// Where the pass has got to, and where it ends.
    position: u64,
    end: u64,
    /// The pass may go this far without a word.
    limit: u64,
    /// Scattered calls may move this much without a word.
    allowance_bytes: u64,
    /// Whether scattered calls have to be looked at one by one.
    watchful: bool,
    buffered_writes: bool,
    access: Access,
    /// Watched reads since the last that missed. None at all means that the next takes a turn.
    hits: u32,
    admitted: Admitted,
    offset: u64,
    /// Where the last scattered call ended, and how far such calls have followed each other.
    scattered_end: u64,
    streak_bytes: u64,
    /// The calling thread's count as a watched read began. A thread-local could allocate, which a
    /// signal handler must not.
    device_bytes_before: u64,
    batch: Scattered,
    reports: u64,
    reported_at: Instant,
    calls_until_look: u32,
    calls_between_looks: u32,
    device_bytes_at_look: u64,
    stream: Stream,
}

impl Tracker {
    pub(crate) fn new(stream: Stream, direction: Direction, access: Access) -> Self {
        Self {
            position: 0,
            end: 0,
            limit: 0,
            allowance_bytes: 0,
            watchful: false,
            buffered_writes: direction == Direction::Write && access == Access::Buffered,
            access,
            hits: 0,
            admitted: Admitted::Counted,
            offset: 0,
            scattered_end: u64::MAX,
            streak_bytes: 0,
            device_bytes_before: 0,
            batch: Scattered::default(),
            reports: 0,
            reported_at: Instant::now(),
            calls_until_look: 1,
            calls_between_looks: 1,
            device_bytes_at_look: 0,
            stream,
        }
    }

    /// A call for `bytes` at `offset` is about to be made. Follow it with [`after`](Self::after).
    #[inline]
    pub fn before(&mut self, offset: u64, bytes: u64) {
        self.offset = offset;
        if self.is_in_pass() {
            self.admitted = Admitted::InPass;
            if offset.saturating_add(bytes) > self.limit {
                self.wait_in_pass(bytes);
            }
        } else {
            self.admitted = Admitted::Counted;
            self.calls_until_look -= 1;
            if bytes >= self.allowance_bytes || self.watchful || self.calls_until_look == 0 {
                self.before_scattered(bytes);
            }
        }
    }

    /// The call has moved `done_bytes`, which is 0 if it failed.
    #[inline]
    pub fn after(&mut self, done_bytes: u64) {
        match self.admitted {
            Admitted::InPass => self.position = self.position.saturating_add(done_bytes),
            Admitted::Counted => self.count(done_bytes),
            _ => self.after_watched(done_bytes),
        }
        if done_bytes > MAX_CALL_BYTES && self.buffered_writes {
            self.settle();
        }
    }

    /// Whether a few small calls may be made without [`before`](Self::before) and
    /// [`after`](Self::after), and told to [`count_unseen`](Self::count_unseen) afterwards.
    #[inline]
    pub fn runs_freely(&self) -> bool {
        let is_quick = self.calls_between_looks == CALLS_BETWEEN_LOOKS;
        is_quick
            && !self.watchful
            && !self.buffered_writes
            && self.position >= self.end
            && self.reports > 0
    }

    /// Calls that the tracker did not hear of have moved so much.
    #[inline]
    pub fn count_unseen(&mut self, bytes: u64) {
        if bytes > 0 {
            self.batch.bytes += bytes;
            self.allowance_bytes = self.allowance_bytes.saturating_sub(bytes);
            self.calls_until_look = 1;
        }
    }

    /// Has the first read tried without a turn, as one that follows a hit is.
    pub fn expect_cached(&mut self) {
        self.hits = 1;
    }

    /// Sets how long a call waits before it goes ahead anyway.
    pub fn set_patience(&mut self, max_wait: Duration) {
        self.stream.set_patience(max_wait);
    }

    /// An `fsync` or `fdatasync` is about to be made. Follow it with `after(0)`.
    pub fn before_sync(&mut self) {
        self.admitted = Admitted::Counted;
        self.check_in(self.position);
        if self.stream.is_paced() {
            self.stream.take_turn(Call::Sync, None);
            self.admitted = Admitted::Sync;
        } else {
            self.stream.send(&Request::Synced);
        }
    }

    /// Whether calls take turns, so that a large one is better made in pieces.
    pub fn is_paced(&self) -> bool {
        self.stream.is_paced()
    }

    /// Whether the file goes unscheduled for good.
    pub fn is_refused(&self) -> bool {
        self.stream.step_bytes() == UNLIMITED
    }

    /// Why the agent would not take the file, if so.
    pub fn refusal(&self) -> Option<&str> {
        self.stream.refusal()
    }

    /// Grows whenever the tracker has talked to the agent.
    #[inline]
    pub fn reports(&self) -> u64 {
        self.reports
    }

    /// Reports whatever is still uncounted, without waiting.
    pub fn flush(&mut self) {
        self.report_batch();
        self.stream.report(self.position, self.position);
    }

    #[inline]
    fn is_in_pass(&self) -> bool {
        self.offset == self.position && self.position < self.end
    }

    #[inline]
    fn count(&mut self, bytes: u64) {
        if bytes == 0 {
            return;
        }
        let end = self.offset.saturating_add(bytes);
        let jumped = self.offset != self.scattered_end;
        self.scattered_end = end;
        self.streak_bytes = bytes + if jumped { 0 } else { self.streak_bytes };
        self.allowance_bytes = self.allowance_bytes.saturating_sub(bytes);
        if self.buffered_writes {
            let (first, dirtied) = (self.batch.bytes == 0, &self.batch.dirtied);
            let start = if first {
                self.offset
            } else {
                dirtied.start.min(self.offset)
            };
            self.batch.dirtied = start..dirtied.end.max(end);
            self.batch.seeks = self.batch.seeks.saturating_add(jumped.into());
        }
        self.batch.bytes += bytes;
    }

    fn report_batch(&mut self) {
        if self.batch.bytes > 0 && self.stream.report_scattered(&self.batch) {
            self.batch = Scattered::default();
        }
    }

    /// Reports, and waits until the pass may go on to `wanted`.
    fn check_in(&mut self, wanted: u64) {
        self.reports += 1;
        self.reported_at = Instant::now();
        self.report_batch();
        self.limit = loop {
            if let Gate::Go(limit) = self.stream.advance(self.position, wanted) {
                break limit;
            }
        };
        self.allowance_bytes = match self.buffered_writes {
            true => self.limit - self.position,
            false => self.stream.step_bytes(),
        };
        let watched = !self.buffered_writes && self.access != Access::Unwatched;
        self.watchful = watched && self.stream.is_paced();
    }

    /// A write that no grant covered is paid for before it returns, as it may be the program's last.
    #[cold]
    fn settle(&mut self) {
        if self.stream.is_paced() {
            self.check_in(self.position.saturating_add(1));
        }
    }

    #[cold]
    fn wait_in_pass(&mut self, bytes: u64) {
        // A write's data does not exist yet, so there is nothing to wait for but permission.
        let needed = if self.buffered_writes { 1 } else { bytes };
        let wanted = self.position.saturating_add(needed);
        self.check_in(wanted);
        // A grant covers only so much of a call, so a larger read is fetched in steps before it is made.
        let mut fetched = self.position.saturating_add(MAX_CALL_BYTES);
        while fetched < wanted.min(self.end) && self.stream.is_paced() {
            while self.stream.advance(fetched, wanted) == Gate::Wait {}
            fetched += MAX_CALL_BYTES;
        }
    }

    #[cold]
    fn before_scattered(&mut self, bytes: u64) {
        if self.calls_until_look == 0 {
            self.look_at_clock();
        }
        if self.buffered_writes && self.end == 0 {
            return self.begin_pass(u64::MAX, bytes);
        }
        if bytes >= self.allowance_bytes && self.may_put_off_report() {
            self.allowance_bytes = self.stream.step_bytes();
        } else if bytes >= self.allowance_bytes {
            self.check_in(self.position.saturating_add(self.buffered_writes.into()));
        }
        let follows = self.offset == self.scattered_end;
        let streak_bytes = if follows { self.streak_bytes } else { 0 }.saturating_add(bytes);
        let sequential = (follows || self.offset == 0) && streak_bytes >= SEQUENTIAL_AFTER_BYTES;
        let buffered = self.access == Access::Buffered;
        if sequential && buffered && self.stream.is_paced() {
            self.streak_bytes = 0;
            let end = if self.buffered_writes {
                u64::MAX
            } else {
                self.stream.file_bytes()
            };
            if self.offset < end {
                return self.begin_pass(end, bytes);
            }
        }
        if !self.watchful {
            return;
        }
        if !buffered || self.hits == 0 {
            // A commit takes the arm elsewhere, so such a call continues nothing.
            let commits = self.access == Access::Synchronous;
            let call = match follows && !commits {
                true => Call::Sequential(bytes),
                false => Call::Seek(bytes),
            };
            self.stream
                .take_turn(call, (!commits).then_some(self.offset));
            // The agent may have gone meanwhile, or stepped aside.
            self.watchful = self.stream.is_paced();
            self.admitted = Admitted::WithTurn;
            if buffered {
                self.device_bytes_before = thread_device_bytes();
            }
        } else {
            if self.hits < HITS_UNTIL_WARM {
                self.device_bytes_before = thread_device_bytes();
            }
            self.admitted = Admitted::OnTrust(Instant::now());
        }
    }

    /// Calls that wait long for the device are looked at one by one. Their job would otherwise be
    /// silent for seconds, and the agent would take it for gone and step aside.
    fn look_at_clock(&mut self) {
        self.calls_between_looks = CALLS_BETWEEN_LOOKS.min(2 * self.calls_between_looks);
        if self.reported_at.elapsed() > REPORT_OVERDUE {
            self.allowance_bytes = 0;
            let before = std::mem::replace(&mut self.device_bytes_at_look, thread_device_bytes());
            if self.access.reaches_device() || self.device_bytes_at_look != before {
                self.calls_between_looks = 1;
            }
        }
        self.calls_until_look = self.calls_between_looks;
    }

    fn may_put_off_report(&self) -> bool {
        self.runs_freely()
            && !self.stream.is_paced()
            && self.reported_at.elapsed() < FREE_REPORT_EVERY
    }

    fn begin_pass(&mut self, end: u64, bytes: u64) {
        self.flush();
        self.stream.restart(self.offset, end);
        (self.position, self.end, self.hits) = (self.offset, end, 1);
        self.admitted = Admitted::InPass;
        self.wait_in_pass(bytes);
    }

    #[cold]
    fn after_watched(&mut self, done_bytes: u64) {
        let before = self.device_bytes_before;
        // A warm file's count is an old one, and may include the thread's reads of other files.
        let warm = self.hits >= HITS_UNTIL_WARM;
        let most = done_bytes + if warm { 0 } else { MAX_READAHEAD_BYTES };
        let read_from_device = || thread_device_bytes().saturating_sub(before).min(most);
        match self.admitted {
            Admitted::OnTrust(started) => {
                let elapsed = started.elapsed();
                let slow = elapsed > CACHED_WITHIN + Duration::from_nanos(done_bytes);
                let device_bytes = if slow { read_from_device() } else { 0 };
                self.note_miss(device_bytes > 0);
                if device_bytes > 0 {
                    self.stream.send(&Request::Missed(device_bytes));
                }
            }
            Admitted::WithTurn => {
                let device_bytes = match self.access {
                    Access::Buffered => read_from_device(),
                    _ => done_bytes,
                };
                self.note_miss(device_bytes > 0);
                self.stream.send(&Request::CallEnded(device_bytes));
            }
            _ => _ = self.stream.send(&Request::CallEnded(0)),
        }
        self.count(done_bytes);
    }

    fn note_miss(&mut self, missed: bool) {
        self.hits = if missed {
            0
        } else {
            self.hits.saturating_add(1)
        };
    }
}

impl Drop for Tracker {
    fn drop(&mut self) {
        self.flush();
    }
}
