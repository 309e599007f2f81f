//! What the end-to-end tests share. They run the built dist on real Hadoop daemons.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ibis_lab::{Agent, Cluster, Dist, Job};
use ibis_protocol::ApplicationId;

/// How long a test waits for something that takes a second or two on an idle machine.
pub const PATIENCE: Duration = Duration::from_secs(120);
/// The size of one of TeraGen's rows.
pub const ROW_BYTES: u64 = 100;

/// The dist at `$IBIS_DIST`, or else the one that `make dist` builds.
pub fn dist() -> Result<Dist> {
    let built = Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/dist/ibis");
    let root = std::env::var_os("IBIS_DIST").map_or(built, PathBuf::from);
    Dist::at(&root).context("the end-to-end tests need a dist: run `make dist`, or `make test`")
}

/// Submits one of the TeraSort programs. Blocks are small, so that a file has many.
pub fn submit_tera(cluster: &Cluster, program: &str, args: &str) -> Result<Job> {
    let line = format!(
        "org.apache.hadoop.examples.terasort.{program} -Ddfs.blocksize=8m \
         -Dmapreduce.input.fileinputformat.split.minsize=1073741824 {args}"
    );
    cluster.submit(&line.split_whitespace().collect::<Vec<_>>())
}

/// Checks the report that TeraValidate left in `dir`: it must hold no complaint about the order,
/// and the checksum of the rows that `teragen` made.
pub fn check_validation(cluster: &Cluster, dir: &str, teragen: &Job) -> Result<()> {
    let report = String::from_utf8(cluster.read_file(&format!("{dir}/part-r-00000"))?)?;
    let expected = format!("checksum\t{:x}\n", checksum(teragen)?);
    ensure!(
        report == expected,
        "{dir} holds {report:?}, not {expected:?}"
    );
    Ok(())
}

/// The sum of the CRCs of the rows that a finished TeraGen made.
fn checksum(teragen: &Job) -> Result<u64> {
    // Exact as a float for up to two million rows.
    let sum = teragen.figure("CHECKSUM=").context("TeraGen has no sum")?;
    Ok(sum as u64)
}

/// The HDFS bytes that `agent` has charged to `application`, in `direction`.
pub fn served(agent: &Agent, application: ApplicationId, direction: &str) -> Result<u64> {
    let tenant = application.to_string();
    let labels = [
        ("tenant", &*tenant),
        ("kind", "hdfs"),
        ("direction", direction),
    ];
    Ok(agent.metric("ibis_served_bytes_total", &labels)? as u64)
}
