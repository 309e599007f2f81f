//! One timed run of some jobs under one scheduler, and what was seen of it.

use std::time::Duration;

use ibis_protocol::{Direction, status::DiskStatus};
use serde::{Deserialize, Serialize};

/// What shares the disk.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Arm {
    None,
    MqDeadline,
    Bfq,
    IoCost,
    Ibis,
}

impl Arm {
    pub const PEERS: [Self; 4] = [Self::None, Self::MqDeadline, Self::Bfq, Self::IoCost];
    pub const ALL: [Self; 5] = [
        Self::None,
        Self::MqDeadline,
        Self::Bfq,
        Self::IoCost,
        Self::Ibis,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::MqDeadline => "mq-deadline",
            Self::Bfq => "BFQ",
            Self::IoCost => "io.cost",
            Self::Ibis => "IBIS",
        }
    }

    pub fn has_weights(self) -> bool {
        !matches!(self, Self::None | Self::MqDeadline)
    }
}

/// What each thread of a job does. All calls are synchronous, and buffered unless they say otherwise.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Load {
    /// Sequential calls of 1 MiB, with a file for each thread.
    Stream(Direction),
    /// Random reads of 4 KiB from one file, as fast as they go.
    Random,
    /// Random reads of 4 KiB at this mean rate, whose latency matters.
    Paced {
        per_second: u32,
    },
    Calls(Calls),
}

/// Reads by the threads of a parallel program.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Calls {
    /// Whether each of `n` threads reads every `n`th block, or one stretch of its own.
    pub strided: bool,
    pub kib: u64,
    /// Whether the threads have one file, or one each.
    pub shared: bool,
    pub direct: bool,
}

/// One tenant: a fio process.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Job {
    pub load: Load,
    pub threads: usize,
    /// The number of the first input file that it reads.
    pub input: usize,
    pub weight: u32,
    /// More options for `ibis run`.
    pub options: Vec<String>,
    /// When it comes and goes, in seconds from the start of the trial.
    pub arrives: f64,
    pub leaves: Option<f64>,
}

impl Job {
    pub fn new(load: Load, threads: usize, input: usize, weight: u32) -> Self {
        Self {
            load,
            threads,
            input,
            weight,
            options: Vec::new(),
            arrives: 0.0,
            leaves: None,
        }
    }

    pub fn with(mut self, option: &str, value: impl ToString) -> Self {
        self.options.extend([option.to_owned(), value.to_string()]);
        self
    }

    pub fn is_urgent(&self) -> bool {
        matches!(self.load, Load::Paced { .. })
    }

    pub fn runs_at(&self, seconds: f64) -> bool {
        self.arrives <= seconds && self.leaves.is_none_or(|leaves| seconds < leaves)
    }
}

/// What a profile file claims of a disk.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Profile {
    pub bytes_per_s: u64,
    pub seek: Duration,
    pub reference: Duration,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Trial {
    pub arm: Arm,
    pub jobs: Vec<Job>,
    /// Keys for ibis-site.xml. The last of a name wins.
    pub settings: Vec<(String, String)>,
    pub profile: Option<Profile>,
    /// Seconds that do not count, and then seconds that do.
    pub ramp: f64,
    pub seconds: f64,
    /// A limit on the jobs and the agent together, page cache included. Only in the guest.
    pub memory_bytes: Option<u64>,
}

impl Trial {
    pub fn new(arm: Arm, jobs: Vec<Job>, ramp: f64, seconds: f64) -> Self {
        Self {
            arm,
            jobs,
            settings: Vec::new(),
            profile: None,
            ramp,
            seconds,
            memory_bytes: None,
        }
    }

    pub fn set(mut self, key: &str, value: impl ToString) -> Self {
        self.settings.push((key.to_owned(), value.to_string()));
        self
    }
}

/// Running totals at one moment.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tick {
    pub seconds: f64,
    /// What each job's calls have moved.
    pub job_bytes: Vec<u64>,
    pub device_bytes: u64,
    /// Dirty or under write-back now, on the whole machine.
    pub dirty_bytes: u64,
    /// Summed over processors.
    pub idle_seconds: f64,
    /// User and system seconds.
    pub agent_cpu: (f64, f64),
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Outcome {
    /// From the end of the ramp on.
    pub ticks: Vec<Tick>,
    pub latencies_ms: Vec<f64>,
    pub processors: usize,
    /// Where the kernel starts writing back by itself.
    pub dirty_threshold_bytes: u64,
    /// The disk as the agent saw it at the end.
    pub agent: Option<DiskStatus>,
}
