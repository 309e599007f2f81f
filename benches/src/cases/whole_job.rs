//! What a hog costs a disk-bound job from submission to end, with the CPU's part set apart.
//!
//! The victim runs alone, beside the hog, and with IBIS also beside threads that use as much CPU in
//! each stage as the hog did. What it loses beyond the third run is the disk's part.

use std::time::{Duration, Instant};

use anyhow::Result;
use ibis_lab::engines::Spark;
use ibis_lab::{Interval, Job, Stage, wait_for};

use super::alone;
use crate::case::{Case, Figures, Side, mib};
use crate::jobs::{self, ENGINES, JOB_LIMIT, OUTPUT};
use crate::results::System;
use crate::spinners::Spinners;
use crate::table::{Run, Table, Target};

/// Throughput is counted for this long from the victim's start, on both systems, so that each
/// interval has all of the victim's work and whatever the hog can add.
const THROUGHPUT_TIME: Duration = Duration::from_secs(60);

pub const TERAGEN: Case = Case {
    name: "whole-teragen",
    about: "A whole disk-bound job at 32:1 beside TeraGen, stage by stage",
    rig: &ENGINES,
    needs: &[],
    measure: |side| measure(side, || jobs::teragen(side)),
    report: |table| report(table, "TeraGen"),
};

pub const TERASORT: Case = Case {
    name: "whole-terasort",
    about: "The same beside TeraSort",
    measure: |side| {
        let input = jobs::rows(side, 6)?;
        measure(side, || jobs::terasort(side, &input))
    },
    report: |table| report(table, "TeraSort"),
    ..TERAGEN
};

pub const SPARK: Case = Case {
    name: "whole-spark",
    about: "The same beside a Spark sort",
    measure: |side| {
        let input = jobs::rows(side, 6)?;
        let sort = Spark::fetch()?.sort(side.cluster)?;
        measure(side, || sort.submit(&input, OUTPUT, &[]))
    },
    report: |table| report(table, "a Spark sort"),
    ..TERAGEN
};

fn measure(side: &Side, hog: impl FnOnce() -> Result<Job>) -> Result<Figures> {
    let victim = alone::reader(side)?;
    side.trials.settle()?;
    let alone = side.trials.stages(&victim, |_| ())?;

    let (beside_hog, total_rate) = jobs::beside(side, hog, || {
        let (start, bytes) = (Instant::now(), jobs::device_bytes(side)?);
        let stages = side.trials.stages(&victim, |_| ())?;
        wait_for("the interval's end", JOB_LIMIT, || {
            Ok((start.elapsed() >= THROUGHPUT_TIME.mul_f64(side.scale)).then_some(()))
        })?;
        let moved = jobs::device_bytes(side)? - bytes;
        Ok((stages, mib(moved as f64) / start.elapsed().as_secs_f64()))
    })?;

    let hog_cores = |stage: usize| {
        let extra = cpu_seconds(&beside_hog[stage]) - cpu_seconds(&alone[stage]);
        // A stage too short to be seen has the length of one look.
        extra.max(0.0) / beside_hog[stage].seconds.max(0.1)
    };
    let mut runs = Vec::new();
    // On stock Hadoop the disk's part dwarfs the CPU's.
    if side.system == System::Ibis {
        let stages = Spinners::beside(|spinners| {
            (side.trials).stages(&victim, |stage| {
                spinners.use_cores(hog_cores(stage as usize))
            })
        })?;
        runs.push(("cpu", stages));
    }
    runs.extend([("alone", alone), ("hog", beside_hog)]);

    let mut figures = Figures::default().with("device-rate", total_rate);
    for (company, stages) in runs {
        let seconds: f64 = stages.iter().map(|stage| stage.seconds).sum();
        let cpu: f64 = stages.iter().map(cpu_seconds).sum();
        figures = figures
            .with(format!("{company} job-seconds"), seconds)
            .with(format!("{company} busy-cores"), cpu / seconds);
        for (stage, interval) in Stage::ALL.iter().zip(stages) {
            let name = format!("{company} {}-seconds", stage.name());
            figures = figures.with(name, interval.seconds);
        }
    }
    Ok(figures)
}

fn cpu_seconds(interval: &Interval) -> f64 {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    interval.cpu_busy * interval.seconds * cores as f64
}

fn report(table: &mut Table, hog: &str) {
    let label = |what: &str| format!("Whole job at 32:1 beside {hog}: {what}");
    let seconds = |run: Run, company, part| run.get(&format!("{company} {part}-seconds"));
    let lost = |run: Run, worse, better, part| {
        Some(seconds(run, worse, part)? - seconds(run, better, part)?)
    };
    let percent_lost = |run: Run, better| {
        Some(100.0 * lost(run, "hog", better, "job")? / seconds(run, "alone", "job")?)
    };
    table.figure(label("alone, s"), "alone job-seconds");
    table.row(label("% slower than alone"), Target::None, |run| {
        percent_lost(run, "alone")
    });
    table.row(
        label("% slower, beyond a CPU-only rival"),
        Target::AtMost(8.0),
        |run| percent_lost(run, "cpu"),
    );
    table.figure(label("busy cores"), "hog busy-cores");
    table.figure(
        label("busy cores with the CPU-only rival"),
        "cpu busy-cores",
    );
    table.row(label("total, % of stock"), Target::AtLeast(96.0), |run| {
        run.percent_of_stock("device-rate")
    });
    for part in Stage::ALL.map(Stage::name) {
        for (cause, worse, better) in [("CPU", "cpu", "alone"), ("disk", "hog", "cpu")] {
            let label = label(&format!("{part}, s lost to the {cause}"));
            table.row(label, Target::None, |run| lost(run, worse, better, part));
        }
    }
}
