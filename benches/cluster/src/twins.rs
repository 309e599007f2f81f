//! TWINS on three real DataNodes, against stock Hadoop and against the agents' policies. Three client
//! JVMs stand for three nodes, and each reads from all.

mod disk;
mod trace;

use std::{
    collections::BTreeMap,
    time::{Duration, UNIX_EPOCH},
};

use anyhow::{Context, Result, ensure};
use ibis_lab::{
    Cluster, Disk, Dist, GIB, Hadoop, MIB, NodeSpec, Workspace,
    engines::{Skewed, stripe_readers_jar},
    pause,
};
use ibis_scheduler::twins::{ROUND, SLOT};

use self::{
    disk::{ModelledDisk, build_library},
    trace::{Span, Trace},
};
use crate::print_row;

const NODES: usize = 3;
const SLOW_DISK_RATE: u64 = 30 * MIB;
/// For three JVMs to start on two cores.
const START: Duration = Duration::from_secs(6);
/// For them to warm up, and for the agents to learn their disks.
const WARMING: Duration = Duration::from_secs(4);
/// Whole rotations, of any length that is tried.
const COUNTED: Duration = Duration::from_secs(8);
/// For what the disks were asked by readers that have gone.
const DRAINING: Duration = Duration::from_millis(300);
const MODE_KEY: &str = "ibis.mode";
const POLICY_KEY: &str = "ibis.scheduler.policy";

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

    /// The MiB of each file. One of 64 ends just as a window does, which flatters the fixed rotation
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..=128))]
    file_mib: u32,

    /// The arms to run, such as automatic,fixed. All by default
    #[arg(long, value_enum, value_delimiter = ',')]
    arms: Vec<Arm>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
enum Arm {
    Automatic,
    Stock,
    Fixed,
    Fifo,
    #[value(name = "sfq-d2")]
    SfqD2,
    Aioli,
}

impl Arm {
    /// By which the agents take turns, if they do.
    fn policy(self) -> Option<&'static str> {
        match self {
            Self::Automatic | Self::Stock | Self::Fixed => None,
            Self::Fifo => Some("fifo"),
            Self::SfqD2 => Some("sfq-d2"),
            Self::Aioli => Some("aioli"),
        }
    }

    fn has_twins(self) -> bool {
        matches!(self, Self::Automatic | Self::Fixed)
    }

    fn title(self, rotation: u32) -> String {
        match (self, self.policy()) {
            (_, Some(policy)) => format!("Agents, `{policy}`"),
            (Self::Automatic, _) => "TWINS, after its trials".into(),
            (Self::Fixed, _) => format!("TWINS, a rotation of {rotation} ms"),
            _ => "Stock".into(),
        }
    }
}

/// One run of one arm.
struct Outcome {
    /// What all readers got in a second.
    mib: f64,
    nodes_on: f64,
    counted: Span,
}

pub fn run(args: &Args, dist: &Dist, workspace: &Workspace, rounds: u32) -> Result<()> {
    let hadoop = Hadoop::fetch(Hadoop::DEFAULT_VERSION)?;
    let node = (NodeSpec::with_ibis(dist).without_node_manager())
        .with(MODE_KEY, "off")
        .with(POLICY_KEY, "sfq-d2")
        // To the kernel's counters, a modelled disk is never busy.
        .with("ibis.scheduler.step-aside", args.slow_disks);
    let (mut nodes, mut disks, mut models) = (vec![node; NODES], Vec::new(), Vec::new());
    if args.slow_disks {
        for (index, node) in nodes.iter_mut().enumerate() {
            disks.push(Disk::slow_for_node(workspace, index, GIB, SLOW_DISK_RATE)?);
            *node = (node.clone()).with("dfs.client.cache.drop.behind.reads", true);
        }
    } else {
        let library = build_library(workspace.path(), args.read_ahead)?;
        for (index, node) in nodes.iter_mut().enumerate() {
            models.push(ModelledDisk::attach(&library, index, node)?);
        }
    }
    let cluster = Cluster::start(workspace, &hadoop, &nodes)?;
    let (writer, jar) = (Skewed::compile(&cluster)?, stripe_readers_jar(&cluster)?);
    Disk::at_full_speed(&disks, || {
        let line = |server| format!("write /stripes/{server} {NODES} {} {server}", args.file_mib);
        let start = |server| writer.start(cluster.client(0), &line(server));
        let mut jobs = (0..NODES).map(start).collect::<Result<Vec<_>>>()?;
        jobs.iter_mut().try_for_each(|job| job.wait())
    })?;

    let all = <Arm as clap::ValueEnum>::value_variants().iter().copied();
    let arms = all.filter(|arm| args.arms.is_empty() || args.arms.contains(arm));
    let mut results = BTreeMap::<Arm, Vec<Outcome>>::from_iter(arms.map(|arm| (arm, Vec::new())));
    for _ in 0..rounds {
        for (&arm, outcomes) in &mut results {
            eprintln!("{}", arm.title(args.rotation));
            pause(DRAINING)?;
            disks.iter().try_for_each(Disk::evict)?;
            models.iter().try_for_each(ModelledDisk::clear)?;
            outcomes.push(measure(&cluster, &models, &jar, arm, args.rotation)?);
        }
    }
    print_arms(&results, args.rotation);
    print_gains(&results, args.rotation);
    Ok(())
}

