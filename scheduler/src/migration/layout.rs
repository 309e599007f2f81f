//! What a plan is made from. Its parts name each other by index.

use std::{collections::BTreeMap, time::Duration};

/// A disk is drained to this far below [`Goals::full`], and none is filled beyond that.
const FULL_GAP: f64 = 0.05;

/// A DataNode.
#[derive(Debug, Clone, PartialEq)]
pub struct Node {
    /// Its rack.
    pub rack: usize,
    /// Its upgrade domain, if it has one.
    pub domain: Option<usize>,
    /// Whether it is live, and neither decommissioning nor in maintenance.
    pub in_service: bool,
}

/// A physical disk.
#[derive(Debug, Clone, PartialEq)]
pub struct Disk {
    /// The part of the time for which it has work. `None` if there is no telling.
    pub load: Option<f64>,
    /// What it moves in a second of work.
    pub bytes_per_s: u64,
    /// Whether it has stopped finishing requests.
    pub hung: bool,
}

/// One of a DataNode's directories.
#[derive(Debug, Clone, PartialEq)]
pub struct Volume {
    /// Its node.
    pub node: usize,
    /// Its disk.
    pub disk: usize,
    /// Its storage type. A replica never changes that.
    pub medium: usize,
    /// Its size.
    pub capacity_bytes: u64,
    /// What HDFS may still write there.
    pub free_bytes: u64,
}

impl Volume {
    /// From 0 to 1.
    pub fn fullness(&self) -> f64 {
        self.fullness_with(0)
    }

    pub(super) fn fullness_with(&self, more_bytes: u64) -> f64 {
        let used_bytes = self.capacity_bytes.saturating_sub(self.free_bytes);
        used_bytes.saturating_add(more_bytes) as f64 / self.capacity_bytes.max(1) as f64
    }
}

/// One copy of a block.
#[derive(Debug, Clone, PartialEq)]
pub struct Replica {
    /// Where it is.
    pub volume: usize,
    /// As in [`BlockHeat`](super::BlockHeat), or zero.
    pub load: f64,
    /// Likewise.
    pub cost_bytes: u64,
}

/// A replicated block, or one internal block of an erasure-coded group.
#[derive(Debug, Clone, PartialEq)]
pub struct Block {
    /// HDFS's id.
    pub id: i64,
    /// Its group's id, or else its own.
    pub group: i64,
    /// Its size.
    pub bytes: u64,
    /// All of them.
    pub replicas: Vec<Replica>,
    /// The nodes that have the rest of its group.
    pub siblings: Vec<usize>,
}

/// A recent move that was planned, and may or may not have been made.
#[derive(Debug, Clone, PartialEq)]
pub struct PastMove {
    /// `None` for a node that has gone.
    pub from: Option<usize>,
    /// Where it went, if it did.
    pub to: usize,
}

/// The cluster at one moment.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Layout {
    /// All of them.
    pub nodes: Vec<Node>,
    /// All of them.
    pub disks: Vec<Disk>,
    /// All of them.
    pub volumes: Vec<Volume>,
    /// Those that could be moved: the hot disks' hottest, and enough of the full ones'.
    pub blocks: Vec<Block>,
    /// By block id.
    pub past: BTreeMap<i64, Vec<PastMove>>,
    /// Whether the NameNode, left to choose a surplus replica, always keeps every rack.
    pub keeps_every_rack: bool,
}

/// What is worth moving.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Goals {
    /// A hot disk has at least this load,
    pub busy: f64,
    /// and at least this much more than the mean of its storage type.
    pub margin: f64,
    /// From here on a volume is nearly full.
    pub full: f64,
    /// A move for heat has to save the disk time that it costs within this time.
    pub payback: Duration,
    /// The most that one plan moves.
    pub max_bytes: u64,
}

impl Default for Goals {
    fn default() -> Self {
        Self {
            busy: 0.5,
            margin: 0.15,
            full: 0.95,
            payback: Duration::from_secs(6 * 3600),
            max_bytes: 1 << 40,
        }
    }
}

impl Goals {
    pub(super) fn ceiling(&self) -> f64 {
        self.full - FULL_GAP
    }

    /// What has to leave `volume` for it to be clear of full.
    pub fn excess_bytes(&self, volume: &Volume) -> u64 {
        ((volume.fullness() - self.ceiling()) * volume.capacity_bytes as f64) as u64
    }
}

impl Layout {
    /// Each hot disk, with the mean load of its storage type.
    ///
    /// The paper asks for three deviations above the mean, which fewer than ten disks can never
    /// show, and which a cluster with a fifth of its disks hot does not either.
    pub fn hot_disks(&self, goals: &Goals) -> BTreeMap<usize, f64> {
        let loads = BTreeMap::from_iter(self.usable_volumes().filter_map(|(_, volume)| {
            Some(((volume.medium, volume.disk), self.disks[volume.disk].load?))
        }));
        let mut sums = BTreeMap::<usize, (f64, f64)>::new();
        for (&(medium, _), load) in &loads {
            let sum = sums.entry(medium).or_default();
            *sum = (sum.0 + load, sum.1 + 1.0);
        }
        let hot = loads.iter().filter_map(|(&(medium, disk), &load)| {
            let mean = sums[&medium].0 / sums[&medium].1;
            (load >= goals.busy && load >= mean + goals.margin).then_some((disk, mean))
        });
        hot.collect()
    }

    /// Whether a move may still go to a volume.
    pub fn has_room(&self, volume: usize, goals: &Goals) -> bool {
        let volume = &self.volumes[volume];
        self.nodes[volume.node].in_service && volume.fullness() < goals.ceiling()
    }

    /// The volumes that are nearly full.
    pub fn full_volumes(&self, goals: &Goals) -> Vec<usize> {
        let full = (self.usable_volumes()).filter(|(_, it)| it.fullness() >= goals.full);
        full.map(|(index, _)| index).collect()
    }

    pub(super) fn node_of(&self, replica: &Replica) -> usize {
        self.volumes[replica.volume].node
    }

    fn usable_volumes(&self) -> impl Iterator<Item = (usize, &Volume)> {
        let volumes = self.volumes.iter().enumerate();
        volumes.filter(|(_, it)| self.nodes[it.node].in_service && !self.disks[it.disk].hung)
    }
}
