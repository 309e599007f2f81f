//! Whatever is killed in the middle of a copy, every block stays whole and on both racks.

use std::collections::BTreeSet;
use std::fs;
use std::process::Child;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ibis_lab::{Cluster, Daemon, Disk, Hadoop, NodeSpec, Workspace, engines::Skewed, wait_for};
use ibis_tests::PATIENCE;
use rustix::process::{Pid, Signal, kill_process};

use super::rig::{self, compare_replicas, finish, fsck, moves, places, rack, replicas, start};

const BLOCKS: usize = 56;
const SOME: &str = "--full 30 --max-bytes 24m";

#[test]
#[ignore = "make test-rebalance"]
fn no_kill_loses_a_replica_or_a_rack() -> Result<()> {
    let (workspace, hadoop) = (
        Workspace::create()?,
        Hadoop::fetch(Hadoop::DEFAULT_VERSION)?,
    );
    let disks = rig::disks(&workspace, 4, 2)?;
    // So that a copy lasts long enough to be caught.
    let slow = |node: NodeSpec| node.with("dfs.datanode.balance.bandwidthPerSec", "2m");
    let nodes = Vec::from_iter(rig::nodes(&workspace, 4)?.into_iter().map(slow));
    let boot = || Cluster::start(&workspace, &hadoop, &nodes);
    let cluster = boot()?;
    let skewed = Skewed::compile(&cluster)?;
    let line = format!("write /data {BLOCKS} 4 0,1");
    Disk::at_full_speed(&disks, || skewed.run(cluster.client(0), &line))?;

    let is_over = AtomicBool::new(false);
    let cluster = thread::scope(|scope| {
        let watch = scope.spawn(|| watch(&disks, &is_over));
        let struck = strike_all(cluster, &disks, &boot);
        is_over.store(true, Relaxed);
        watch
            .join()
            .ok()
            .context("the watch has panicked")?
            .and(struck)
    })?;
    let after = super::settled(&disks, 2)?;
    assert!(after.values().filter(|it| **it != [0, 1].into()).count() >= 6);
    fsck(cluster.client(0), "/data", BLOCKS, 2)?;
    Disk::at_full_speed(&disks, || {
        compare_replicas(&disks)?;
        let verified = skewed.run(cluster.client(0), "verify /data")?;
        assert_eq!(verified.figure("Verified MiB: "), Some(4.0 * BLOCKS as f64));
        Ok(())
    })
}

/// Looks at the disks themselves, since the NameNode would mend a loss before `fsck` saw it.
/// Replicas only go from the first nodes to the last, so one that moves during a look is seen.
fn watch(disks: &[Disk], is_over: &AtomicBool) -> Result<()> {
    while !is_over.load(Relaxed) {
        let places = places(disks);
        let racks = |nodes: &BTreeSet<usize>| BTreeSet::from_iter(nodes.iter().map(|&it| rack(it)));
        let safe = places.values().filter(|it| racks(it).len() == 2).count();
        ensure!(safe == BLOCKS, "{places:?}");
        thread::sleep(Duration::from_millis(200));
    }
    Ok(())
}

fn copying_to(disks: &[Disk]) -> Option<usize> {
    (2..4).find(|&node| !replicas(disks[node].dir(), "tmp").is_empty())
}

/// Starts a run, and returns once a node is part of the way through a copy, with that node.
fn caught_copying(cluster: &Cluster, disks: &[Disk]) -> Result<(Child, usize)> {
    wait_for("the last copies to end", PATIENCE, || {
        Ok(copying_to(disks).is_none().then_some(()))
    })?;
    let mut child = Some(start(cluster, cluster.client(0), SOME)?);
    let node = wait_for("a copy", PATIENCE, || {
        if let Some(ended) = child.take_if(|it| !matches!(it.try_wait(), Ok(None))) {
            let (_, report, said) = finish(ended)?;
            ensure!(
                said.contains("holds /system/balancer.id"),
                "{said}{report:#}"
            );
            child = Some(start(cluster, cluster.client(0), SOME)?);
        }
        Ok(copying_to(disks))
    })?;
    Ok((child.context("no run")?, node))
}

fn strike_all<'a>(
    mut cluster: Cluster<'a>,
    disks: &[Disk],
    boot: &dyn Fn() -> Result<Cluster<'a>>,
) -> Result<Cluster<'a>> {
    let (run, _) = caught_copying(&cluster, disks)?;
    kill_process(Pid::from_child(&run), Signal::INT)?;
    let (status, report, _) = finish(run)?;
    let states = BTreeSet::from_iter(moves(&report).iter().map(|it| it["state"].to_string()));
    let is_cut_short = states == ["\"copied\"", "\"planned\""].map(String::from).into();
    ensure!(status == Some(130) && is_cut_short, "{report:#}");
    ensure!(!cluster.exists("/system/balancer.id")?, "the lock is left");

    let (run, _) = caught_copying(&cluster, disks)?;
    kill_process(Pid::from_child(&run), Signal::KILL)?;
    finish(run)?;
    wait_for("the mover to let go by itself", PATIENCE, || {
        Ok((!cluster.exists("/system/balancer.id")?).then_some(()))
    })?;

    for is_target in [true, false] {
        let (run, target) = caught_copying(&cluster, disks)?;
        // A copy may be read from either of the first two.
        let victims = if is_target { vec![target] } else { vec![0, 1] };
        (victims.iter()).for_each(|&it| cluster.nodes()[it].kill_datanode());
        let (status, report, _) = finish(run)?;
        let has_failed = moves(&report).iter().any(|it| it["state"] == "failed");
        ensure!(status == Some(1) && has_failed, "{report:#}");
        for node in victims {
            cluster.restart(node, Daemon::DataNode, Signal::KILL)?;
        }
        fsck(cluster.client(0), "/data", BLOCKS, 2)?;
    }

    let (run, _) = caught_copying(&cluster, disks)?;
    let is_mover = |pid: &u32| {
        let line = fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
        String::from_utf8_lossy(&line).contains("org.ibis.shim.mover.Mover")
    };
    for pid in cluster.process_ids().into_iter().filter(is_mover) {
        // Its script may have ended with it.
        let _ = kill_process(Pid::from_raw(pid as i32).context("no pid")?, Signal::KILL);
    }
    let (status, report, _) = finish(run)?;
    ensure!(
        status == Some(1) && report["error"].is_string(),
        "{report:#}"
    );
    let (status, _, said) = finish(start(&cluster, cluster.client(0), SOME)?)?;
    ensure!(
        status == Some(2) && said.contains("lapses within a minute"),
        "{said}"
    );
    fsck(cluster.client(0), "/data", BLOCKS, 2)?;

    // The NameNode, the broker, the agents and all the rest at once.
    let (run, _) = caught_copying(&cluster, disks)?;
    drop(cluster);
    finish(run)?;
    let cluster = boot()?;
    fsck(cluster.client(0), "/data", BLOCKS, 2)?;
    rig::succeed(caught_copying(&cluster, disks)?.0)?;
    Ok(cluster)
}