fn print_arms(results: &BTreeMap<Arm, Vec<Outcome>>, rotation: u32) {
    println!(
        "| Readers | MiB/s | Modelled disks, MiB/s | Of that, for agents | Seeks a second \
         | Longest receive queue, MiB | Nodes with TWINS on |\n|---|---|---|---|---|---|---|"
    );
    let row = |it: &Outcome| {
        let span = it.counted;
        [
            it.mib,
            span.read_mib,
            span.agents_mib,
            span.seeks,
            span.receive_queue_mib,
            it.nodes_on,
        ]
    };
    for (arm, outcomes) in results {
        print_row(
            &arm.title(rotation),
            &Vec::from_iter(outcomes.iter().map(row)),
        );
    }
}

/// Each arm with TWINS over the others, round by round.
fn print_gains(results: &BTreeMap<Arm, Vec<Outcome>>, rotation: u32) {
    println!("\n| Comparison | Gain, % |\n|---|---|");
    for (&arm, own) in results.iter().filter(|(arm, _)| arm.has_twins()) {
        for (&rival, theirs) in results {
            if rival != arm && rival != Arm::Automatic {
                let name = format!("{} over {}", arm.title(rotation), rival.title(rotation));
                let gains = (own.iter().zip(theirs)).map(|(a, b)| [100.0 * (a.mib / b.mib - 1.0)]);
                print_row(&name, &Vec::from_iter(gains));
            }
        }
    }
}

fn measure(
    cluster: &Cluster,
    models: &[ModelledDisk],
    jar: &str,
    arm: Arm,
    rotation: u32,
) -> Result<Outcome> {
    let (mode, policy) = arm.policy().map_or(("off", "sfq-d2"), |it| ("enforce", it));
    cluster.change_setting(POLICY_KEY, policy)?;
    cluster.change_setting(MODE_KEY, mode)?;
    let (second, ready) = (Duration::from_secs(1), UNIX_EPOCH.elapsed()? + START);
    // Each is counted once its JVMs are warm, and what its sockets held at the start is read.
    let (go, traced, from) = match arm {
        Arm::Fixed => (ready + second, ready + second, ready + second + SLOT),
        Arm::Automatic => {
            let trials = Duration::from_secs(ready.as_secs().next_multiple_of(ROUND.as_secs()));
            // The trials, the pause and a slot of windows are not counted.
            (trials - 2 * second, trials, trials + ROUND + 2 * SLOT)
        }
        _ => (Duration::ZERO, ready, ready + WARMING),
    };
    let until = from + COUNTED;
    let start = |node: usize| {
        let mut words = vec!["StripeReaders".into(), node.to_string(), NODES.to_string()];
        words.extend([go, from, until].map(|it| it.as_millis().to_string()));
        words.push(format!("ibis.job.twins={}", arm.has_twins()));
        words.push(format!("ibis.job.twins.node={node}"));
        if arm == Arm::Fixed {
            words.push(format!("ibis.job.twins.rotation={rotation}"));
        }
        // `fifo` and `sfq-d2` take turns only between tenants.
        let client = (cluster.client(node)).env("HADOOP_USER_NAME", &format!("reader{node}"));
        client.class_path(jar).start(&words)
    };
    let jobs = (0..NODES).map(start).collect::<Result<Vec<_>>>()?;
    let trace = Trace::record(models, cluster.nodes()[0].daemon_ids()[0], until)?;
    trace.print(traced..until);
    for node in cluster.nodes() {
        let status = node.agent().status()?;
        let found = (status.mode.to_string(), status.policy.to_string());
        ensure!(
            found.0 == mode && found.1 == policy,
            "an agent has {found:?}"
        );
        let takes_turns = status.disks.iter().any(|it| it.enforcing);
        ensure!(
            takes_turns || arm.policy().is_none(),
            "an agent takes no turns"
        );
    }
    let (mut mib, mut nodes_on) = (0.0, 0.0);
    for mut job in jobs {
        job.wait()?;
        mib += job.figure("MiB a second: ").context("no figure")?;
        let log = job.log();
        let verdict = log.lines().rfind(|line| line.contains("IBIS TWINS is "));
        ensure!(
            verdict.is_some() == arm.has_twins(),
            "a node has no verdict:\n{log}"
        );
        verdict.inspect(|line| eprintln!("  {line}"));
        nodes_on += f64::from(u8::from(verdict.is_some_and(|it| it.contains("is on"))));
    }
    eprintln!("  {mib:.1} MiB/s");
    let counted = trace.over(from..until);
    Ok(Outcome {
        mib,
        nodes_on,
        counted,
    })
}
