//! The benchmark's raw results, as they are stored.

use serde::Serialize;

use crate::case::Figures;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum System {
    Stock,
    Ibis,
}

/// One run of one case.
#[derive(Debug, Clone, Serialize)]
pub struct Sample {
    pub round: u32,
    pub system: System,
    pub case: &'static str,
    pub figures: Figures,
    /// The largest agent's peak since its start.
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
    pub scale: f64,
    pub samples: Vec<Sample>,
}

impl Results {
    pub fn new(hadoop_version: &str, ibis_settings: Vec<(String, String)>, scale: f64) -> Self {
        let read = |path| std::fs::read_to_string(path).unwrap_or_default();
        let cpuinfo = read("/proc/cpuinfo");
        let cpu = cpuinfo
            .lines()
            .find_map(|line| line.strip_prefix("model name")?.split_once(": "));
        Self {
            version: 2,
            hadoop_version: hadoop_version.to_owned(),
            kernel: read("/proc/sys/kernel/osrelease").trim().to_owned(),
            cpu: cpu
                .map_or(std::env::consts::ARCH, |(_, name)| name)
                .to_owned(),
            cores: std::thread::available_parallelism().map_or(1, usize::from),
            ibis_settings,
            scale,
            samples: Vec::new(),
        }
    }
}
