//! Measures IBIS against stock Hadoop on a slow disk, and judges it by the project's targets.

mod measure;
mod results;
mod summary;

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;
use ibis_lab::{DataNodeSpec, Dist, Hadoop, caught_signal};

use results::{Case, Results};

/// Measures IBIS against stock Hadoop on a 50 MiB/s disk. Needs root.
#[derive(Parser)]
struct Args {
    /// The IBIS to measure
    #[arg(long, value_name = "DIR", default_value = "target/dist/ibis")]
    dist: PathBuf,

    /// The cases to run [default: all]
    #[arg(long, value_delimiter = ',')]
    cases: Vec<Case>,

    /// How often to run each case. A verdict needs three
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=100))]
    rounds: u32,

    /// A key for ibis-site.xml
    #[arg(short = 'D', value_name = "KEY=VALUE", value_parser = parse_setting)]
    settings: Vec<(String, String)>,

    /// The release of Hadoop to fetch and run
    #[arg(long, value_name = "VERSION", default_value = Hadoop::DEFAULT_VERSION)]
    hadoop_version: String,

    /// Where to write hadoop.json and hadoop.md
    #[arg(long, value_name = "DIR", default_value = "target/bench")]
    out: PathBuf,
}

fn parse_setting(text: &str) -> Result<(String, String)> {
    let (key, value) = text.split_once('=').context("expected KEY=VALUE")?;
    Ok((key.to_owned(), value.to_owned()))
}

fn main() -> ExitCode {
    let Err(error) = run(Args::parse()) else {
        return ExitCode::SUCCESS;
    };
    let _ = writeln!(io::stderr(), "bench-hadoop: {error:#}");
    ExitCode::from(caught_signal().map_or(2, |signal| 128 + signal))
}

fn run(args: Args) -> Result<()> {
    let mut with_ibis = DataNodeSpec::with_ibis(&Dist::at(&args.dist)?);
    with_ibis.ibis_settings = args.settings.clone();
    let hadoop = Hadoop::fetch(&args.hadoop_version)?;
    fs::create_dir_all(&args.out).with_context(|| format!("cannot make {}", args.out.display()))?;

    let mut results = Results::new(hadoop.version(), args.settings);
    let cases = Case::needed_for(&args.cases);
    // Saved as they come, so that a failure late in the run does not lose what went before.
    measure::run(&hadoop, &with_ibis, &cases, args.rounds, &mut |sample| {
        results.samples.push(sample);
        save(&results, &args.out)
    })?;
    let _ = write!(io::stdout(), "{}", summary::to_markdown(&results));
    Ok(())
}

fn save(results: &Results, dir: &Path) -> Result<()> {
    fs::write(dir.join("hadoop.json"), serde_json::to_vec_pretty(results)?)?;
    Ok(fs::write(
        dir.join("hadoop.md"),
        summary::to_markdown(results),
    )?)
}
