//! From a really loaded disk, through its agent and the broker, to where blocks go.

use std::{fs, path::Path, time::Duration};

use anyhow::{Context, Result};
use ibis_lab::{Cluster, Disk, GIB, Hadoop, MIB, NodeSpec, OutsideLoad, Workspace, wait_for};
use ibis_protocol::disks::{ClusterDisks, DISKS_PATH};
use ibis_tests::{PATIENCE, dist, fsck};
use rustix::process::{Pid, Signal, kill_process};

const FILES: usize = 24;

fn blocks_in(dir: &Path) -> usize {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    let count = |path: &Path| match path.extension() {
        Some(extension) if extension == "meta" => 1,
        _ => blocks_in(path),
    };
    entries.map(|entry| count(&entry.path())).sum()
}

/// How many replicas of some new files each disk gets.
fn write(cluster: &Cluster, disks: &[Disk], name: &str) -> Result<Vec<usize>> {
    let counts = || disks.iter().map(|disk| blocks_in(disk.dir()));
    let before = Vec::from_iter(counts());
    for index in 0..FILES {
        cluster.write_file(&format!("/{name}/{index}"), b"a block")?;
        // A burst would rightly spill over to the loaded disks.
        std::thread::sleep(Duration::from_millis(200));
    }
    Ok(counts().zip(before).map(|(new, old)| new - old).collect())
}

#[test]
#[ignore = "make test-placement"]
fn blocks_avoid_disks_that_are_loaded_from_outside_while_the_broker_answers() -> Result<()> {
    let (hadoop, dist) = (Hadoop::fetch(Hadoop::DEFAULT_VERSION)?, dist()?);
    let workspace = Workspace::create()?;
    let make_disk = |index| Disk::slow_for_node(&workspace, index, GIB, 16 * MIB);
    let disks: Vec<_> = (0..4).map(make_disk).collect::<Result<_>>()?;
    let specs = [&disks[..1], &disks[1..2], &disks[2..]].map(|own| {
        let dirs = own.iter().map(|it| format!("{}/hdfs", it.dir().display()));
        (NodeSpec::with_ibis(&dist).without_node_manager())
            .with("ibis.placement.enabled", true)
            .with("dfs.replication", 2)
            .with("dfs.datanode.data.dir", Vec::from_iter(dirs).join(","))
    });
    let mut cluster = Cluster::start(&workspace, &hadoop, &specs)?;
    let mut load = OutsideLoad::start([&disks[0], &disks[3]], 8)?;
    cluster.wait_for_disk_loads(disks.len())?;
    let http = reqwest::blocking::Client::builder().no_proxy().build()?;
    let url = format!("http://{}{DISKS_PATH}", cluster.broker_address());
    wait_for("the load to show as from outside", PATIENCE, || {
        let nodes = http.get(&url).send()?.json::<ClusterDisks>()?.nodes;
        let all = nodes.iter().flat_map(|node| &node.disks);
        let loaded = all.filter(|it| it.outside_bytes_per_second > 12 * MIB && it.queue > 6.0);
        Ok((loaded.count() == 2).then_some(()))
    })?;
    let by_load = write(&cluster, &disks, "by-load")?;
    assert_eq!(by_load.iter().sum::<usize>(), 2 * FILES);
    assert!(by_load[0] + by_load[3] <= 2, "{by_load:?}");
    load.bytes()?;

    let broker = cluster.broker_id().and_then(|id| Pid::from_raw(id as i32));
    let broker = broker.context("no broker runs")?;
    kill_process(broker, Signal::STOP)?;
    cluster.wait_for_disk_loads(0)?;
    let stock = write(&cluster, &disks, "stock")?;
    assert!(stock[0] >= 6 && stock[3] >= 2, "{stock:?}");
    // The ResourceManager may have replaced it by now.
    let _ = kill_process(broker, Signal::CONT);
    cluster.wait_for_disk_loads(disks.len())?;
    drop(load);

    cluster.nodes()[0].ibis(&["mode", "off"])?;
    cluster.wait_for_disk_loads(0)?;
    // These two build the policies without a NameNode's statistics.
    fsck(&cluster)?;
    let balancer = "org.apache.hadoop.hdfs.server.balancer.Balancer";
    cluster.client(0).run(&[balancer, "-threshold", "99"])?;
    assert!(
        cluster
            .namenode_log()
            .contains("IBIS places blocks by the load of")
    );
    cluster.ensure_running()
}
