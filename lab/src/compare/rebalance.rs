//! Skewed reads with and without `ibis rebalance`. There is no victim and no hog.

mod real;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use ibis_settings::state_file;
use ibis_simulator::{Migration, Skew};
use serde::Serialize;

use super::results::MOST_ROUNDS;
use super::store::Store;
use super::{Console, Options, Spread};
use crate::{MIB, interrupt};

/// The names of the real scenario and of the simulated one.
pub const SCENARIOS: [&str; 2] = ["rebalance", "rebalance-simulated"];

const SIMULATED_NODES: usize = 1000;
const SKEWS: [(&str, Skew); 5] = [
    ("On a fifth of the nodes", Skew::Grown(0.2)),
    ("On half of the nodes", Skew::Grown(0.5)),
    ("Anywhere, Zipf 0.6", Skew::Zipf(0.6)),
    ("Anywhere, Zipf 1", Skew::Zipf(1.0)),
    ("None: even reads", Skew::None),
];

/// What a comparison of migration found.
#[derive(Debug, Serialize)]
pub struct Findings {
    /// Of this format: 1.
    pub version: u32,
    /// Whether the figures are the simulator's.
    pub simulated: bool,
    /// What was run, for people.
    pub setting: String,
    /// One for each kind of skew.
    pub cases: Vec<Case>,
}

/// One kind of skew.
#[derive(Debug, Serialize)]
pub struct Case {
    /// Where the hot data is.
    pub hot_data: &'static str,
    /// What the readers got with nothing moved.
    pub unmoved_mib_per_second: Spread,
    /// What they got after migration.
    pub moved_mib_per_second: Spread,
    /// The second over the first, round by round.
    pub ratio: Spread,
    /// What the migration copied.
    pub moved_mib: Spread,
}

/// One round's rates in MiB a second, unmoved and moved, and the MiB that were moved.
type Round = [f64; 3];

impl Case {
    /// The headings of [`Case::cells`].
    pub const HEADER: [&str; 5] = [
        "Hot data",
        "Unmoved, MiB/s",
        "Rebalanced, MiB/s",
        "Ratio",
        "Moved, MiB",
    ];

    fn of(hot_data: &'static str, rounds: &[Round]) -> Option<Self> {
        let spread = |figure: fn(&Round) -> f64| Spread::of(rounds.iter().map(figure));
        Some(Self {
            hot_data,
            unmoved_mib_per_second: spread(|it| it[0])?,
            moved_mib_per_second: spread(|it| it[1])?,
            ratio: spread(|it| it[1] / it[0])?,
            moved_mib: spread(|it| it[2])?,
        })
    }

    /// Medians, with ranges.
    pub fn cells(&self) -> [String; 5] {
        let range = |it: Spread, digits: usize| {
            let (median, least, most) = (it.median, it.least, it.most);
            format!("{median:.digits$} ({least:.digits$} to {most:.digits$})")
        };
        [
            self.hot_data.into(),
            range(self.unmoved_mib_per_second, 0),
            range(self.moved_mib_per_second, 0),
            range(self.ratio, 2),
            range(self.moved_mib, 0),
        ]
    }
}

/// Whether `scenario` is one of [`SCENARIOS`].
pub fn is_scenario(scenario: &Path) -> bool {
    SCENARIOS.iter().any(|name| scenario.as_os_str() == *name)
}

/// Runs one of [`SCENARIOS`], and saves what it finds. `None` after a dry run.
pub fn measure(options: &Options, console: &dyn Console) -> Result<Option<Findings>> {
    let simulated = options.scenario.as_os_str() == SCENARIOS[1];
    ensure!(
        (options.trace.is_none() && options.dir.is_none() && options.percent.is_none())
            && (options.skip.is_empty() && options.most_runs.is_none())
            && !(options.retry || options.without_ibis)
            && !(simulated && options.hadoop_version.is_some()),
        "this scenario takes only --rounds, --out, --dry-run, --json and, unless it is simulated, \
         --hadoop-version"
    );
    let rounds = options.rounds.unwrap_or(3);
    ensure!(
        (1..=MOST_ROUNDS).contains(&rounds),
        "--rounds: expected 1 to {MOST_ROUNDS}"
    );
    if options.dry_run {
        let place = ["on a local Hadoop of its own", "in the simulator"][usize::from(simulated)];
        console.show_plan(&format!("It makes {rounds} rounds {place}.\n"));
        return Ok(None);
    }
    let default_dir = || PathBuf::from(format!("ibis-compare-{}", options.scenario.display()));
    let store = Store::open(&options.out.clone().unwrap_or_else(default_dir))?;
    let (setting, cases) = match simulated {
        true => simulate(rounds, console)?,
        false => real::measure(options, console, &store, rounds)?,
    };
    let findings = Findings {
        version: 1,
        simulated,
        setting,
        cases,
    };
    let file = store.dir().join(&options.scenario).with_extension("json");
    state_file::write(&file, &serde_json::to_string_pretty(&findings)?)?;
    Ok(Some(findings))
}

fn simulate(rounds: u32, console: &dyn Console) -> Result<(String, Vec<Case>)> {
    let mut cases = Vec::new();
    for (name, skew) in SKEWS {
        console.progress(&format!("Hot data: {name}"));
        let mut figures = Vec::new();
        for seed in 0..rounds {
            interrupt::check()?;
            let mut scenario = Migration::new(SIMULATED_NODES, skew);
            scenario.seed = seed.into();
            let moved = scenario.run();
            scenario.goals = None;
            let (last, mib) = (scenario.periods - 1, |bytes: u64| bytes as f64 / MIB as f64);
            let [before, after] = [scenario.run()[last], moved[last]]
                .map(|it| mib(it.read_bytes) / scenario.period.as_secs_f64());
            figures.push([
                before,
                after,
                mib(moved.iter().map(|it| it.moved_bytes).sum()),
            ]);
        }
        cases.extend(Case::of(name, &figures));
    }
    let setting = format!(
        "SIMULATED: {SIMULATED_NODES} nodes with a hard disk, 300 replicas and two readers each. \
         The fourth hour, with a migration at the start of each but the first"
    );
    Ok((setting, cases))
}
