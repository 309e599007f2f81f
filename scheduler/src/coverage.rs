//! How much of a device's traffic no stream accounts for.
//!
//! The kernel counts what the device moves, and streams say what they read or wrote. The two differ
//! in time, by readahead and write-back, and in amount: a cached read or a spill that is deleted
//! young never reaches the device. So each side's bytes wait a while to be matched by the other's,
//! and then lapse. Claims that lapse are forgotten; the device's are unseen. A claim can be matched
//! with a stranger's traffic while it waits, so the figure is a lower bound.

use std::{collections::VecDeque, time::Duration};

use crate::Direction;

/// Bytes that wait for a match, oldest first, each with the time at which it lapses.
#[derive(Debug, Default)]
struct Unmatched(VecDeque<(Duration, u64)>);

impl Unmatched {
    fn add(&mut self, until: Duration, bytes: u64) {
        self.0.extend((bytes > 0).then_some((until, bytes)));
    }

    fn total(&self) -> u64 {
        (self.0.iter()).fold(0, |sum, (_, bytes)| sum.saturating_add(*bytes))
    }

    fn take(&mut self, mut bytes: u64) {
        self.0.retain_mut(|(_, left)| {
            let taken = bytes.min(*left);
            (bytes, *left) = (bytes - taken, *left - taken);
            *left > 0
        });
    }

    fn lapse(&mut self, now: Duration) -> u64 {
        let before = self.total();
        self.0.retain(|&(until, _)| now < until);
        before - self.total()
    }
}

/// One direction of one device.
#[derive(Debug)]
pub struct Coverage {
    claim_life: Duration,
    traffic_life: Duration,
    claims: Unmatched,
    traffic: Unmatched,
    device_bytes: u64,
    unseen_bytes: u64,
}

impl Coverage {
    /// With nothing counted.
    pub fn new(direction: Direction) -> Self {
        let (claim_life_ms, traffic_life_ms) = match direction {
            // The device goes first, by as long as a slow reader takes to use up its readahead.
            Direction::Read => (500, 4500),
            // Linux writes data back within 35 s, and later if the disk is behind.
            Direction::Write => (120_000, 1500),
        };
        Self {
            claim_life: Duration::from_millis(claim_life_ms),
            traffic_life: Duration::from_millis(traffic_life_ms),
            claims: Unmatched::default(),
            traffic: Unmatched::default(),
            device_bytes: 0,
            unseen_bytes: 0,
        }
    }

    /// Takes what the device has moved, and what streams have claimed, in the last second or so.
    /// Of earlier claims, no more than `pending_bytes` can still be on their way to the device.
    pub fn count(&mut self, now: Duration, device: u64, claimed: u64, pending_bytes: u64) {
        self.device_bytes = self.device_bytes.saturating_add(device);
        self.traffic.add(now + self.traffic_life, device);
        self.claims.add(now + self.claim_life, claimed);
        let matched = self.traffic.total().min(self.claims.total());
        self.traffic.take(matched);
        self.claims.take(matched);
        let possible = pending_bytes.saturating_add(claimed);
        (self.claims).take(self.claims.total().saturating_sub(possible));
        self.claims.lapse(now);
        self.unseen_bytes = self.unseen_bytes.saturating_add(self.traffic.lapse(now));
    }

    /// All that the device has moved.
    pub fn device_bytes(&self) -> u64 {
        self.device_bytes
    }

    /// At least this much of it was not for any stream.
    pub fn unseen_bytes(&self) -> u64 {
        self.unseen_bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const QUIET: (u64, u64, u64) = (0, 0, u64::MAX);

    /// What is unseen after these seconds of (device, claimed, pending), and some quiet ones.
    fn unseen(direction: Direction, seconds: &[(u64, u64, u64)]) -> u64 {
        let mut coverage = Coverage::new(direction);
        let all = seconds.iter().chain(&[QUIET; 6]);
        for (second, &(device, claimed, pending)) in (0..).zip(all) {
            coverage.count(Duration::from_secs(second), device, claimed, pending);
        }
        let moved: u64 = seconds.iter().map(|second| second.0).sum();
        assert_eq!(coverage.device_bytes(), moved);
        coverage.unseen_bytes()
    }

    #[test]
    fn readahead_is_seen_once_it_is_read_and_a_stranger_never() {
        let reads = [(130, 20, 0), (0, 40, 0), (0, 40, 0)];
        assert_eq!(unseen(Direction::Read, &reads), 30);
    }

    #[test]
    fn cached_reads_do_not_hide_later_traffic() {
        let reads = [(0, 9000, u64::MAX), QUIET, (50, 0, u64::MAX)];
        assert_eq!(unseen(Direction::Read, &reads), 50);
    }

    #[test]
    fn write_back_is_seen_however_late_the_kernel_does_it() {
        let mut writes = vec![(0, 100, 0)];
        writes.extend([(0, 0, 100); 34]);
        writes.push((110, 0, 0));
        assert_eq!(unseen(Direction::Write, &writes), 10);
    }

    #[test]
    fn a_spill_that_was_never_written_hides_nothing() {
        let writes = [(0, 100, 0), (0, 0, 100), (0, 0, 0), (70, 0, 0)];
        assert_eq!(unseen(Direction::Write, &writes), 70);
    }
}
