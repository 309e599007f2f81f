//! Four real DataNodes on slow disks, with the hot data on two of them.

use std::fs::File;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::Case;
use crate::compare::store::Store;
use crate::compare::study::{Stage, Study};
use crate::engines::Skewed;
use crate::processes::log_tail;
use crate::{Cluster, Disk, Dist, GIB, MIB, NodeSpec};

const NODES: usize = 4;
/// All four together leave two cores time to spare.
const DISK_RATE: u64 = 25 * MIB;
const FILES: u64 = 32;
const FILE_MIB: u64 = 8;
const READERS: u32 = 12;
/// Of each measurement. It stands for the hour that agents look back over by default.
const SECONDS: u32 = 20;

pub(super) fn measure(study: &Study) -> Result<(String, Vec<Case>)> {
    let progress = |step: &str| study.console.progress(step);
    let Stage {
        dist,
        hadoop,
        version,
        workspace,
        ..
    } = &study.stage()?;
    progress("Making the disks, and starting Hadoop");
    let disks = (0..NODES).map(|node| Disk::slow_for_node(workspace, node, 2 * GIB, DISK_RATE));
    let disks = disks.collect::<Result<Vec<_>>>()?;
    let node = NodeSpec::with_ibis(dist).without_node_manager();
    let node = node.with("ibis.agent.heat-window", SECONDS);
    let cluster = Cluster::start(workspace, hadoop, &vec![node; NODES])?;
    cluster.wait_for_agents()?;

    let skewed = Skewed::compile(&cluster)?;
    let write = |dir: &str, nodes: &str| {
        let line = format!("write {dir} {FILES} {FILE_MIB} {nodes}");
        Disk::at_full_speed(&disks, || skewed.run(cluster.client(0), &line))
    };
    let disks_bytes = || {
        let all = disks.iter().map(|it| Some(it.counters()?.read_bytes));
        all.sum::<Option<u64>>().context("a disk has no counters")
    };
    let line = format!("read /hot {READERS} {SECONDS}");
    let read = || {
        disks.iter().try_for_each(Disk::evict)?;
        let before = disks_bytes()?;
        let reader = skewed.run(cluster.client(0), &line)?;
        let rate = reader.figure("MiB a second: ").context("no rate")?;
        // A page that is still in a socket cannot be dropped, and its next read must not count.
        let from_disks = (disks_bytes()? - before) as f64 / MIB as f64 / f64::from(SECONDS);
        anyhow::Ok(rate.min(from_disks))
    };
    // Every disk is then as full as the next, so Hadoop's own balancer has nothing to move.
    write("/cold", "2,3")?;
    let mut figures = Vec::new();
    for round in 1..=study.rounds {
        write("/hot", "0,1")?;
        let before = read()?;
        let moved = {
            let _readers = skewed.start(cluster.client(0), &line)?;
            rebalance(&cluster, dist, &study.store, round)? / MIB as f64
        };
        let after = read()?;
        cluster.delete("/hot")?;
        progress(&format!(
            "Round {round}: {before:.1} MiB/s, and {after:.1} after moving {moved:.0} MiB"
        ));
        figures.push([before, after, moved]);
    }
    progress("Cleaning up");
    let setting = format!(
        "Hadoop {version}: {NODES} DataNodes with a disk of {} MiB/s each, and {READERS} readers of \
         {} MiB in two replicas",
        DISK_RATE / MIB,
        FILES * FILE_MIB
    );
    Ok((
        setting,
        Vec::from_iter(Case::of("On half of the nodes", &figures)),
    ))
}

/// Runs it with its defaults, and returns the bytes that it moved.
fn rebalance(cluster: &Cluster, dist: &Dist, store: &Store, round: u32) -> Result<f64> {
    let mut ibis = cluster.client(0).with_scripts(&[dist.program().into()])?;
    ibis.args(["rebalance", "--json", "--class-path"]);
    let log = store.log(&format!("round{round}-rebalance"));
    let output = (ibis.arg(cluster.hadoop().class_path()))
        .stderr(File::create(&log)?)
        .output()?;
    std::fs::write(log.with_extension("json"), &output.stdout)?;
    ensure!(
        output.status.success(),
        "ibis rebalance failed{}",
        log_tail(&log)
    );
    let report: Value = serde_json::from_slice(&output.stdout)?;
    report["moved_bytes"].as_f64().context("no moved_bytes")
}
