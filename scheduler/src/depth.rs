//! The depth controller of SFQ(D2).
//!
//! Once a period, `D += K * (Lref - L)`. `L` is the period's mean latency, and `Lref` the mean of
//! the read and write references, weighted by how many requests went each way. A reference that the
//! admin has not set is the latency at the knee, which [`KneeSearch`] finds.

use std::{ops::RangeInclusive, time::Duration};

use crate::{
    Direction, MIB, Policy, Tuning,
    knee::{Advice, KneeSearch, MAX_DEPTH, MIN_LEARNED_DEPTH},
};

const PERIOD: Duration = Duration::from_secs(1);
/// A disk that serves this many in half a period has shown enough.
const PLENTY_OF_REQUESTS: u32 = 80;
/// A saturated disk has `L = D * s`, so `K = 1 / s = D / L` would land on the reference in one
/// step, whatever the disk's speed. Half of that tolerates noise.
const GAIN: f64 = 0.5;

/// One direction's requests in one period.
#[derive(Debug, Clone, Copy, Default)]
struct Tally {
    requests: u32,
    latency: Duration,
}

#[derive(Debug, Default)]
struct Period {
    start: Duration,
    /// Reads, then writes.
    tallies: [Tally; 2],
    cost_bytes: u64,
    was_full: bool,
}

#[derive(Debug)]
pub(crate) struct DepthController {
    depth: f64,
    period: Period,
    /// For reads, then writes. An unknown one is taken from the next period that has any.
    learned: [Option<Duration>; 2],
    /// The best depth known. A learned reference may take the depth below it, but never above: it
    /// may date from a moment when somebody else's I/O made everything slow.
    knee: u32,
    search: KneeSearch,
    last_latency: Duration,
}

impl DepthController {
    pub fn new(now: Duration, tuning: &Tuning, window_bytes: u64) -> Self {
        let for_a_window = |per_mib: Duration| per_mib.mul_f64(window_bytes as f64 / MIB as f64);
        let prior = tuning
            .prior
            .map(|prior| [prior.read_reference, prior.write_reference]);
        Self {
            depth: tuning.depth.max(1).into(),
            period: Period {
                start: now,
                ..Period::default()
            },
            learned: prior.map_or([None; 2], |references| {
                references.map(for_a_window).map(Some)
            }),
            knee: if prior.is_some() {
                MAX_DEPTH
            } else {
                tuning.depth
            },
            search: KneeSearch::new(),
            last_latency: Duration::ZERO,
        }
    }

    pub fn depth(&self) -> u32 {
        self.depth.round() as u32
    }

    /// The depth, leaving aside a trial of another.
    pub fn usual(&self) -> u32 {
        self.search.interrupted_depth().unwrap_or(self.depth())
    }

    /// The mean latency of the last period in which anything finished.
    pub fn latency(&self) -> Duration {
        self.last_latency
    }

    /// Work had to wait for a slot.
    pub fn on_full(&mut self) {
        self.period.was_full = true;
    }

    pub fn on_done(&mut self, direction: Direction, latency: Duration, cost_bytes: u64) {
        let tally = &mut self.period.tallies[direction as usize];
        tally.requests += 1;
        tally.latency += latency;
        self.period.cost_bytes += cost_bytes;
    }

    pub fn on_tick(&mut self, now: Duration, tuning: &Tuning) {
        let requests: u32 = self.period.tallies.iter().map(|tally| tally.requests).sum();
        let length = if requests >= PLENTY_OF_REQUESTS {
            PERIOD / 2
        } else {
            PERIOD
        };
        if now < self.period.start + length {
            return;
        }
        let period = std::mem::replace(
            &mut self.period,
            Period {
                start: now,
                ..Period::default()
            },
        );
        let [reads, writes] = period.tallies;

        let Some(latency) = (reads.latency + writes.latency).checked_div(requests) else {
            return;
        };
        self.last_latency = latency;
        if tuning.policy != Policy::SfqD2 {
            return;
        }
        let given = [tuning.read_reference, tuning.write_reference];
        let learning = (0..2).all(|way| given[way].is_none() || period.tallies[way].requests == 0);
        let throughput = period.cost_bytes as f64 / (now - period.start).as_secs_f64();
        let advice = match learning {
            true => self
                .search
                .on_period(self.depth(), period.was_full.then_some(throughput)),
            false => Advice::Steer,
        };
        match advice {
            Advice::Steer => {
                let reference = self.reference(&period, given);
                let bounds = match learning {
                    true => MIN_LEARNED_DEPTH..=self.knee.max(MIN_LEARNED_DEPTH),
                    false => 1..=MAX_DEPTH,
                };
                self.steer(reference, period.was_full, bounds);
            }
            Advice::Try(depth) => self.depth = depth.into(),
            Advice::Adopt(depth) => {
                (self.depth, self.knee, self.learned) = (depth.into(), depth, [None; 2])
            }
        }
    }

