//! What the library and the shim cost a task that does next to nothing.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};

use super::alone;
use crate::case::{Case, Figures, Side};
use crate::jobs::ENGINES;
use crate::results::System;
use crate::table::{Table, Target};

const PAIRS: u64 = 11;
const LOOK_EVERY: Duration = Duration::from_millis(3);

pub const COST: Case = Case {
    name: "task-cost",
    about: "The start-up time and memory that IBIS adds to a container's JVM",
    rig: &ENGINES,
    needs: &[],
    measure,
    report,
};

/// JVMs with and without the variables take turns.
fn measure(side: &Side) -> Result<Figures> {
    if side.system == System::Stock {
        return Ok(Figures::default());
    }
    alone::reader(side)?;
    let variables = side.cluster.nodes()[0].ibis(&["container-env"])?;
    let mut pairs = Vec::new();
    for _ in 0..((PAIRS as f64 * side.scale) as u64).max(1) {
        pairs.push((run_task(side, "")?, run_task(side, &variables)?));
    }
    let median = |figure: fn(&(Cost, Cost)) -> f64| {
        let mut values = Vec::from_iter(pairs.iter().map(figure));
        values.sort_by(f64::total_cmp);
        values[values.len() / 2]
    };
    Ok(Figures::default()
        .with("plain-ms", median(|(plain, _)| plain.ms))
        .with("added-ms", median(|(plain, ours)| ours.ms - plain.ms))
        .with("plain-mib", median(|(plain, _)| plain.mib))
        .with("added-mib", median(|(plain, ours)| ours.mib - plain.mib)))
}

struct Cost {
    ms: f64,
    mib: f64,
}

/// A JVM that makes an HDFS client, and reads one small file.
fn run_task(side: &Side, variables: &str) -> Result<Cost> {
    let hadoop = side.cluster.hadoop();
    let mut class_path = side.cluster.nodes()[0].conf_dir().as_os_str().to_owned();
    class_path.push(":");
    class_path.push(hadoop.class_path());
    let mut java = Command::new(hadoop.java()?.home().join("bin/java"));
    java.args(["-Xmx256m", "-cp"])
        .arg(class_path)
        .args(["org.apache.hadoop.fs.FsShell", "-cat"])
        .arg("/victim/io_control/*")
        .envs(variables.lines().filter_map(|line| line.split_once('=')))
        .env("CONTAINER_ID", "container_1_0001_01_000002");
    let started = Instant::now();
    let mut task = java.stdout(Stdio::null()).stderr(Stdio::piped()).spawn()?;
    let mut mib = None;
    while task.try_wait()?.is_none() {
        mib = peak_mib(task.id()).or(mib);
        thread::sleep(LOOK_EVERY);
    }
    let ms = started.elapsed().as_secs_f64() * 1000.0;
    let output = task.wait_with_output()?;
    let stderr = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "the task failed: {stderr}");
    let mib = mib.context("the task's peak memory was not seen")?;
    Ok(Cost { ms, mib })
}

fn peak_mib(pid: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let kib = status.split("VmHWM:").nth(1)?.split_whitespace().next()?;
    Some(kib.parse::<f64>().ok()? / 1024.0)
}

fn report(table: &mut Table) {
    for (figure, what, target) in [("ms", "start-up, ms", 150.0), ("mib", "memory, MiB", 15.0)] {
        table.figure(format!("A task's JVM: {what}"), &format!("plain-{figure}"));
        table.row(
            format!("Added to a task's JVM: {what}"),
            Target::AtMost(target),
            |run| run.get(&format!("added-{figure}")),
        );
    }
}
