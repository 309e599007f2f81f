//! What the scenarios share that have no victim and no hog, and compare two set-ups in a table.

use std::path::PathBuf;
use std::process::Child;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::results::check_rounds;
use super::store::{Store, write_json};
use super::{Console, Options, POLICIES, Spread, guard, placement, rebalance, storm};
use crate::{Dist, Hadoop, Workspace, demo};

/// The scenarios that [`study`] runs.
pub const STUDIES: [&str; 5] = [
    "metadata-storm-simulated",
    "placement",
    "placement-simulated",
    "rebalance",
    "rebalance-simulated",
];

/// What a study found.
#[derive(Debug)]
pub struct Findings {
    /// What was run, for people.
    pub setting: String,
    /// The table's headings.
    pub header: &'static [&'static str],
    /// Its rows: medians, with ranges.
    pub rows: Vec<Vec<String>>,
    /// As it was saved.
    pub json: String,
}

/// One row of a study.
pub(super) trait Case: Serialize {
    const HEADER: &[&str];

    fn cells(&self) -> Vec<String>;
}

#[derive(Serialize)]
struct Saved<'a, C> {
    version: u32,
    simulated: bool,
    setting: &'a str,
    cases: &'a [C],
}

/// A study that is being run.
pub(super) struct Study<'a> {
    pub options: &'a Options,
    pub console: &'a dyn Console,
    pub store: Store,
    pub rounds: u32,
    pub simulated: bool,
}

/// What a real study needs before it makes its disks.
pub(super) struct Stage {
    pub dist: Dist,
    pub hadoop: Hadoop,
    pub version: String,
    pub workspace: Workspace,
    _guard: Child,
}

fn is_simulated(name: &str) -> bool {
    name == POLICIES || name.ends_with("-simulated")
}

fn is_placement(name: &str) -> bool {
    name.starts_with("placement")
}

/// Fails if an option was given that this one of [`STUDIES`], or [`POLICIES`], has no use for.
pub fn refuse_foreign_options(options: &Options) -> Result<()> {
    let name = options.scenario.to_string_lossy();
    let (simulated, places) = (is_simulated(&name), is_placement(&name));
    for (option, is_given) in [
        ("--skip", !options.skip.is_empty()),
        ("--max-runs", options.most_runs.is_some()),
        ("--retry", options.retry),
        ("--dir", options.dir.is_some()),
        ("--trace", options.trace.is_some()),
        ("--without-ibis", options.without_ibis),
        ("--percent", !places && options.percent.is_some()),
        (
            "--hadoop-version",
            simulated && options.hadoop_version.is_some(),
        ),
    ] {
        ensure!(!is_given, "{option} does not apply to {name}");
    }
    Ok(())
}

/// Runs one of [`STUDIES`], and saves what it finds. `None` after a dry run.
pub fn study(options: &Options, console: &dyn Console) -> Result<Option<Findings>> {
    refuse_foreign_options(options)?;
    let name = options.scenario.to_string_lossy();
    let (simulated, places) = (is_simulated(&name), is_placement(&name));
    let rounds = options.rounds.unwrap_or(3);
    check_rounds(rounds)?;
    if options.dry_run {
        let place = ["on a local Hadoop of its own", "in the simulator"][usize::from(simulated)];
        console.show_plan(&format!("It makes {rounds} rounds {place}.\n"));
        return Ok(None);
    }
    let default_dir = || PathBuf::from(format!("ibis-compare-{name}"));
    let study = Study {
        options,
        console,
        store: Store::open(&options.out.clone().unwrap_or_else(default_dir))?,
        rounds,
        simulated,
    };
    match &*name {
        _ if places => study.save(placement::measure(&study)?),
        "metadata-storm-simulated" => study.save(storm::measure(&study)?),
        _ => study.save(rebalance::measure(&study)?),
    }
    .map(Some)
}

impl Study<'_> {
    pub fn stage(&self) -> Result<Stage> {
        let options = self.options;
        let version = (options.hadoop_version.as_deref()).unwrap_or(Hadoop::DEFAULT_VERSION);
        let home = options.program.ancestors().nth(2);
        let dist = Dist::at(home.context("ibis is not in bin/")?)?;
        ensure!(
            demo::require_tools(version, None)?,
            "this scenario makes slow disks, which takes root"
        );
        let hadoop = demo::fetch_hadoop(version, &|step| self.console.progress(step))?;
        let workspace = Workspace::create()?;
        Ok(Stage {
            _guard: guard::start(&options.program, &self.store, Some(&workspace))?,
            dist,
            hadoop,
            version: version.into(),
            workspace,
        })
    }

    fn save<C: Case>(&self, (setting, cases): (String, Vec<C>)) -> Result<Findings> {
        let saved = Saved {
            version: 1,
            simulated: self.simulated,
            setting: &setting,
            cases: &cases,
        };
        let file = self.store.dir().join(&self.options.scenario);
        write_json(&file.with_extension("json"), &saved)?;
        Ok(Findings {
            json: serde_json::to_string_pretty(&saved)? + "\n",
            header: C::HEADER,
            rows: cases.iter().map(C::cells).collect(),
            setting,
        })
    }
}

pub(super) fn with_range(spread: Spread, digits: usize) -> String {
    let (median, least, most) = (spread.median, spread.least, spread.most);
    format!("{median:.digits$} ({least:.digits$} to {most:.digits$})")
}
