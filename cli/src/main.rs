//! The `ibis` program: arguments and presentation only.

mod conf_args;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Disk I/O isolation for Hadoop and YARN.
#[derive(Parser)]
#[command(name = "ibis", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {}

/// Exit status 1 is kept for "no", as from `ibis conf get` on an unset key.
const FAILED: u8 = 2;

fn main() -> ExitCode {
    let outcome: anyhow::Result<ExitCode> = match Cli::parse().command {};
    outcome.unwrap_or_else(|error| {
        eprintln!("ibis: {error:#}");
        ExitCode::from(FAILED)
    })
}
