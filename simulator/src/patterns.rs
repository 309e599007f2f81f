//! The access patterns on which policies are compared.

use std::time::Duration;

use ibis_scheduler::{Direction, OrderPolicy, Policy};

use crate::{DiskModel, Job, Layout, Scenario, Walk};

const SMALL_BYTES: u64 = 32 << 10;
const LARGE_BYTES: u64 = 1 << 20;
const RANDOM_CALL_BYTES: u64 = 4 << 10;
const PROCESSES: usize = 16;
const WEIGHTS: [u32; 2] = [2, 1];
/// A hard disk's turns are a quarter of a second, so its split takes this long to show within 1%.
const HARD_DISK_TIME: Duration = Duration::from_secs(60);
const FLASH_TIME: Duration = Duration::from_secs(2);

/// What two jobs of 16 processes each do, at weights of 2 and 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pattern {
    /// Reads of this size that each go to the device, as with `O_DIRECT`.
    Calls(Layout, u64),
    /// Buffered passes through a file for each process, as of HDFS blocks.
    Streams(Direction),
}

/// A policy, with or without an order inside its shares.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Contender {
    policy: Policy,
    share_order: Option<OrderPolicy>,
}

/// How one run went.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Score {
    /// What both jobs moved.
    pub bytes_per_s: f64,
    /// The ratio of their bytes over the ratio of their weights, less one. At most one, so that a
    /// starved job shows as one either way.
    pub split_error: f64,
    /// The longest that one call took. Zero for streams.
    pub longest_call: Duration,
}

impl Contender {
    /// `policy`, with `share_order` inside each share.
    pub fn new(policy: Policy, share_order: Option<OrderPolicy>) -> Self {
        Self {
            policy,
            share_order,
        }
    }

    /// `sfq-d2` without a share order, the default, which has one, and then every other policy.
    pub fn all() -> Vec<Self> {
        let others = [Policy::SfqD, Policy::Fifo].into_iter();
        let others = others.chain(OrderPolicy::ALL.map(Policy::Ordered));
        let first = [None, Some(OrderPolicy::Aioli)].map(|it| Self::new(Policy::SfqD2, it));
        let others = others.map(|policy| Self::new(policy, None));
        first.into_iter().chain(others).collect()
    }

    /// Such as `fifo`, or `sfq-d2+aioli`.
    pub fn name(self) -> String {
        let policy = match self.policy {
            Policy::Ordered(policy) => policy.name(),
            Policy::Fifo => "fifo",
            Policy::SfqD => "sfq-d",
            _ => "sfq-d2",
        };
        match self.share_order {
            Some(order) => format!("{policy}+{}", order.name()),
            None => policy.to_owned(),
        }
    }
}

impl Pattern {
    /// Every one.
    pub fn all() -> Vec<Self> {
        let calls = |walk, shared, bytes| Self::Calls(Layout { walk, shared }, bytes);
        let mut all = Vec::new();
        for walk in [Walk::Strided, Walk::Contiguous] {
            for bytes in [SMALL_BYTES, LARGE_BYTES] {
                all.extend([true, false].map(|shared| calls(walk, shared, bytes)));
            }
        }
        all.push(calls(Walk::Random, true, RANDOM_CALL_BYTES));
        all.extend([Direction::Read, Direction::Write].map(Self::Streams));
        all
    }

    /// Such as `strided 32k, shared`.
    pub fn name(self) -> String {
        let (Layout { walk, shared }, bytes) = match self {
            Self::Calls(layout, bytes) => (layout, bytes),
            Self::Streams(Direction::Read) => return "buffered reads".to_owned(),
            Self::Streams(Direction::Write) => return "buffered writes".to_owned(),
        };
        let walk = match walk {
            Walk::Contiguous => "contiguous",
            Walk::Strided => "strided",
            Walk::Random => "random",
        };
        let size = match bytes >> 20 {
            0 => format!("{}k", bytes >> 10),
            mib => format!("{mib}m"),
        };
        let files = if shared { "shared" } else { "own files" };
        format!("{walk} {size}, {files}")
    }

    /// The run that [`score`](Self::score) judges.
    pub fn scenario(self, disk: &DiskModel, contender: Contender, seed: u64) -> Scenario {
        let job = |weight| match self {
            Self::Streams(direction) => Job::new(weight, direction, PROCESSES),
            Self::Calls(layout, bytes) => Job {
                layout: Some(layout),
                random_call_bytes: Some(bytes),
                ..Job::new(weight, Direction::Read, PROCESSES)
            },
        };
        let mut scenario = Scenario::new(disk.clone(), WEIGHTS.map(job).into());
        scenario.seed = seed;
        scenario.tuning.policy = contender.policy;
        scenario.tuning.share_order = contender.share_order;
        // Windows are few, so they can be watched for long, which budgets need to settle.
        let is_slow = scenario.tuning.rotational || matches!(self, Self::Streams(_));
        let (ramp, time) = match is_slow {
            true => (HARD_DISK_TIME / 3, HARD_DISK_TIME),
            false if contender.policy == Policy::SfqD2 => (4 * FLASH_TIME, FLASH_TIME),
            // Only the adaptive depth has anything to learn.
            false => (FLASH_TIME / 2, FLASH_TIME),
        };
        scenario.measured = ramp..ramp + time;
        scenario
    }

    /// Simulates the pattern once.
    pub fn score(self, disk: &DiskModel, contender: Contender, seed: u64) -> Score {
        let scenario = self.scenario(disk, contender, seed);
        let jobs = scenario.run().jobs;
        let [heavy, light] = [0, 1].map(|job| jobs[job].bytes as f64);
        let seconds = (scenario.measured.end - scenario.measured.start).as_secs_f64();
        Score {
            bytes_per_s: (heavy + light) / seconds,
            split_error: (heavy / light.max(1.0) * f64::from(WEIGHTS[1]) / f64::from(WEIGHTS[0])
                - 1.0)
                .min(1.0),
            longest_call: jobs[0].longest_call.max(jobs[1].longest_call),
        }
    }
}
