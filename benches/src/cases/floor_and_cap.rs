//! A floor and a cap, each over three nodes.

use std::time::Duration;

use anyhow::Result;
use ibis_lab::{MIB, Workload};

use super::spread;
use crate::case::{Case, Figures, Side, mib};
use crate::table::{Table, Target};

/// Two thirds of the cluster, which no weight or number of maps gives the job here.
const FLOOR: u64 = 40 * MIB;
/// More than one disk can give, so it cannot be met on one node.
const CAP: u64 = 30 * MIB;
const HOG_WEIGHT: u32 = 32;
const INTERVAL: Duration = Duration::from_secs(20);

pub const BANDWIDTH: Case = Case {
    name: "floor",
    about: "A reader with a floor on three nodes, beside a hog of weight 32",
    rig: &spread::RIG,
    needs: &[],
    measure: |side| {
        let job = spread::reader(side, "/first", spread::NODES)?;
        let hog = spread::reader(side, "/second", spread::NODES)?;
        let job = job.with("ibis.job.bandwidth", FLOOR);
        measure(side, &[job, hog.weighing(HOG_WEIGHT)])
    },
    report: |table| report(table, "floor beside a hog", FLOOR, 5.0),
};

pub const LIMIT: Case = Case {
    name: "cap",
    about: "A reader with a cap, alone on three nodes",
    measure: |side| {
        let job = spread::reader(side, "/first", spread::NODES)?;
        measure(side, &[job.with("ibis.job.limit", CAP)])
    },
    report: |table| report(table, "cap across three nodes", CAP, 3.0),
    ..BANDWIDTH
};

fn measure(side: &Side, jobs: &[Workload]) -> Result<Figures> {
    let interval = spread::trials(side).share(jobs, 0, INTERVAL)?;
    let figures = Figures::default().with("rate", mib(interval.rate(0)));
    figures.with_load("", &interval)
}

fn report(table: &mut Table, name: &str, declared: u64, tolerance: f64) {
    let label = |what| format!("A {} MiB/s {name}: {what}", declared / MIB);
    table.figure(label("rate, MiB/s"), "rate");
    table.row(label("error, %"), Target::Within(tolerance), |run| {
        Some(100.0 * (run.with_ibis()?.get("rate")? / mib(declared as f64) - 1.0))
    });
    table.figure(label("all jobs, MiB/s"), "device-rate");
}
