//! Hadoop's placement against IBIS's: writers beside disks that are loaded from outside.
//!
//! It has no victim and no hog of the user's own, so it shares only the command with the rest.

mod real;

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use ibis_simulator::{Outside, Writes};
use serde::Serialize;

use super::results::MOST_ROUNDS;
use super::{Console, Options, Spread};
use crate::interrupt;

/// The names of the real scenario and of the simulated one.
pub const SCENARIOS: [&str; 2] = ["placement", "placement-simulated"];

const CASES: [(Outside, &str); 3] = [
    (Outside::ThirdOfNodes, "A third of the nodes"),
    (Outside::ThirdOfDisks, "A third of the disks"),
    (Outside::Even, "All, evenly"),
];
const SIMULATED_NODES: usize = 1000;
const SIMULATED_DISKS: usize = 6;
const SIMULATED_DISK_MIB_PER_S: f64 = 128.0;

/// What a comparison of placement found.
#[derive(Debug, Serialize)]
pub struct Findings {
    /// Of this format: 1.
    pub version: u32,
    /// Whether the figures are the simulator's.
    pub simulated: bool,
    /// What was run, for people.
    pub setting: String,
    /// One for each kind of outside load.
    pub cases: Vec<Case>,
}

/// One kind of outside load. Rates are MiB a second, and pairs are Hadoop's and then IBIS's.
#[derive(Debug, Serialize)]
pub struct Case {
    /// Which disks are loaded.
    pub loaded: &'static str,
    /// What the writers wrote, not counting replicas.
    pub writers: [Spread; 2],
    /// IBIS's rate over Hadoop's, round by round.
    pub ratio: Spread,
    /// What the load from outside moved.
    pub outside: [Spread; 2],
}

impl Case {
    /// The headings of [`Case::cells`].
    pub const HEADER: [&str; 6] = [
        "Loaded",
        "Hadoop's, MiB/s",
        "By load, MiB/s",
        "Ratio",
        "Outside, Hadoop's",
        "Outside, by load",
    ];

    /// Medians, with ranges for the writers.
    pub fn cells(&self) -> [String; 6] {
        let range = |it: Spread, digits: usize| {
            let (median, least, most) = (it.median, it.least, it.most);
            format!("{median:.digits$} ({least:.digits$} to {most:.digits$})")
        };
        let [stock, ibis] = self.writers.map(|it| range(it, 1));
        let [before, after] = self.outside.map(|it| format!("{:.1}", it.median));
        let ratio = range(self.ratio, 2);
        [self.loaded.into(), stock, ibis, ratio, before, after]
    }
}

/// The writers' MiB a second, and the outside load's.
type Rates = [f64; 2];
/// Makes one run: of a round, with that load, and by load or not.
type Run<'a> = &'a mut dyn FnMut(u32, Outside, bool) -> Result<Rates>;

/// Whether `scenario` is one of [`SCENARIOS`].
pub fn is_scenario(scenario: &Path) -> bool {
    SCENARIOS.iter().any(|name| scenario.as_os_str() == *name)
}

/// Runs one of [`SCENARIOS`]. `None` after a dry run.
pub fn measure(options: &Options, console: &dyn Console) -> Result<Option<Findings>> {
    let simulated = options.scenario.as_os_str() == SCENARIOS[1];
    let files = [&options.out, &options.trace, &options.dir];
    ensure!(
        files.iter().all(|it| it.is_none())
            && (options.skip.is_empty() && options.most_runs.is_none())
            && !(options.retry || options.without_ibis)
            && !(simulated && options.hadoop_version.is_some()),
        "this scenario takes only --rounds, --percent, --dry-run, --json and, unless it is \
         simulated, --hadoop-version"
    );
    let rounds = options.rounds.unwrap_or(3);
    ensure!(
        (1..=MOST_ROUNDS).contains(&rounds),
        "--rounds: expected 1 to {MOST_ROUNDS}"
    );
    if options.dry_run {
        let place = ["on a local Hadoop of its own", "in the simulator"][usize::from(simulated)];
        let runs = 2 * CASES.len() as u32 * rounds;
        console.show_plan(&format!("It makes {runs} runs {place}.\n"));
        return Ok(None);
    }
    let percent = options.percent.unwrap_or(100);
    let in_turn = |run: Run| interleave(rounds, console, run);
    let (setting, cases) = match simulated {
        true => simulate(Duration::from_secs(30) * percent / 100, in_turn)?,
        false => real::measure(options, console, percent, in_turn)?,
    };
    Ok(Some(Findings {
        version: 1,
        simulated,
        setting,
        cases,
    }))
}

/// Every second round has IBIS first, so that a steady drift favours neither.
fn interleave(rounds: u32, console: &dyn Console, run: Run) -> Result<Vec<Case>> {
    let mut found: [[Vec<Rates>; 2]; 3] = Default::default();
    for round in 1..=rounds {
        let first = round.is_multiple_of(2);
        for by_load in [first, !first] {
            for (runs, (outside, loaded)) in found.iter_mut().zip(CASES) {
                interrupt::check()?;
                let rates = run(round, outside, by_load)?;
                let arm = ["Hadoop's placement", "by load"][usize::from(by_load)];
                let rate = rates[0];
                console.progress(&format!("Round {round}, {arm}. {loaded}: {rate:.1} MiB/s"));
                ensure!(rate > 0.0, "no block was finished; raise --percent");
                runs[usize::from(by_load)].push(rates);
            }
        }
    }
    let cases = found.iter().zip(CASES).filter_map(|([stock, ibis], case)| {
        let spread = |runs: &[Rates], side: usize| Spread::of(runs.iter().map(|it| it[side]));
        Some(Case {
            loaded: case.1,
            writers: [spread(stock, 0)?, spread(ibis, 0)?],
            ratio: Spread::of(stock.iter().zip(ibis).map(|(old, new)| new[0] / old[0]))?,
            outside: [spread(stock, 1)?, spread(ibis, 1)?],
        })
    });
    Ok(cases.collect())
}

fn simulate(
    length: Duration,
    in_turn: impl FnOnce(Run) -> Result<Vec<Case>>,
) -> Result<(String, Vec<Case>)> {
    // One replica for each disk, on average.
    let writers = SIMULATED_NODES * SIMULATED_DISKS / 3;
    let cases = in_turn(&mut |round, outside, by_load| {
        let writes = Writes {
            nodes: SIMULATED_NODES,
            disks: SIMULATED_DISKS,
            writers,
            outside,
            by_load,
            length,
            seed: round.into(),
        };
        let outcome = writes.run();
        Ok([outcome.rate, outcome.outside_rate].map(|it| it * SIMULATED_DISK_MIB_PER_S))
    })?;
    let setting = format!(
        "SIMULATED: {SIMULATED_NODES} nodes with {SIMULATED_DISKS} disks of \
         {SIMULATED_DISK_MIB_PER_S} MiB/s each, and {writers} writers of three replicas"
    );
    Ok((setting, cases))
}
