//! Checking what the agents charged against what an engine says that it moved.

use std::fmt::Display;

use anyhow::{Result, ensure};
use ibis_lab::{Charges, Cluster, Job, MIB, Moved};

/// A job's own small files: its configuration, its history and the libraries that it unpacks.
const SLACK_BYTES: u64 = 6 * MIB;

/// Fails unless `tenant` was charged at least 95% of each count, and at most 115%.
pub fn check_charges(charges: &Charges, tenant: impl Display, expected: &[Moved]) -> Result<()> {
    for moved in expected {
        let charged = charges.of(&tenant, moved.kinds, moved.direction);
        ensure!(
            (moved.bytes * 95 / 100..=moved.bytes * 115 / 100 + SLACK_BYTES).contains(&charged),
            "{tenant} was charged {charged} for {moved:?}:\n{charges}"
        );
    }
    Ok(())
}

/// Checks every kind of a finished MapReduce job's I/O. Its output has one replica.
pub fn check_job_charges(cluster: &Cluster, job: &mut Job) -> Result<()> {
    let expected = Moved::by_mapreduce(job)?;
    check_charges(&Charges::read(cluster)?, job.application()?, &expected)
}
