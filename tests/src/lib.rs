//! What the end-to-end tests share. They run the built dist on real Hadoop daemons.

mod charging;
mod clock;
mod faults;
mod load;
mod packages;
mod replicas;
mod round;
mod tera;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ibis_lab::{Agent, Charges, Cluster, Dist, Node};
use ibis_protocol::ApplicationId;

pub use charging::{check_charges, check_job_charges};
pub use faults::{Fault, FaultRig, Victim};
pub use ibis_lab::pause;
pub use load::Load;
pub use packages::{install, installer, uninstall};
pub use round::Step;
pub use tera::{
    BLOCK_BYTES, ROW_BYTES, checksum, generate_rows, report_in, submit_spilling_sort, submit_tera,
    validate,
};

/// How long a test waits for something that takes seconds on an idle machine.
pub const PATIENCE: Duration = Duration::from_secs(300);

/// The dist at `$IBIS_DIST`, or else the one that `make dist` builds.
pub fn dist() -> Result<Dist> {
    let built = Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/dist/ibis");
    let root = std::env::var_os("IBIS_DIST").map_or(built, PathBuf::from);
    Dist::at(&root).context("the end-to-end tests need a dist: run `make dist`, or `make test`")
}

/// The HDFS bytes that `agent` has charged to `application`, in `direction`.
pub fn served(agent: &Agent, application: ApplicationId, direction: &str) -> Result<u64> {
    Ok(Charges::read_from(agent)?.of(application, "hdfs", direction))
}

/// The warnings and errors that IBIS has put in a DataNode's log.
pub fn complaints(node: &Node) -> Vec<String> {
    complaints_in(&node.datanode_log())
}

fn complaints_in(log: &str) -> Vec<String> {
    let is_complaint = |line: &&str| {
        matches!(line.split(' ').nth(2), Some("WARN" | "ERROR")) && line.contains("IBIS")
    };
    log.lines().filter(is_complaint).map(Into::into).collect()
}

/// Fails unless `hdfs fsck` finds every file healthy.
pub fn fsck(cluster: &Cluster) -> Result<()> {
    let fsck = ["org.apache.hadoop.hdfs.tools.DFSck", "/"];
    let report = cluster.client(0).run(&fsck)?;
    ensure!(report.contains("under path '/' is HEALTHY"), "{report}");
    Ok(())
}

/// What a process has open.
pub fn open_files(pid: u32) -> Vec<String> {
    let entries = fs::read_dir(format!("/proc/{pid}/fd"))
        .into_iter()
        .flatten();
    let targets = entries.filter_map(|entry| fs::read_link(entry.ok()?.path()).ok());
    targets.map(|path| path.display().to_string()).collect()
}

/// Fails unless `ibis doctor` is content with a node that has both daemons.
pub fn check_doctor(node: &Node) -> Result<()> {
    // The tests may be run on any filesystem, such as a container's overlayfs.
    let args = ["doctor", "--skip", "filesystems"];
    let output = node.ibis_command()?.args(args).output()?;
    let report = String::from_utf8([output.stdout, output.stderr].concat())?;
    ensure!(output.status.success(), "{report}");
    for daemon in ["DataNode", "NodeManager"] {
        let expected = format!("the {daemon} that runs here: on: ");
        ensure!(report.contains(&expected), "{report}");
    }
    ensure!(!report.contains("no ResourceManager"), "{report}");
    Ok(())
}

/// Fails if a daemon has ended or complained of IBIS, or if a stream has gone unscheduled.
pub fn check_health(cluster: &mut Cluster) -> Result<()> {
    check_health_but_for(cluster, None)
}

/// Like [`check_health`], but each daemon may make one complaint that contains `expected`.
pub fn check_health_but_for(cluster: &mut Cluster, expected: Option<&str>) -> Result<()> {
    cluster.ensure_running()?;
    for node in cluster.nodes() {
        for log in [node.datanode_log(), node.node_manager_log()] {
            let complaints = complaints_in(&log);
            let excused =
                matches!((&complaints[..], expected), ([only], Some(text)) if only.contains(text));
            ensure!(complaints.is_empty() || excused, "{complaints:#?}");
            ensure!(!log.contains("Unable to load native-hadoop"), "{log}");
        }
        if node.has_ibis() {
            let unscheduled = node.agent().series("ibis_fail_open_total", &[])?;
            ensure!(unscheduled == [0.0], "{unscheduled:?} streams failed open");
        }
    }
    Ok(())
}
