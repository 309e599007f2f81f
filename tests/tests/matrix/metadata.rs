//! IBIS's call queue in a real NameNode. Shares are judged loosely, and no time is.

use std::collections::BTreeMap;
use std::fs;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use anyhow::Result;
use ibis_lab::engines::{CallRate, MetadataLoad};
use ibis_lab::{Cluster, Dist, Hadoop, Java, NodeSpec, Workspace, wait_for};
use ibis_protocol::metadata::{CallReport, QueueState};
use ibis_tests::{PATIENCE, dist, fsck, generate_rows};
use serde_json::Value;

const STORM: &str = "start many big 64 walk 0\nstart few small 4 walk 0";
/// In order of arrival 4 threads get about 6% beside 64, and by weight 50%.
const FAIR: std::ops::Range<f64> = 0.35..0.65;
const BY_THREADS: std::ops::Range<f64> = 0.01..0.15;

fn node(dist: &Dist) -> NodeSpec {
    MetadataLoad::on(NodeSpec::with_ibis(dist)).with("ibis.metadata.enabled", true)
}

/// Returns the ids of the big job and of the small one.
fn submit(load: &mut MetadataLoad) -> Result<[String; 2]> {
    let mut submit = |name| {
        let id = load.run(&format!("job {name} ann default 1"))?;
        anyhow::Ok(serde_json::from_value(id)?)
    };
    Ok([submit("big")?, submit("small")?])
}

fn measure(load: &mut MetadataLoad) -> Result<BTreeMap<String, CallRate>> {
    load.measure(Duration::from_secs(2))?;
    load.measure(Duration::from_secs(4))
}

fn assert_share(load: &mut MetadataLoad, expected: std::ops::Range<f64>) -> Result<()> {
    let got = measure(load)?;
    let [few, many] = ["few", "many"].map(|it| got[it].calls_per_second);
    println!("4 threads had {:.3} of the calls", few / (few + many));
    anyhow::ensure!(expected.contains(&(few / (few + many))), "{got:?}");
    Ok(())
}

fn await_state(cluster: &Cluster, state: QueueState) -> Result<CallReport> {
    wait_for("the call queue's report", PATIENCE, || {
        let queues = cluster.broker_status().map(|it| it.namenodes);
        let mut reports = queues.into_iter().flatten().map(|it| it.report);
        Ok(reports.find(|it| it.state == state))
    })
}

fn refresh(cluster: &Cluster, load: &mut MetadataLoad) -> Result<()> {
    let began = Instant::now();
    load.run("refresh")?;
    wait_for("the new queue", PATIENCE, || {
        let age = Duration::from_millis(await_state(cluster, QueueState::Sharing)?.age_ms);
        Ok((age <= began.elapsed()).then_some(()))
    })
}

fn complaints(cluster: &Cluster) -> Vec<String> {
    let log = cluster.namenode_log();
    let lines = log.lines().filter(|it| it.contains("WARN org.ibis"));
    lines.map(Into::into).collect()
}

/// The queue holds 40 calls, and clients are told to back off.
fn share_on(hadoop: Hadoop) -> Result<()> {
    let workspace = Workspace::create()?;
    let spec = node(&dist()?).with("ipc.server.handler.queue.size", 4);
    let cluster = Cluster::start(&workspace, &hadoop, &[spec])?;
    await_state(&cluster, QueueState::Sharing)?;
    // The broker may have been slow to start.
    let early = complaints(&cluster);
    // Only the DataNode can be among the daemons yet.
    wait_for("a heartbeat", PATIENCE, || {
        let mut callers = await_state(&cluster, QueueState::Sharing)?
            .callers
            .into_iter();
        Ok(callers.find(|it| it.name.tenant.as_str() == "daemons" && it.recent.calls > 0))
    })?;
    let site = cluster.nodes()[0].conf_dir().join("hdfs-site.xml");
    let backoff = format!(
        "<property><name>ipc.{}.backoff.enable</name><value>true</value></property></configuration>",
        cluster.namenode_port()
    );
    fs::write(
        &site,
        fs::read_to_string(&site)?.replace("</configuration>", &backoff),
    )?;

    let mut load = MetadataLoad::start(&cluster)?;
    refresh(&cluster, &mut load)?;
    let [big, small] = submit(&mut load)?;
    load.run(STORM)?;
    load.run("claim admin lab none\nstart health admin 1 health 20\nstart renew big 1 renew 20")?;
    assert_share(&mut load, FAIR)?;
    let got = measure(&mut load)?;
    for (group, got) in &got {
        assert_eq!(got.backoffs > 0, group == "many", "{group}: {got:?}");
        assert!(got.calls_per_second > 0.0, "{group}");
    }

    let report = await_state(&cluster, QueueState::Sharing)?;
    let calls_of = |tenant: &str| {
        let own = report.callers.iter();
        let own = own.filter(|it| it.name.tenant.as_str() == tenant && !it.name.unconfirmed);
        own.map(|it| it.recent.calls).sum::<u64>()
    };
    // The health checks.
    assert!(calls_of("daemons") > 3, "{report:?}");
    assert!(calls_of(&big) > 0 && calls_of(&small) > 0, "{report:?}");
    assert_eq!(report.handlers, 10);

    let node = &cluster.nodes()[0];
    let status = node.ibis(&["status", "--cluster"])?;
    println!("{status}\n{}", node.ibis(&["blame"])?);
    assert!(status.contains("jobs take turns"), "{status}");
    let blame: Value = serde_json::from_str(&node.ibis(&["blame", "--job", &small, "--json"])?)?;
    let mut waits = blame["metadata"]["waits"].as_array().into_iter().flatten();
    let names = |it: &Value| it["victim"]["tenant"] == small && it["behind"]["tenant"] == big;
    assert!(waits.any(names), "{blame}");
    assert_eq!(complaints(&cluster), early);
    Ok(())
}

