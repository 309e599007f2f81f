//! Small reads by a tenant that runs freely, which are counted and no more.
//!
//! They take no lock and never reach the tracker. So only one thread makes them on a file, and after
//! a few it goes the long way, to hear whether it is still free.

use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize, Ordering::Relaxed};

use crate::thread;

const MAX_CALL_BYTES: usize = 256 << 10;
/// At a seek each, so many still end within half a second of a rival's coming.
const CALLS: u32 = 32;

#[derive(Default)]
pub struct Quick {
    thread: AtomicUsize,
    calls_left: AtomicU32,
    /// Only `thread` writes it.
    read_bytes: AtomicU64,
    taken_bytes: AtomicU64,
}

impl Quick {
    /// Whether the caller may read so much, and then tell only [`count`](Self::count).
    #[inline(always)]
    pub fn admits(&self, bytes: usize) -> bool {
        let left = self.calls_left.load(Relaxed);
        let admitted =
            left > 0 && bytes <= MAX_CALL_BYTES && self.thread.load(Relaxed) == thread::id();
        if admitted {
            self.calls_left.store(left - 1, Relaxed);
        }
        admitted
    }

    #[inline(always)]
    pub fn count(&self, bytes: u64) {
        let total = self.read_bytes.load(Relaxed).wrapping_add(bytes);
        self.read_bytes.store(total, Relaxed);
    }

    /// Allows some more, if the caller is the first to have asked since [`reset`](Self::reset).
    pub fn renew(&self) {
        let (own, holder) = (thread::id(), self.thread.load(Relaxed));
        let claim = || self.thread.compare_exchange(0, own, Relaxed, Relaxed);
        if holder == own || holder == 0 && claim().is_ok() {
            self.calls_left.store(CALLS, Relaxed);
        }
    }

    pub fn stop(&self) {
        self.calls_left.store(0, Relaxed);
    }

    /// For another file.
    pub fn reset(&self) {
        self.stop();
        self.take();
        self.thread.store(0, Relaxed);
    }

    /// What has been read since the last call.
    #[inline(always)]
    pub fn take(&self) -> u64 {
        let total = self.read_bytes.load(Relaxed);
        if total == self.taken_bytes.load(Relaxed) {
            return 0;
        }
        total.saturating_sub(self.taken_bytes.fetch_max(total, Relaxed))
    }
}
