//! `ibis rebalance` on real DataNodes. As root, for their disks. No test judges a time.

mod kills;
mod rig;

use std::collections::BTreeSet;

use anyhow::Result;
use ibis_lab::{Cluster, Disk, Hadoop, Java, Kerberos, MIB, Workspace, engines::Skewed, wait_for};
use ibis_tests::{PATIENCE, check_health};

use self::rig::{Places, compare_replicas, fsck, moves, places, start, succeed};

#[test]
#[ignore = "make test-rebalance"]
fn on_hadoop_3_3_6() -> Result<()> {
    hot_and_full(Hadoop::fetch("3.3.6")?.on(Java::fetch(8)?))
}

#[test]
#[ignore = "make test-rebalance"]
fn on_hadoop_3_4_2() -> Result<()> {
    hot_and_full(Hadoop::fetch("3.4.2")?.on(Java::fetch(11)?))
}

#[test]
#[ignore = "make test-rebalance"]
fn on_hadoop_3_5_0() -> Result<()> {
    hot_and_full(Hadoop::fetch("3.5.0")?.on(Java::fetch(17)?))
}

fn hot_and_full(hadoop: Hadoop) -> Result<()> {
    let workspace = Workspace::create()?;
    let disks = rig::disks(&workspace, 4, 1)?;
    let mut cluster = Cluster::start(&workspace, &hadoop, &rig::nodes(&workspace, 4)?)?;
    cluster.wait_for_agents()?;
    let skewed = Skewed::compile(&cluster)?;
    rig::uncached(&disks, || {
        hot_blocks_move_and_stay(&cluster, &skewed, &disks)
    })?;
    cluster.delete("/data")?;
    wait_for("the blocks to go", PATIENCE, || {
        Ok(places(&disks).is_empty().then_some(()))
    })?;
    a_full_disk_sheds_erasure_coded_blocks(&cluster, &skewed, &disks)?;
    check_health(&mut cluster)
}

/// Waits until every block is down to `replicas`.
fn settled(disks: &[Disk], replicas: usize) -> Result<Places> {
    wait_for("the old replicas to go", PATIENCE, || {
        Ok(Some(places(disks)).filter(|it| it.values().all(|nodes| nodes.len() == replicas)))
    })
}

fn hot_blocks_move_and_stay(cluster: &Cluster, skewed: &Skewed, disks: &[Disk]) -> Result<()> {
    let shell = || cluster.client(0);
    let rebalance = |options| succeed(start(cluster, shell(), options)?);
    let write = |line| Disk::at_full_speed(disks, || skewed.run(shell(), line));
    write("write /data/cold 4 4 0,1")?;
    let cold = places(disks);
    write("write /data/hot 16 4 0,1")?;
    let before = places(disks);
    assert!(before.len() == 20 && before.values().all(|it| *it == [0, 1].into()));

    let mut readers = skewed.start(shell(), "read /data/hot 8 900")?;
    let plan = wait_for("a plan", PATIENCE, || {
        Ok(Some(rebalance("--dry-run")?).filter(|it| moves(it).len() >= 8))
    })?;
    assert!(
        plan["expected"]["throughput_gain"].as_f64() > Some(0.25),
        "{plan:#}"
    );
    assert!(places(disks) == before && !cluster.exists("/system")?);

    let report = rebalance("")?;
    let after = settled(disks, 2)?;
    let changed = BTreeSet::from_iter(after.keys().filter(|it| after[*it] != before[*it]));
    assert!(
        !changed.is_empty() && changed.len() == moves(&report).len(),
        "{report:#}"
    );
    assert_eq!(report["moved_bytes"], changed.len() as u64 * 4 * MIB);
    for it in moves(&report) {
        let block = it["block"].as_str().unwrap_or_default().to_owned();
        assert!(
            changed.contains(&block) && !cold.contains_key(&block),
            "{it}"
        );
        assert!(it["state"] == "moved" && it["reason"] == "hot", "{it}");
    }
    let labels = [("tenant", "background:balancer"), ("direction", "write")];
    let charged =
        (cluster.nodes().iter()).map(|it| it.agent().metric("ibis_served_bytes_total", &labels));
    assert!(charged.sum::<Result<f64>>()? >= (changed.len() as u64 * 4 * MIB) as f64);
    assert!(!readers.succeeded()? && !cluster.exists("/system/balancer.id")?);
    drop(readers);

    // The load now follows the blocks that were moved, which would send them back.
    cluster.make_dir("/data/moved", None)?;
    let files_on = |node| Vec::from_iter((0..16).filter(|&it| on_node(&after, &cold, it, node)));
    // Either of the first two may have been the hot one.
    let taker = if files_on(2).len() >= files_on(3).len() {
        2
    } else {
        3
    };
    for number in files_on(taker) {
        cluster.rename(&format!("/data/hot/{number}"), "/data/moved")?;
    }
    let _readers = skewed.start(shell(), "read /data/moved 8 900")?;
    let held = wait_for("a moved replica to be hot", PATIENCE, || {
        Ok(Some(rebalance("--dry-run --busy 30")?)
            .filter(|it| !it["left"]["moved-lately"].is_null()))
    })?;
    let is_onward = |it: &&serde_json::Value| {
        it["from"]
            .as_str()
            .is_some_and(|it| it.starts_with(&format!("127.0.0.{}:", taker + 1)))
    };
    assert!(!moves(&held).iter().any(is_onward), "{held:#}");
    let freed = rebalance("--dry-run --busy 30 --rest 1s")?;
    assert!(freed["left"]["moved-lately"].is_null(), "{freed:#}");

    fsck(shell(), "/data", 20, 2)?;
    compare_replicas(disks)?;
    let verified = skewed.run(shell(), "verify /data/moved")?;
    assert!(verified.figure("Verified MiB: ") >= Some(4.0));
    Ok(())
}

