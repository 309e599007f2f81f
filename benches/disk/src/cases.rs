//! What each case runs. docs/bench-method.md gives the reasons.

use ibis_lab::MIB;
use ibis_protocol::Direction::{self, Read, Write};

use crate::{
    guest::Disk,
    host::{Lone, SLOW_RATE},
    patterns,
    trial::{Arm, Job, Load, Profile, Trial},
};

pub const RATIOS: [u32; 3] = [2, 8, 32];
pub const DIRECTIONS: [Direction; 2] = [Read, Write];
pub const MODELS: [Disk; 2] = [Disk::Hard, Disk::Ssd];
pub const DEPTHS: [u32; 4] = [1, 2, 4, 8];
/// The default depth, which is judged, and one far past what the SSD can use.
pub const SLOT_DEPTHS: [u32; 2] = [2, 8];
/// The ratio in the cases that have only one.
pub const RATIO: u32 = 8;
pub const PROFILE_RATIO: u32 = 2;
pub const PROFILE_ERRORS: [(&str, f64); 2] = [("low", 0.1), ("high", 10.0)];
pub const LIMIT_MIB: u64 = SLOW_RATE / MIB / 5;
pub const FLOOR_MIB: u64 = SLOW_RATE / MIB * 2 / 5;
/// A tighter target costs the streams more. The peers are compared with the first.
pub const LATENCY_TARGETS_MS: [u32; 2] = [100, 30];
pub const STREAM_COUNTS: [usize; 2] = [1000, 10_000];

/// What the lightest job moves while IBIS's split is measured.
const LIGHTEST_MIB: f64 = 100.0;
/// A total over less would leave out the seeks to the lighter readers, if a peer serves them seldom.
const PEERS_LIGHTEST_MIB: f64 = 25.0;
/// Jobs move in bursts of 8 MiB, which blur a shorter run by more than 2%.
const LEAST_PRECISE: f64 = 24.0;
const HARD_DISK_MIB_PER_S: f64 = 56.0;
const RAMP: f64 = 2.0;
/// What the kernel read ahead for a stream before a rival came is handed over at that stream's first
/// turn, which on the hard disk can be 6 s away.
const ROTATION_RAMP: f64 = 7.0;
/// Enough for a total, though not for a split within 2%.
const BRIEF: f64 = 5.0;

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Case {
    Split,
    Ssd,
    Seeky,
    Latency,
    SmallBesideLarge,
    Depth,
    #[value(name = "scenario-4")]
    Scenario4,
    #[value(name = "scenario-14")]
    Scenario14,
    Xfs,
    MemoryCap,
    Churn,
    Policies,
    Strided,
    Patterns,
    Overhead,
    AgentCpu,
    Scale,
}

#[derive(Debug, Clone)]
pub enum Work {
    Guest(Disk, Trial),
    SlowDisk(Trial),
    FastDisk(Trial),
    Overhead { lone: Lone, pairs: usize },
    Scale { streams: usize },
}

/// One measurement. Its name and arm are the key under which it is saved.
#[derive(Debug, Clone)]
pub struct Run {
    pub name: String,
    pub work: Work,
}

impl Run {
    fn trial(&self) -> Option<&Trial> {
        match &self.work {
            Work::Guest(_, trial) | Work::SlowDisk(trial) | Work::FastDisk(trial) => Some(trial),
            _ => None,
        }
    }

    pub fn arm(&self) -> Arm {
        self.trial().map_or(Arm::Ibis, |trial| trial.arm)
    }

    pub fn is_in_guest(&self) -> bool {
        matches!(self.work, Work::Guest(..))
    }

    pub fn needs_root(&self) -> bool {
        matches!(self.work, Work::SlowDisk(_) | Work::Scale { .. })
    }

    /// With the time that it takes to start and to clear up.
    pub fn estimated_seconds(&self) -> f64 {
        match &self.work {
            Work::Guest(_, trial) => trial.ramp + trial.seconds + 1.8,
            Work::SlowDisk(trial) | Work::FastDisk(trial) => trial.ramp + trial.seconds + 0.5,
            Work::Overhead { pairs, .. } => 1.0 + 1.2 * *pairs as f64,
            Work::Scale { .. } => 4.0,
        }
    }

