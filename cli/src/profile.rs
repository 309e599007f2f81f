//! `ibis profile`: how idle disks behave as concurrency rises.

use std::{
    io::{self, Write},
    path::PathBuf,
    process::ExitCode,
    time::Duration,
};

use anyhow::{Context, ensure};
use clap::value_parser;
use ibis_node_agent::profile::{self, DiskProfile, Limits, Point, knee};
use ibis_settings::Settings;
use serde_json::json;

use crate::{
    conf::{print, warn},
    conf_args::ConfArgs,
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    conf: ConfArgs,

    /// Measure the disks behind these directories [default: those that the agent manages]
    #[arg(value_name = "DIR")]
    dirs: Vec<PathBuf>,

    /// The size of the temporary file, and the most that one step moves (32 to 65536)
    #[arg(long, value_name = "N", default_value_t = 1024)]
    #[arg(value_parser = value_parser!(u32).range(32..=65_536))]
    size_mib: u32,

    /// The longest that one step issues requests (100 to 60000)
    #[arg(long, value_name = "N", default_value_t = 1000)]
    #[arg(value_parser = value_parser!(u64).range(100..=60_000))]
    step_ms: u64,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let source = args.conf.source()?;
    let settings = Settings::load(&source)?;
    warn(&settings.warnings);
    let targets = profile::targets(&named_dirs(&args.dirs)?, &settings.agent.dirs);
    ensure!(!targets.is_empty(), "no directory is configured; name one");
    let file = source.locate(&settings.agent.profile);
    match &file {
        Some(file) => profile::check_store(file)?,
        None => warn(&["with no conf directory, nothing is stored; give --conf DIR".into()]),
    }

    let limits = Limits::new(args.size_mib, Duration::from_millis(args.step_ms));
    let (mut disks, mut refused) = (Vec::new(), Vec::new());
    for target in targets {
        say(&format!("measuring {}", target.name()));
        match target.measure(limits) {
            Ok(disk) => {
                if !args.json {
                    print(&render(&disk))?;
                }
                if let Some(file) = &file {
                    profile::store(file, &disk)?;
                    say(&format!("stored {} in {file:?}", disk.name));
                }
                disks.push(disk);
            }
            Err(error) => {
                say(&error.to_string());
                refused.push(json!({ "name": target.name(), "reason": error.to_string() }));
            }
        }
    }
    if args.json {
        let report = json!({ "version": profile::VERSION, "disks": disks, "refused": refused });
        print(&format!("{report:#}\n"))?;
    }
    Ok(ExitCode::from(u8::from(!refused.is_empty())))
}

fn named_dirs(dirs: &[PathBuf]) -> anyhow::Result<Vec<PathBuf>> {
    let resolve = |dir: &PathBuf| {
        let real = dir.canonicalize().with_context(|| format!("{dir:?}"))?;
        ensure!(real.is_dir(), "{dir:?} is not a directory");
        Ok(real)
    };
    dirs.iter().map(resolve).collect()
}

fn say(line: &str) {
    // With stderr gone there is nowhere left to complain.
    let _ = writeln!(io::stderr(), "ibis: {line}");
}

fn render(disk: &DiskProfile) -> String {
    format!(
        "Disk {}, holding {:?}\n{}{}  Speed {:.1} MiB/s, seek {:.2} ms, reference latency {:.2} ms \
         for reads and {:.2} ms for writes\n",
        disk.name,
        disk.dirs,
        render_curve("1 MiB reads", &disk.reads),
        render_curve("1 MiB writes", &disk.writes),
        mib(disk.bytes_per_s),
        ms(disk.seek_us),
        ms(disk.read_reference_us),
        ms(disk.write_reference_us),
    )
}

fn render_curve(title: &str, curve: &[Point]) -> String {
    let knee = knee(curve);
    let row = |point: &Point| {
        let mark = if knee == Some(*point) { "  knee" } else { "" };
        let (rate, latency) = (mib(point.bytes_per_s), ms(point.latency_us));
        format!("{:21}{rate:10.1}{latency:12.2}{mark}\n", point.depth)
    };
    let rows: String = curve.iter().map(row).collect();
    format!("  {title:14}DEPTH     MiB/s  LATENCY ms\n{rows}")
}

fn mib(bytes: u64) -> f64 {
    bytes as f64 / f64::from(1 << 20)
}

fn ms(micros: u64) -> f64 {
    micros as f64 / 1e3
}
