//! The benchmark's cases, and its raw results as they are stored.

use clap::ValueEnum;
use serde::Serialize;

/// In the order of running. The lone jobs come last, when the daemons are warm.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Case {
    /// Two readers at 2:1 and at 8:1
    SplitRead,
    /// Two writers at 2:1 and at 8:1
    SplitWrite,
    /// A reader at 32:1 beside a six-map reader
    BesideReaders,
    /// A reader at 32:1 beside a six-map TeraGen
    BesideTeragen,
    /// A reader alone
    AloneRead,
    /// A writer alone
    AloneWrite,
}

impl Case {
    /// The cases asked for, or all, together with the baseline that they are compared with.
    pub fn needed_for(asked: &[Self]) -> Vec<Self> {
        let beside = asked.contains(&Self::BesideReaders) || asked.contains(&Self::BesideTeragen);
        let needed = |case: &Self| {
            asked.is_empty() || asked.contains(case) || beside && *case == Self::AloneRead
        };
        let all = Self::value_variants().iter().copied();
        all.filter(needed).collect()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum System {
    Stock,
    Ibis,
}

/// One trial. Rates are in MiB/s, and all cover the same `interval_seconds`, except that a
/// victim's is the one that TestDFSIO reports.
#[derive(Debug, Clone, Serialize)]
pub struct Sample {
    pub round: u32,
    pub system: System,
    pub case: Case,
    /// The first job's weight; the second has 1.
    pub weight: u32,
    pub first_rate: f64,
    pub second_rate: Option<f64>,
    /// Reads and writes together, by the block device's own counters.
    pub device_rate: f64,
    pub interval_seconds: f64,
    pub cpu_percent: f64,
    /// The first job's whole time, if it ran to its end.
    pub job_seconds: Option<f64>,
    /// The agent's peak since its start.
    pub agent_peak_rss_mib: Option<f64>,
}

#[derive(Debug, Serialize)]
pub struct Results {
    /// The version of this format. Fields may be added within one.
    pub version: u32,
    pub hadoop_version: String,
    pub kernel: String,
    pub cpu: String,
    pub cores: usize,
    pub ibis_settings: Vec<(String, String)>,
    pub samples: Vec<Sample>,
}

impl Results {
    pub fn new(hadoop_version: &str, ibis_settings: Vec<(String, String)>) -> Self {
        let read = |path| std::fs::read_to_string(path).unwrap_or_default();
        let cpuinfo = read("/proc/cpuinfo");
        let cpu = cpuinfo
            .lines()
            .find_map(|line| line.strip_prefix("model name")?.split_once(": "));
        Self {
            version: 1,
            hadoop_version: hadoop_version.to_owned(),
            kernel: read("/proc/sys/kernel/osrelease").trim().to_owned(),
            cpu: cpu
                .map_or(std::env::consts::ARCH, |(_, name)| name)
                .to_owned(),
            cores: std::thread::available_parallelism().map_or(1, usize::from),
            ibis_settings,
            samples: Vec::new(),
        }
    }
}
