//! The depth controller of SFQ(D2).
//!
//! Once a period, `D += K * (Lref - L)`. `L` is the period's mean latency, and `Lref` the mean of
//! the read and write references, weighted by how many requests went each way.

use std::time::Duration;

use crate::{Direction, Policy, Tuning};

const PERIOD: Duration = Duration::from_secs(1);
/// A saturated disk has `L = D * s`, so `K = 1 / s = D / L` would land on the reference in one
/// step, whatever the disk's speed. Half of that tolerates noise.
const GAIN: f64 = 0.5;
/// Windows are large, so this many fill even an NVMe drive.
const MAX_DEPTH: f64 = 16.0;
/// About two windows' time on a hard disk: one being served, and one waiting.
const DEFAULT_REFERENCE: Duration = Duration::from_millis(50);

#[derive(Debug)]
pub(crate) struct DepthController {
    depth: f64,
    period_start: Duration,
    reads: u32,
    writes: u32,
    total_latency: Duration,
    was_full: bool,
    last_latency: Duration,
}

impl DepthController {
    pub fn new(now: Duration, depth: u32) -> Self {
        Self {
            depth: depth.max(1).into(),
            period_start: now,
            reads: 0,
            writes: 0,
            total_latency: Duration::ZERO,
            was_full: false,
            last_latency: Duration::ZERO,
        }
    }

    pub fn depth(&self) -> u32 {
        self.depth.round() as u32
    }

    /// The mean latency of the last period in which anything finished.
    pub fn latency(&self) -> Duration {
        self.last_latency
    }

    /// Work had to wait for a slot.
    pub fn on_full(&mut self) {
        self.was_full = true;
    }

    pub fn on_done(&mut self, direction: Direction, latency: Duration) {
        match direction {
            Direction::Read => self.reads += 1,
            Direction::Write => self.writes += 1,
        }
        self.total_latency += latency;
    }

    pub fn on_tick(&mut self, now: Duration, tuning: &Tuning) {
        if now < self.period_start + PERIOD {
            return;
        }
        if let Some(latency) = self.total_latency.checked_div(self.reads + self.writes) {
            self.last_latency = latency;
            if tuning.policy == Policy::SfqD2 {
                self.steer(tuning);
            }
        }
        *self = Self {
            depth: self.depth,
            last_latency: self.last_latency,
            ..Self::new(now, 1)
        };
    }

    fn steer(&mut self, tuning: &Tuning) {
        let mean = |read: Option<Duration>, write: Option<Duration>| {
            let total = read.unwrap_or(DEFAULT_REFERENCE) * self.reads
                + write.unwrap_or(DEFAULT_REFERENCE) * self.writes;
            total / (self.reads + self.writes)
        };
        let reference = mean(tuning.read_reference, tuning.write_reference).as_secs_f64();
        let latency = self.last_latency.as_secs_f64().max(1e-9);
        let step = GAIN * self.depth / latency * (reference - latency);
        // Against wind-up: low latency says nothing about a depth that was never reached.
        let largest_step = if self.was_full { self.depth } else { 0.0 };
        self.depth = (self.depth + step.min(largest_step)).clamp(1.0, MAX_DEPTH);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    fn references(read: Duration, write: Duration) -> Tuning {
        Tuning {
            read_reference: Some(read),
            write_reference: Some(write),
            ..Tuning::default()
        }
    }

    /// The depth after ten seconds on a saturated disk that takes `service` for each request.
    fn settle(tuning: &Tuning, start: u32, service: Duration, mix: &[Direction]) -> u32 {
        let mut controller = DepthController::new(Duration::ZERO, start);
        for second in 1..=10 {
            controller.on_full();
            for &direction in mix {
                controller.on_done(direction, service * controller.depth());
            }
            controller.on_tick(PERIOD * second, tuning);
        }
        controller.depth()
    }

    #[test]
    fn it_finds_the_reference_from_either_side_at_any_speed() {
        for service in [MS * 20, MS, MS / 50] {
            let tuning = references(service * 5, service * 5);
            assert_eq!(settle(&tuning, 1, service, &[Direction::Read]), 5);
            assert_eq!(settle(&tuning, 16, service, &[Direction::Read]), 5);
        }
    }

    #[test]
    fn references_are_weighted_by_the_mix() {
        use Direction::{Read, Write};
        let tuning = references(MS * 20, MS * 100);
        assert_eq!(settle(&tuning, 4, MS * 10, &[Read]), 2);
        assert_eq!(settle(&tuning, 4, MS * 10, &[Write]), 10);
        assert_eq!(settle(&tuning, 8, MS * 10, &[Read, Read, Read, Write]), 4);
    }

    #[test]
    fn it_stays_within_bounds() {
        let tuning = Tuning::default();
        assert_eq!(settle(&tuning, 4, MS * 900, &[Direction::Read]), 1);
        assert_eq!(settle(&tuning, 4, Duration::ZERO, &[Direction::Read]), 16);
    }

    #[test]
    fn a_quiet_disk_does_not_wind_it_up() {
        let mut controller = DepthController::new(Duration::ZERO, 2);
        for second in 1..100 {
            controller.on_done(Direction::Read, MS);
            controller.on_tick(PERIOD * second, &Tuning::default());
        }
        assert_eq!(controller.depth(), 2);
    }

    #[test]
    fn fixed_policies_keep_their_depth() {
        for policy in [Policy::SfqD, Policy::Fifo] {
            let tuning = Tuning {
                policy,
                ..Tuning::default()
            };
            assert_eq!(settle(&tuning, 7, MS * 900, &[Direction::Read]), 7);
        }
    }
}
