//! A job on three nodes and a job on two of them share the cluster's total by weight.
//!
//! Fair disks alone would give 2:1 for 1:1, 12.5:1 for 8:1, and 48.5:1 for 32:1.

use std::time::Duration;

use anyhow::Result;
use ibis_lab::{MIB, Workload};

use super::spread;
use crate::case::{Case, Figures, Side, mib};
use crate::results::System;
use crate::table::{Run, Table, Target};

/// The wide job's weight, and the percentage by which the ratio may be off.
const RATIOS: [(u32, f64); 3] = [(1, 2.0), (8, 2.0), (32, 3.0)];
/// A hundred windows of the lighter job.
const LEAST_BYTES: u64 = 100 * MIB;
const LEAST_TIME: Duration = Duration::from_secs(20);

pub const UNEVEN: Case = Case {
    name: "uneven-spread",
    about: "A reader on three nodes against one on two, at 1:1, 8:1 and 32:1",
    rig: &spread::RIG,
    needs: &[],
    measure,
    report,
};

/// The job on three nodes, and the job on two. Their input is there on return.
pub fn wide_and_narrow(side: &Side) -> Result<[Workload; 2]> {
    Ok([
        spread::reader(side, "/first", spread::NODES)?,
        spread::reader(side, "/second", spread::NODES - 1)?,
    ])
}

fn measure(side: &Side) -> Result<Figures> {
    let [wide, narrow] = wide_and_narrow(side)?;
    let share = |weight| {
        let jobs = [wide.clone().weighing(weight), narrow.clone()];
        spread::trials(side).share(&jobs, side.scaled(LEAST_BYTES), LEAST_TIME)
    };
    // Stock Hadoop knows no weights, so one run serves for every ratio.
    let stock = (side.system == System::Stock).then(|| share(1));
    let stock = stock.transpose()?;
    RATIOS
        .iter()
        .try_fold(Figures::default(), |figures, &(weight, _)| {
            let interval = stock.clone().map_or_else(|| share(weight), Ok)?;
            figures
                .with(format!("{weight}:1 wide-rate"), mib(interval.rate(0)))
                .with(format!("{weight}:1 narrow-rate"), mib(interval.rate(1)))
                .with_load(&format!("{weight}:1 "), &interval)
        })
}

fn report(table: &mut Table) {
    for (weight, tolerance) in RATIOS {
        let label = |what| format!("Three nodes against two at {weight}:1: {what}");
        let rate = |whose| format!("{weight}:1 {whose}-rate");
        let ratio = |run: Run| Some(run.get(&rate("wide"))? / run.get(&rate("narrow"))?);
        table.row(label("ratio of totals"), Target::None, ratio);
        table.row(
            label("error of the ratio, %"),
            Target::Within(tolerance),
            |run| Some(100.0 * (ratio(run.with_ibis()?)? / f64::from(weight) - 1.0)),
        );
        table.row(label("total, % of stock"), Target::AtLeast(97.0), |run| {
            run.percent_of_stock(&rate("device"))
        });
    }
}