/// Whether the hot file of that number has a replica on `node`. Blocks' ids rise as they are written.
fn on_node(places: &Places, cold: &Places, number: usize, node: usize) -> bool {
    let mut hot = places.iter().filter(|it| !cold.contains_key(it.0));
    hot.nth(number).is_some_and(|it| it.1.contains(&node))
}

fn a_full_disk_sheds_erasure_coded_blocks(
    cluster: &Cluster,
    skewed: &Skewed,
    disks: &[Disk],
) -> Result<()> {
    let shell = || cluster.client(0);
    let line = "write /coded 16 8 0,1,2 XOR-2-1-1024k";
    Disk::at_full_speed(disks, || skewed.run(shell(), line))?;
    let on_first = |places: &Places| places.values().filter(|it| it.contains(&0)).count();
    let before = on_first(&places(disks));

    // An agent is no broker, so this goes by HDFS alone.
    let absent = format!(
        "-Dibis.broker.address={}",
        cluster.nodes()[0].agent().address()
    );
    let report = succeed(start(cluster, shell(), &format!("--full 15 {absent}"))?)?;
    let warning = report["warnings"][0].as_str().unwrap_or_default();
    assert!(warning.starts_with("only full disks"), "{report:#}");
    let is_moved = |it: &&serde_json::Value| it["state"] == "moved" && it["reason"] == "full";
    assert!(
        moves(&report).len() >= 4 && moves(&report).iter().all(is_moved),
        "{report:#}"
    );
    let after = settled(disks, 1)?;
    assert_eq!(
        (after.len(), on_first(&after)),
        (48, before - moves(&report).len())
    );
    fsck(shell(), "/coded", 16, 3)?;
    let verified = skewed.run(shell(), "verify /coded")?;
    assert_eq!(verified.figure("Verified MiB: "), Some(128.0));
    Ok(())
}

#[test]
#[ignore = "make test-rebalance"]
fn under_kerberos_and_encrypted_transfer() -> Result<()> {
    let (workspace, hadoop) = (
        Workspace::create()?,
        Hadoop::fetch(Hadoop::DEFAULT_VERSION)?,
    );
    let disks = rig::disks(&workspace, 2, 1)?;
    let kerberos = Kerberos::start(&workspace, &hadoop)?;
    let nodes = rig::nodes(&workspace, 2)?.into_iter();
    let nodes = Vec::from_iter(nodes.map(|it| kerberos.secure(it)));
    let cluster = Cluster::start(&workspace, &hadoop, &nodes)?;
    cluster.wait_for_agents()?;
    let (skewed, shell) = (Skewed::compile(&cluster)?, || {
        kerberos.log_in(cluster.client(0))
    });
    Disk::at_full_speed(&disks, || skewed.run(shell(), "write /data 16 4 0"))?;

    let (status, _, said) = rig::finish(start(&cluster, cluster.client(0), "--full 15")?)?;
    assert!(status == Some(2) && said.contains("KERBEROS"), "{said}");
    let report = succeed(start(&cluster, shell(), "--full 15 --max-bytes 16m")?)?;
    assert_eq!(report["moved_bytes"], 16 * MIB, "{report:#}");
    let after = settled(&disks, 1)?;
    assert_eq!(after.values().filter(|it| it.contains(&1)).count(), 4);
    let verified = skewed.run(shell(), "verify /data")?;
    assert_eq!(verified.figure("Verified MiB: "), Some(64.0));
    Ok(())
}
