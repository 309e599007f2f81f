//! A real HBase is a tenant by name, and its log does not wait behind its compactions.

use std::fs::File;

use anyhow::{Result, ensure};
use ibis_lab::engines::{HBase, HBaseServer};
use ibis_lab::{
    Agent, Charges, Cluster, Disk, Dist, GIB, Hadoop, Job, MIB, Moved, NodeSpec, Workspace,
    wait_for,
};
use ibis_tests::{PATIENCE, check_charges, check_health, dist};

const TENANT: &str = "client:hbase";
const TABLE_BYTES: u64 = 96 * MIB;
/// Within what a tenant's logs may add to a full backlog.
const LOGGED_BYTES: u64 = 4 * MIB;

#[test]
#[ignore = "make test-engines"]
fn its_log_goes_on_while_its_compaction_is_held() -> Result<()> {
    let (hadoop, hbase) = (Hadoop::fetch(Hadoop::DEFAULT_VERSION)?, HBase::fetch()?);
    let (dist, workspace) = (dist()?, Workspace::create()?);
    let disk = Disk::slow(&workspace, 4 * GIB, 20 * MIB)?;
    let node = NodeSpec::with_ibis(&dist).with(&format!("ibis.tenant.{TENANT}.weight"), 2);
    let mut cluster = Cluster::start(&workspace, &hadoop, &[node.without_node_manager()])?;
    cluster.wait_for_agents()?;
    let shim = format!("-javaagent:{}/lib/ibis-shim.jar", dist.root().display());
    let server = hbase.start(&cluster, &[("ibis.client.name", "hbase")], &[&shim])?;
    let agent = cluster.nodes()[0].agent();

    let rows = TABLE_BYTES / HBaseServer::ROW_BYTES;
    server.load(&[&format!("fill={rows}"), "get=1"])?.wait()?;
    let charges = Charges::read(&cluster)?;
    check_charges(&charges, TENANT, &[Moved::written("hdfs", TABLE_BYTES)])?;
    assert_eq!(metric(agent, "ibis_tenant_weight")?, 2.0);

    rustix::fs::syncfs(File::open(disk.dir())?)?;
    wait_for("the backlog to clear", PATIENCE, || {
        Ok((metric(agent, "ibis_backlog_bytes")? < MIB as f64).then_some(()))
    })?;
    let mut rival = start_rival(&cluster, &dist)?;
    check_log(agent, &server)?;
    ensure!(!rival.succeeded()?, "the rival ran out of work");

    drop(server);
    check_health(&mut cluster)
}

/// A held writer moves only as far as its tenant's data reaches the disk. So a log that moves much
/// further than that has not been held, however long it took.
fn check_log(agent: &Agent, server: &HBaseServer) -> Result<()> {
    let waited = metric(agent, "ibis_wait_seconds_total")?;
    server.load(&["compact"])?.wait()?;
    wait_for("the compaction to be held", PATIENCE, || {
        let held = metric(agent, "ibis_backlog_bytes")? >= 8.0 * MIB as f64
            && metric(agent, "ibis_wait_seconds_total")? > waited + 2.0;
        Ok(held.then_some(()))
    })?;

    let rows = LOGGED_BYTES / HBaseServer::ROW_BYTES;
    let mut client = server.load(&[&format!("log={rows}")])?;
    wait_for("the first put", PATIENCE, || {
        let started = client.succeeded()? || client.log().contains("Started log");
        Ok(started.then_some(()))
    })?;
    let before = metric(agent, "ibis_backlog_bytes")?;
    client.wait()?;
    let after = metric(agent, "ibis_backlog_bytes")?;

    let done = "Completed major compaction";
    ensure!(!server.log().contains(done), "the compaction was not held");
    assert!(metric(agent, "ibis_log_streams_total")? >= 1.0);
    assert!(
        after - before >= LOGGED_BYTES as f64 / 2.0,
        "the log kept to the disk's pace: HBase's backlog went from {before} to {after} bytes"
    );
    Ok(())
}

/// A writer that takes nearly all of the disk, for up to ten minutes.
fn start_rival(cluster: &Cluster, dist: &Dist) -> Result<Job> {
    let file = cluster.nodes()[0].block_dir().join("rival");
    let script = r#"for _ in $(seq 24); do dd if=/dev/zero of="$0" bs=1M count=500 || exit; done"#;
    let run = "run --job rival --weight 1000 -- sh -c".split(' ');
    let file = file.display().to_string();
    let args: Vec<_> = run.chain([script, &file]).collect();
    cluster.client(0).start_program(&dist.program(), &args)
}

fn metric(agent: &Agent, name: &str) -> Result<f64> {
    agent.metric(name, &[("tenant", TENANT)])
}
