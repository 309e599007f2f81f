//! What is simulated, and what comes out.

use std::{ops::Range, time::Duration};

use ibis_scheduler::{Direction, Terms, Tuning};

use crate::{Fault, Layout, world::World};

const MIB: u64 = 1 << 20;

/// A device with some channels, each serving one request at a time, first come first served.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct DiskModel {
    /// How many requests it serves at once.
    pub channels: usize,
    /// What one channel moves.
    pub bytes_per_s: u64,
    /// The time lost when a request does not continue the previous one.
    pub seek: Duration,
}

impl DiskModel {
    /// One arm: 8 ms a seek, 60 MiB/s.
    pub fn hard_disk() -> Self {
        Self {
            channels: 1,
            bytes_per_s: 60 * MIB,
            seek: Duration::from_millis(8),
        }
    }

    /// Four channels of 125 MiB/s.
    pub fn ssd() -> Self {
        Self {
            channels: 4,
            bytes_per_s: 125 * MIB,
            seek: Duration::from_micros(100),
        }
    }
}

/// A tenant whose streams each go through one file after another, one call at a time.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Job {
    /// Its weight.
    pub weight: u32,
    /// Reading or writing.
    pub direction: Direction,
    /// How many files it has open at once.
    pub streams: usize,
    /// The size of each file.
    pub file_bytes: u64,
    /// The pause between two files of a stream.
    pub gap: Duration,
    /// How fast one stream goes when nothing holds it up.
    pub cpu_bytes_per_s: u64,
    /// Whether its files are in the page cache already.
    pub cached: bool,
    /// If set, it reads at random in calls of this size, which it makes itself under leased turns.
    pub random_call_bytes: Option<u64>,
    /// If set, those calls are not at random in unknown places, but where this puts them.
    pub layout: Option<Layout>,
    /// How many of its streams are logs, which write 1 MiB a second.
    pub logs: usize,
    /// Its limit, minimum rate and latency target.
    pub terms: Terms,
    /// When it runs.
    pub lifetime: Range<Duration>,
}

impl Job {
    /// A job that works through HDFS-sized blocks as fast as it may, from start to end.
    pub fn new(weight: u32, direction: Direction, streams: usize) -> Self {
        Self {
            weight,
            direction,
            streams,
            file_bytes: 128 * MIB,
            gap: Duration::ZERO,
            cpu_bytes_per_s: 1000 * MIB,
            cached: false,
            random_call_bytes: None,
            layout: None,
            logs: 0,
            terms: Terms::default(),
            lifetime: Duration::ZERO..Duration::MAX,
        }
    }
}

/// Jobs on one disk.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Scenario {
    /// Decides the noise in the device's service times.
    pub seed: u64,
    /// The disk.
    pub disk: DiskModel,
    /// The scheduler's parameters.
    pub tuning: Tuning,
    /// Parameters that replace them while the jobs run, each from the first tick after its time.
    pub retunings: Vec<(Duration, Tuning)>,
    /// The jobs.
    pub jobs: Vec<Job>,
    /// How often the kernel writes back everything that is dirty, behind the scheduler's back.
    pub flusher: Option<Duration>,
    /// What goes wrong. Each has to end by the time that the jobs are stopped.
    pub faults: Vec<Fault>,
    /// Bytes are counted over this time. The jobs are stopped at its end.
    pub measured: Range<Duration>,
}

impl Scenario {
    /// One measured minute, after five seconds of warming up.
    pub fn new(disk: DiskModel, jobs: Vec<Job>) -> Self {
        let measured = Duration::from_secs(5)..Duration::from_secs(65);
        let mut tuning = Tuning::default();
        tuning.rotational = disk.channels == 1;
        Self {
            seed: 0,
            disk,
            tuning,
            retunings: Vec::new(),
            jobs,
            flusher: None,
            faults: Vec::new(),
            measured,
        }
    }

    /// Runs it, and then lets the disk come to rest.
    pub fn run(&self) -> Outcome {
        World::new(self).run()
    }
}

/// What a run came to.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// For each job, in the scenario's order.
    pub jobs: Vec<JobOutcome>,
    /// The time for which the device had nothing to do while a stream waited for the scheduler.
    pub idle_with_work: Duration,
    /// The median depth while the jobs ran.
    pub depth: u32,
    /// The seek time that the scheduler had learned when they were stopped.
    pub seek: Duration,
    /// Files, tenants and slots that the scheduler still held when the disk had come to rest.
    pub leaked: usize,
}

/// What one job got.
#[derive(Debug, Clone, PartialEq, Default)]
#[non_exhaustive]
pub struct JobOutcome {
    /// Bytes read or written in the measured time.
    pub bytes: u64,
    /// The longest time for which a stream waited and the job got nothing from the disk.
    pub longest_stall: Duration,
    /// The device's time that its requests took in the measured time.
    pub device_time: Duration,
    /// The longest time that one of its random calls took, in the measured time.
    pub longest_call: Duration,
    /// The longest time for which one of its logs was held.
    pub longest_log_wait: Duration,
    /// What the scheduler counted as its service, from start to end.
    pub cost_served: u64,
    /// Its largest backlog in the measured time.
    pub peak_backlog_bytes: u64,
}
