//! Who waited behind whom.

use std::time::Duration;

use super::Usage;

/// These bound the pairs of one interval. The smaller ones are left out.
const MOST_VICTIMS: usize = 16;
const MOST_CULPRITS: usize = 4;

/// Divides each caller's wait in one short interval among those who had the handlers meanwhile.
///
/// Returns the index of the one who waited, that of another, and the time. What a caller waited
/// behind its own calls is left out.
pub fn waits_behind(usages: &[Usage]) -> Vec<(usize, usize, Duration)> {
    let largest = |most: usize, figure: fn(&Usage) -> Duration| {
        let mut indices = Vec::from_iter(0..usages.len());
        indices.retain(|&it| !figure(&usages[it]).is_zero());
        indices.sort_by_key(|&it| std::cmp::Reverse(figure(&usages[it])));
        indices.truncate(most);
        indices
    };
    let all: f64 = usages.iter().map(|it| it.served.as_secs_f64()).sum();
    let culprits = largest(MOST_CULPRITS, |it| it.served);
    let mut waits = Vec::new();
    for victim in largest(MOST_VICTIMS, |it| it.waited) {
        for &culprit in culprits.iter().filter(|&&it| it != victim) {
            let share = usages[culprit].served.as_secs_f64() / all;
            waits.push((victim, culprit, usages[victim].waited.mul_f64(share)));
        }
    }
    waits
}
