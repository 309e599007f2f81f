//! What an engine says that a job read and wrote.

use anyhow::{Context, Result};

use crate::Job;

/// One of a finished job's byte counts. It leaves out checksums, indexes and further replicas.
#[derive(Debug, Clone, Copy)]
pub struct Moved {
    /// As [`Charges::of`](crate::Charges::of) takes them.
    pub kinds: &'static str,
    /// `read` or `write`.
    pub direction: &'static str,
    /// How many.
    pub bytes: u64,
}

impl Moved {
    /// A count of bytes read.
    pub fn read(kinds: &'static str, bytes: u64) -> Self {
        Self {
            kinds,
            direction: "read",
            bytes,
        }
    }

    /// A count of bytes written.
    pub fn written(kinds: &'static str, bytes: u64) -> Self {
        Self {
            direction: "write",
            ..Self::read(kinds, bytes)
        }
    }

    /// From the counters that a MapReduce client prints.
    pub fn by_mapreduce(job: &Job) -> Result<Vec<Self>> {
        Ok(vec![
            Self::read("hdfs", counter(job, "HDFS: Number of bytes read")?),
            Self::written("hdfs", counter(job, "HDFS: Number of bytes written")?),
            Self::read("shuffle", counter(job, "Reduce shuffle bytes")?),
            Self::read("spill", counter(job, "FILE: Number of bytes read")?),
            Self::written("spill", counter(job, "FILE: Number of bytes written")?),
        ])
    }

    /// From the counters that a Tez client prints. Tez names its spills as it names a task's output,
    /// so reading them back counts as shuffle.
    pub fn by_tez(job: &Job) -> Result<Vec<Self>> {
        let local_reads = counter(job, "FILE_BYTES_READ")? + counter(job, "SHUFFLE_BYTES")?;
        Ok(vec![
            Self::read("hdfs", counter(job, "HDFS_BYTES_READ")?),
            Self::written("hdfs", counter(job, "HDFS_BYTES_WRITTEN")?),
            Self::read("spill and shuffle", local_reads),
            Self::written("spill", counter(job, "FILE_BYTES_WRITTEN")?),
        ])
    }
}

fn counter(job: &Job, name: &str) -> Result<u64> {
    let value = job.figure(&format!("{name}=")).map(|bytes| bytes as u64);
    value.with_context(|| format!("the job has no counter {name}"))
}