    fn reference(&mut self, period: &Period, given: [Option<Duration>; 2]) -> Duration {
        let (mut total, mut requests) = (Duration::ZERO, 0);
        for (way, tally) in period
            .tallies
            .iter()
            .enumerate()
            .filter(|(_, it)| it.requests > 0)
        {
            let measured = tally.latency / tally.requests;
            // Only the latency of a disk that we kept full is the latency at our depth.
            self.learned[way] = self.learned[way].or(period.was_full.then_some(measured));
            total += given[way].or(self.learned[way]).unwrap_or(measured) * tally.requests;
            requests += tally.requests;
        }
        total / requests
    }

    fn steer(&mut self, reference: Duration, was_full: bool, bounds: RangeInclusive<u32>) {
        let latency = self.last_latency.as_secs_f64().max(1e-9);
        let step = GAIN * self.depth / latency * (reference.as_secs_f64() - latency);
        // Against wind-up: low latency says nothing about a depth that was never reached.
        let largest_step = if was_full { self.depth } else { 0.0 };
        self.depth = (self.depth + step.min(largest_step))
            .clamp((*bounds.start()).into(), (*bounds.end()).into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Prior;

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
        let mut controller = DepthController::new(
            Duration::ZERO,
            &Tuning {
                depth: start,
                ..tuning.clone()
            },
            MIB,
        );
        for second in 1..=10 {
            controller.on_full();
            for &direction in mix {
                controller.on_done(direction, service * controller.depth(), MIB);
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
        let tuning = references(MS * 50, MS * 50);
        assert_eq!(settle(&tuning, 4, MS * 900, &[Direction::Read]), 1);
        assert_eq!(settle(&tuning, 4, Duration::ZERO, &[Direction::Read]), 16);
    }

    #[test]
    fn a_quiet_disk_does_not_wind_it_up() {
        let mut controller =
            DepthController::new(Duration::ZERO, &references(MS * 50, MS * 50), MIB);
        for second in 1..100 {
            controller.on_done(Direction::Read, MS, MIB);
            controller.on_tick(PERIOD * second, &references(MS * 50, MS * 50));
        }
        assert_eq!(controller.depth(), 2);
    }

    /// The usual depth in the second minute on a disk that serves `channels` requests at once.
    fn learn(channels: u32, prior_reference: Option<Duration>) -> u32 {
        let prior = prior_reference.map(|read_reference| Prior {
            read_reference,
            ..Prior::default()
        });
        let tuning = Tuning {
            prior,
            ..Tuning::default()
        };
        let mut controller = DepthController::new(Duration::ZERO, &tuning, MIB);
        let mut depths = Vec::new();
        for second in 1..=120 {
            let depth = controller.depth();
            let served = 100 * depth.min(channels);
            controller.on_full();
            (0..served)
                .for_each(|_| controller.on_done(Direction::Read, PERIOD * depth / served, MIB));
            controller.on_tick(PERIOD * second, &tuning);
            depths.push(depth);
        }
        depths[60..].sort();
        depths[90]
    }

    #[test]
    fn without_a_reference_it_finds_the_knee_whatever_the_profile_said() {
        for prior in [None, Some(MS), Some(MS * 500)] {
            assert_eq!(learn(1, prior), 2);
            assert!(
                (4..=5).contains(&learn(4, prior)),
                "{prior:?}: {}",
                learn(4, prior)
            );
            assert!(
                (10..=14).contains(&learn(10, prior)),
                "{prior:?}: {}",
                learn(10, prior)
            );
        }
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