    /// Stretches what counts by `scale`, and puts `settings` beneath the run's own.
    pub fn adjust(&mut self, scale: f64, settings: &[(String, String)]) {
        match &mut self.work {
            Work::Guest(_, trial) | Work::SlowDisk(trial) | Work::FastDisk(trial) => {
                trial.seconds = (trial.seconds * scale).max(1.0);
                trial.settings.splice(..0, settings.iter().cloned());
                let stretch =
                    |time: f64| time.min(trial.ramp) + (time - trial.ramp).max(0.0) * scale;
                for job in &mut trial.jobs {
                    (job.arrives, job.leaves) = (stretch(job.arrives), job.leaves.map(stretch));
                }
            }
            Work::Overhead { pairs, .. } => *pairs = (*pairs as f64 * scale).ceil() as usize,
            Work::Scale { .. } => {}
        }
    }
}

pub fn verb(direction: Direction) -> &'static str {
    if direction == Read { "read" } else { "write" }
}

/// An arm that ignores weights has one run for every ratio.
pub fn split_name(direction: Direction, ratio: u32, arm: Arm) -> String {
    let ratio = if arm.has_weights() { ratio } else { 1 };
    format!("split/{}/{ratio}to1", verb(direction))
}

/// Without a depth, the adaptive one.
pub fn depth_name(disk: Disk, depth: Option<u32>) -> String {
    format!(
        "depth/{}/{}",
        disk.name(),
        depth.map_or("adaptive".to_owned(), |depth| depth.to_string())
    )
}

pub fn slots_name(depth: u32, by_size: bool) -> String {
    format!(
        "small-beside-large/{depth}/{}",
        if by_size { "by-size" } else { "by-count" }
    )
}

pub fn overhead_name(lone: Lone) -> String {
    format!("overhead/{}", lone.name().replace(' ', "-"))
}

fn readers(threads: usize, input: usize, weight: u32) -> Job {
    Job::new(Load::Stream(Read), threads, input, weight)
}

fn one_against_six(arm: Arm, direction: Direction, ratio: u32, seconds: f64) -> Trial {
    let load = Load::Stream(direction);
    // Writers first fill as much of the page cache as they may.
    let ramp = if direction == Write { 1.5 * RAMP } else { RAMP };
    Trial::new(
        arm,
        vec![Job::new(load, 1, 0, ratio), Job::new(load, 6, 1, 1)],
        ramp,
        seconds,
    )
}

fn in_guest(name: impl Into<String>, disk: Disk, trial: Trial) -> Run {
    Run {
        name: name.into(),
        work: Work::Guest(disk, trial),
    }
}

fn fixed_depth(trial: Trial, depth: u32) -> Trial {
    trial
        .set("ibis.scheduler.policy", "sfq-d")
        .set("ibis.scheduler.depth", depth)
}

/// How long the hard disk takes to give the lighter job `mib`.
fn seconds_for(mib: f64, ratio: u32) -> f64 {
    mib * f64::from(ratio + 1) / HARD_DISK_MIB_PER_S
}

/// Long enough on the hard disk to show IBIS's split.
fn precise(direction: Direction, ratio: u32, least_seconds: f64) -> Trial {
    let seconds = seconds_for(LIGHTEST_MIB, ratio).max(least_seconds);
    let trial = one_against_six(Arm::Ibis, direction, ratio, seconds);
    let ramp = if direction == Read {
        ROTATION_RAMP
    } else {
        trial.ramp
    };
    Trial { ramp, ..trial }
}

fn split_run(direction: Direction, ratio: u32, arm: Arm) -> Run {
    let trial = match arm {
        Arm::Ibis => precise(direction, ratio, LEAST_PRECISE),
        _ if arm.has_weights() => {
            let seconds = seconds_for(PEERS_LIGHTEST_MIB, ratio).max(BRIEF);
            one_against_six(
                arm,
                direction,
                ratio,
                if direction == Read { seconds } else { BRIEF },
            )
        }
        _ => one_against_six(arm, direction, 1, BRIEF),
    };
    in_guest(split_name(direction, ratio, arm), Disk::Hard, trial)
}

fn split() -> Vec<Run> {
    let loads = DIRECTIONS
        .into_iter()
        .flat_map(|direction| RATIOS.map(|ratio| (direction, ratio)));
    loads
        .flat_map(|(direction, ratio)| Arm::ALL.map(|arm| split_run(direction, ratio, arm)))
        .collect()
}

