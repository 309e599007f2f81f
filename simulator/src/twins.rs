//! One job's streaming readers on several nodes, and the DataNodes that serve them.
//!
//! Each reader is a process with the shipped [`Twins`](ibis_scheduler::twins::Twins). A DataNode goes on
//! reading for a reader that waits, until the sockets between them are full.

mod run;

use std::{ops::Range, time::Duration};

use ibis_scheduler::Policy;

use crate::DiskModel;

/// A job and its DataNodes, which have one disk each.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Readers {
    /// The nodes with readers. Their clocks are up to 10 ms apart.
    pub nodes: usize,
    /// The readers of each.
    pub per_node: usize,
    /// Whether a node's readers keep to one server each. If not, each block is on any server.
    pub one_per_server: bool,
    /// Each server's disk.
    pub disks: Vec<DiskModel>,
    /// What a DataNode reads at a time, unless an agent does that for it.
    pub read_ahead_bytes: u64,
    /// What the two sockets of a stream hold, unless TWINS bounds the reader's.
    pub socket_bytes: u64,
    /// The most of that which is the DataNode's, and so beyond TWINS's reach.
    pub send_bytes: u64,
    /// The time that is counted, from the job's start.
    pub measured: Range<Duration>,
    /// Decides the blocks' places, the time of day, the clocks and the disks' noise.
    pub seed: u64,
}

/// Who keeps the streams apart.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Coordination {
    /// Nobody.
    Stock,
    /// Each DataNode's agent, with the shipped scheduler.
    Agents(Policy),
    /// The readers, with this rotation.
    Fixed(Duration),
    /// The readers, with the rotation that they find.
    Automatic,
}

/// How a run went.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ReadersOutcome {
    /// What the readers got from each server.
    pub bytes_per_s: Vec<f64>,
    /// Each node's rotation at the end.
    pub chosen: Vec<Option<Duration>>,
    /// The longest that TWINS held a reader.
    pub longest_wait: Duration,
}

impl Readers {
    /// As in the paper, every node wants every server all the time. The hard disks are read 128 KiB at
    /// a time, which is Linux's default.
    pub fn all_to_all(servers: usize) -> Self {
        Self {
            nodes: servers,
            per_node: servers,
            one_per_server: true,
            disks: vec![DiskModel::hard_disk(); servers],
            read_ahead_bytes: 128 << 10,
            socket_bytes: 4 << 20,
            send_bytes: 4 << 20,
            measured: Duration::from_secs(12)..Duration::from_secs(36),
            seed: 0,
        }
    }

    /// Runs it.
    pub fn run(&self, coordination: Coordination) -> ReadersOutcome {
        run::Run::new(self, coordination).finish()
    }
}

impl ReadersOutcome {
    /// From all servers.
    pub fn mib_per_s(&self) -> f64 {
        self.bytes_per_s.iter().sum::<f64>() / f64::from(1 << 20)
    }
}
