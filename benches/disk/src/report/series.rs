//! A figure over the rounds, and its verdict.

use std::collections::BTreeMap;

use crate::{figures, results::Results, trial::Arm};

const ROUNDS_FOR_A_VERDICT: usize = 3;

/// Values by round.
#[derive(Debug, Clone, Default)]
pub struct Series(BTreeMap<u32, f64>);

impl Series {
    pub fn of(results: &Results, run: &str, arm: Arm, figure: &str) -> Self {
        let samples = results
            .samples
            .iter()
            .filter(|it| it.run == run && it.arm == arm);
        Self(
            samples
                .filter_map(|it| Some((it.round, *it.figures.get(figure)?)))
                .collect(),
        )
    }

    pub fn map(&self, change: impl Fn(f64) -> f64) -> Self {
        Self(
            self.0
                .iter()
                .map(|(&round, &value)| (round, change(value)))
                .collect(),
        )
    }

    /// Over the rounds that both have.
    pub fn zip(&self, other: &Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        let both =
            |(&round, &value): (&u32, &f64)| Some((round, combine(value, *other.0.get(&round)?)));
        Self(self.0.iter().filter_map(both).collect())
    }

    pub fn percent_of(&self, other: &Self) -> Self {
        self.zip(other, |part, whole| 100.0 * part / whole)
    }

    /// The lowest, median and highest value.
    pub fn summary(&self) -> Option<[f64; 3]> {
        let values = Vec::from_iter(self.0.values().copied());
        Some([
            figures::quantile(&values, 0.0)?,
            figures::median(&values)?,
            figures::quantile(&values, 1.0)?,
        ])
    }

    pub fn median(&self) -> Option<f64> {
        self.summary().map(|[_, median, _]| median)
    }
}

/// The candidate with the highest median.
pub fn highest<T>(
    candidates: impl IntoIterator<Item = T>,
    series: impl Fn(&T) -> Series,
) -> Option<T> {
    let scored = candidates
        .into_iter()
        .filter_map(|it| Some((series(&it).median()?, it)));
    scored.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, it)| it)
}

#[derive(Debug, Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    /// Of zero, either way.
    Within(f64),
}

impl Target {
    pub fn describe(self) -> String {
        match self {
            Self::AtLeast(limit) => format!("at least {limit}"),
            Self::AtMost(limit) => format!("at most {limit}"),
            Self::Within(limit) => format!("within ±{limit}"),
        }
    }

    /// A pass needs every round, and a margin or a spread that leaves no doubt.
    pub fn verdict(self, series: &Series) -> &'static str {
        let Some([lowest, _, highest]) = series
            .summary()
            .filter(|_| series.0.len() >= ROUNDS_FOR_A_VERDICT)
        else {
            return "unresolved: too few rounds";
        };
        let (margins, allowance) = match self {
            Self::AtLeast(limit) => (
                series.map(|value| value - limit),
                (100.0 - limit).clamp(0.0, 10.0),
            ),
            Self::AtMost(limit) => (series.map(|value| limit - value), limit.min(10.0)),
            Self::Within(limit) => (series.map(|value| limit - value.abs()), 2.0 * limit),
        };
        let all = |holds: &dyn Fn(f64) -> bool| margins.0.values().all(|&margin| holds(margin));
        let spread = highest - lowest;
        if all(&|margin| margin >= 0.0 && (spread <= allowance || spread <= margin)) {
            "pass"
        } else if all(&|margin| margin < 0.0) {
            "**miss**"
        } else {
            "unresolved"
        }
    }
}

pub fn split_ratio(results: &Results, run: &str, arm: Arm) -> Series {
    Series::of(results, run, arm, "job0")
        .zip(&Series::of(results, run, arm, "job1"), |one, six| one / six)
}

pub fn number(value: f64) -> String {
    let decimals = [100.0, 1.0, 0.1]
        .iter()
        .filter(|&&bound| value.abs() < bound)
        .count();
    format!("{value:.decimals$}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_rounds_that_agree_settle_anything() {
        for (target, values, verdict) in [
            (Target::Within(2.0), &[-1.0, 0.5, 1.9][..], "pass"),
            (Target::Within(2.0), &[-1.0, 0.5, 2.1], "unresolved"),
            (Target::Within(2.0), &[-3.0, 4.0, 2.1], "**miss**"),
            (
                Target::Within(2.0),
                &[0.0, 0.0],
                "unresolved: too few rounds",
            ),
            (Target::AtLeast(98.0), &[98.5, 101.0, 104.0], "unresolved"),
            (Target::AtLeast(98.0), &[110.0, 112.0, 115.0], "pass"),
            (Target::AtMost(1.0), &[0.2, 0.4, f64::NAN], "unresolved"),
        ] {
            let series = Series((1..).zip(values.iter().copied()).collect());
            assert_eq!(target.verdict(&series), verdict, "{target:?} {values:?}");
        }
    }
}
