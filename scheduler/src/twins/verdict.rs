//! Which rotation to keep, if any, and when to try them all again.
//!
//! A node that stopped waiting by itself would always gain, at the others' cost. So it compares only
//! slots in which every node makes the same choice.

use std::time::Duration;

use super::{FIRST_ROTATION, Step, TRIALS, notes::Notes};

/// What windows have to gain to be worth their waits.
const LEAST_GAIN: f64 = 1.1;
/// What they have to go on gaining.
const LASTING_GAIN: f64 = 1.05;
/// Of rotations this near the best, the longest is taken, so that noise does not part the nodes.
const NEAR: f64 = 0.95;
/// Where the best rotation gives less than this, trials are dear.
const HOPELESS: f64 = 0.6;

/// Rounds between trials. Each divides the next, so nodes that differ still meet.
const SOON: u64 = 4;
const USUALLY: u64 = 32;
const SELDOM: u64 = 128;
/// After this many rounds of trials that were not seen through, it is off.
pub(super) const BROKEN_ROUNDS: usize = 3;

#[derive(Debug, Default)]
pub(super) struct Verdict {
    pub rotation: Option<Duration>,
    /// The last whole round of trials, and how often to have one.
    trials: Option<(u64, u64)>,
}

impl Verdict {
    pub fn of(notes: &Notes) -> Self {
        let whole = |is_trial| {
            let rounds = notes.rounds.iter().rev();
            let rounds = rounds.filter(move |(_, it)| it.is_trial == is_trial);
            rounds.filter_map(|(number, it)| Some((*number, it.scores()?)))
        };
        let mut trials = whole(true);
        let Some((tried_in, latest)) = trials.next() else {
            // Readers that never last a round cannot be judged, and must not be on trial for ever.
            let rounds = notes.rounds.iter();
            let mut begun =
                rounds.filter(|(number, it)| it.is_trial && notes.has_baseline(**number));
            return Self {
                rotation: None,
                trials: begun
                    .nth(BROKEN_ROUNDS)
                    .map(|(number, _)| (*number, USUALLY)),
            };
        };
        let earlier = trials.next().map(|(_, scores)| scores);
        // As parts of each round's total, since a job's appetite changes. The latest counts twice.
        let part = |of: [f64; 5], place: usize| of[place] / of.iter().sum::<f64>().max(1.0);
        let score = |place| 2.0 * part(latest, place) + part(earlier.unwrap_or(latest), place);
        let mut rotations = FIRST_ROTATION..TRIALS.len();
        let best = rotations.clone().map(score).fold(0.0, f64::max);
        let rotation = match rotations
            .find(|&it| score(it) >= NEAR * best)
            .map(|it| TRIALS[it])
        {
            Some(Step::Rotate(length)) => Some(length),
            _ => None,
        };
        // The work may have changed, or the gain was only what the sockets held. A round may begin
        // with a pause, so only its end counts.
        let mean = |end: &[f64]| end.iter().sum::<f64>() / end.len() as f64;
        let has_failed = whole(false)
            .take_while(|(number, _)| *number > tried_in)
            .any(|(_, scores)| mean(&scores[FIRST_ROTATION..]) < LASTING_GAIN * latest[0]);
        let helps = best > LEAST_GAIN * score(0) && !has_failed;
        let every = match earlier {
            _ if best < HOPELESS * score(0) => SELDOM,
            // Nodes that began a round apart have not yet tried together.
            None => SOON,
            Some(_) => USUALLY,
        };
        Self {
            rotation: rotation.filter(|_| helps),
            trials: Some((tried_in, every)),
        }
    }

    pub fn rests_on_trials(&self) -> bool {
        self.trials.is_some()
    }

    pub fn begins_in(&self, round: u64) -> bool {
        self.trials.is_some_and(|(last, _)| round == last + 1)
    }

    pub fn wants_trials_in(&self, round: u64) -> bool {
        (self.trials).is_none_or(|(last, every)| round > last + 1 && round.is_multiple_of(every))
    }
}
