//! What a case is made of, and what it is given to run on.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use ibis_lab::{Cluster, GIB, Interval, MIB, NodeSpec, Trials, Workload};

use crate::results::System;
use crate::table::Table;

/// One question that the benchmark answers. Each lives in `cases/`.
pub struct Case {
    /// What `--cases` and the stored samples call it.
    pub name: &'static str,
    /// One line for `--help`.
    pub about: &'static str,
    pub rig: &'static Rig,
    /// The cases whose figures its report uses.
    pub needs: &'static [&'static str],
    /// Runs once in each round on stock Hadoop, and once with IBIS.
    pub measure: fn(&Side) -> Result<Figures>,
    /// Adds its rows, from the figures of all rounds so far.
    pub report: fn(&mut Table),
}

/// A cluster's shape. Cases with one rig share its clusters and its data.
pub struct Rig {
    pub name: &'static str,
    /// Each has a DataNode, a NodeManager and a slow disk.
    pub nodes: usize,
    pub disk_bytes: u64,
    /// Bytes a second, each way.
    pub disk_rate: u64,
    /// Adjusts the node of that index, on stock Hadoop and with IBIS alike. It is the place to
    /// fetch software, since its first call comes while the network can be reached.
    pub configure: fn(usize, NodeSpec) -> Result<NodeSpec>,
}

impl Rig {
    pub const ONE_NODE: Self = Self {
        name: "one node",
        nodes: 1,
        disk_bytes: 24 * GIB,
        disk_rate: 50 * MIB,
        configure: |_, node| Ok(node),
    };
}

/// What one run of a case measured. Each name ends in its unit, unless that is MiB/s.
#[derive(Debug, Clone, Default, serde::Serialize)]
pub struct Figures(BTreeMap<String, f64>);

impl Figures {
    pub fn with(mut self, name: impl Into<String>, value: f64) -> Self {
        self.0.insert(name.into(), value);
        self
    }

    /// Adds how busy the machine was: `{prefix}device-rate`, `cpu-percent` and `interval-seconds`.
    pub fn with_load(self, prefix: &str, interval: &Interval) -> Result<Self> {
        let bytes = interval.device_bytes.context("the disk has no counters")?;
        let rate = mib(bytes as f64) / interval.seconds;
        Ok(self
            .with(format!("{prefix}device-rate"), rate)
            .with(format!("{prefix}cpu-percent"), 100.0 * interval.cpu_busy)
            .with(format!("{prefix}interval-seconds"), interval.seconds))
    }

    pub fn get(&self, name: &str) -> Option<f64> {
        self.0.get(name).copied()
    }
}

impl std::fmt::Display for Figures {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut figures = self.0.iter();
        figures.try_for_each(|(name, value)| write!(f, " {name}={value:.1}"))
    }
}

pub fn mib(bytes: f64) -> f64 {
    bytes / MIB as f64
}

/// One system's half of a round. A case leaves no job running, and deletes its output.
pub struct Side<'a> {
    pub system: System,
    pub cluster: &'a Cluster<'a>,
    pub trials: Trials<'a>,
    /// The part of its full size at which a case runs: 1, or less for a trial run.
    pub scale: f64,
}

impl Side<'_> {
    /// `bytes` at this run's scale, in whole mebibytes.
    pub fn scaled(&self, bytes: u64) -> u64 {
        ((bytes as f64 * self.scale) as u64).next_multiple_of(MIB)
    }

    /// Runs those of `writers` whose directories HDFS lacks, at full speed. Input is kept.
    pub fn input(&self, writers: &[Workload]) -> Result<()> {
        let mut missing = Vec::new();
        for writer in writers {
            if !self.cluster.exists(writer.dir())? {
                missing.push(writer.clone());
            }
        }
        self.trials.write_input(&missing)
    }
}