fn under(arms: &[Arm], name: &str, jobs: &[Job], seconds: f64) -> Vec<Run> {
    let run = |&arm| {
        in_guest(
            name,
            Disk::Hard,
            Trial::new(arm, jobs.to_vec(), RAMP, seconds),
        )
    };
    arms.iter().map(run).collect()
}

pub fn latency_name(target_ms: u32) -> String {
    match target_ms == LATENCY_TARGETS_MS[0] {
        true => "latency".to_owned(),
        false => format!("latency/{target_ms}ms"),
    }
}

fn latency() -> Vec<Run> {
    let runs = |(index, ms): (usize, u32)| {
        let paced = Job::new(Load::Paced { per_second: 15 }, 1, 0, 1);
        let jobs = [paced.with("--latency", format!("{ms}ms")), readers(6, 1, 1)];
        let arms: &[Arm] = if index == 0 { &Arm::ALL } else { &[Arm::Ibis] };
        under(arms, &latency_name(ms), &jobs, 10.0)
    };
    LATENCY_TARGETS_MS
        .into_iter()
        .enumerate()
        .flat_map(runs)
        .collect()
}

fn small_beside_large() -> Vec<Run> {
    let run = |depth, by_size| {
        let jobs = vec![Job::new(Load::Random, 16, 0, 1), readers(6, 1, 1)];
        let trial = fixed_depth(Trial::new(Arm::Ibis, jobs, RAMP, 2.0), depth);
        in_guest(
            slots_name(depth, by_size),
            Disk::Ssd,
            trial.set("ibis.scheduler.slots-by-size", by_size),
        )
    };
    SLOT_DEPTHS
        .into_iter()
        .flat_map(|depth| [run(depth, true), run(depth, false)])
        .collect()
}

fn depth() -> Vec<Run> {
    let on = |disk| {
        let trial = match disk {
            Disk::Ssd => one_against_six(Arm::Ibis, Read, RATIO, BRIEF),
            _ => precise(Read, RATIO, BRIEF),
        };
        let fixed = DEPTHS.map(|depth| {
            in_guest(
                depth_name(disk, Some(depth)),
                disk,
                fixed_depth(trial.clone(), depth),
            )
        });
        // The controller moves once a second.
        let adaptive = Trial {
            ramp: trial.ramp.max(2.0 * RAMP),
            ..trial.clone()
        };
        fixed
            .into_iter()
            .chain([in_guest(depth_name(disk, None), disk, adaptive)])
    };
    MODELS.into_iter().flat_map(on).collect()
}

fn scenario_14() -> Vec<Run> {
    let spec = Disk::Hard.spec();
    let run = |(name, factor): (&str, f64)| {
        let profile = Some(Profile {
            bytes_per_s: (spec.channel_bytes_per_s as f64 * factor) as u64,
            seek: spec.seek.div_f64(factor),
            reference: (2 * spec.service(MIB, true)).div_f64(factor),
        });
        let trial = one_against_six(Arm::Ibis, Read, PROFILE_RATIO, BRIEF);
        in_guest(
            format!("scenario-14/{name}"),
            Disk::Hard,
            Trial {
                profile,
                ramp: 2.0 * RAMP,
                ..trial
            },
        )
    };
    PROFILE_ERRORS
        .map(run)
        .into_iter()
        .chain([split_run(Read, 1, Arm::None)])
        .collect()
}

fn both_ways(name: &str, disk: Disk, memory_bytes: Option<u64>) -> Vec<Run> {
    let run = |direction| {
        let trial = precise(direction, RATIO, LEAST_PRECISE);
        in_guest(
            format!("{name}/{}", verb(direction)),
            disk,
            Trial {
                memory_bytes,
                ..trial
            },
        )
    };
    DIRECTIONS.map(run).into()
}

fn churn() -> Run {
    const STRETCH: f64 = 6.0;
    // Weight, and the stretches from which and up to which the job runs.
    let plan = [
        (1, 0, 3),
        (2, 0, 3),
        (4, 0, 2),
        (8, 0, 2),
        (3, 1, 3),
        (1, 1, 3),
        (2, 1, 2),
        (6, 1, 3),
    ];
    let job = |(input, (weight, from, to)): (usize, (u32, u8, u8))| Job {
        arrives: f64::from(from) * STRETCH,
        leaves: (to < 3).then_some(f64::from(to) * STRETCH),
        ..readers(1, input, weight)
    };
    let trial = Trial::new(
        Arm::Ibis,
        plan.into_iter().enumerate().map(job).collect(),
        0.0,
        3.0 * STRETCH,
    );
    Run {
        name: "churn".to_owned(),
        work: Work::SlowDisk(trial),
    }
}

