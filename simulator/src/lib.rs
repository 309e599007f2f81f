//! Modelled disks and jobs, driving the shipped scheduler.
//!
//! A run is a function of its [`Scenario`] alone, seed included. The model has no kernel: no
//! readahead, no flusher and no memory pressure. What it shows is about the scheduler's decisions.

#![forbid(unsafe_code)]

mod cluster;
mod device;
mod fault;
mod layout;
mod migration;
mod namenode;
mod patterns;
mod placement;
mod scenario;
mod twins;
mod world;

pub use cluster::{Cluster, ClusterOutcome, Faults};
pub use fault::{Fault, FaultKind};
pub use layout::{Layout, Walk};
pub use migration::{Migration, Period, Skew};
pub use namenode::{CallOutcome, CallingJob, NameNode};
pub use patterns::{Contender, Pattern, Score};
pub use placement::{Outside, Writes, WritesOutcome};
pub use scenario::{DiskModel, Job, JobOutcome, Outcome, Scenario};
pub use twins::{Coordination, Readers, ReadersOutcome};
