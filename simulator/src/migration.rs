//! Readers of HDFS blocks on many nodes, with the shipped heat, planner and dispatch between periods.
//!
//! Each node has one disk, which serves whole blocks in the order of asking. There is no page cache
//! and no network, and a reader picks a replica at random.

mod run;

use std::time::Duration;

use ibis_scheduler::migration::Goals;

use crate::DiskModel;

/// Which data is read.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Skew {
    /// Every block alike.
    None,
    /// A tenth of the blocks get nine reads in ten, and were written when the cluster had only this
    /// part of its nodes.
    Grown(f64),
    /// Blocks lie anywhere, and the one of rank `n` is read in proportion to `n` to minus this power.
    Zipf(f64),
}

/// A cluster of racks of 20 nodes, whose blocks have three replicas on two racks.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Migration {
    /// Decides where blocks lie, which are read, and the devices' noise.
    pub seed: u64,
    /// At least 40.
    pub nodes: usize,
    /// Of 128 MiB each.
    pub blocks: usize,
    /// Each reads one block after another.
    pub readers: usize,
    /// Which they read.
    pub skew: Skew,
    /// Each node's disk.
    pub disk: DiskModel,
    /// What is worth moving. `None` moves nothing.
    pub goals: Option<Goals>,
    /// A plan is made at the start of each period but the first.
    pub periods: usize,
    /// The length of each, which is also the window of the blocks' heat.
    pub period: Duration,
}

/// What happened in one period.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Period {
    /// What the readers got.
    pub read_bytes: u64,
    /// What was moved.
    pub moved_bytes: u64,
    /// The moves to a node that the block had left before.
    pub returns: usize,
    /// The moves that left a block on fewer racks.
    pub racks_lost: usize,
}

impl Migration {
    /// For each node 100 blocks and two readers, over four hours.
    pub fn new(nodes: usize, skew: Skew) -> Self {
        Self {
            seed: 0,
            nodes,
            blocks: 100 * nodes,
            readers: 2 * nodes,
            skew,
            disk: DiskModel::hard_disk(),
            goals: Some(Goals::default()),
            periods: 4,
            period: Duration::from_secs(3600),
        }
    }

    /// Runs it.
    pub fn run(&self) -> Vec<Period> {
        run::run(self)
    }
}