#[test]
#[ignore = "make test-metadata"]
fn hadoop_3_3_6_on_java_8() -> Result<()> {
    share_on(Hadoop::fetch("3.3.6")?.on(Java::fetch(8)?))
}

#[test]
#[ignore = "make test-metadata"]
fn hadoop_3_4_2_on_java_11() -> Result<()> {
    share_on(Hadoop::fetch("3.4.2")?.on(Java::fetch(11)?))
}

#[test]
#[ignore = "make test-metadata"]
fn hadoop_3_5_0_on_java_17() -> Result<()> {
    share_on(Hadoop::fetch("3.5.0")?.on(Java::fetch(17)?))
}

/// Killed when dropped.
struct Broker(Child);

impl Broker {
    fn start(cluster: &Cluster) -> Result<Self> {
        let mut ibis = cluster.nodes()[0].ibis_command()?;
        ibis.args(["broker", "--exit-with-stdin"]);
        Ok(Self(ibis.stdin(Stdio::piped()).spawn()?))
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
#[ignore = "make test-metadata"]
fn it_follows_the_broker_the_mode_and_a_refresh() -> Result<()> {
    let (workspace, hadoop) = (
        Workspace::create()?,
        Hadoop::fetch(Hadoop::DEFAULT_VERSION)?,
    );
    let spec = node(&dist()?).with("ibis.broker.autostart", false);
    let cluster = Cluster::start(&workspace, &hadoop, &[spec])?;
    let (node, broker) = (&cluster.nodes()[0], Broker::start(&cluster)?);
    await_state(&cluster, QueueState::Sharing)?;
    node.ibis(&["enable", "--check", "--role", "namenode"])?;

    // A real job's tasks are known by their caller contexts.
    generate_rows(&cluster)?;
    let report = await_state(&cluster, QueueState::Sharing)?;
    let mut names = report.callers.iter().map(|it| &it.name);
    let is_job = names.any(|it| it.tenant.application().is_some() && !it.unconfirmed);
    assert!(is_job, "{report:?}");

    let mut load = MetadataLoad::start(&cluster)?;
    let [_, small] = submit(&mut load)?;
    load.run(STORM)?;
    assert_share(&mut load, FAIR)?;

    let complained = complaints(&cluster).len();
    drop(broker);
    wait_for("the warning", PATIENCE, || {
        Ok((complaints(&cluster).len() > complained).then_some(()))
    })?;
    assert_share(&mut load, BY_THREADS)?;
    assert_eq!(complaints(&cluster).len(), complained + 1);
    let _broker = Broker::start(&cluster)?;
    await_state(&cluster, QueueState::Sharing)?;
    assert_share(&mut load, FAIR)?;

    node.ibis(&["mode", "observe"])?;
    await_state(&cluster, QueueState::SwitchedOff)?;
    assert_share(&mut load, BY_THREADS)?;
    node.ibis(&["mode", "enforce"])?;

    load.run("stop")?;
    refresh(&cluster, &mut load)?;
    node.ibis(&["set", &small, "--weight", "0.333"])?;
    load.run(STORM)?;
    assert_share(&mut load, 0.18..0.32)?;
    load.run("stop")?;
    fsck(&cluster)
}

#[test]
#[ignore = "make test-metadata"]
fn without_the_library_it_is_hadoop_s_queue() -> Result<()> {
    let (workspace, hadoop) = (
        Workspace::create()?,
        Hadoop::fetch(Hadoop::DEFAULT_VERSION)?,
    );
    let dist = dist()?.copy_to(&workspace.path().join("lacking"))?;
    fs::remove_file(dist.root().join("lib/libibis_native.so"))?;
    // Readers then block on a full queue.
    let spec = node(&dist).with("ipc.server.handler.queue.size", 4);
    let cluster = Cluster::start(&workspace, &hadoop, &[spec.without_node_manager()])?;
    let mut load = MetadataLoad::start(&cluster)?;
    submit(&mut load)?;
    load.run(STORM)?;
    let got = measure(&mut load)?;
    let is_served = |it: &CallRate| it.calls_per_second > 0.0 && it.backoffs == 0;
    assert!(got.values().all(is_served), "{got:?}");
    let complaints = complaints(&cluster);
    let names_it = matches!(&complaints[..], [only] if only.contains("libibis_native.so"));
    assert!(names_it, "{complaints:?}");
    Ok(())
}
