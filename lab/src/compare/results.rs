//! All that a comparison has counted, as it is stored. Nothing here is analysed.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use ibis_protocol::Weight;
use serde::{Deserialize, Serialize};

use super::arm::{Arm, Step};
use super::swim;

/// Fields may be added within a version.
const VERSION: u32 = 1;
const MOST_ROUNDS: u32 = 100;

pub(super) fn check_rounds(rounds: u32) -> Result<()> {
    ensure!(
        (1..=MOST_ROUNDS).contains(&rounds),
        "--rounds: expected 1 to {MOST_ROUNDS}"
    );
    Ok(())
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Results {
    version: u32,
    pub subject: Subject,
    pub rounds: u32,
    pub lab_disk: Option<LabDisk>,
    pub hosts: Vec<Host>,
    /// Why an arm cannot be run here.
    pub unavailable: BTreeMap<Arm, String>,
    pub skipped: Vec<Arm>,
    pub runs: Vec<Run>,
}

/// What has to stay the same for runs to belong together.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Subject {
    pub name: String,
    pub about: String,
    pub scenario: String,
    /// The victim's and the hog's.
    pub weights: [Weight; 2],
    pub trace: Option<Trace>,
    pub place: Place,
    #[serde(default)]
    pub has_cpu_rival: bool,
    #[serde(default)]
    pub is_metadata: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Trace {
    /// `None` if the jobs were generated.
    pub file: Option<String>,
    pub jobs_in_all: usize,
    /// Those that are replayed, before scaling.
    pub jobs: Vec<swim::Job>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(super) enum Place {
    Lab {
        hadoop_version: String,
        dir: Option<PathBuf>,
        percent: u32,
        cores: usize,
    },
    Cluster {
        has_ibis: bool,
    },
}

/// The local Hadoop's disk, as it was first found. The jobs are sized by it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct LabDisk {
    pub is_slow_disk: bool,
    pub bytes_per_second: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Host {
    pub node: String,
    pub kernel: String,
    pub cores: usize,
    pub disks: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Run {
    #[serde(flatten)]
    pub step: Step,
    #[serde(flatten)]
    pub outcome: Outcome,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Outcome {
    Measured(Box<Measured>),
    /// With its cause, and no figures.
    Failed(String),
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Measured {
    /// From the start of the victim's command to its end.
    pub command_seconds: f64,
    /// The times of the victim's jobs, if it has several and reports them.
    pub job_seconds: Vec<f64>,
    /// From the victim's start to the first reading after its end: the time that `disks` covers.
    pub counted_seconds: f64,
    pub disks: Vec<DiskUse>,
    /// From the hog's start on.
    pub series: Vec<Point>,
    pub cgroups: Option<CgroupUse>,
    /// What the CPU-only rival was told to take.
    pub rival_cores: Option<f64>,
    /// What the broker said of the victim and of the hog, in the IBIS arm.
    pub tenants: Option<[TenantUse; 2]>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct DiskUse {
    pub node: String,
    pub disk: String,
    pub bytes: u64,
    pub requests: u64,
    /// The share of the time that it had work.
    pub busy: f64,
    /// The share of its node's CPU time that was used.
    pub cpu_busy: f64,
}

/// Running totals over all the disks.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Point {
    /// Since the victim's start, so below zero while the hog warms up.
    pub seconds: f64,
    pub read_bytes: u64,
    pub written_bytes: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct CgroupUse {
    /// How the cgroups were set up, in words.
    pub setting: String,
    /// How many of the victim's and of the hog's processes were moved into them.
    pub processes: [usize; 2],
    /// What the kernel charged to the hog's cgroup while the victim ran.
    pub hog_bytes: u64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct TenantUse {
    pub bytes: u64,
    /// Those that NameNodes scheduled.
    #[serde(default)]
    pub calls: u64,
    pub weight: Option<Weight>,
    pub queue: Option<String>,
}

impl Results {
    pub fn new(subject: Subject) -> Self {
        Self {
            version: VERSION,
            subject,
            rounds: 3,
            lab_disk: None,
            hosts: Vec::new(),
            unavailable: BTreeMap::new(),
            skipped: Vec::new(),
            runs: Vec::new(),
        }
    }

    pub fn parse(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Head {
            version: u32,
        }
        let Head { version } = serde_json::from_str(text)?;
        ensure!(
            version == VERSION,
            "it has version {version}, and this release reads {VERSION}"
        );
        let results: Self = serde_json::from_str(text)?;
        ensure!(
            results.rounds <= MOST_ROUNDS,
            "it has over {MOST_ROUNDS} rounds"
        );
        for run in &results.runs {
            let sound = run.measured().is_none_or(Measured::is_sound);
            (sound.then_some(())).with_context(|| format!("{} has impossible times", run.step))?;
        }
        Ok(results)
    }

    /// The arm with the hog and with nothing to hold it.
    pub fn baseline(&self) -> Arm {
        match self.subject.place {
            Place::Cluster { has_ibis: true } => Arm::IbisOff,
            _ => Arm::Stock,
        }
    }

    pub fn arms(&self) -> Vec<Arm> {
        let mut arms = vec![
            Arm::Alone,
            self.baseline(),
            Arm::CgroupWeights,
            Arm::CgroupThrottle,
            Arm::Ibis,
        ];
        arms.extend(self.subject.has_cpu_rival.then_some(Arm::CpuRival));
        arms
    }

    pub fn why_not_run(&self, arm: Arm) -> Option<&str> {
        let skipped = self.skipped.contains(&arm).then_some("--skip left it out");
        skipped.or(self.unavailable.get(&arm).map(String::as_str))
    }

    /// The runs that are still to be made, in order.
    pub fn pending(&self) -> Vec<Step> {
        let mut steps = Step::all(&self.arms(), self.rounds);
        let is_done = |step: &Step| self.runs.iter().any(|run| run.step == *step);
        steps.retain(|step| self.why_not_run(step.arm).is_none() && !is_done(step));
        steps
    }

    /// An arm's runs that did not fail.
    pub fn measured(&self, arm: Arm) -> Vec<&Measured> {
        let runs = self.runs.iter().filter(|run| run.step.arm == arm);
        runs.filter_map(Run::measured).collect()
    }
}

impl Run {
    pub fn measured(&self) -> Option<&Measured> {
        match &self.outcome {
            Outcome::Measured(measured) => Some(measured),
            Outcome::Failed(_) => None,
        }
    }
}

impl Measured {
    /// The mean of its jobs' times if it reported them, and else its command's time.
    pub fn victim_seconds(&self) -> f64 {
        match self.job_seconds.len() {
            0 => self.command_seconds,
            count => self.job_seconds.iter().sum::<f64>() / count as f64,
        }
    }

    /// Of all the disks together. `None` if no disk has counters.
    pub fn per_second(&self, count: fn(&DiskUse) -> u64) -> Option<f64> {
        let total: f64 = self.disks.iter().map(|disk| count(disk) as f64).sum();
        (!self.disks.is_empty()).then(|| total / self.counted_seconds)
    }

    pub fn busiest_disk(&self) -> Option<&DiskUse> {
        self.disks.iter().max_by(|a, b| a.busy.total_cmp(&b.busy))
    }

    fn is_sound(&self) -> bool {
        [self.victim_seconds(), self.counted_seconds]
            .into_iter()
            .all(is_a_time)
            && self.series.iter().all(|it| it.seconds.abs() < 1e7)
    }
}

/// Whether these seconds can be divided by, and plotted.
pub(super) fn is_a_time(seconds: f64) -> bool {
    (1e-6..1e7).contains(&seconds)
}
