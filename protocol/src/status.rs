//! The agent's status, version 1. Readers ignore fields that they do not know.

use serde::{Deserialize, Serialize};

use crate::{Mode, PolicyName, Tenant, Weight, broker::Job};

/// `GET` the [`AgentStatus`] here, on the agent's HTTP address.
pub const STATUS_PATH: &str = "/v1/status";

/// What one agent is doing.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AgentStatus {
    /// The agent's release.
    pub version: String,
    /// Its process id.
    pub pid: u32,
    /// Its mode.
    pub mode: Mode,
    /// Its scheduling policy.
    pub policy: PolicyName,
    /// Whether the broker answered the last request.
    pub broker_connected: bool,
    /// The running jobs, as the broker last listed them.
    pub jobs: Vec<Job>,
    /// The disks that it manages.
    pub disks: Vec<DiskStatus>,
    /// What is doubtful in its settings.
    pub warnings: Vec<String>,
}

/// One physical disk.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DiskStatus {
    /// The kernel's name for it, such as `sda`.
    pub name: String,
    /// The configured directories that it holds.
    pub dirs: Vec<String>,
    /// Whether tenants compete for it now, so that their I/O takes turns.
    pub enforcing: bool,
    /// How many windows may be at the device at once.
    pub depth: u32,
    /// The mean time that a window took in the last busy second.
    pub latency_seconds: f64,
    /// Its sequential speed, as learned so far.
    #[serde(default)]
    pub bytes_per_second: u64,
    /// What a seek costs, as learned so far.
    #[serde(default)]
    pub seek_seconds: f64,
    /// Tenants that have used it lately.
    pub tenants: Vec<TenantStatus>,
}

/// One tenant on one disk.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TenantStatus {
    /// Its name.
    pub tenant: Tenant,
    /// Its weight.
    pub weight: Weight,
    /// Its limit on this node.
    #[serde(default)]
    pub limit_bytes_per_second: Option<u64>,
    /// Its minimum rate on this node.
    #[serde(default)]
    pub floor_bytes_per_second: Option<u64>,
    /// Its latency target.
    #[serde(default)]
    pub latency_seconds: Option<f64>,
    /// Streams open now.
    pub streams: u32,
    /// Bytes read, cached or not.
    pub read_bytes: u64,
    /// Bytes written.
    pub written_bytes: u64,
    /// Bytes written that may not have reached the disk yet.
    pub backlog_bytes: u64,
    /// Time that its streams spent waiting for the agent, summed.
    pub waited_seconds: f64,
}
