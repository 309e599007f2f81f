//! Starts `HdfsLoad.java`, whose users are tenants by their block tokens.

use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result};
use ibis_lab::{Disk, Job, Node, pause, wait_for};

use crate::case::Side;

/// Longer than any of these runs, and than Hadoop's own timeouts.
const LIMIT: Duration = Duration::from_secs(20 * 60);

/// One run of the program.
pub struct Load {
    job: Job,
    stop_file: PathBuf,
}

impl Load {
    /// `line` is the user, the command and the directory. `nodes` get the replicas.
    pub fn start(side: &Side, line: [&str; 3], amount: u64, nodes: &[usize]) -> Result<Self> {
        static RUNS: AtomicU32 = AtomicU32::new(0);
        let home = side.cluster.workspace().path();
        let source = home.join("HdfsLoad.java");
        if !source.exists() {
            fs::write(&source, include_str!("HdfsLoad.java"))?;
        }
        let stop_file = home.join(format!("stop{}", RUNS.fetch_add(1, Relaxed)));
        let [user, command, dir] = line;
        let (amount, stop) = (amount.to_string(), stop_file.to_string_lossy());
        let mut args =
            Vec::from([&source.to_string_lossy(), command, dir, &amount, &stop].map(String::from));
        for &node in nodes {
            args.push(datanode_id(&side.cluster.nodes()[node])?);
        }
        let client = side.cluster.client(0).env("HADOOP_USER_NAME", user);
        let job = client.start(&args)?;
        Ok(Self { job, stop_file })
    }

    /// Starts it, and waits for its end.
    pub fn run(side: &Side, line: [&str; 3], amount: u64, nodes: &[usize]) -> Result<Self> {
        let mut load = Self::start(side, line, amount, nodes)?;
        load.wait(|| ())?;
        Ok(load)
    }

    /// Starts an open-ended command on that many threads, and waits until they are at work.
    pub fn keep_up(side: &Side, line: [&str; 3], threads: u64, nodes: &[usize]) -> Result<Self> {
        let mut load = Self::start(side, line, threads, nodes)?;
        wait_for("a load to start", LIMIT, || {
            load.job.succeeded()?;
            Ok(load.job.figure("started "))
        })?;
        Ok(load)
    }

    /// Calls `watch` now and then, until the program has succeeded.
    pub fn wait(&mut self, mut watch: impl FnMut()) -> Result<()> {
        wait_for("a load to end", LIMIT, || {
            watch();
            Ok(self.job.succeeded()?.then_some(()))
        })
    }

    /// Ends open-ended commands, all at the same moment.
    pub fn stop(loads: &mut [Self]) -> Result<()> {
        for load in &*loads {
            fs::write(&load.stop_file, "")?;
        }
        loads.iter_mut().try_for_each(|load| load.wait(|| ()))
    }

    pub fn figure(&self, name: &str) -> Result<f64> {
        let figure = self.job.figure(&format!("\n{name} "));
        let first = || {
            self.job
                .log()
                .strip_prefix(name)?
                .split_whitespace()
                .next()?
                .parse()
                .ok()
        };
        figure
            .or_else(first)
            .with_context(|| format!("a load printed no {name}"))
    }

    pub fn log(&self) -> String {
        self.job.log()
    }
}

/// Puts one-block files on the first node, at full speed, and leaves none of them cached.
pub fn fill(side: &Side, dir: &str, bytes: u64) -> Result<()> {
    let fill = || Load::run(side, ["lab", "fill", dir], bytes, &[0]).map(drop);
    Disk::at_full_speed(side.trials.disks(), fill)
}

/// Deletes directories, and waits until the disks have no more to do with them.
pub fn clear(side: &Side, dirs: &[&str]) -> Result<()> {
    dirs.iter().try_for_each(|dir| side.cluster.delete(dir))?;
    Disk::at_full_speed(side.trials.disks(), || pause(Duration::from_secs(5)))
}

fn datanode_id(node: &Node) -> Result<String> {
    let version = fs::read_to_string(node.block_dir().join("current/VERSION"))?;
    let id = version
        .lines()
        .find_map(|line| line.strip_prefix("datanodeUuid="));
    Ok(id.context("the DataNode has no id")?.to_owned())
}
