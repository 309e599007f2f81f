//! A disk's traffic by the kernel's count, beside what its streams account for.

use std::time::Duration;

use ibis_protocol::{Direction, status::CoverageStatus};
use ibis_scheduler::{self as scheduler, Coverage, Disk};

use crate::{page_cache::CachedFile, utilization::Usage};

/// For each tick.
const FADE: f64 = 0.9;

#[derive(Debug)]
struct Way {
    coverage: Coverage,
    device_bytes: u64,
    claimed_bytes: u64,
}

impl Way {
    fn new(direction: scheduler::Direction) -> Self {
        Self {
            coverage: Coverage::new(direction),
            device_bytes: 0,
            claimed_bytes: 0,
        }
    }

    fn end_round(&mut self, now: Duration, pending_bytes: u64) {
        let device = std::mem::take(&mut self.device_bytes);
        let claimed = std::mem::take(&mut self.claimed_bytes);
        self.coverage.count(now, device, claimed, pending_bytes);
    }
}

#[derive(Debug)]
pub struct Traffic {
    reads: Way,
    writes: Way,
    has_counters: bool,
    /// Recent bytes, and the ticks' worth of time that they took. Both fade.
    pace: (f64, f64),
}

impl Traffic {
    pub fn new() -> Self {
        Self {
            reads: Way::new(scheduler::Direction::Read),
            writes: Way::new(scheduler::Direction::Write),
            has_counters: false,
            pace: (0.0, 0.0),
        }
    }

    /// A stream has moved bytes that may have come from the device, or may go to it.
    pub fn claim(&mut self, direction: Direction, bytes: u64) {
        let way = match direction {
            Direction::Write => &mut self.writes,
            _ => &mut self.reads,
        };
        way.claimed_bytes = way.claimed_bytes.saturating_add(bytes);
    }

    pub fn on_tick(&mut self, usage: Usage) {
        if let Some(read_bytes) = usage.read_bytes {
            self.has_counters = true;
            self.pace = (
                self.pace.0 * FADE + usage.bytes as f64,
                self.pace.1 * FADE + usage.busy,
            );
            self.reads.device_bytes += read_bytes;
            self.writes.device_bytes += usage.bytes.saturating_sub(read_bytes);
        }
    }

    /// `unwritten_bytes` must have been read before the tick's counters were.
    pub fn end_round(&mut self, now: Duration, unwritten_bytes: Option<u64>) {
        self.reads.end_round(now, u64::MAX);
        self.writes
            .end_round(now, unwritten_bytes.unwrap_or(u64::MAX));
    }

    /// What the device has lately moved in a second of work.
    pub fn bytes_per_busy_s(&self) -> u64 {
        let (bytes, ticks) = self.pace;
        (bytes / (ticks.max(0.1) * Disk::<CachedFile>::TICK.as_secs_f64())) as u64
    }

    pub fn status(&self) -> Option<CoverageStatus> {
        self.has_counters.then(|| CoverageStatus {
            read_bytes: self.reads.coverage.device_bytes(),
            unseen_read_bytes: self.reads.coverage.unseen_bytes(),
            written_bytes: self.writes.coverage.device_bytes(),
            unseen_written_bytes: self.writes.coverage.unseen_bytes(),
        })
    }
}
