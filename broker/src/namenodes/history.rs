//! Who has waited behind whom, for up to a day.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use ibis_protocol::{
    blame::Question,
    metadata::{CallBlame, CallWait, CallerName, CallerReport},
};
use ibis_scheduler::metadata::{Usage, waits_behind};

const STEP: Duration = Duration::from_secs(10);
const KEEP: Duration = Duration::from_secs(Question::MAX_SECONDS as u64);
/// In one report. Every call waits a little for a handler to wake.
const LEAST_WAIT: Duration = Duration::from_millis(10);
/// In all steps together. Past it the oldest go.
const MAX_PAIRS: usize = 50_000;
const MAX_SHOWN: usize = 100;

/// A NameNode, who waited there, and behind whom.
type Pair = (String, CallerName, CallerName);

#[derive(Default)]
pub(super) struct History {
    /// Each step that had a wait, with its start.
    steps: VecDeque<(Duration, BTreeMap<Pair, Duration>)>,
    pairs: usize,
    /// The end of the last step that went for lack of room.
    lost_until: Option<Duration>,
}

impl History {
    pub fn add(&mut self, now: Duration, namenode: &str, callers: &[CallerReport]) {
        let usages = Vec::from_iter(callers.iter().map(|it| Usage {
            served: Duration::from_micros(it.recent.served_us),
            waited: Duration::from_micros(it.recent.waited_us),
            ..Usage::default()
        }));
        let waits = waits_behind(&usages).into_iter();
        for (victim, behind, wait) in waits.filter(|it| it.2 >= LEAST_WAIT) {
            if self.steps.back().is_none_or(|(at, _)| now >= *at + STEP) {
                self.steps.push_back((now, BTreeMap::new()));
            }
            let [victim, behind] = [victim, behind].map(|it| callers[it].name.clone());
            if let Some((_, step)) = self.steps.back_mut() {
                let pair = step.entry((namenode.to_owned(), victim, behind));
                let sum = pair.or_insert_with(|| {
                    self.pairs += 1;
                    Duration::ZERO
                });
                *sum = sum.saturating_add(wait);
            }
        }
        while let Some((at, step)) = self.steps.front()
            && (self.pairs > MAX_PAIRS || now > *at + STEP + KEEP)
        {
            self.lost_until = Some(*at + STEP);
            self.pairs -= step.len();
            self.steps.pop_front();
        }
    }

    pub fn blame(&self, now: Duration, question: &Question) -> CallBlame {
        let span = Duration::from_secs(question.seconds.into());
        let is_asked = |end: Duration| end + span > now;
        let concerns = |(_, victim, behind): &Pair| {
            (question.job.as_ref()).is_none_or(|it| *it == victim.tenant || *it == behind.tenant)
        };
        let mut sums = BTreeMap::<&Pair, f64>::new();
        for (_, step) in self.steps.iter().filter(|(at, _)| is_asked(*at + STEP)) {
            for (pair, wait) in step.iter().filter(|(pair, _)| concerns(pair)) {
                *sums.entry(pair).or_default() += wait.as_secs_f64();
            }
        }
        let mut sums = Vec::from_iter(sums);
        sums.sort_by(|a, b| b.1.total_cmp(&a.1));
        let wait = |&(pair, seconds): &(&Pair, f64)| {
            let (namenode, victim, behind) = pair.clone();
            CallWait {
                namenode,
                victim,
                behind,
                seconds,
            }
        };
        CallBlame {
            waits: sums.iter().take(MAX_SHOWN).map(wait).collect(),
            truncated: sums.len() > MAX_SHOWN || self.lost_until.is_some_and(is_asked),
        }
    }
}

#[cfg(test)]
mod tests {
    use ibis_protocol::metadata::CallUse;

    use super::*;

    fn pair(number: u64) -> [CallerReport; 2] {
        [(0, 1_000_000), (500_000, 0)].map(|(served_us, waited_us)| CallerReport {
            name: CallerName {
                tenant: format!("user:{served_us}-{number}").into(),
                user: String::new(),
                unconfirmed: false,
            },
            weight: 1.0,
            waiting: 0,
            total: CallUse::default(),
            recent: CallUse {
                served_us,
                waited_us,
                ..CallUse::default()
            },
        })
    }

    fn ask(history: &History, now: u64, seconds: u32) -> CallBlame {
        let question = Question {
            seconds,
            ..Question::default()
        };
        history.blame(Duration::from_secs(now), &question)
    }

    #[test]
    fn only_the_time_that_is_asked_about_counts() {
        let mut history = History::default();
        (0..100).for_each(|now| history.add(Duration::from_secs(now), "n:1", &pair(0)));
        assert_eq!(ask(&history, 100, 300).waits[0].seconds, 100.0);
        assert_eq!(ask(&history, 100, 20).waits[0].seconds, 20.0);
        assert_eq!(ask(&history, 200, 60), CallBlame::default());
    }

    #[test]
    fn the_oldest_pairs_make_room_and_the_answer_says_so() {
        let mut history = History::default();
        for now in 0..MAX_PAIRS as u64 + 100 {
            history.add(Duration::from_secs(now), "n:1", &pair(now));
        }
        assert!(history.pairs <= MAX_PAIRS);
        let now = MAX_PAIRS as u64 + 100;
        assert!(!ask(&history, now, 60).truncated);
        assert!(ask(&history, now, Question::MAX_SECONDS).truncated);
    }
}
