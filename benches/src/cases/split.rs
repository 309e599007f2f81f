//! Two jobs of two maps each share the disk by weight.

use std::time::Duration;

use anyhow::Result;
use ibis_lab::{GIB, MIB, Workload};

use super::beside;
use crate::case::{Case, Figures, Rig, Side, mib};
use crate::results::System;
use crate::table::{Run, Table, Target};

const WEIGHTS: [u32; 2] = [2, 8];
const MAPS: usize = 2;
const LIGHT_FILE_BYTES: u64 = 640 * MIB;
/// What the lighter job must move while it is counted.
const LEAST_BYTES: u64 = 128 * MIB;
/// The disk releases its budget in steps of 100 ms, which this keeps below 1%.
const LEAST_TIME: Duration = Duration::from_secs(12);

pub const READ: Case = Case {
    name: "split-read",
    about: "Two readers at 2:1 and at 8:1",
    rig: &Rig::ONE_NODE,
    needs: &[],
    measure: |side| {
        let heavy = beside::heavy_reader(side, MAPS)?;
        side.input(&[Workload::write("/light", MAPS, LIGHT_FILE_BYTES)])?;
        let light = Workload::read("/light", MAPS, LIGHT_FILE_BYTES);
        measure(side, &heavy, &light)
    },
    report: |table| report(table, "readers"),
};

pub const WRITE: Case = Case {
    name: "split-write",
    about: "Two writers at 2:1 and at 8:1",
    measure: |side| {
        let writer = |dir| Workload::write(dir, MAPS, 2 * GIB);
        measure(side, &writer("/heavy-out"), &writer("/light-out"))
    },
    report: |table| report(table, "writers"),
    ..READ
};

fn measure(side: &Side, heavy: &Workload, light: &Workload) -> Result<Figures> {
    let share = |weight| {
        let jobs = [heavy.clone().weighing(weight), light.clone().weighing(1)];
        (side.trials).share(&jobs, side.scaled(LEAST_BYTES), LEAST_TIME)
    };
    // Stock Hadoop knows no weights, so one run serves for both ratios.
    let stock = (side.system == System::Stock).then(|| share(1));
    let stock = stock.transpose()?;
    let mut figures = Figures::default();
    for weight in WEIGHTS {
        let interval = stock.clone().map_or_else(|| share(weight), Ok)?;
        figures = figures
            .with(format!("{weight}:1 heavy-rate"), mib(interval.rate(0)))
            .with(format!("{weight}:1 light-rate"), mib(interval.rate(1)))
            .with_load(&format!("{weight}:1 "), &interval)?;
    }
    Ok(figures)
}

fn report(table: &mut Table, name: &str) {
    for weight in WEIGHTS {
        let label = |what| format!("Two {name} at {weight}:1: {what}");
        let [heavy, light, total] =
            ["heavy", "light", "device"].map(|whose| format!("{weight}:1 {whose}-rate"));
        let ratio = |run: Run| Some(run.get(&heavy)? / run.get(&light)?);
        table.row(label("ratio"), Target::None, ratio);
        table.row(label("error of the ratio, %"), Target::Within(5.0), |run| {
            Some(100.0 * (ratio(run.with_ibis()?)? / f64::from(weight) - 1.0))
        });
        table.figure(label("total, MiB/s"), &total);
        table.row(label("total, % of stock"), Target::AtLeast(95.0), |run| {
            run.percent_of_stock(&total)
        });
    }
}
