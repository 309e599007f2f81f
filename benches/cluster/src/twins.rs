//! TWINS on three real DataNodes. Three client JVMs stand for three nodes, and each reads from all.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    time::{Duration, UNIX_EPOCH},
};

use anyhow::{Context, Result, ensure};
use ibis_lab::{
    Cluster, Disk, Dist, GIB, Hadoop, MIB, NodeSpec, Workspace,
    engines::{Skewed, stripe_readers_jar},
};
use ibis_scheduler::twins::{ROUND, SLOT};

use crate::print_row;

const NODES: usize = 3;
const FILE_MIB: u64 = 64;
const SLOW_DISK_RATE: u64 = 30 * MIB;
/// For three JVMs to start on two cores.
const START: Duration = Duration::from_secs(6);
/// Whole rotations, of any length that is tried.
const COUNTED: Duration = Duration::from_secs(8);

#[derive(clap::Args)]
pub struct Args {
    /// The KiB that the modelled hard disks read at a time
    #[arg(long, default_value_t = 128, value_parser = clap::value_parser!(u32).range(64..=16384))]
    read_ahead: u32,

    /// Use throttled real disks, which do not seek, in place of the model. Needs root
    #[arg(long)]
    slow_disks: bool,

    /// The milliseconds of the fixed rotation
    #[arg(long, default_value_t = 4000, value_parser = clap::value_parser!(u32).range(10..=4000))]
    rotation: u32,
}

#[derive(Clone, Copy)]
enum Arm {
    Automatic,
    Stock,
    Fixed,
}

pub fn run(args: &Args, dist: &Dist, workspace: &Workspace, rounds: u32) -> Result<()> {
    let hadoop = Hadoop::fetch(Hadoop::DEFAULT_VERSION)?;
    let mut node = (NodeSpec::with_ibis(dist).without_node_manager()).with("ibis.mode", "off");
    let mut disks = Vec::new();
    if args.slow_disks {
        for index in 0..NODES {
            disks.push(Disk::slow_for_node(workspace, index, GIB, SLOW_DISK_RATE)?);
        }
        node = node.with("dfs.client.cache.drop.behind.reads", true);
    } else {
        let model = build_model(workspace.path(), args.read_ahead)?;
        (node.environment).push(("LD_PRELOAD".into(), model.display().to_string()));
    }
    let cluster = Cluster::start(workspace, &hadoop, &vec![node; NODES])?;
    let (writer, jar) = (Skewed::compile(&cluster)?, stripe_readers_jar(&cluster)?);
    Disk::at_full_speed(&disks, || {
        let line = |server| format!("write /stripes/{server} {NODES} {FILE_MIB} {server}");
        let start = |server| writer.start(cluster.client(0), &line(server));
        let mut jobs = (0..NODES).map(start).collect::<Result<Vec<_>>>()?;
        jobs.iter_mut().try_for_each(|job| job.wait())
    })?;

    let arms = [Arm::Automatic, Arm::Stock, Arm::Fixed];
    let mut results = arms.map(|_| Vec::new());
    for _ in 0..rounds {
        for (&arm, results) in arms.iter().zip(&mut results) {
            disks.iter().try_for_each(Disk::evict)?;
            results.push(measure(&cluster, &jar, arm, args.rotation)?);
        }
    }
    println!("| Readers | MiB/s | Over stock, % | Nodes with TWINS on |\n|---|---|---|---|");
    let fixed = format!("TWINS, a rotation of {} ms", args.rotation);
    for (name, own) in ["TWINS, after its trials", "Stock", &fixed]
        .iter()
        .zip(&results)
    {
        let beside_stock = own.iter().zip(&results[Arm::Stock as usize]);
        let row = |(&(rate, on), &(stock, _))| [rate, 100.0 * (rate / stock - 1.0), on];
        print_row(name, &Vec::<[f64; 3]>::from_iter(beside_stock.map(row)));
    }
    Ok(())
}

fn build_model(dir: &Path, read_ahead_kib: u32) -> Result<PathBuf> {
    let [source, library] = ["arm.c", "arm.so"].map(|name| dir.join(name));
    fs::write(&source, include_str!("twins.c"))?;
    let mut cc = Command::new("cc");
    cc.args(["-O2", "-Wall", "-shared", "-fPIC", "-pthread"]);
    cc.arg(format!("-DPIECE={}", read_ahead_kib << 10));
    let status = cc.arg(&source).arg("-o").arg(&library).status();
    ensure!(status.context("cannot run cc")?.success(), "cc failed");
    Ok(library)
}

/// The MiB a second of all nodes, and how many of them ended with TWINS on.
fn measure(cluster: &Cluster, jar: &str, arm: Arm, rotation: u32) -> Result<(f64, f64)> {
    let (second, ready) = (Duration::from_secs(1), UNIX_EPOCH.elapsed()? + START);
    // Each is counted once its JVMs are warm, and what its sockets held at the start is read.
    let (go, from, counted) = match arm {
        Arm::Stock => (Duration::ZERO, ready + SLOT, COUNTED),
        Arm::Fixed => (ready + second, ready + second + SLOT, COUNTED),
        Arm::Automatic => {
            let trials = Duration::from_secs(ready.as_secs().next_multiple_of(ROUND.as_secs()));
            (trials - 2 * second, trials + ROUND + 2 * SLOT, COUNTED)
        }
    };
    let start = |node: usize| {
        let mut words = vec!["StripeReaders".into(), node.to_string(), NODES.to_string()];
        words.extend([go, from, from + counted].map(|it| it.as_millis().to_string()));
        words.push(format!("ibis.job.twins={}", !matches!(arm, Arm::Stock)));
        words.push(format!("ibis.job.twins.node={node}"));
        if matches!(arm, Arm::Fixed) {
            words.push(format!("ibis.job.twins.rotation={rotation}"));
        }
        cluster.client(node).class_path(jar).start(&words)
    };
    let (mut rate, mut on) = (0.0, 0.0);
    for mut job in (0..NODES).map(start).collect::<Result<Vec<_>>>()? {
        job.wait()?;
        rate += job.figure("MiB a second: ").context("no figure")?;
        let log = job.log();
        let verdict = log.lines().rfind(|line| line.contains("IBIS TWINS is "));
        let is_stock = matches!(arm, Arm::Stock);
        ensure!(
            verdict.is_some() != is_stock,
            "a node has no verdict:\n{log}"
        );
        verdict.inspect(|line| eprintln!("{line}"));
        on += f64::from(u8::from(verdict.is_some_and(|it| it.contains("is on"))));
    }
    eprintln!("{rate:.1} MiB/s");
    Ok((rate, on))
}
