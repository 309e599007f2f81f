//! `ibis compare`: a victim alone, and beside a hog on stock Hadoop, under cgroups and under IBIS.

mod policies;
mod study;

use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use ibis_lab::caught_signal;
use ibis_lab::compare::{
    self, Arm, BUILT_IN, Console, Options, POLICIES, PolicyResults, REPORT_FILE, Row, STUDIES,
    Summary,
};

use crate::conf::print;
use crate::conf_args::ConfArgs;
use crate::demo::tell;
use crate::remote::ask_broker;
use crate::show::{printable, table};

/// The other arms are what these are held against.
const OPTIONAL_ARMS: [Arm; 4] = [
    Arm::CgroupWeights,
    Arm::CgroupThrottle,
    Arm::Ibis,
    Arm::CpuRival,
];
const LOCAL: &str = "On the local Hadoop";
const LIVE: &str = "On a live cluster";
const INSTEAD: &str = "In place of a scenario";

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("action").required(true)))]
pub struct Args {
    #[arg(group = "action", help = format!("A scenario file, or one of: {}", scenario_names().join(", ")))]
    scenario: Option<PathBuf>,

    /// Keep the results here, and resume from them [default: ibis-compare-SCENARIO]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// How many times to run each arm [default: 3]
    #[arg(long, value_name = "N")]
    rounds: Option<u32>,

    /// Leave these arms out, with commas between
    #[arg(long, value_name = "ARMS", value_delimiter = ',', value_parser = optional_arm())]
    skip: Vec<Arm>,

    /// Stop after this many runs; the same command goes on from there
    #[arg(long, value_name = "N")]
    max_runs: Option<usize>,

    /// Make the failed runs again, and look again at arms that could not be run
    #[arg(long)]
    retry: bool,

    /// Check the scenario and show the plan, but run nothing
    #[arg(long, conflicts_with_all = ["report", "restore"])]
    dry_run: bool,

    /// Print JSON instead of the table
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    conf: ConfArgs,

    /// Keep the data in a new directory here, to test this disk [default: as `ibis demo` does]
    #[arg(long, value_name = "DIR", help_heading = LOCAL)]
    dir: Option<PathBuf>,

    /// Shrink the victim to this much of its usual size [default: 100]
    #[arg(long, value_name = "N", help_heading = LOCAL, value_parser = clap::value_parser!(u32).range(1..=100))]
    percent: Option<u32>,

    /// A SWIM trace, in place of the generated one
    #[arg(long, value_name = "FILE", help_heading = LOCAL)]
    trace: Option<PathBuf>,

    /// The release of Hadoop to fetch and run [default: the demo's]
    #[arg(long, value_name = "VERSION", help_heading = LOCAL)]
    hadoop_version: Option<String>,

    /// Agree to the plan without being asked
    #[arg(long, help_heading = LIVE)]
    yes: bool,

    /// The cluster is stock Hadoop, so there is no IBIS arm
    #[arg(long, help_heading = LIVE)]
    without_ibis: bool,

    /// Print a built-in scenario's file
    #[arg(long, value_name = "NAME", group = "action", help_heading = INSTEAD, value_parser = PossibleValuesParser::new(built_in_names()))]
    show: Option<String>,

    /// Make the table and the page again from saved results
    #[arg(long, value_name = "DIR", group = "action", help_heading = INSTEAD)]
    report: Option<PathBuf>,

    /// Put back what a killed comparison has left changed on a cluster
    #[arg(long, value_name = "DIR", group = "action", help_heading = INSTEAD)]
    restore: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct GuardArgs {
    dir: PathBuf,
    workspace: Option<PathBuf>,
}

fn built_in_names() -> Vec<&'static str> {
    BUILT_IN.iter().map(|(name, _)| *name).collect()
}

fn optional_arm() -> impl TypedValueParser<Value = Arm> {
    PossibleValuesParser::new(OPTIONAL_ARMS.map(Arm::name)).try_map(|name| {
        let arm = OPTIONAL_ARMS.into_iter().find(|arm| arm.name() == name);
        arm.ok_or("no such arm")
    })
}

