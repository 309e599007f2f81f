//! Moving replicas off disks that are hot or nearly full.
//!
//! Each disk keeps its blocks' [`Heat`]. With that and HDFS's own books in a [`Layout`], [`plan`]
//! chooses the moves, and a [`Dispatch`] says when each may start.

mod dispatch;
mod heat;
mod layout;
mod planner;
mod sites;
mod spread;

pub use dispatch::{Dispatch, Ending};
pub use heat::{BlockHeat, BlockKey, Census, Heat};
pub use layout::{Block, Disk, Goals, Layout, Node, PastMove, Replica, Volume};
pub use planner::{Hindrance, Move, Plan, Reason, plan};
