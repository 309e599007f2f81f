//! Sharing a whole cluster: total service, and floors and caps that span nodes.
//!
//! Each agent has a [`Member`], which says what its tenants use, and the broker has the [`Books`],
//! which answer with what they use elsewhere. [`balance`] turns that into each disk's weights.
//! A report states rates, which replace the node's last, and running counts, of which only the
//! growth is added. So any report may be lost, repeated or late.

mod balance;
mod books;
mod member;
mod parts;

use std::time::Duration;

pub use self::{
    balance::{Overall, Rival, Steering, Tilt, balance},
    books::{Books, Full, Totals},
    member::{Member, Rates, Sample},
};

/// How often a [`Member`] measures, and disks are balanced.
pub const ROUND: Duration = Duration::from_secs(1);
/// The longest that a live node stays silent.
pub const HEARTBEAT: Duration = Duration::from_secs(20);
/// A broker that is back has heard from every node after this.
const REFILL: Duration = Duration::from_millis(1500);
/// Floors leave the rest of a node, and of a disk, to those who have none.
pub const RESERVABLE: f64 = 0.9;
/// The most tenants in one report.
pub const MAX_REPORTED_TENANTS: usize = 20_000;

/// When a node reports, and what it makes of the answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    /// Every round.
    Periodic,
    /// When what it last said has come to be wrong by this many bytes.
    Threshold(u64),
    /// When a tenant comes to a disk or leaves one. Service is taken to be even over its disks.
    Layout,
    /// When a tenant comes. Each disk is shared by itself.
    None,
}

/// A node's word to the broker. `K` names a tenant.
#[derive(Debug, Clone, PartialEq)]
pub struct Report<K> {
    /// Stands for one run of one agent.
    pub node: u64,
    /// Grows with each of its reports.
    pub sequence: u64,
    /// How long it has run.
    pub age: Duration,
    /// How long the answer may wait for news.
    pub patience: Duration,
    /// What its disks can move together. Zero unless it enforces.
    pub capacity_bytes_per_s: u64,
    /// All who use it.
    pub tenants: Vec<(K, Service)>,
}

/// One tenant on one node.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Service {
    /// Tells this stay on the node from earlier ones.
    pub stay: u64,
    /// What it has read and written during the stay.
    pub bytes: u64,
    /// What it is doing.
    pub usage: Usage,
}

/// What a tenant is doing on one node.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Usage {
    /// What it reads and writes, cached or not.
    pub bytes_per_s: u64,
    /// The disk time that it takes, in bytes.
    pub cost_per_s: u64,
    /// The disks that it uses.
    pub disks: u32,
    /// Those of them on which tenants take turns.
    pub contended_disks: u32,
    /// Whether rivals have lately kept it waiting.
    pub waiting: bool,
    /// Its use of its cap.
    pub limit: Option<Draw>,
    /// Its use of its floor.
    pub floor: Option<Draw>,
}

/// One node's use of a rate that is for the whole cluster.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Draw {
    /// The whole rate.
    pub whole_bytes_per_s: u64,
    /// What the node uses.
    pub used_bytes_per_s: u64,
    /// Whether it would use a larger part.
    pub pressing: bool,
}

/// What the broker tells a node about one of its tenants.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Standing {
    /// Its disk time on the other nodes, in bytes.
    pub cost_per_s: u64,
    /// Its disks there.
    pub disks: u32,
    /// Its contended disks there.
    pub contended_disks: u32,
    /// How many other nodes it is on.
    pub nodes: u32,
    /// The fraction of its cap that this node may give it.
    pub limit_part: Option<f64>,
    /// The fraction of its floor that this node is to give it.
    pub floor_part: Option<f64>,
    /// Whether the broker is so new that other nodes may be missing from all this.
    pub partial: bool,
}

impl Standing {
    /// Whether a node that has heard `earlier`, and has nothing to say itself, should hear this.
    pub fn is_news_after(&self, earlier: &Self, scheme: Scheme) -> bool {
        let differs = |old: u64, new: u64, by: u64| old.abs_diff(new) > old.max(new) / by;
        if self.partial != earlier.partial {
            return true;
        }
        let moved = differs(earlier.disks.into(), self.disks.into(), 8);
        match scheme {
            Scheme::Periodic | Scheme::Threshold(_) => {
                moved || differs(earlier.cost_per_s, self.cost_per_s, 16)
            }
            Scheme::Layout => moved,
            Scheme::None => false,
        }
    }
}
