//! What admins ask of the broker, and are shown.

use serde::{Deserialize, Serialize};

use super::{Job, Policy, Received};
use crate::{Mode, ModeSource, SyncName, Tenant};

/// The whole cluster, as its broker sees it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ClusterStatus {
    /// The broker's release.
    pub version: String,
    /// `ibis.broker.sync`.
    pub sync: SyncName,
    /// What `ibis mode` last ordered for all nodes.
    pub mode: Option<Mode>,
    /// How many reports agents have sent to this broker.
    pub reports: u64,
    /// The running YARN jobs.
    pub jobs: Vec<Job>,
    /// Everybody else who is using a disk.
    pub tenants: Vec<OtherTenant>,
    /// YARN's queues, parents first.
    pub queues: Vec<QueueStatus>,
    /// The agents.
    pub nodes: Vec<NodeStatus>,
    /// NodeManagers' hosts from which no agent has been heard.
    pub nodes_without_agent: Vec<String>,
    /// The NameNodes' call queues.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub namenodes: Vec<crate::metadata::NameNodeStatus>,
    /// What the admin should know.
    pub warnings: Vec<String>,
}

/// A tenant's policy and service.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct OtherTenant {
    /// Its name.
    pub tenant: Tenant,
    /// What `ibis run` or a standing policy says.
    pub asked: Policy,
    /// What holds.
    pub granted: Policy,
    /// What it has had.
    pub received: Received,
    /// Why the two policies differ.
    pub warnings: Vec<String>,
}

/// One YARN queue, with all that is below it. Shares are fractions of all jobs' service.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub struct QueueStatus {
    /// Such as `root.etl`.
    pub path: String,
    /// Its running jobs.
    pub jobs: u32,
    /// What YARN's configuration gives it when every queue is busy.
    pub asked_share: f64,
    /// What it is due now.
    pub granted_share: f64,
    /// What it gets now.
    pub received_share: f64,
    /// The floors that its jobs ask for.
    pub asked_bandwidth_bytes_per_second: u64,
    /// The floors that they have.
    pub granted_bandwidth_bytes_per_second: u64,
    /// What they read and write now.
    pub received_bytes_per_second: u64,
}

/// One agent.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NodeStatus {
    /// `ibis.agent.node-name`.
    pub name: String,
    /// Where its reports come from.
    pub address: String,
    /// Its release.
    pub version: String,
    /// Its mode.
    pub mode: Mode,
    /// Who chose that.
    pub mode_source: ModeSource,
    /// Whether its reports still come.
    pub answering: bool,
    /// Since its last one.
    pub silent_seconds: f64,
}

/// `ibis mode`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ModeRequest {
    /// `None` gives the choice back to the site files. It has to be there, even so.
    #[serde(deserialize_with = "Option::deserialize")]
    pub mode: Option<Mode>,
    /// `None` for all nodes, those yet to come included.
    #[serde(default)]
    pub nodes: Option<Vec<String>>,
}

/// What came of a [`ModeRequest`], by nodes' names.
#[derive(Debug, Clone, PartialEq, Default, Serialize, Deserialize)]
pub struct ModeResult {
    /// They have done it.
    pub switched: Vec<String>,
    /// They have heard, but a local override holds them in another mode.
    pub overridden: Vec<String>,
    /// They did not answer, and will switch when they do.
    pub silent: Vec<String>,
    /// What else the admin should know.
    pub warnings: Vec<String>,
}
