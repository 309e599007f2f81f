//! A program that loads the NameNode with calls. `MetadataLoad.java` lists its commands.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Lines, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use serde_json::Value;

use super::Setup;
use crate::processes::{self, log_tail, output_of};
use crate::{Cluster, NodeSpec};

const CLASS: &str = "MetadataLoad";

/// What one group of threads got.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct CallRate {
    /// Calls that succeeded.
    pub calls_per_second: f64,
    /// Calls that were told to try again.
    pub backoffs: u64,
    /// 0 unless its threads pause.
    pub p99_ms: f64,
}

/// The running program. Dropping it kills it.
#[derive(Debug)]
pub struct MetadataLoad {
    child: Child,
    commands: ChildStdin,
    answers: Lines<BufReader<ChildStdout>>,
    log: PathBuf,
}

impl MetadataLoad {
    /// The same node, set up for this load.
    pub fn on(spec: NodeSpec) -> NodeSpec {
        // Logging them would take gigabytes.
        let calls = "getfileinfo,contentSummary,listStatus,mkdirs,delete";
        spec.with("dfs.namenode.audit.log.debug.cmdlist", calls)
            // Its applications have no master to keep them alive.
            .with("yarn.am.liveness-monitor.expiry-interval-ms", 6 * 3_600_000)
    }

    pub(crate) fn jar(cluster: &Cluster) -> Result<String> {
        let setup = Setup::new(cluster, "metadata", cluster.hadoop().home())?;
        setup.compile(cluster, "conf", CLASS, include_str!("MetadataLoad.java"))
    }

    /// Starts it, and has it make its directories.
    pub fn start(cluster: &Cluster) -> Result<Self> {
        let jar = Self::jar(cluster)?;
        let log = cluster.workspace().path().join("logs/metadata-load.log");
        let words = ["bash", "-c", "hadoop \"$@\"", "bash", CLASS].map(Into::into);
        let mut command = cluster.client(0).class_path(jar).with_scripts(&words)?;
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.stderr(File::create(&log)?).spawn()?;
        let mut load = Self {
            commands: child.stdin.take().context("no input")?,
            answers: BufReader::new(child.stdout.take().context("no output")?).lines(),
            child,
            log,
        };
        load.run("prepare")?;
        Ok(load)
    }

    /// Gives the NameNode one half of the CPUs and the cluster's other processes, the load
    /// among them, the other, as on two hosts. On shared
    /// CPUs a job's threads wait for the kernel's scheduler, and so have no call in the queue.
    pub fn keep_apart(cluster: &Cluster) -> Result<()> {
        let allowed = std::fs::read_to_string("/proc/self/status")?;
        let cpus = allowed_cpus(&allowed).context("cannot tell which CPUs may be used")?;
        let (own, other) = cpus.split_at(cpus.len() / 2);
        for process in processes::marked(cluster.workspace().path()) {
            let is_namenode = process
                .arguments()
                .iter()
                .any(|it| it.ends_with(".NameNode"));
            let cpus = if is_namenode { other } else { own };
            if !own.is_empty() {
                let list = Vec::from_iter(cpus.iter().map(u32::to_string)).join(",");
                let pinned = output_of(Command::new("taskset").args([
                    "-apc",
                    &list,
                    &process.pid.to_string(),
                ]));
                // Another of the cluster's processes may just have ended.
                if is_namenode {
                    pinned?;
                }
            }
        }
        Ok(())
    }

    /// Runs each line as a command, and returns the last answer.
    pub fn run(&mut self, commands: &str) -> Result<Value> {
        let mut answer = Value::Null;
        for command in commands.lines() {
            answer = self.ask(command.trim())?;
        }
        Ok(answer)
    }

    /// What each running group gets in the next stretch of time.
    pub fn measure(&mut self, length: Duration) -> Result<BTreeMap<String, CallRate>> {
        let answer = self.ask(&format!("measure {}", length.as_millis()))?;
        Ok(serde_json::from_value(answer)?)
    }

    fn ask(&mut self, command: &str) -> Result<Value> {
        // If it has ended, its log says more than the broken pipe does.
        let _ = writeln!(self.commands, "{command}");
        for line in &mut self.answers {
            if let Some(json) = line?.strip_prefix("ok ") {
                return Ok(serde_json::from_str(json)?);
            }
        }
        bail!("{CLASS} ended at `{command}`{}", log_tail(&self.log))
    }
}

fn allowed_cpus(status: &str) -> Option<Vec<u32>> {
    let list = status
        .lines()
        .find_map(|it| it.strip_prefix("Cpus_allowed_list:"))?;
    let mut cpus = Vec::new();
    for part in list.trim().split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        cpus.extend(first.parse::<u32>().ok()?..=last.parse().ok()?);
    }
    Some(cpus)
}

impl Drop for MetadataLoad {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
