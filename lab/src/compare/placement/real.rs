//! Three real DataNodes with two slow disks each.
//!
//! Both arms run in one cluster, with IBIS scheduling its disks, so that only placement differs.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use ibis_simulator::Outside;

use super::{Case, Rates, Run};
use crate::compare::study::{Stage, Study};
use crate::{Cluster, Disk, Dist, GIB, Job, MIB, NodeSpec, OutsideLoad, engines, pause, wait_for};

const NODES: usize = 3;
const DISKS_PER_NODE: usize = 2;
/// All six together leave two cores time to spare.
const DISK_RATE: u64 = 16 * MIB;
const WRITERS: u64 = 8;
/// With three, every block would be on every node.
const REPLICAS: u64 = 2;
/// A quarter of a second of these disks.
const BLOCK_BYTES: u64 = 4 * MIB;
/// Until the figures show a new load, and the blocks that were begun before it are done.
const WARM_UP: Duration = Duration::from_secs(4);
const COUNTED: Duration = Duration::from_secs(10);
/// More than the most rounds can write.
const MOST_BYTES: u64 = 512 * GIB;

pub(super) fn measure(
    study: &Study,
    percent: u32,
    in_turn: impl FnOnce(Run) -> Result<Vec<Case>>,
) -> Result<(String, Vec<Case>)> {
    let progress = |step: &str| study.console.progress(step);
    let Stage {
        dist,
        hadoop,
        version,
        workspace,
        ..
    } = &study.stage()?;
    progress("Making six slow disks");
    let make_disk = |index| Disk::slow_for_node(workspace, index, GIB, DISK_RATE);
    let disks: Vec<_> = (0..NODES * DISKS_PER_NODE)
        .map(make_disk)
        .collect::<Result<_>>()?;
    progress("Starting Hadoop");
    let specs = Vec::from_iter(disks.chunks(DISKS_PER_NODE).map(|own| node(dist, own)));
    let cluster = Cluster::start(workspace, hadoop, &specs)?;
    let mut writers = start_writers(&cluster)?;

    let cases = in_turn(&mut |_, outside, by_load| {
        cluster.switch_placement(by_load)?;
        let mut load = match outside {
            Outside::ThirdOfNodes => OutsideLoad::start(&disks[..DISKS_PER_NODE], 6)?,
            Outside::ThirdOfDisks => OutsideLoad::start([&disks[0], &disks[DISKS_PER_NODE]], 6)?,
            Outside::Even => OutsideLoad::start(&disks, 2)?,
        };
        let expected = if by_load { disks.len() } else { 0 };
        cluster.wait_for_disk_loads(expected)?;
        pause(WARM_UP)?;
        let rates = count(&mut writers, &mut load, COUNTED * percent / 100)?;
        let known = cluster.placement_figure("Disks")?;
        ensure!(
            known == expected as u64,
            "the NameNode has lost its figures"
        );
        Ok(rates)
    })?;
    progress("Cleaning up");
    let setting = format!(
        "Hadoop {version}: {NODES} DataNodes with {DISKS_PER_NODE} disks of {} MiB/s each, and \
         {WRITERS} writers of {REPLICAS} replicas, which sync each block",
        DISK_RATE / MIB
    );
    Ok((setting, cases))
}

fn node(dist: &Dist, disks: &[Disk]) -> NodeSpec {
    let dirs = disks
        .iter()
        .map(|it| format!("{}/hdfs", it.dir().display()));
    (NodeSpec::with_ibis(dist).without_node_manager())
        .with("ibis.placement.enabled", true)
        .with("dfs.datanode.data.dir", Vec::from_iter(dirs).join(","))
        // Hadoop's own way of avoiding busy nodes, which the lab otherwise turns off.
        .with("dfs.namenode.redundancy.considerLoad", true)
}

fn start_writers(cluster: &Cluster) -> Result<Job> {
    let mut args = vec!["BlockWriters".to_owned()];
    args.extend([WRITERS, REPLICAS, BLOCK_BYTES, MOST_BYTES].map(|it| it.to_string()));
    let client = cluster.client(0);
    let mut job = (client.class_path(engines::block_writers_jar(cluster)?)).start(&args)?;
    // The JVMs compile their hot code meanwhile, which must not slow the first run.
    wait_for("the first blocks", Duration::from_secs(120), || {
        Ok((written(&mut job)? >= 4 * WRITERS * BLOCK_BYTES).then_some(()))
    })?;
    Ok(job)
}

fn written(writers: &mut Job) -> Result<u64> {
    ensure!(!writers.succeeded()?, "the writers have ended");
    let log = writers.log();
    let figure = |line: &str| {
        line.strip_prefix("Written ")?
            .strip_suffix(" bytes")?
            .parse()
            .ok()
    };
    Ok(log.lines().rev().find_map(figure).unwrap_or(0))
}

fn count(writers: &mut Job, load: &mut OutsideLoad, length: Duration) -> Result<Rates> {
    let (start, before) = (Instant::now(), [written(writers)?, load.bytes()?]);
    pause(length)?;
    let (seconds, after) = (
        start.elapsed().as_secs_f64(),
        [written(writers)?, load.bytes()?],
    );
    Ok([0, 1].map(|side| (after[side] - before[side]) as f64 / MIB as f64 / seconds))
}
