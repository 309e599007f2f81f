//! A storm of NameNode calls on 1,000 simulated nodes, under Hadoop's order and under IBIS's.

use std::time::Duration;

use anyhow::Result;
use ibis_simulator::NameNode;
use serde::Serialize;

use super::Spread;
use super::study::{self, Study, with_range};
use crate::interrupt;

/// Each queue, until when its broker answers, and whether `backoff.enable` is set.
const QUEUES: [(&str, Duration, bool); 3] = [
    ("In order of arrival", Duration::ZERO, false),
    ("IBIS", Duration::MAX, false),
    ("IBIS, with backoff", Duration::MAX, true),
];

/// One queue.
#[derive(Debug, Serialize)]
pub(super) struct Case {
    queue: &'static str,
    storm_percent: Spread,
    small_job_percent: Spread,
    light_p99_ms: Spread,
    heartbeat_p99_ms: Spread,
    capacity_used_percent: Spread,
}

impl study::Case for Case {
    const HEADER: &[&str] = &[
        "Queue",
        "Storm, % of service",
        "64 threads, %",
        "Light client's p99, ms",
        "Heartbeats' p99, ms",
        "Capacity used, %",
    ];

    fn cells(&self) -> Vec<String> {
        let figures = [
            self.storm_percent,
            self.small_job_percent,
            self.light_p99_ms,
            self.heartbeat_p99_ms,
            self.capacity_used_percent,
        ];
        let cells = figures.map(|it| with_range(it, 1));
        [self.queue.to_owned()].into_iter().chain(cells).collect()
    }
}

pub(super) fn measure(study: &Study) -> Result<(String, Vec<Case>)> {
    let mut cases = Vec::new();
    for (queue, broker_until, backs_off) in QUEUES {
        let mut rounds = Vec::new();
        for seed in 1..=study.rounds {
            interrupt::check()?;
            rounds.push(run(&NameNode {
                broker: Duration::ZERO..broker_until,
                backs_off,
                seed: seed.into(),
                ..NameNode::storm()
            }));
        }
        cases.extend(summarise(queue, &rounds));
    }
    let setting = "SIMULATED: 1000 DataNodes, and a storm of 8000 threads beside a job with 64 and \
                   a light client, at equal weights";
    Ok((setting.into(), cases))
}

/// The figures of a [`Case`], in order.
fn run(model: &NameNode) -> [f64; 5] {
    let got = model.run();
    let all: Duration = got.iter().map(|it| it.served).sum();
    let capacity = (model.measured.end - model.measured.start) * model.places as u32;
    let [storm, small] = [0, 1].map(|it| 100.0 * got[it].served.div_duration_f64(all));
    let [light, beats] = [2, 3].map(|it| got[it].p99().as_secs_f64() * 1e3);
    [
        storm,
        small,
        light,
        beats,
        100.0 * all.div_duration_f64(capacity),
    ]
}

fn summarise(queue: &'static str, rounds: &[[f64; 5]]) -> Option<Case> {
    let spread = |column: usize| Spread::of(rounds.iter().map(|it| it[column]));
    Some(Case {
        queue,
        storm_percent: spread(0)?,
        small_job_percent: spread(1)?,
        light_p99_ms: spread(2)?,
        heartbeat_p99_ms: spread(3)?,
        capacity_used_percent: spread(4)?,
    })
}
