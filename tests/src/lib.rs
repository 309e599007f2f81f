//! What the end-to-end tests share. They run the built dist on real Hadoop daemons.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use ibis_lab::{Agent, Cluster, Dist, Job, MIB, Node};
use ibis_protocol::ApplicationId;

/// How long a test waits for something that takes seconds on an idle machine.
pub const PATIENCE: Duration = Duration::from_secs(300);
/// The size of one of TeraGen's rows.
pub const ROW_BYTES: u64 = 100;
/// Small, so that a file has many blocks.
pub const BLOCK_BYTES: u64 = 8 * MIB;

/// The dist at `$IBIS_DIST`, or else the one that `make dist` builds.
pub fn dist() -> Result<Dist> {
    let built = Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/dist/ibis");
    let root = std::env::var_os("IBIS_DIST").map_or(built, PathBuf::from);
    Dist::at(&root).context("the end-to-end tests need a dist: run `make dist`, or `make test`")
}

/// Submits one of the TeraSort programs, with one map for each input file.
pub fn submit_tera(cluster: &Cluster, program: &str, args: &str) -> Result<Job> {
    let line = format!(
        "org.apache.hadoop.examples.terasort.{program} -Ddfs.blocksize={BLOCK_BYTES} \
         -Dmapreduce.input.fileinputformat.split.minsize=1073741824 {args}"
    );
    cluster.submit(&line.split_whitespace().collect::<Vec<_>>())
}

/// The sum of the CRCs of the rows that a finished TeraGen made, as TeraValidate prints it.
pub fn checksum(teragen: &Job) -> Result<String> {
    // Exact as a float for up to two million rows.
    let sum = teragen.figure("CHECKSUM=").context("TeraGen has no sum")?;
    Ok(format!("{:x}", sum as u64))
}

/// What the one reducer of a finished job wrote to `dir`.
pub fn report_in(cluster: &Cluster, dir: &str) -> Result<String> {
    let report = cluster.read_file(&format!("{dir}/part-r-00000"))?;
    Ok(String::from_utf8(report)?.trim().to_owned())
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

/// The warnings and errors that IBIS has put in a DataNode's log.
pub fn complaints(node: &Node) -> Vec<String> {
    let is_complaint = |line: &&str| {
        matches!(line.split(' ').nth(2), Some("WARN" | "ERROR")) && line.contains("IBIS")
    };
    node.datanode_log()
        .lines()
        .filter(is_complaint)
        .map(str::to_owned)
        .collect()
}
