//! Measures the broker at scale, shares over several real nodes, blame and faults. Prints Markdown tables.

mod blame;
mod blame_hadoop;
mod daemons;
mod limits;
mod metadata;
mod outages;
mod scale;
mod shares;
mod soak;
mod twins;

use std::{path::PathBuf, process::ExitCode};

use clap::Parser;
use ibis_lab::{Dist, Workspace};

/// Measures the broker at scale, shares over several nodes, blame, and what faults do.
#[derive(Parser)]
struct Args {
    #[command(subcommand)]
    benchmark: Benchmark,

    /// The IBIS to measure
    #[arg(
        long,
        value_name = "DIR",
        default_value = "target/dist/ibis",
        global = true
    )]
    dist: PathBuf,

    /// How often to run each case, in turn with the others
    #[arg(long, default_value_t = 3, global = true, value_parser = clap::value_parser!(u32).range(1..=100))]
    rounds: u32,
}

#[derive(clap::Subcommand)]
enum Benchmark {
    /// The real broker, with simulated agents over HTTP
    Scale(scale::Args),
    /// Real agents on three slow disks, with jobs under `ibis run`. Needs root
    Shares(shares::Args),
    /// How soon `ibis blame` names a hog, and what observe mode costs. Needs root
    Blame(blame::Args),
    /// How soon `ibis blame` names a MapReduce job that is a hog. Needs root
    BlameHadoop,
    /// A real NameNode under a storm of calls: the stock queue, FairCallQueue and IBIS
    Metadata(metadata::Args),
    /// How soon I/O goes on when the agent is killed or frozen, and shares when it is back. Needs root
    Outages,
    /// Time and memory at the usual numbers of properties, connections, streams and jobs, and at ten times those
    Limits,
    /// Real jobs under one fault after another, once whatever the rounds. Needs root
    Soak(soak::Args),
    /// Readers that address one real DataNode at a time, against those that do not
    Twins(twins::Args),
}

fn main() -> ExitCode {
    let args = Args::parse();
    let run = || {
        let dist = Dist::at(&args.dist)?;
        let program = dist.program();
        let workspace = Workspace::create()?;
        match &args.benchmark {
            Benchmark::Scale(scale) => scale::run(scale, &program, &workspace, args.rounds),
            Benchmark::Blame(blame) => blame::run(blame, &program, &workspace, args.rounds),
            Benchmark::BlameHadoop => blame_hadoop::run(&dist, &workspace, args.rounds),
            Benchmark::Limits => limits::run(&program, &workspace, args.rounds),
            Benchmark::Metadata(calls) => metadata::run(calls, &dist, &workspace, args.rounds),
            Benchmark::Outages => outages::run(&program, &workspace, args.rounds),
            Benchmark::Soak(soak) => soak::run(soak, &dist, &workspace),
            Benchmark::Twins(twins) => twins::run(twins, &dist, &workspace, args.rounds),
            Benchmark::Shares(shares) => shares::run(shares, &program, &workspace, args.rounds),
        }
    };
    run().map_or_else(
        |error| {
            eprintln!("bench-cluster: {error:#}");
            ExitCode::from(2)
        },
        |()| ExitCode::SUCCESS,
    )
}

/// One row: its name, and then each column's median and range over the rounds.
fn print_row<const N: usize>(name: &str, rounds: &[[f64; N]]) {
    let cells = (0..N).map(|column| {
        let mut values = Vec::from_iter(rounds.iter().map(|round| round[column]));
        values.sort_by(f64::total_cmp);
        let (low, median, high) = (
            values[0],
            values[values.len() / 2],
            values[values.len() - 1],
        );
        format!(" {median:.2} ({low:.2} to {high:.2}) |")
    });
    println!("| {name} |{}", String::from_iter(cells));
}
