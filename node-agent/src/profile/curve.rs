//! Throughput and latency against concurrency, and where that curve bends.

use serde::Serialize;

/// A disk this close to its best is saturated. Steps of a second differ by less than the rest.
const SATURATED: f64 = 0.9;

/// The outcome of one step.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Point {
    /// How many requests were at the disk at once.
    pub depth: u32,
    /// The throughput of them all.
    pub bytes_per_s: u64,
    /// The mean time that one took.
    pub latency_us: u64,
}

/// The shallowest point that saturates the disk: more depth would buy only latency.
pub fn knee(curve: &[Point]) -> Option<Point> {
    let enough = plateau(curve) as f64 * SATURATED;
    let saturating = curve.iter().filter(|it| it.bytes_per_s as f64 >= enough);
    saturating.min_by_key(|it| it.depth).copied()
}

/// The saturated disk's throughput: the median near the top, which one lucky step cannot move.
pub(super) fn plateau(curve: &[Point]) -> u64 {
    let mut rates = Vec::from_iter(curve.iter().map(|it| it.bytes_per_s));
    rates.sort_unstable();
    let best = rates.last().copied().unwrap_or(0);
    rates.retain(|&rate| rate as f64 >= best as f64 * SATURATED);
    rates.get(rates.len() / 2).copied().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profile::MIB;

    fn knee_of(mib_per_s: &[u64]) -> Option<(u32, u64)> {
        let point = |(step, &rate): (usize, &u64)| Point {
            depth: 1 << step,
            bytes_per_s: rate * MIB,
            latency_us: (1_000_000 << step) / rate,
        };
        let curve = Vec::from_iter(mib_per_s.iter().enumerate().map(point));
        knee(&curve).map(|it| (it.depth, it.latency_us))
    }

    #[test]
    fn a_hard_disk_is_best_with_one_stream() {
        assert_eq!(knee_of(&[200, 90, 85, 88, 95, 99]), Some((1, 5000)));
    }

    #[test]
    fn flash_bends_where_its_channels_are_full() {
        assert_eq!(knee_of(&[500, 990, 2000, 2100, 2110]), Some((4, 2000)));
    }

    #[test]
    fn noise_on_a_plateau_does_not_move_the_knee() {
        assert_eq!(knee_of(&[50, 52, 56, 51, 48, 53]), Some((1, 20_000)));
    }

    #[test]
    fn a_pause_on_the_way_up_is_no_knee() {
        assert_eq!(knee_of(&[100, 200, 195, 400, 410]), Some((8, 20_000)));
    }

    #[test]
    fn a_curve_that_never_bends_gives_its_end() {
        assert_eq!(knee_of(&[100, 200, 400]), Some((4, 10_000)));
        assert_eq!(knee_of(&[]), None);
    }
}
