//! A floor or a cap for the whole cluster, divided among nodes so that it follows the load.

use super::Draw;

/// A node that does not press keeps this much above its use, so that it can show that it wants more.
const HEADROOM: f64 = 1.25;
/// Each round takes the pressing nodes this much further towards equal parts of a cap.
pub(super) const CAP_EVENING: f64 = 0.25;
/// A floor's is slight, since a node that is full cannot deliver the part that it is given.
pub(super) const FLOOR_EVENING: f64 = 0.05;
/// Of an equal part: what a node keeps however little it uses.
const LEAST: f64 = 1.0 / 16.0;

/// The rate as the nodes know it. They differ only until they have all heard of a change.
pub(super) fn whole(draws: &[Draw]) -> f64 {
    let largest = draws.iter().map(|draw| draw.whole_bytes_per_s).max();
    largest.unwrap_or(0).max(1) as f64
}

/// Each node's fraction of the rate.
///
/// The pressing nodes divide what the others do not use. The fractions add up to more than one by
/// the others' headroom; if they use it, the next round takes that into account.
pub(super) fn divide(draws: &[Draw], evening: f64) -> Vec<f64> {
    let (whole, nodes) = (whole(draws), draws.len() as f64);
    // One that has only just come is taken to be like the rest.
    let used = |draw: &Draw| match draw.used_bytes_per_s {
        0 if draw.pressing => 1.0 / nodes,
        bytes => bytes as f64 / whole,
    };
    let sum = |pressing| {
        let chosen = draws.iter().filter(|draw| draw.pressing == pressing);
        chosen.fold((0.0, 0.0), |(sum, count), draw| {
            (sum + used(draw), count + 1.0)
        })
    };
    let ((calm_use, _), (pressing_use, pressing)) = (sum(false), sum(true));
    let within = 1.0 / f64::max(calm_use, 1.0);
    let left = f64::max(1.0 - calm_use, 0.0);
    let spare = match pressing > 0.0 {
        true => 0.0,
        false => f64::max(1.0 - calm_use * HEADROOM, 0.0) / nodes,
    };
    let part = |draw: &Draw| match draw.pressing {
        true => left * (used(draw) / pressing_use + evening / pressing) / (1.0 + evening),
        false => used(draw) * within * HEADROOM + spare,
    };
    draws
        .iter()
        .map(|draw| part(draw).clamp(LEAST / nodes, 1.0))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What each node gets of 1000, after some rounds in which each wants so much.
    fn settled<const N: usize>(first: [u64; N], then: [u64; N]) -> [u64; N] {
        let (mut parts, mut used) = (vec![1.0 / N as f64; N], [0; N]);
        for wants in [first; 30].into_iter().chain([then; 30]) {
            used = std::array::from_fn(|node| wants[node].min((parts[node] * 1e3).round() as u64));
            let draws = used.iter().zip(&parts).map(|(&used, part)| Draw {
                whole_bytes_per_s: 1000,
                used_bytes_per_s: used,
                pressing: used as f64 >= 900.0 * part,
            });
            parts = divide(&Vec::from_iter(draws), CAP_EVENING);
        }
        used.map(|used| (used + 5) / 10 * 10)
    }

    #[test]
    fn a_rate_goes_to_the_nodes_that_use_it_and_moves_with_the_load() {
        assert_eq!(settled([5000], [5000]), [1000]);
        assert_eq!(settled([0, 0, 0], [100, 5000, 5000]), [100, 450, 450]);
        assert_eq!(settled([5000, 0, 0], [0, 0, 5000]), [0, 0, 1000]);
        assert_eq!(settled([5000, 0], [5000, 5000]), [500, 500]);
        assert_eq!(settled([5000, 0], [100, 600]), [100, 600]);
    }
}
