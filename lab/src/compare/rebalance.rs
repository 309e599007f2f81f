//! Skewed reads with and without `ibis rebalance`.

mod real;

use anyhow::Result;
use ibis_simulator::{Migration, Skew};
use serde::Serialize;

use super::study::{self, Study, with_range};
use super::{Console, Spread};
use crate::{MIB, interrupt};

const SIMULATED_NODES: usize = 1000;
const SKEWS: [(&str, Skew); 5] = [
    ("On a fifth of the nodes", Skew::Grown(0.2)),
    ("On half of the nodes", Skew::Grown(0.5)),
    ("Anywhere, Zipf 0.6", Skew::Zipf(0.6)),
    ("Anywhere, Zipf 1", Skew::Zipf(1.0)),
    ("None: even reads", Skew::None),
];

/// One kind of skew.
#[derive(Debug, Serialize)]
pub(super) struct Case {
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
}

impl study::Case for Case {
    const HEADER: &[&str] = &[
        "Hot data",
        "Unmoved, MiB/s",
        "Rebalanced, MiB/s",
        "Ratio",
        "Moved, MiB",
    ];

    fn cells(&self) -> Vec<String> {
        vec![
            self.hot_data.into(),
            with_range(self.unmoved_mib_per_second, 0),
            with_range(self.moved_mib_per_second, 0),
            with_range(self.ratio, 2),
            with_range(self.moved_mib, 0),
        ]
    }
}

pub(super) fn measure(study: &Study) -> Result<(String, Vec<Case>)> {
    match study.simulated {
        true => simulate(study.rounds, study.console),
        false => real::measure(study),
    }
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
