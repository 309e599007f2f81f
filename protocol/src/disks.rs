//! How loaded and how full each disk is, for placing and moving blocks. Version 1.
//!
//! Agents report every second while somebody reads the figures, and every five otherwise.

use serde::{Deserialize, Serialize};

use crate::{Mode, heat::HeatInquiry};

/// On the broker, `GET` the [`ClusterDisks`] here, or `POST` a [`DiskReport`] for a [`DiskAnswer`].
/// An agent answers a `GET` with its own node, unless the broker is away.
pub const DISKS_PATH: &str = "/v1/disks";

/// One agent's disks. Replaces its previous report.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DiskReport {
    /// As in its [`NodeReport`](crate::broker::NodeReport)s, one of which must have come first.
    pub run: u64,
    /// `ibis.placement.enabled` on its node.
    #[serde(default)]
    pub placement: bool,
    /// Those that hold a DataNode's volume.
    pub disks: Vec<DiskLoad>,
}

/// The broker's answer to a [`DiskReport`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct DiskAnswer {
    /// When to report again.
    pub next_in_ms: u64,
    /// Set while the broker awaits this agent's blocks' heat.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub heat: Option<HeatInquiry>,
}

/// Every node that has reported its disks in the last minute.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub struct ClusterDisks {
    /// In no particular order.
    pub nodes: Vec<NodeDisks>,
}

/// One node's disks.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NodeDisks {
    /// `ibis.agent.node-name`. Any text: escape it before showing it.
    pub name: String,
    /// The IP address that its agent reports from. Empty in the agent's own answer.
    pub address: String,
    /// Its agent's mode.
    pub mode: Mode,
    /// `ibis.placement.enabled` there.
    #[serde(default)]
    pub placement: bool,
    /// How old these figures are.
    pub age_ms: u64,
    /// Those that hold a DataNode's volume.
    pub disks: Vec<DiskLoad>,
}

/// One physical disk. Rates are means over the last two seconds or so, and count everybody's I/O.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct DiskLoad {
    /// The kernel's name for it, such as `sda`.
    pub name: String,
    /// The part of the time for which it had work, 0 to 1. `None` if the kernel keeps no times.
    pub busy: Option<f64>,
    /// The same over the last minute or so.
    pub busy_minute: Option<f64>,
    /// The mean number of requests at the device.
    pub queue: f64,
    /// What the device reads.
    pub read_bytes_per_second: u64,
    /// What the device writes.
    pub written_bytes_per_second: u64,
    /// At least this much of the two is for no stream of IBIS's.
    pub outside_bytes_per_second: u64,
    /// Its sequential speed, as learned so far.
    pub speed_bytes_per_second: u64,
    /// The mean number of open streams.
    pub streams: f64,
    /// What streams have written that may not have reached it yet.
    pub backlog_bytes: u64,
    /// Whether it has stopped finishing requests.
    pub hung: bool,
    /// The entries of `dfs.datanode.data.dir` that it holds.
    pub volumes: Vec<Volume>,
}

/// One of a DataNode's directories.
#[derive(Debug, Clone, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Volume {
    /// Its absolute path.
    pub dir: String,
    /// HDFS's id for it, `DS-…`. `None` until it is formatted, or if the agent may not read it.
    pub storage_id: Option<String>,
    /// HDFS's id for its DataNode, likewise.
    pub datanode_uuid: Option<String>,
    /// The size of its filesystem, less what is kept for root.
    pub capacity_bytes: u64,
    /// What is free there.
    pub available_bytes: u64,
}

impl Volume {
    /// The part of its filesystem that is in use, by anybody, from 0 to 1.
    pub fn fullness(&self) -> f64 {
        let used_bytes = self.capacity_bytes.saturating_sub(self.available_bytes);
        used_bytes as f64 / self.capacity_bytes.max(1) as f64
    }
}
