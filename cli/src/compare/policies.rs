//! `ibis compare policies`, which simulates, and so takes few of the other scenarios' options.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use ibis_lab::compare::{Console, POLICIES, PolicyResults};

use super::Args;
use crate::conf::print;

pub(super) fn run(args: &Args, console: &dyn Console) -> Result<ExitCode> {
    let foreign = [
        ("--skip", !args.skip.is_empty()),
        ("--max-runs", args.max_runs.is_some()),
        ("--retry", args.retry),
        ("--dir", args.dir.is_some()),
        ("--percent", args.percent.is_some()),
        ("--trace", args.trace.is_some()),
        ("--hadoop-version", args.hadoop_version.is_some()),
        ("--without-ibis", args.without_ibis),
    ];
    if let Some((option, _)) = foreign.iter().find(|(_, is_given)| *is_given) {
        bail!("{option} does not apply to {POLICIES}, which runs on modelled disks");
    }
    let default_dir = || PathBuf::from(format!("ibis-compare-{POLICIES}"));
    let dir = args.out.clone().unwrap_or_else(default_dir);
    if !PolicyResults::measure(&dir, args.rounds.unwrap_or(3), args.dry_run, console)? {
        return Ok(ExitCode::SUCCESS);
    }
    let results = PolicyResults::load(&dir)?.context("the results are gone")?;
    report(&results, &dir, args.json)
}

pub(super) fn report(results: &PolicyResults, dir: &Path, json: bool) -> Result<ExitCode> {
    let plot = results.plot(dir)?;
    print(&match json {
        true => serde_json::to_string_pretty(results)? + "\n",
        false => format!("{}\nThe plot is {}\n", results.table(), plot.display()),
    })?;
    Ok(ExitCode::SUCCESS)
}
