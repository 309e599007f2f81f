//! `ibis compare policies`, which simulates, and so takes few of the other scenarios' options.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use ibis_lab::compare::{Console, Options, POLICIES, PolicyResults, refuse_foreign_options};

use crate::conf::print;

pub(super) fn run(options: &Options, console: &dyn Console, json: bool) -> Result<ExitCode> {
    refuse_foreign_options(options)?;
    let default_dir = || PathBuf::from(format!("ibis-compare-{POLICIES}"));
    let dir = options.out.clone().unwrap_or_else(default_dir);
    let rounds = options.rounds.unwrap_or(3);
    if !PolicyResults::measure(&dir, rounds, options.dry_run, console)? {
        return Ok(ExitCode::SUCCESS);
    }
    let results = PolicyResults::load(&dir)?.context("the results are gone")?;
    report(&results, &dir, json)
}

pub(super) fn report(results: &PolicyResults, dir: &Path, json: bool) -> Result<ExitCode> {
    let plot = results.plot(dir)?;
    print(&match json {
        true => serde_json::to_string_pretty(results)? + "\n",
        false => format!("{}\nThe plot is {}\n", results.table(), plot.display()),
    })?;
    Ok(ExitCode::SUCCESS)
}
