//! How fast the disk is, learned from the windows that it serves.
//!
//! The figure sizes windows and budgets. It never caps anything.

use std::time::Duration;

use crate::MIB;

/// A slow hard disk. Guessing low errs towards isolation, and is corrected within one sample.
const FIRST_GUESS_BYTES_PER_S: u64 = 60 * MIB;
/// Long enough to average over the bursts that a throttled cloud volume allows.
const SAMPLE: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub(crate) struct Capacity {
    bytes_per_s: u64,
    sample_start: Duration,
    sample_bytes: u64,
    idle: Duration,
    idle_since: Option<Duration>,
}

impl Capacity {
    pub fn new(now: Duration) -> Self {
        Self {
            bytes_per_s: FIRST_GUESS_BYTES_PER_S,
            sample_start: now,
            sample_bytes: 0,
            idle: Duration::ZERO,
            idle_since: Some(now),
        }
    }

    /// What the disk moves in `time`.
    pub fn bytes_in(&self, time: Duration) -> u64 {
        (self.bytes_per_s as f64 * time.as_secs_f64()) as u64
    }

    pub fn on_busy(&mut self, now: Duration) {
        if let Some(since) = self.idle_since.take() {
            self.idle += now.saturating_sub(since);
        }
    }

    pub fn on_done(&mut self, now: Duration, device_bytes: u64, now_idle: bool) {
        self.sample_bytes += device_bytes;
        if now_idle {
            self.idle_since = Some(now);
        }
    }

    pub fn on_tick(&mut self, now: Duration) {
        let elapsed = now.saturating_sub(self.sample_start);
        if elapsed < SAMPLE {
            return;
        }
        let idle_since = self.idle_since.map(|_| now);
        self.on_busy(now);
        let achieved = (self.sample_bytes as f64 / elapsed.as_secs_f64()) as u64;
        let saturated = self.idle < elapsed / 10;
        // A disk with time to spare only shows that it is at least this fast.
        let bytes_per_s = if saturated && achieved < self.bytes_per_s {
            (3 * self.bytes_per_s + achieved) / 4
        } else {
            achieved.max(self.bytes_per_s)
        };
        *self = Self {
            bytes_per_s: bytes_per_s.max(MIB),
            idle_since,
            ..Self::new(now)
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The estimate after 15 s in which each sample moved `mib` and was busy for `busy`.
    fn learn(mib: u64, busy: Duration) -> u64 {
        let mut capacity = Capacity::new(Duration::ZERO);
        for start in (0..30).map(|sample| SAMPLE * sample) {
            capacity.on_busy(start);
            capacity.on_done(start + busy, mib * MIB, true);
            capacity.on_tick(start + SAMPLE);
        }
        capacity.bytes_in(Duration::from_secs(1)) / MIB
    }

    #[test]
    fn a_saturated_disk_shows_its_speed() {
        assert_eq!(learn(10, SAMPLE), 20);
        assert_eq!(learn(1000, SAMPLE), 2000);
    }

    #[test]
    fn a_light_load_neither_lowers_nor_inflates_the_estimate() {
        assert_eq!(learn(2, Duration::from_millis(1)), 60);
        assert_eq!(learn(200, SAMPLE / 4), 400);
    }
}