pub fn run(args: Args) -> Result<ExitCode> {
    if let Some(text) = args.show.as_deref().and_then(compare::built_in) {
        return print(text).map(|()| ExitCode::SUCCESS);
    }
    if let Some(dir) = &args.restore {
        print(match compare::restore(dir, ask_broker)? {
            true => "The cluster is restored.\n",
            false => "Nothing was left to restore.\n",
        })?;
        return Ok(ExitCode::SUCCESS);
    }
    if let Some(dir) = &args.report {
        return match PolicyResults::load(dir)? {
            Some(results) => policies::report(&results, dir, args.json),
            None => report(dir, args.json),
        };
    }
    let terminal = Terminal {
        start: Instant::now(),
        agreed: args.yes,
    };
    let options = Options {
        scenario: args.scenario.context("name a scenario")?,
        out: args.out,
        rounds: args.rounds,
        skip: args.skip,
        most_runs: args.max_runs,
        retry: args.retry,
        dry_run: args.dry_run,
        without_ibis: args.without_ibis,
        trace: args.trace,
        percent: args.percent,
        dir: args.dir,
        hadoop_version: args.hadoop_version,
        conf: args.conf.source()?,
        program: std::env::current_exe()?,
        ask_broker,
    };
    if options.scenario.as_os_str() == POLICIES {
        return policies::run(&options, &terminal, args.json);
    }
    if STUDIES
        .iter()
        .any(|name| options.scenario.as_os_str() == *name)
    {
        return study::run(&options, &terminal, args.json);
    }
    match (compare::measure(&options, &terminal), caught_signal()) {
        (Err(error), Some(signal)) => {
            if error.root_cause().to_string() != "interrupted" {
                terminal.progress(&format!("{error:#}"));
            }
            terminal.progress("Interrupted. The same command resumes the comparison");
            Ok(ExitCode::from(128 + signal))
        }
        (outcome, _) => outcome?.map_or(Ok(ExitCode::SUCCESS), |dir| report(&dir, args.json)),
    }
}

pub fn probe(conf: &ConfArgs) -> Result<ExitCode> {
    compare::serve_probe(&conf.source()?).map(|()| ExitCode::SUCCESS)
}

pub fn guard(args: &GuardArgs) -> Result<ExitCode> {
    compare::guard(&args.dir, args.workspace.as_deref(), ask_broker).map(|()| ExitCode::SUCCESS)
}

struct Terminal {
    start: Instant,
    agreed: bool,
}

impl Console for Terminal {
    fn progress(&self, step: &str) {
        tell(self.start, &printable_lines(step));
    }

    fn show_plan(&self, plan: &str) {
        let _ = writeln!(io::stderr(), "{plan}");
    }

    fn confirm(&self) -> Result<()> {
        if self.agreed {
            return Ok(());
        }
        ensure!(
            io::stdin().is_terminal(),
            "nothing was changed; pass --yes to agree to this plan"
        );
        write!(io::stderr(), "Go ahead? [y/N] ")?;
        let mut answer = String::new();
        io::stdin().read_line(&mut answer)?;
        let agreed = ["y", "yes"].contains(&answer.trim().to_lowercase().as_str());
        ensure!(agreed, "nothing was changed");
        Ok(())
    }
}

fn report(dir: &Path, json: bool) -> Result<ExitCode> {
    let summary = compare::report(dir)?;
    print(&match json {
        true => serde_json::to_string_pretty(&summary)? + "\n",
        false => render(&summary, &dir.join(REPORT_FILE)),
    })?;
    Ok(match summary.failures.is_empty() {
        true => ExitCode::SUCCESS,
        false => ExitCode::FAILURE,
    })
}

fn render(summary: &Summary, page: &Path) -> String {
    let failures = summary.failures.iter().map(|it| format!("FAILED: {it}\n"));
    let notes = summary
        .notes
        .iter()
        .map(|it| format!("- {}\n", printable(it)));
    printable_lines(&format!(
        "{}\n\n{}. {}\n\n{}\n{}\nThe report is {}\n",
        summary.verdict,
        printable(&summary.scenario),
        summary.setting,
        table(Row::HEADER, summary.rows.iter().map(Row::cells)),
        String::from_iter(failures.chain(notes)),
        page.display()
    ))
}

fn printable_lines(text: &str) -> String {
    Vec::from_iter(text.replace('\t', " ").split('\n').map(printable)).join("\n")
}

fn scenario_names() -> Vec<&'static str> {
    [&built_in_names()[..], &STUDIES, &[POLICIES]].concat()
}
