//! A local real Hadoop, slow disks and workloads, behind the demo, comparisons, tests and benchmarks.
//!
//! A [`Workspace`] owns everything that a run makes. A [`Disk`] holds the data, a [`Cluster`] runs
//! on it, and [`Trials`] measures [`Workload`]s there.

#![forbid(unsafe_code)]

mod cluster;
pub mod compare;
mod containers;
pub mod demo;
mod disk;
mod dist;
pub mod engines;
mod interrupt;
mod job;
mod meter;
mod moved;
mod outside_load;
mod prerequisites;
mod processes;
mod software;
mod spinners;
mod stages;
mod trials;
mod words;
mod workload;
mod workspace;

pub use cluster::{
    Account, Agent, Charges, Client, Cluster, Daemon, DaemonUsers, Kerberos, Link, Node, NodeSpec,
};
pub use containers::{ContainerJvm, ProcessIo};
pub use disk::{DeviceCounters, Disk};
pub use dist::Dist;
pub use interrupt::{caught_signal, pause, wait_for};
pub use job::Job;
pub use meter::Interval;
pub use moved::Moved;
pub use outside_load::OutsideLoad;
pub use software::{Hadoop, Java};
pub use spinners::{Spinners, spin};
pub use stages::Stage;
pub use trials::{Trials, VictimRun};
pub use words::Words;
pub use workload::Workload;
pub use workspace::Workspace;

/// Bytes in a mebibyte.
pub const MIB: u64 = 1 << 20;
/// Bytes in a gibibyte.
pub const GIB: u64 = 1 << 30;
