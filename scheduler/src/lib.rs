//! Every scheduling decision, as pure state machines.
//!
//! Nothing here reads a clock, starts a thread or touches a file. Time is an argument, `now`, and
//! counts from any fixed moment. The agent and the simulator both drive a [`Disk`]: they tell it
//! what happened, and [`Disk::poll`] tells them what to do.

#![forbid(unsafe_code)]

pub mod blame;
mod capacity;
pub mod cluster;
mod coverage;
mod depth;
mod disk;
mod doubts;
mod fair_queue;
mod knee;
pub mod metadata;
pub mod migration;
mod occupancy;
mod ordering;
pub mod placement;
mod queue_tree;
mod rate;
mod read_ahead;
mod seek;
mod tuning;
pub mod twins;
mod upkeep;
mod vitals;
mod write_behind;

pub use coverage::Coverage;
pub use disk::{Action, Call, Direction, Disk, PageCache, StreamId, TenantId, Transfer, UNLIMITED};
pub use doubts::Doubts;
pub use fair_queue::{FairQueue, FlowId, Order};
pub use occupancy::Occupancy;
pub use ordering::OrderPolicy;
pub use queue_tree::{Claim, Demand, QueueTree};
pub use tuning::{Policy, Prior, Terms, Tuning};
pub use upkeep::{Allowance, Favour, Upkeep};
pub use vitals::Vitals;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
