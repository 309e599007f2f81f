//! How fast the disk is, learned from the windows that it serves.
//!
//! The figure sizes windows and budgets, and prices seeks. It never caps anything.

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
    missed_bytes: u64,
    /// By the device's own count.
    traffic_bytes: u64,
    /// The part of that from while tenants ran freely.
    free_traffic_bytes: u64,
    /// The last sample's speed, if that was far below the estimate.
    slump: Option<u64>,
    seeking: Duration,
    idle: Duration,
    idle_since: Option<Duration>,
}

impl Capacity {
    pub fn new(now: Duration, bytes_per_s: Option<u64>) -> Self {
        Self {
            bytes_per_s: bytes_per_s
                .unwrap_or(FIRST_GUESS_BYTES_PER_S)
                .clamp(MIB, 1 << 40),
            sample_start: now,
            sample_bytes: 0,
            missed_bytes: 0,
            traffic_bytes: 0,
            free_traffic_bytes: 0,
            slump: None,
            seeking: Duration::ZERO,
            idle: Duration::ZERO,
            idle_since: Some(now),
        }
    }

    /// What the disk moves in `time`.
    pub fn bytes_in(&self, time: Duration) -> u64 {
        (self.bytes_per_s as f64 * time.as_secs_f64()) as u64
    }

    /// How long the disk takes to move `bytes`.
    pub fn time_for(&self, bytes: u64) -> Duration {
        Duration::from_secs_f64(bytes as f64 / self.bytes_per_s as f64)
    }

    pub fn on_busy(&mut self, now: Duration) {
        if let Some(since) = self.idle_since.take() {
            self.idle += now.saturating_sub(since);
        }
    }

    pub fn on_done(&mut self, now: Duration, device_bytes: u64, seek: Duration, now_idle: bool) {
        self.sample_bytes += device_bytes;
        self.seeking += seek;
        if now_idle {
            self.idle_since = Some(now);
        }
    }

    /// A tenant that takes turns has asked the device for this much without one.
    pub fn on_missed(&mut self, device_bytes: u64) {
        self.missed_bytes = self.missed_bytes.saturating_add(device_bytes);
    }

    pub fn on_traffic(&mut self, bytes: u64, running_freely: bool) {
        self.traffic_bytes = self.traffic_bytes.saturating_add(bytes);
        if running_freely {
            self.free_traffic_bytes = self.free_traffic_bytes.saturating_add(bytes);
        }
    }

    pub fn on_tick(&mut self, now: Duration) {
        let elapsed = now.saturating_sub(self.sample_start);
        if elapsed < SAMPLE {
            return;
        }
        let idle_since = self.idle_since.map(|_| now);
        self.on_busy(now);
        // The speed between seeks, which a sample that is mostly seeks says little about.
        let streaming = self.seeking < elapsed / 2;
        let moving = if streaming {
            elapsed - self.seeking
        } else {
            elapsed
        };
        let speed = |bytes| (bytes as f64 / moving.as_secs_f64()) as u64;
        // Others' traffic may be a burst of any shape, so it only keeps the estimate from falling.
        let unpaced_bytes =
            (self.sample_bytes.saturating_add(self.missed_bytes)).max(self.free_traffic_bytes);
        let achieved = speed(self.sample_bytes).max(speed(unpaced_bytes).min(self.bytes_per_s));
        let saturated = streaming && self.idle < elapsed / 10;
        // A volume that has used up its burst is slow from then on. A stall is not as steady, and
        // only the device's own count tells either from the kernel's write-back getting in the way.
        let in_all = speed(self.sample_bytes.max(self.traffic_bytes));
        let slump = (saturated && self.traffic_bytes > 0 && in_all < self.bytes_per_s / 3)
            .then_some(in_all);
        let steady = |(a, b): (u64, u64)| (a.max(b) < 2 * a.min(b)).then_some(a.max(b));
        let bytes_per_s = if let Some(slower) = slump.zip(self.slump).and_then(steady) {
            slower
        } else if saturated && achieved < self.bytes_per_s / 2 * 3 {
            (3 * self.bytes_per_s + achieved) / 4
        } else {
            // A disk with time to spare only shows that it is at least this fast.
            achieved.max(self.bytes_per_s)
        };
        *self = Self {
            idle_since,
            slump,
            ..Self::new(now, Some(bytes_per_s))
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The estimate after 15 s in which each sample moved `mib` and was busy for `busy`.
    fn learn(mib: u64, busy: Duration) -> u64 {
        learn_beside(mib, busy, 0)
    }

    fn learn_beside(mib: u64, busy: Duration, others_mib: u64) -> u64 {
        let mut capacity = Capacity::new(Duration::ZERO, None);
        for start in (0..30).map(|sample| SAMPLE * sample) {
            capacity.on_busy(start);
            capacity.on_done(start + busy, mib * MIB, Duration::ZERO, true);
            capacity.on_traffic((mib + others_mib) * MIB, true);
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
    fn a_disk_that_has_become_slow_is_known_in_a_second_and_one_that_stalls_is_not_taken_for_it() {
        let after = |samples: [(u64, u64); 2]| {
            let mut capacity = Capacity::new(Duration::ZERO, Some(800 * MIB));
            for (end, (own_mib, all_mib)) in [SAMPLE, SAMPLE * 2].into_iter().zip(samples) {
                capacity.on_busy(end - SAMPLE);
                capacity.on_done(end, own_mib * MIB, Duration::ZERO, true);
                capacity.on_traffic(all_mib * MIB, false);
                capacity.on_tick(end);
            }
            capacity.bytes_in(Duration::from_secs(1)) / MIB
        };
        assert_eq!(after([(25, 25), (24, 24)]), 50);
        assert_eq!(after([(0, 0), (0, 0)]), 450);
        assert!(after([(25, 25), (1, 1)]) > 450);
        for all_mib in [0, 400] {
            assert!(after([(25, all_mib); 2]) > 450);
        }
    }

    #[test]
    fn the_kernel_s_own_write_back_does_not_make_a_disk_look_slow() {
        assert_eq!(learn_beside(5, SAMPLE, 20), 50);
        assert_eq!(learn_beside(5, SAMPLE, 500), 60);
    }

    #[test]
    fn readahead_without_turns_neither_lowers_nor_inflates_the_estimate() {
        let mut capacity = Capacity::new(Duration::ZERO, None);
        capacity.on_busy(Duration::ZERO);
        capacity.on_missed(128 * MIB);
        capacity.on_tick(SAMPLE);
        assert_eq!(capacity.bytes_per_s, FIRST_GUESS_BYTES_PER_S);
    }

    #[test]
    fn a_light_load_neither_lowers_nor_inflates_the_estimate() {
        assert_eq!(learn(2, Duration::from_millis(1)), 60);
        assert_eq!(learn(200, SAMPLE / 4), 400);
    }
}
