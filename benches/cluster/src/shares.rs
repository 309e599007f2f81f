//! Two readers under `ibis run`, spread unevenly over three real agents with a slow disk each.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
    process::Stdio,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use clap::builder::PossibleValuesParser;
use ibis_lab::{DeviceCounters, Disk, GIB, MIB, Workspace, pause, wait_for};
use ibis_protocol::status::AgentStatus;

use crate::{
    daemons::{Broker, Conf, Process},
    print_row,
};

const NODES: usize = 3;
const DISK_RATE: u64 = 40 * MIB;
const FILE_BYTES: u64 = 256 * MIB;
const JOBS: [&str; 2] = ["first", "second"];
/// Reads its file from the disk over and over.
const READ: &str = r#"while dd if="$0" iflag=nocache count=0 status=none; do
    dd if="$0" of=/dev/null bs=256k status=none; done"#;

struct Case {
    name: &'static str,
    sync: &'static str,
    /// For each job, its options and how many nodes it is on.
    jobs: [(&'static str, usize); 2],
}

const fn case(
    name: &'static str,
    sync: &'static str,
    first: &'static str,
    second: (&'static str, usize),
) -> Case {
    Case {
        name,
        sync,
        jobs: [(first, NODES), second],
    }
}

const CASES: [Case; 9] = [
    case("none-1", "none", "--weight=1", ("--weight=1", 2)),
    case("periodic-1", "periodic", "--weight=1", ("--weight=1", 2)),
    case("threshold-1", "threshold", "--weight=1", ("--weight=1", 2)),
    case("layout-1", "layout", "--weight=1", ("--weight=1", 2)),
    case("periodic-8", "periodic", "--weight=8", ("--weight=1", 1)),
    case("threshold-8", "threshold", "--weight=8", ("--weight=1", 1)),
    case("periodic-32", "periodic", "--weight=32", ("--weight=1", 2)),
    case(
        "floor-60",
        "periodic",
        "--bandwidth=60m",
        ("--weight=100", NODES),
    ),
    case("cap-60", "periodic", "--limit=60m", ("--weight=1", 0)),
];

#[derive(clap::Args)]
pub struct Args {
    /// The cases to run, each named for its scheme and ratio, or its rate in MiB/s [default: all]
    #[arg(long, value_delimiter = ',', value_parser = PossibleValuesParser::new(CASES.map(|it| it.name)))]
    cases: Vec<String>,

    /// Seconds before measuring
    #[arg(long, default_value_t = 20)]
    warm_up: u16,

    /// How long to measure
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u16).range(1..))]
    seconds: u16,
}

pub fn run(args: &Args, program: &Path, workspace: &Workspace, rounds: u32) -> Result<()> {
    let disks = (0..NODES).map(|node| Disk::slow_for_node(workspace, node, GIB, DISK_RATE));
    let disks = disks.collect::<Result<Vec<_>>>()?;
    Disk::at_full_speed(&disks, || {
        for path in disks
            .iter()
            .flat_map(|it| JOBS.map(|job| it.dir().join(job)))
        {
            io::copy(
                &mut io::repeat(7).take(FILE_BYTES),
                &mut File::create(path)?,
            )?;
        }
        Ok(())
    })?;
    let chosen = CASES
        .iter()
        .filter(|case| args.cases.is_empty() || args.cases.iter().any(|it| it == case.name));
    let mut results = Vec::from_iter(chosen.map(|case| (case, Vec::new())));
    for _ in 0..rounds {
        for (case, results) in &mut results {
            results.push(trial(args, case, program, workspace.path(), &disks)?);
            eprintln!("{}: {:.2?}", case.name, results[results.len() - 1]);
        }
    }
    println!(
        "| Case | First, MiB/s | Second, MiB/s | Ratio | Disks' limit used, % | Reports a node a minute |\n|---|---|---|---|---|---|"
    );
    results
        .iter()
        .for_each(|(case, results)| print_row(case.name, results));
    Ok(())
}

fn status(node: &Conf) -> Result<AgentStatus> {
    let output = node
        .ibis("status")
        .arg("--json")
        .stderr(Stdio::null())
        .output()?;
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn trial(
    args: &Args,
    case: &Case,
    program: &Path,
    home: &Path,
    disks: &[Disk],
) -> Result<[f64; 5]> {
    let broker = Broker::start(program, home, case.sync)?;
    let (mut nodes, mut processes) = (Vec::new(), Vec::new());
    for (index, disk) in disks.iter().enumerate() {
        let dir = home.join(format!("agent-{index}"));
        let node = Conf::for_agent(program, dir, &broker, disk.dir(), "enforce")?;
        processes.push(node.daemon("agent")?);
        wait_for("an agent", Duration::from_secs(10), || {
            Ok(status(&node).ok())
        })?;
        nodes.push(node);
    }
    for (job, (option, count)) in JOBS.into_iter().zip(case.jobs) {
        for (node, disk) in nodes.iter().zip(disks).take(count) {
            let mut run = node.ibis("run");
            run.args(["--job", job, option, "--", "sh", "-c", READ]);
            processes.push(Process::start(run.arg(disk.dir().join(job)))?);
        }
    }
    let read = || -> Result<(Instant, [f64; 4])> {
        let device = DeviceCounters::of_all(disks).context("the disks keep no counters")?;
        let (now, mut counts) = (Instant::now(), [0, 0, device.read_bytes, 0]);
        for status in nodes.iter().map(status) {
            for tenant in status?.disks.iter().flat_map(|disk| &disk.tenants) {
                counts[usize::from(tenant.tenant.as_str() != JOBS[0])] += tenant.read_bytes;
            }
        }
        counts[3] = broker.status()?.reports;
        Ok((now, counts.map(|count| count as f64)))
    };
    pause(Duration::from_secs(args.warm_up.into()))?;
    let (began, before) = read()?;
    pause(Duration::from_secs(args.seconds.into()))?;
    let (ended, after) = read()?;
    let [first, second, device, reports] =
        std::array::from_fn(|it| (after[it] - before[it]) / (ended - began).as_secs_f64());
    let (mib, nodes) = (MIB as f64, NODES as f64);
    Ok([
        first / mib,
        second / mib,
        first / second,
        100.0 * device / nodes / DISK_RATE as f64,
        60.0 * reports / nodes,
    ])
}
