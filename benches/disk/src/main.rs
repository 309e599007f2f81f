//! Measures IBIS against the kernel's I/O schedulers, and judges it by the project's targets.

mod agent;
mod cases;
mod figures;
mod fio;
mod guest;
mod host;
mod patterns;
mod report;
mod results;
mod runner;
mod session;
mod system;
mod trial;

use std::{
    fmt::Display,
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::{Context, Result, ensure};
use clap::{Parser, Subcommand, ValueEnum};
use ibis_lab::Workspace;

use cases::{Case, Run};
use guest::{Guest, compare::Weights, sick::Check};
use results::Results;
use session::Session;
use trial::Arm;

/// What the benchmark needs of an installed IBIS.
const DIST_PARTS: [&str; 2] = ["bin/ibis", "lib/libibis_preload.so"];
/// Booting the guest, and making the host's disks and input.
const SET_UP_SECONDS: f64 = 20.0;

/// Measures IBIS against no scheduler, mq-deadline, BFQ and io.cost. See docs/bench-method.md.
#[derive(Parser)]
struct Args {
    #[command(subcommand)]
    command: Option<Command>,

    /// The IBIS to measure
    #[arg(long, value_name = "DIR", default_value = "target/dist/ibis")]
    dist: PathBuf,

    /// The cases to run [default: all but patterns]
    #[arg(long, value_delimiter = ',')]
    cases: Vec<Case>,

    /// The arms to run [default: all]
    #[arg(long, value_delimiter = ',')]
    arms: Vec<Arm>,

    /// Only the runs whose names contain one of these, such as read/8to1
    #[arg(long, value_name = "TEXT", value_delimiter = ',')]
    only: Vec<String>,

    /// How often to run each. A verdict needs three
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=100))]
    rounds: u32,

    /// Multiplies the time that each run counts, from 0.01 to 10
    #[arg(long, default_value_t = 1.0, value_parser = parse_scale)]
    scale: f64,

    /// A key for ibis-site.xml
    #[arg(short = 'D', value_name = "KEY=VALUE", value_parser = parse_setting)]
    settings: Vec<(String, String)>,

    /// List the runs and the time that they would take, and run nothing
    #[arg(long)]
    dry_run: bool,

    /// Where disk.json, disk.md and the plots go. New runs merge into what is there
    #[arg(
        long,
        global = true,
        value_name = "DIR",
        default_value = "target/bench"
    )]
    out: PathBuf,
}

#[derive(Subcommand)]
enum Command {
    /// Make the tables and plots from saved results
    Report,
    /// Run `ibis compare` in the guest, and check that each kind of cgroup weight works
    Compare {
        /// [default: all]
        weights: Vec<Weights>,
    },
    /// Check IBIS on disks that fail, fill up, hang or are unmounted, in the guest
    Sick {
        /// The checks to make [default: all]
        checks: Vec<Check>,
    },
    #[command(hide = true)]
    Guest,
}

fn parse_scale(text: &str) -> Result<f64> {
    let scale = text
        .parse()
        .ok()
        .filter(|scale| (0.01..=10.0).contains(scale));
    scale.context("expected a number from 0.01 to 10, such as 0.5")
}

fn parse_setting(text: &str) -> Result<(String, String)> {
    let (key, value) = text.split_once('=').context("expected KEY=VALUE")?;
    Ok((key.to_owned(), value.to_owned()))
}

