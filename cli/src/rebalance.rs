//! `ibis rebalance`: moves replicas off disks that are hot or nearly full.

mod journal;
mod loads;
mod mover;
mod moving;
mod report;
mod stop;
mod survey;

use std::{
    path::PathBuf,
    process::ExitCode,
    time::{Duration, Instant},
};

use anyhow::Result;
use ibis_scheduler::migration::{Goals, plan};
use ibis_settings::{Settings, parse_size, parse_time};

use self::{
    journal::Journal,
    loads::Loads,
    mover::{Launch, Mover},
    report::Report,
    stop::Stop,
    survey::Survey,
};
use crate::{conf::print, conf_args::ConfArgs, demo::tell, show::printable};

const HADOOP: &str = "Reaching Hadoop";

#[derive(clap::Args)]
pub struct Args {
    /// Print the plan and its expected gain, and change nothing
    #[arg(long)]
    dry_run: bool,

    /// Print JSON, with every move
    #[arg(long)]
    json: bool,

    /// A hot disk is busy for at least this much of the time
    #[arg(long, value_name = "PERCENT", default_value_t = 50, value_parser = clap::value_parser!(u8).range(1..=100))]
    busy: u8,

    /// A hot disk is also this much busier than the mean
    #[arg(long, value_name = "POINTS", default_value_t = 15, value_parser = clap::value_parser!(u8).range(5..=100))]
    margin: u8,

    /// A volume this full is drained by five points
    #[arg(long, value_name = "PERCENT", default_value_t = 95, value_parser = clap::value_parser!(u8).range(10..=100))]
    full: u8,

    /// Move a hot block only if that saves the disk time that it costs within this time
    #[arg(long, value_name = "TIME", default_value = "6h", value_parser = parse_time)]
    payback: Duration,

    /// Leave a replica where it was moved to for this long
    #[arg(long, value_name = "TIME", default_value = "1d", value_parser = parse_time)]
    rest: Duration,

    /// Move no more than this
    #[arg(long, value_name = "SIZE", default_value = "1t", value_parser = parse_size)]
    max_bytes: u64,

    #[command(flatten)]
    conf: ConfArgs,

    /// The NameNode or name service, such as hdfs://ns2 [default: fs.defaultFS]
    #[arg(long, value_name = "URI", help_heading = HADOOP)]
    namenode: Option<String>,

    /// Hadoop's classes [default: run its `hadoop` command, from $HADOOP_HOME/bin or $PATH]
    #[arg(long, value_name = "PATH", alias = "classpath", help_heading = HADOOP)]
    class_path: Option<String>,

    /// The java for --class-path [default: $JAVA_HOME/bin/java, else the one on $PATH]
    #[arg(long, value_name = "FILE", requires = "class_path", help_heading = HADOOP)]
    java: Option<PathBuf>,
}

impl Args {
    fn goals(&self) -> Goals {
        let part = |percent: u8| f64::from(percent) / 100.0;
        Goals {
            busy: part(self.busy),
            margin: part(self.margin),
            full: part(self.full),
            payback: self.payback,
            max_bytes: self.max_bytes,
        }
    }
}

pub fn run(args: Args) -> Result<ExitCode> {
    let (stop, started) = (Stop::on_signals()?, Instant::now());
    let progress = |step: &str| tell(started, &printable(step));
    let outcome = rebalance(&args, &stop, &progress);
    let stopped = stop.signal().map(|signal| ExitCode::from(128 + signal));
    let report = match (outcome, stopped) {
        (Err(error), Some(status)) => {
            progress(&format!("{error:#}"));
            return Ok(status);
        }
        (outcome, _) => outcome?,
    };
    print(&match args.json {
        true => serde_json::to_string_pretty(&report)? + "\n",
        false => report.render(),
    })?;
    Ok(stopped.unwrap_or(ExitCode::from(u8::from(report.has_failures()))))
}

fn rebalance(args: &Args, stop: &Stop, progress: &dyn Fn(&str)) -> Result<Report> {
    let (source, goals) = (args.conf.source()?, args.goals());
    let settings = Settings::load(&source)?;
    progress("Asking the NameNode and the agents");
    let launch = Launch {
        conf_dir: source.conf_dir(),
        namenode: args.namenode.as_deref(),
        class_path: args.class_path.as_deref(),
        java: args.java.as_deref(),
        moves: !args.dry_run,
    };
    let mut mover = Mover::start(&launch, stop)?;
    let mut warnings = Vec::new();
    let loads = Loads::ask(&settings, stop).unwrap_or_else(|error| {
        warnings.push(format!("only full disks are looked for: {error:#}"));
        Loads::default()
    });
    let mut journal = Journal::recall(&mut mover, args.rest)?;
    let survey = Survey::take(&mut mover, &loads, &journal, &goals, &mut warnings)?;
    let plan = plan(&survey.layout, &goals);
    let mut report = Report::new(&survey, &plan, &goals, args.dry_run, warnings);
    if !args.dry_run && !plan.moves.is_empty() {
        progress(&report.headline());
        // Beforehand, since there may be no afterwards. A move that is never made binds nothing.
        journal.add(&survey, &plan);
        journal.store(&mut mover)?;
        report.record(moving::carry_out(
            &mut mover, &survey, &plan, &goals, stop, progress,
        ));
    }
    Ok(report)
}