fn policies() -> Vec<Run> {
    let limited = vec![readers(1, 0, 1).with("--limit", LIMIT_MIB * MIB)];
    let floored = vec![
        readers(1, 0, 1).with("--bandwidth", FLOOR_MIB * MIB),
        readers(6, 1, 32),
    ];
    let late = vec![
        Job {
            arrives: RAMP,
            ..readers(1, 0, RATIO)
        },
        readers(6, 1, 1),
    ];
    let run = |(name, jobs): (&str, Vec<Job>)| Run {
        name: format!("policies/{name}"),
        work: Work::SlowDisk(Trial::new(Arm::Ibis, jobs, RAMP, 3.0)),
    };
    [("limit", limited), ("minimum", floored), ("takeover", late)]
        .map(run)
        .into()
}

fn on_fast_disk(arm: Arm) -> Run {
    let trial = Trial::new(
        arm,
        vec![readers(1, 0, 2), readers(1, 1, 1)],
        2.0 * RAMP,
        BRIEF,
    );
    Run {
        name: "agent-cpu".to_owned(),
        work: Work::FastDisk(trial.set("ibis.scheduler.step-aside", false)),
    }
}

impl Case {
    fn runs(self) -> Vec<Run> {
        match self {
            Self::Split => split(),
            Self::Ssd => Arm::ALL
                .map(|arm| {
                    let seconds = if arm == Arm::Ibis { 2.0 * BRIEF } else { BRIEF };
                    let trial = one_against_six(arm, Read, RATIO, seconds);
                    in_guest(
                        "ssd",
                        Disk::Ssd,
                        Trial {
                            ramp: 2.0 * RAMP,
                            ..trial
                        },
                    )
                })
                .into(),
            Self::Seeky => {
                let jobs = [readers(1, 1, 1), Job::new(Load::Random, 16, 0, 1)];
                under(
                    &[Arm::None, Arm::Bfq, Arm::IoCost, Arm::Ibis],
                    "seeky",
                    &jobs,
                    BRIEF,
                )
            }
            Self::Latency => latency(),
            Self::SmallBesideLarge => small_beside_large(),
            Self::Depth => depth(),
            Self::Scenario4 => {
                let jobs = [readers(1, 0, 1), Job::new(Load::Stream(Write), 16, 0, 1)];
                under(&[Arm::None, Arm::Ibis], "scenario-4", &jobs, 2.0 * BRIEF)
            }
            Self::Scenario14 => scenario_14(),
            Self::Xfs => both_ways("xfs", Disk::HardXfs, None),
            Self::MemoryCap => both_ways("memory-cap", Disk::Hard, Some(256 * MIB)),
            Self::Churn => vec![churn()],
            Self::Policies => policies(),
            Self::Strided => patterns::strided_runs(),
            Self::Patterns => patterns::all_runs(),
            Self::Overhead => Lone::ALL
                .map(|lone| Run {
                    name: overhead_name(lone),
                    work: Work::Overhead { lone, pairs: 20 },
                })
                .into(),
            Self::AgentCpu => [Arm::Ibis, Arm::None].map(on_fast_disk).into(),
            Self::Scale => STREAM_COUNTS
                .map(|streams| Run {
                    name: format!("scale/{streams}"),
                    work: Work::Scale { streams },
                })
                .into(),
        }
    }
}

/// One round of `cases`. A run that several of them need comes once.
pub fn plan(cases: &[Case]) -> Vec<Run> {
    let mut runs = Vec::<Run>::new();
    for run in cases.iter().flat_map(|case| case.runs()) {
        if !runs
            .iter()
            .any(|other| other.name == run.name && other.arm() == run.arm())
        {
            runs.push(run);
        }
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arms_without_weights_run_once_for_each_direction() {
        let runs = plan(&[Case::Split, Case::Scenario14]);
        let count = |arm| runs.iter().filter(|run| run.arm() == arm).count();
        assert_eq!(Arm::ALL.map(count), [2, 2, 6, 6, 8]);
    }
}
