//! From the ticks of a trial to the figures that are saved.

use std::{collections::BTreeMap, ops::Range};

use ibis_lab::MIB;

use crate::trial::{Job, Outcome, Tick, Trial};

/// Numbers by name. Rates are in MiB/s.
pub type Figures = BTreeMap<String, f64>;

/// How long after a job comes or goes the shares have to be right.
const SETTLING_SECONDS: f64 = 2.0;
/// A newcomer has taken over when it gets this part of its share for this long.
const TAKEN_OVER: (f64, f64) = (0.9, 0.5);

pub fn named<const N: usize>(figures: [(&str, f64); N]) -> Figures {
    figures.map(|(name, value)| (name.to_owned(), value)).into()
}

/// The value that `fraction` of the values do not exceed.
pub fn quantile(values: &[f64], fraction: f64) -> Option<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = (fraction * sorted.len() as f64).ceil() as usize;
    sorted.get(rank.saturating_sub(1)).copied()
}

pub fn median(values: &[f64]) -> Option<f64> {
    let negated = Vec::from_iter(values.iter().map(|value| -value));
    Some((quantile(values, 0.5)? - quantile(&negated, 0.5)?) / 2.0)
}

/// A job's rate, as the slope of the line that best fits its bytes. Jobs move in bursts of several
/// MiB, so the first and last tick alone would be off by as much as the targets allow.
fn job_rate(ticks: &[Tick], job: usize) -> f64 {
    let mean_time = ticks.iter().map(|tick| tick.seconds).sum::<f64>() / ticks.len() as f64;
    let (mut covariance, mut variance) = (0.0, 0.0);
    for tick in ticks {
        covariance +=
            (tick.seconds - mean_time) * (tick.job_bytes[job] - ticks[0].job_bytes[job]) as f64;
        variance += (tick.seconds - mean_time).powi(2);
    }
    covariance / variance / MIB as f64
}

fn within(ticks: &[Tick], seconds: Range<f64>) -> &[Tick] {
    let index = |time| ticks.partition_point(|tick| tick.seconds < time);
    &ticks[index(seconds.start)..index(seconds.end.max(seconds.start))]
}

pub fn of(trial: &Trial, outcome: &Outcome) -> Figures {
    let ticks = &outcome.ticks[..];
    let [first, .., last] = ticks else {
        return Figures::new();
    };
    let seconds = last.seconds - first.seconds;
    let device_bytes = (last.device_bytes - first.device_bytes) as f64;
    let idle = (last.idle_seconds - first.idle_seconds) / seconds / outcome.processors as f64;
    let dirty = ticks.iter().map(|tick| tick.dirty_bytes).max().unwrap_or(0) as f64;
    let mut figures = named([
        ("total", device_bytes / seconds / MIB as f64),
        ("cpu_percent", 100.0 * (1.0 - idle)),
        ("dirty_mib", dirty / MIB as f64),
        (
            "dirty_percent",
            100.0 * dirty / outcome.dirty_threshold_bytes as f64,
        ),
    ]);
    figures.extend((0..trial.jobs.len()).map(|job| (format!("job{job}"), job_rate(ticks, job))));
    if let Some(p99) = quantile(&outcome.latencies_ms, 0.99) {
        figures.extend(named([
            ("p50_ms", median(&outcome.latencies_ms).unwrap_or(p99)),
            ("p99_ms", p99),
            ("reads_per_s", outcome.latencies_ms.len() as f64 / seconds),
        ]));
    }
    if let Some(disk) = &outcome.agent {
        let gigabytes = device_bytes / 1e9;
        figures.extend(named([
            ("depth", disk.depth.into()),
            ("enforcing", disk.enforcing.into()),
            ("learned_speed", disk.bytes_per_second as f64 / MIB as f64),
            ("learned_seek_ms", 1e3 * disk.seek_seconds),
            (
                "user_s_per_gb",
                (last.agent_cpu.0 - first.agent_cpu.0) / gigabytes,
            ),
            (
                "system_s_per_gb",
                (last.agent_cpu.1 - first.agent_cpu.1) / gigabytes,
            ),
        ]));
    }
    if let Some(newcomer) = trial.jobs.iter().rposition(|job| job.arrives > 0.0) {
        figures.extend(named([
            ("takeover_s", takeover_seconds(&trial.jobs, newcomer, ticks)),
            (
                "worst_share_error",
                worst_share_error(&trial.jobs, ticks).unwrap_or(f64::NAN),
            ),
        ]));
    }
    // JSON has no such numbers. The table shows a gap.
    figures.retain(|_, value| value.is_finite());
    figures
}

