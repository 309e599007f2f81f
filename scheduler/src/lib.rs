//! Every scheduling decision, as pure state machines.
//!
//! Nothing here reads a clock, starts a thread or touches a file. Time is an argument, `now`, and
//! counts from any fixed moment. The agent and the simulator both drive a [`Disk`]: they tell it
//! what happened, and [`Disk::poll`] tells them what to do.

#![forbid(unsafe_code)]

mod capacity;
mod depth;
mod disk;
mod fair_queue;
mod knee;
mod rate;
mod read_ahead;
mod seek;
mod tuning;
mod write_behind;

pub use disk::{Action, Call, Direction, Disk, PageCache, StreamId, TenantId, Transfer, UNLIMITED};
pub use fair_queue::{FairQueue, FlowId, Order};
pub use tuning::{Policy, Prior, Terms, Tuning};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
