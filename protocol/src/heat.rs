//! Which blocks keep each disk busy. Version 1.
//!
//! Agents keep the figures. The broker asks for them in its answers to their
//! [`DiskReport`](crate::disks::DiskReport)s, and only while somebody is waiting.

use serde::{Deserialize, Serialize};

/// On the broker, `GET` the [`ClusterHeat`] here, or `POST` a [`HeatReport`].
pub const HEAT_PATH: &str = "/v1/heat";

/// The broker's request for a [`HeatReport`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct HeatInquiry {
    /// Comes back in the report.
    pub id: u64,
    /// The most blocks to list, on all disks together.
    pub blocks: u32,
}

/// An agent's answer to a [`HeatInquiry`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct HeatReport {
    /// The inquiry's id.
    pub inquiry: u64,
    /// As in its other reports.
    pub run: u64,
    /// Those that hold a DataNode's volume, and whose busy time the kernel keeps.
    pub disks: Vec<DiskHeat>,
}

/// What all agents have answered.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub struct ClusterHeat {
    /// In no particular order.
    pub disks: Vec<DiskHeat>,
}

/// One physical disk, over its agent's `ibis.agent.heat-window`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DiskHeat {
    /// HDFS's ids for its volumes.
    pub storage_ids: Vec<String>,
    /// The part of the time for which it had work, from 0 to 1.
    pub load: f64,
    /// What it moved in a second of work.
    pub bytes_per_busy_second: u64,
    /// The hottest first.
    pub blocks: Vec<BlockHeat>,
}

/// One replica that clients have read from the disk.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct BlockHeat {
    /// See [`pool_number`].
    pub pool: u32,
    /// HDFS's id, which needs all 64 bits.
    pub id: i64,
    /// Its part of its disk's `load`, on the same scale.
    pub load: f64,
    /// The bytes read since it was last cold, and a seek's worth for each reader.
    pub cost_bytes: u64,
}

/// The random number in a block pool's id, such as the 17 of `BP-17-10.0.0.1-1700000000000`.
pub fn pool_number(id: &str) -> Option<u32> {
    id.strip_prefix("BP-")?.split_once('-')?.0.parse().ok()
}
