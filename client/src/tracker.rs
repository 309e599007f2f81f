//! Arbitrary calls on one file, sorted into a sequential pass and the scattered rest.
//!
//! The pass is a [`Stream`], with windows. Scattered writes only dirty the page cache, so they are
//! reported in batches. Scattered reads and direct I/O go to the device within the call, so while
//! the tenant is paced they take turns. A read that may be cached is tried without one, and paid
//! for afterwards if it was not.

use std::time::{Duration, Instant};

use ibis_protocol::{
    Direction,
    socket::{Call, Request, Scattered},
};
use nix::sys::resource::{UsageWho, getrusage};

use crate::{Gate, Stream};

/// Calls that follow each other for this long are worth reading ahead for.
const SEQUENTIAL_AFTER_BYTES: u64 = 1 << 20;
/// A read that returns sooner than this, and a nanosecond a byte, did not go to the device.
const CACHED_WITHIN: Duration = Duration::from_micros(15);
/// The most that one call is charged for the kernel's readahead.
const MAX_READAHEAD_BYTES: u64 = 8 << 20;
/// Small calls that turn slow would take long to use up their allowance, so once in this many the
/// tracker looks whether a report is overdue.
const CALLS_BETWEEN_LOOKS: u32 = 32;
const REPORT_OVERDUE: Duration = Duration::from_millis(100);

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
    direct: bool,
    expects_miss: bool,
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
    stream: Stream,
}

impl Tracker {
    pub(crate) fn new(stream: Stream, direction: Direction, direct: bool) -> Self {
        Self {
            position: 0,
            end: 0,
            limit: 0,
            allowance_bytes: 0,
            watchful: false,
            buffered_writes: direction == Direction::Write && !direct,
            direct,
            expects_miss: true,
            admitted: Admitted::Counted,
            offset: 0,
            scattered_end: u64::MAX,
            streak_bytes: 0,
            device_bytes_before: 0,
            batch: Scattered::default(),
            reports: 0,
            reported_at: Instant::now(),
            calls_until_look: CALLS_BETWEEN_LOOKS,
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
    }

    /// An `fsync` or `fdatasync` is about to be made. Follow it with `after(0)`.
    pub fn before_sync(&mut self) {
        self.admitted = Admitted::Counted;
        self.check_in(self.position);
        if self.stream.is_paced() {
            self.stream.take_turn(Call::Sync);
            self.admitted = Admitted::Sync;
        } else {
            self.stream.send(&Request::Synced);
        }
    }

    /// Whether calls take turns, so that a large one is better made in pieces.
    pub fn is_paced(&self) -> bool {
        self.stream.is_paced()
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
        self.watchful = self.stream.is_paced() && !self.buffered_writes;
    }

    #[cold]
    fn wait_in_pass(&mut self, bytes: u64) {
        // A write's data does not exist yet, so there is nothing to wait for but permission.
        let needed = if self.buffered_writes { 1 } else { bytes };
        self.check_in(self.position.saturating_add(needed));
    }

    #[cold]
    fn before_scattered(&mut self, bytes: u64) {
        if self.calls_until_look == 0 {
            self.calls_until_look = CALLS_BETWEEN_LOOKS;
            if self.reported_at.elapsed() > REPORT_OVERDUE {
                self.allowance_bytes = 0;
            }
        }
        if self.buffered_writes && self.end == 0 {
            return self.begin_pass(u64::MAX, bytes);
        }
        if bytes >= self.allowance_bytes {
            self.check_in(self.position.saturating_add(self.buffered_writes.into()));
        }
        let follows = self.offset == self.scattered_end;
        let streak_bytes = if follows { self.streak_bytes } else { 0 }.saturating_add(bytes);
        let sequential = (follows || self.offset == 0) && streak_bytes >= SEQUENTIAL_AFTER_BYTES;
        if sequential && !self.direct && self.stream.is_paced() {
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
        if self.direct || self.expects_miss {
            self.stream.take_turn(if follows {
                Call::Sequential(bytes)
            } else {
                Call::Seek(bytes)
            });
            // The agent may have gone meanwhile, or stepped aside.
            self.watchful = self.stream.is_paced();
            self.admitted = Admitted::WithTurn;
            if !self.direct {
                self.device_bytes_before = thread_device_bytes();
            }
        } else {
            self.device_bytes_before = thread_device_bytes();
            self.admitted = Admitted::OnTrust(Instant::now());
        }
    }

    fn begin_pass(&mut self, end: u64, bytes: u64) {
        self.flush();
        self.stream.restart(self.offset, end);
        (self.position, self.end, self.expects_miss) = (self.offset, end, false);
        self.admitted = Admitted::InPass;
        self.wait_in_pass(bytes);
    }

    #[cold]
    fn after_watched(&mut self, done_bytes: u64) {
        let before = self.device_bytes_before;
        let most = done_bytes + MAX_READAHEAD_BYTES;
        let read_from_device = || thread_device_bytes().saturating_sub(before).min(most);
        match self.admitted {
            Admitted::OnTrust(started) => {
                let elapsed = started.elapsed();
                let slow = elapsed > CACHED_WITHIN + Duration::from_nanos(done_bytes);
                let device_bytes = if slow { read_from_device() } else { 0 };
                self.expects_miss = device_bytes > 0;
                if self.expects_miss {
                    self.stream.send(&Request::Missed(device_bytes));
                }
            }
            Admitted::WithTurn => {
                let device_bytes = if self.direct {
                    done_bytes
                } else {
                    read_from_device()
                };
                self.expects_miss = device_bytes > 0;
                self.stream.send(&Request::CallEnded(device_bytes));
            }
            _ => _ = self.stream.send(&Request::CallEnded(0)),
        }
        self.count(done_bytes);
    }
}

impl Drop for Tracker {
    fn drop(&mut self) {
        self.flush();
    }
}

/// What this thread has asked devices for, readahead included.
fn thread_device_bytes() -> u64 {
    let usage = getrusage(UsageWho::RUSAGE_THREAD);
    usage.map_or(0, |usage| usage.block_reads() as u64 * 512)
}
