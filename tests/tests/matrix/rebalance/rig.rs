//! DataNodes on two racks and small disks of their own, and what their directories really hold.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ibis_lab::{Client, Cluster, Disk, GIB, MIB, NodeSpec, Workspace};
use ibis_tests::dist;
use serde_json::Value;

/// For each block's name, the nodes that have it.
pub type Places = BTreeMap<String, BTreeSet<usize>>;

pub fn rack(node: usize) -> usize {
    node % 2
}

/// The first `small` of them hold 320 MiB.
pub fn disks(workspace: &Workspace, count: usize, small: usize) -> Result<Vec<Disk>> {
    let size = |node| if node < small { 320 * MIB } else { 2 * GIB };
    (0..count)
        .map(|node| Disk::slow_for_node(workspace, node, size(node), 20 * MIB))
        .collect()
}

/// All nodes have one address, so their racks go by name, as Hadoop's usual mappings do not.
pub fn nodes(workspace: &Workspace, count: usize) -> Result<Vec<NodeSpec>> {
    let (table, dist) = (workspace.path().join("racks"), dist()?);
    let name = |node: usize| format!("127.0.0.{}", node + 1);
    let lines = (0..count).map(|node| format!("{} /rack{}\n", name(node), rack(node)));
    fs::write(&table, String::from_iter(lines))?;
    let node = |node| {
        (NodeSpec::with_ibis(&dist).without_node_manager())
            .with("dfs.datanode.hostname", name(node))
            .with(
                "net.topology.node.switch.mapping.impl",
                "org.apache.hadoop.net.TableMapping$RawTableMapping",
            )
            .with("net.topology.table.file.name", table.display())
            .with("dfs.blocksize", 4 * MIB)
            .with("dfs.replication", 2)
            .with("dfs.block.access.token.enable", true)
            .with("ibis.agent.heat-window", "20s")
    };
    Ok((0..count).map(node).collect())
}

/// Runs `work` while the disks' files are kept out of the page cache. A reader can ask for that
/// itself, but Hadoop 3.5 needs a newer `libhadoop.so` for it than the lab has.
pub fn uncached(disks: &[Disk], work: impl FnOnce() -> Result<()>) -> Result<()> {
    let (working, ended) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            while ended.recv_timeout(Duration::from_millis(200)) == Err(RecvTimeoutError::Timeout) {
                disks.iter().try_for_each(Disk::evict).unwrap();
            }
        });
        let _working = working;
        work()
    })
}

/// Starts `ibis rebalance --json`, which finds a `hadoop` command on its path.
pub fn start(cluster: &Cluster, shell: Client, options: &str) -> Result<Child> {
    let bin = cluster.workspace().path().join("bin");
    if !bin.exists() {
        fs::create_dir(&bin)?;
        // It calls the lab's shell function.
        fs::write(bin.join("hadoop"), "#!/bin/bash\nhadoop \"$@\"\n")?;
        fs::set_permissions(bin.join("hadoop"), fs::Permissions::from_mode(0o755))?;
    }
    let mut words = vec![
        dist()?.program().into(),
        "rebalance".into(),
        "--json".into(),
    ];
    words.extend(options.split_whitespace().map(Into::into));
    let mut command = shell.with_scripts(&words)?;
    let path = format!("{}:{}", bin.display(), std::env::var("PATH")?);
    command.env("PATH", path).stdout(Stdio::piped());
    Ok(command.stderr(Stdio::piped()).spawn()?)
}

/// Its exit status, its report if it printed one, and its progress or its error.
pub fn finish(child: Child) -> Result<(Option<i32>, Value, String)> {
    let output = child.wait_with_output()?;
    let report = serde_json::from_slice(&output.stdout).unwrap_or_default();
    let said = String::from_utf8(output.stderr)?;
    eprintln!("{said}{}", output.status);
    Ok((output.status.code(), report, said))
}

pub fn succeed(child: Child) -> Result<Value> {
    let (status, report, said) = finish(child)?;
    ensure!(status == Some(0), "{said}{report:#}");
    Ok(report)
}

pub fn moves(report: &Value) -> Vec<&Value> {
    report["moves"].as_array().into_iter().flatten().collect()
}

/// The data files of at least a MiB under any directory named `stage`. The journal is smaller.
pub fn replicas(dir: &Path, stage: &str) -> Vec<PathBuf> {
    search(dir, stage, false)
}

fn search(dir: &Path, stage: &str, is_inside: bool) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(dir).into_iter().flatten().flatten() {
        match entry.metadata() {
            Ok(it) if it.is_dir() => {
                let is_inside = is_inside || entry.file_name() == stage;
                found.extend(search(&entry.path(), stage, is_inside));
            }
            Ok(it) if is_inside && it.len() >= MIB => found.push(entry.path()),
            _ => {}
        }
    }
    found
}

pub fn places(disks: &[Disk]) -> Places {
    let mut places = Places::new();
    for (node, disk) in disks.iter().enumerate() {
        for file in replicas(disk.dir(), "finalized") {
            let name = file.file_name().unwrap_or_default().to_string_lossy();
            places.entry(name.into_owned()).or_default().insert(node);
        }
    }
    places
}

/// Fails unless all replicas of each block are alike, byte for byte.
pub fn compare_replicas(disks: &[Disk]) -> Result<()> {
    let mut first = BTreeMap::new();
    for file in disks.iter().flat_map(|it| replicas(it.dir(), "finalized")) {
        // A surplus one may be going.
        let Ok(bytes) = fs::read(&file) else { continue };
        let name = file.file_name().context("no name")?.to_owned();
        let known = first.entry(name).or_insert_with(|| bytes.clone());
        ensure!(*known == bytes, "{file:?} differs from another replica");
    }
    Ok(())
}

/// Fails unless `hdfs fsck` finds `dir` healthy, with `blocks` blocks, each on both racks and with
/// at least `replicas` replicas.
pub fn fsck(shell: Client, dir: &str, blocks: usize, replicas: usize) -> Result<()> {
    let program = "org.apache.hadoop.hdfs.tools.DFSck";
    let report = shell.run(&[program, dir, "-files", "-blocks", "-racks"])?;
    let is_safe = |line: &&str| {
        line.contains("Live_repl=")
            && line.matches("/rack").count() >= replicas
            && line.contains("/rack0")
            && line.contains("/rack1")
    };
    let is_sound = report.contains("is HEALTHY") && !report.contains("Under replicated");
    ensure!(
        is_sound && report.lines().filter(is_safe).count() == blocks,
        "{report}"
    );
    Ok(())
}