/// What `job` got of all that the jobs moved, over what its weight is due.
fn part_of_share(jobs: &[Job], job: usize, ticks: &[Tick]) -> f64 {
    let running = || (0..jobs.len()).filter(|&other| jobs[other].runs_at(ticks[0].seconds));
    let weights: u32 = running().map(|other| jobs[other].weight).sum();
    let total: f64 = running().map(|other| job_rate(ticks, other)).sum();
    job_rate(ticks, job) / total * f64::from(weights) / f64::from(jobs[job].weight)
}

/// The whole remaining time, if it never does.
fn takeover_seconds(jobs: &[Job], newcomer: usize, ticks: &[Tick]) -> f64 {
    let (arrives, (part, span)) = (jobs[newcomer].arrives, TAKEN_OVER);
    let end = ticks.last().map_or(arrives, |tick| tick.seconds);
    let holds =
        |&from: &f64| part_of_share(jobs, newcomer, within(ticks, from..from + span)) >= part;
    let mut starts = within(ticks, arrives..end - span)
        .iter()
        .map(|tick| tick.seconds);
    starts.find(holds).unwrap_or(end) - arrives
}

/// In percent, over every job and every stretch between two changes.
fn worst_share_error(jobs: &[Job], ticks: &[Tick]) -> Option<f64> {
    let mut changes = Vec::from_iter(
        jobs.iter()
            .flat_map(|job| [job.arrives, job.leaves.unwrap_or(f64::MAX)]),
    );
    changes.sort_by(f64::total_cmp);
    let stretches = changes
        .windows(2)
        .map(|pair| within(ticks, pair[0] + SETTLING_SECONDS..pair[1]));
    let errors = stretches.filter(|ticks| ticks.len() > 1).flat_map(|ticks| {
        let running = (0..jobs.len()).filter(|&job| jobs[job].runs_at(ticks[0].seconds));
        running.map(|job| 100.0 * (part_of_share(jobs, job, ticks) - 1.0).abs())
    });
    // A stretch in which nothing moved is the worst there is.
    errors
        .map(|error| if error.is_nan() { 100.0 } else { error })
        .reduce(f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trial::Load;

    /// Ten seconds of two jobs, given their MiB at each time.
    fn ticks(mib_at: impl Fn(f64) -> [f64; 2]) -> Vec<Tick> {
        let tick = |seconds| Tick {
            seconds,
            job_bytes: mib_at(seconds).map(|mib| (mib * MIB as f64) as u64).into(),
            ..Tick::default()
        };
        (0..100)
            .map(|tenth| tick(f64::from(tenth) / 10.0))
            .collect()
    }

    #[test]
    fn bursts_do_not_bend_a_rate() {
        let ticks = ticks(|time| [(time * 10.0 / 4.0).floor() * 4.0, 0.0]);
        assert!((job_rate(&ticks, 0) - 10.0).abs() < 0.05);
    }

    #[test]
    fn a_late_takeover_and_a_wrong_share_are_seen() {
        let newcomer = Job {
            arrives: 2.0,
            ..Job::new(Load::Random, 1, 0, 3)
        };
        let jobs = [Job::new(Load::Random, 1, 0, 1), newcomer];
        // It gets nothing for 1.5 s, and then 80% where 75% is due.
        let ticks = ticks(|time| {
            let taken = 80.0 * (time - 3.5).max(0.0);
            [100.0 * time - taken, taken]
        });
        assert!((1.3..=1.5).contains(&takeover_seconds(&jobs, 1, &ticks)));
        assert!((worst_share_error(&jobs, &ticks).unwrap() - 20.0).abs() < 0.01);
    }

    #[test]
    fn quantiles_go_by_rank() {
        let values = Vec::from_iter((1..=200).map(f64::from));
        assert_eq!(quantile(&values, 0.99), Some(198.0));
        assert_eq!(median(&values), Some(100.5));
        assert_eq!(median(&[3.0, 1.0, 2.0]), Some(2.0));
        assert_eq!(median(&[]), None);
    }
}
