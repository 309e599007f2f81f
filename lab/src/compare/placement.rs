//! Hadoop's placement against IBIS's: writers beside disks that are loaded from outside.

mod real;

use std::time::Duration;

use anyhow::{Result, ensure};
use ibis_simulator::{Outside, Writes};
use serde::Serialize;

use super::study::{self, Study, with_range};
use super::{Console, Spread};
use crate::interrupt;

const CASES: [(Outside, &str); 3] = [
    (Outside::ThirdOfNodes, "A third of the nodes"),
    (Outside::ThirdOfDisks, "A third of the disks"),
    (Outside::Even, "All, evenly"),
];
const SIMULATED_NODES: usize = 1000;
const SIMULATED_DISKS: usize = 6;
const SIMULATED_DISK_MIB_PER_S: f64 = 128.0;

/// One kind of outside load. Rates are MiB a second, and pairs are Hadoop's and then IBIS's.
#[derive(Debug, Serialize)]
pub(super) struct Case {
    /// Which disks are loaded.
    pub loaded: &'static str,
    /// What the writers wrote, not counting replicas.
    pub writers: [Spread; 2],
    /// IBIS's rate over Hadoop's, round by round.
    pub ratio: Spread,
    /// What the load from outside moved.
    pub outside: [Spread; 2],
}

impl study::Case for Case {
    const HEADER: &[&str] = &[
        "Loaded",
        "Hadoop's, MiB/s",
        "By load, MiB/s",
        "Ratio",
        "Outside, Hadoop's",
        "Outside, by load",
    ];

    fn cells(&self) -> Vec<String> {
        let [stock, ibis] = self.writers.map(|it| with_range(it, 1));
        let [before, after] = self.outside.map(|it| format!("{:.1}", it.median));
        let ratio = with_range(self.ratio, 2);
        vec![self.loaded.into(), stock, ibis, ratio, before, after]
    }
}

/// The writers' MiB a second, and the outside load's.
type Rates = [f64; 2];
/// Makes one run: of a round, with that load, and by load or not.
type Run<'a> = &'a mut dyn FnMut(u32, Outside, bool) -> Result<Rates>;

pub(super) fn measure(study: &Study) -> Result<(String, Vec<Case>)> {
    let percent = study.options.percent.unwrap_or(100);
    let in_turn = |run: Run| interleave(study.rounds, study.console, run);
    match study.simulated {
        true => simulate(Duration::from_secs(30) * percent / 100, in_turn),
        false => real::measure(study, percent, in_turn),
    }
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
