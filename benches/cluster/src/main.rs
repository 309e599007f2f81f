//! Measures the broker at scale, and shares over several real nodes. Prints Markdown tables.

mod daemons;
mod scale;
mod shares;

use std::{path::PathBuf, process::ExitCode};

use clap::Parser;
use ibis_lab::{Dist, Workspace};

/// Measures the broker at scale, and shares over several nodes.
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
}

fn main() -> ExitCode {
    let args = Args::parse();
    let run = || {
        let program = Dist::at(&args.dist)?.program();
        let workspace = Workspace::create()?;
        match &args.benchmark {
            Benchmark::Scale(scale) => scale::run(scale, &program, &workspace, args.rounds),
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
