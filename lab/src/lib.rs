//! A local real Hadoop, slow disks and workloads, behind the demo, tests and benchmarks.
//!
//! A [`Workspace`] owns everything that a run makes. A [`Disk`] holds the data, a [`Cluster`] runs
//! on it, and [`Trials`] measures [`Workload`]s there.

#![forbid(unsafe_code)]

mod cluster;
pub mod demo;
mod disk;
mod dist;
mod interrupt;
mod job;
mod meter;
mod prerequisites;
mod processes;
mod software;
mod trials;
mod workload;
mod workspace;

pub use cluster::{Agent, Client, Cluster, Node, NodeSpec};
pub use disk::{DeviceCounters, Disk};
pub use dist::Dist;
pub use interrupt::{caught_signal, wait_for};
pub use job::Job;
pub use meter::Interval;
pub use software::{Hadoop, Java};
pub use trials::{Trials, VictimRun};
pub use workload::Workload;
pub use workspace::Workspace;

/// Bytes in a mebibyte.
pub const MIB: u64 = 1 << 20;
/// Bytes in a gibibyte.
pub const GIB: u64 = 1 << 30;
