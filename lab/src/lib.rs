//! A local real Hadoop, slow disks and workloads, behind the demo, tests and benchmarks.

mod hadoop;

pub use hadoop::Hadoop;
