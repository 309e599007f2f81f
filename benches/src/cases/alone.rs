//! What IBIS costs one stream that has the disk to itself.

use anyhow::Result;
use ibis_lab::{MIB, Workload};

use crate::case::{Case, Figures, Rig, Side, mib};
use crate::table::{Table, Target};

pub const VICTIM_BYTES: u64 = 400 * MIB;
pub const VICTIM_WEIGHT: u32 = 32;

pub const READ: Case = Case {
    name: "alone-read",
    about: "A reader alone",
    rig: &Rig::ONE_NODE,
    needs: &[],
    measure: |side| run(side, &reader(side)?, None),
    report: |table| report(table, "A reader"),
};

pub const WRITE: Case = Case {
    name: "alone-write",
    about: "A writer alone",
    measure: |side| {
        let writer = Workload::write("/out", 1, side.scaled(VICTIM_BYTES));
        run(side, &writer, None)
    },
    report: |table| report(table, "A writer"),
    ..READ
};

/// The victim of the cases that have a hog. Its input is there on return.
pub fn reader(side: &Side) -> Result<Workload> {
    let bytes = side.scaled(VICTIM_BYTES);
    side.input(&[Workload::write("/victim", 1, bytes)])?;
    Ok(Workload::read("/victim", 1, bytes).weighing(VICTIM_WEIGHT))
}

/// `rate` is the one that TestDFSIO reports. The other rates cover the same time.
pub fn run(side: &Side, victim: &Workload, hog: Option<&Workload>) -> Result<Figures> {
    let run = side.trials.victim(victim, hog)?;
    let mut figures = Figures::default()
        .with("rate", mib(run.rate))
        .with("job-seconds", run.job_seconds);
    if hog.is_some() {
        figures = figures.with("hog-rate", mib(run.during.rate(1)));
    }
    figures.with_load("", &run.during)
}

fn report(table: &mut Table, name: &str) {
    let label = |what| format!("{name} alone: {what}");
    table.figure(label("rate, MiB/s"), "rate");
    table.figure(label("whole job, s"), "job-seconds");
    table.row(
        label("whole job, % slower than stock"),
        Target::AtMost(3.0),
        |run| Some(run.percent_of_stock("job-seconds")? - 100.0),
    );
}
