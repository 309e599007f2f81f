//! The `ibis` program: arguments and presentation only.

mod agent;
mod blame;
mod broker;
mod compare;
mod conf;
mod conf_args;
mod credential;
mod daemon;
mod demo;
mod disable;
mod doctor;
mod enable;
mod manuals;
mod mode;
mod profile;
mod rebalance;
mod remote;
mod run;
mod set;
mod show;
mod status;
mod top;
mod wiring;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// Disk I/O isolation for Hadoop and YARN.
#[derive(Parser)]
#[command(name = "ibis", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the agent, which schedules this node's disks.
    Agent(daemon::DaemonArgs),
    /// Show this node's disks, and the cluster's jobs, queues and nodes.
    Status(status::Args),
    /// Show which job waited how long, on which disk, behind whom.
    Blame(blame::Args),
    /// Watch the busiest disks, jobs and queues.
    Top(top::Args),
    /// Change a running job's weight, bandwidth, limit or latency.
    Set(set::Args),
    /// Switch the cluster, or some nodes, between enforce, observe and off.
    Mode(mode::Args),
    /// Measure idle disks, and store where their schedulers start from.
    Profile(profile::Args),
    /// Move blocks off disks that are hot or nearly full.
    Rebalance(rebalance::Args),
    /// Run any program under IBIS.
    Run(run::Args),
    /// Print the variables that the NodeManager adds to each container's.
    #[command(hide = true)]
    ContainerEnv(conf_args::ConfArgs),
    /// Write the man pages and the shell completions.
    #[command(hide = true)]
    WriteManuals(manuals::Args),
    /// Wire IBIS into a Hadoop conf directory
    Enable(enable::Args),
    /// Take IBIS out of a Hadoop conf directory
    Disable(wiring::WiringArgs),
    /// List, make, rotate and revoke the broker's credentials
    Credential(credential::Args),
    /// Check this host and its cluster, and say what to do about each fault
    Doctor(doctor::Args),
    /// Read a Hadoop conf directory's settings
    Conf(conf::Args),
    /// Run the broker, which holds the cluster's jobs, totals and policies.
    Broker(daemon::DaemonArgs),
    /// Show a job keeping its speed beside a disk hog, on a real Hadoop of its own.
    Demo(demo::Args),
    /// Run a job alone, and beside a hog on stock Hadoop, under cgroups and under IBIS.
    Compare(compare::Args),
    /// Count a node's disks, and keep its cgroups, for `ibis compare`.
    #[command(name = ibis_lab::compare::PROBE_COMMAND, hide = true)]
    CompareProbe(conf_args::ConfArgs),
    /// Clean up if an `ibis compare` is killed.
    #[command(name = ibis_lab::compare::GUARD_COMMAND, hide = true)]
    CompareGuard(compare::GuardArgs),
    /// Use the CPU as a rival for `ibis compare`.
    #[command(name = ibis_lab::compare::SPIN_COMMAND, hide = true)]
    CompareSpin,
}

/// Exit status 1 is kept for "no", as from `ibis conf get` on an unset key.
const FAILED: u8 = 2;

fn main() -> ExitCode {
    let outcome: anyhow::Result<ExitCode> = match Cli::parse().command {
        Command::Enable(args) => enable::run(args),
        Command::Disable(args) => disable::run(args),
        Command::Credential(args) => credential::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::Conf(args) => conf::run(args),
        Command::Agent(args) => agent::run(args),
        Command::Status(args) => status::run(args),
        Command::Blame(args) => blame::run(args),
        Command::Top(args) => top::run(args),
        Command::Set(args) => set::run(args),
        Command::Mode(args) => mode::run(args),
        Command::Rebalance(args) => rebalance::run(args),
        Command::Run(args) => run::run(args),
        Command::ContainerEnv(args) => run::container_env::run(args),
        Command::WriteManuals(args) => manuals::run(args, &Cli::command()),
        Command::Profile(args) => profile::run(args),
        Command::Broker(args) => broker::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Compare(args) => compare::run(args),
        Command::CompareProbe(conf) => compare::probe(&conf),
        Command::CompareGuard(args) => compare::guard(&args),
        Command::CompareSpin => ibis_lab::spin().map(|()| ExitCode::SUCCESS),
    };
    outcome.unwrap_or_else(|error| {
        conf::warn_beside(&error);
        eprintln!("ibis: {error:#}");
        ExitCode::from(FAILED)
    })
}