fn progress(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

fn main() -> ExitCode {
    let args = Args::parse();
    let outcome = match &args.command {
        Some(Command::Guest) => guest::inside::serve(),
        Some(Command::Report) => report(&args.out),
        Some(Command::Compare { weights }) => compare(&args, weights),
        Some(Command::Sick { checks }) => check_sick(&args.dist, checks),
        None => measure(&args),
    };
    let Err(error) = outcome else {
        return ExitCode::SUCCESS;
    };
    progress(format_args!("bench-disk: {error:#}"));
    ExitCode::from(ibis_lab::caught_signal().map_or(2, |signal| 128 + signal))
}

fn check_sick(dist: &Path, checks: &[Check]) -> Result<()> {
    guest::require_tools()?;
    let checks = if checks.is_empty() {
        Check::value_variants()
    } else {
        checks
    };
    guest::sick::run(&std::path::absolute(dist)?, checks)
}

fn report(out: &Path) -> Result<()> {
    let results = Results::load(out)?;
    ensure!(
        !results.samples.is_empty(),
        "{} holds no results",
        out.display()
    );
    let _ = write!(io::stdout(), "{}", report::render(&results, out)?);
    progress(format_args!(
        "Every arm's figures, and the plots: {}",
        out.join("disk.md").display()
    ));
    Ok(())
}

fn compare(args: &Args, chosen: &[Weights]) -> Result<()> {
    guest::require_tools()?;
    let dist = std::path::absolute(&args.dist)?;
    let all = Weights::value_variants().iter();
    for &weights in all.filter(|it| chosen.is_empty() || chosen.contains(it)) {
        let scratch = Workspace::create()?;
        let mut guest = Guest::boot(Some(&dist), scratch.path(), weights.hierarchy())?;
        progress(format_args!("Comparing, with {weights:?}"));
        let _ = writeln!(io::stdout(), "{}", guest.compare(weights, args.rounds)?);
    }
    Ok(())
}

fn chosen_runs(args: &Args) -> Result<Vec<Run>> {
    let mut usual = Case::value_variants().to_vec();
    usual.retain(|&case| case != Case::Patterns);
    let mut runs = cases::plan(if args.cases.is_empty() {
        &usual
    } else {
        &args.cases
    });
    runs.retain(|run| args.arms.is_empty() || args.arms.contains(&run.arm()));
    runs.retain(|run| args.only.is_empty() || args.only.iter().any(|text| run.name.contains(text)));
    ensure!(
        !runs.is_empty(),
        "no run fits these options; --dry-run alone lists them all"
    );
    runs.iter_mut()
        .for_each(|run| run.adjust(args.scale, &args.settings));
    Ok(runs)
}

fn check_prerequisites(runs: &[Run], dist: &Path) -> Result<()> {
    if runs.iter().any(Run::is_in_guest) {
        guest::require_tools()?;
    }
    system::require(&[system::FIO])?;
    let allowed = rustix::process::geteuid().is_root() || !runs.iter().any(Run::needs_root);
    ensure!(
        allowed,
        "churn, policies and scale make loop devices; run as root, or choose other --cases"
    );
    if runs.iter().any(|run| run.arm() == Arm::Ibis) {
        for file in DIST_PARTS.map(|part| dist.join(part)) {
            ensure!(
                file.is_file(),
                "{} is missing; `make dist` builds it",
                file.display()
            );
        }
    }
    Ok(())
}

fn measure(args: &Args) -> Result<()> {
    let runs = chosen_runs(args)?;
    let round: f64 = runs.iter().map(Run::estimated_seconds).sum();
    let minutes = (SET_UP_SECONDS + round * f64::from(args.rounds)) / 60.0;
    progress(format_args!(
        "{} runs × {} rounds: about {minutes:.1} minutes",
        runs.len(),
        args.rounds
    ));
    if args.dry_run {
        for run in &runs {
            let _ = writeln!(
                io::stdout(),
                "{:4.0} s  {:12} {}",
                run.estimated_seconds(),
                run.arm().name(),
                run.name
            );
        }
        return Ok(());
    }
    let dist = std::path::absolute(&args.dist)?;
    check_prerequisites(&runs, &dist)?;
    fs::create_dir_all(&args.out).with_context(|| format!("cannot make {}", args.out.display()))?;
    let mut session = Session {
        results: Results::load(&args.out)?,
        out: &args.out,
        dist: &dist,
        rounds: args.rounds,
        scale: args.scale,
        settings: &args.settings,
    };
    session.run(&runs)?;
    report(&args.out)
}
