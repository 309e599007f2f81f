//! How well a reader's stream is protected from a hog.

use anyhow::Result;
use ibis_lab::{GIB, Workload};

use super::alone;
use crate::case::{Case, Rig, Side};
use crate::table::{Table, Target};

pub const HOG_MAPS: usize = 6;
/// Two such files last the heavy job of a split for 40 s, and six last the hog for two minutes.
const HEAVY_FILE_BYTES: u64 = GIB;

pub const READERS: Case = Case {
    name: "beside-readers",
    about: "A reader at 32:1 beside a six-map reader",
    rig: &Rig::ONE_NODE,
    needs: &[alone::READ.name],
    measure: |side| {
        let hog = heavy_reader(side, HOG_MAPS)?;
        alone::run(side, &alone::reader(side)?, Some(&hog))
    },
    report: |table| report(table, "a six-map reader"),
};

pub const TERAGEN: Case = Case {
    name: "beside-teragen",
    about: "A reader at 32:1 beside a six-map TeraGen",
    measure: |side| alone::run(side, &alone::reader(side)?, Some(&teragen())),
    report: |table| report(table, "TeraGen"),
    ..READERS
};

/// A reader with up to six maps. Its input is there on return.
pub fn heavy_reader(side: &Side, maps: usize) -> Result<Workload> {
    side.input(&[Workload::write("/heavy", HOG_MAPS, HEAVY_FILE_BYTES)])?;
    Ok(Workload::read("/heavy", maps, HEAVY_FILE_BYTES))
}

/// Three minutes of writing.
pub fn teragen() -> Workload {
    Workload::teragen("/teragen", HOG_MAPS, 3 * GIB / 2)
}

fn report(table: &mut Table, hog: &str) {
    let label = |what| format!("Reader at 32:1 beside {hog}: {what}");
    table.row(
        label("% of its rate alone on stock"),
        Target::AtLeast(90.0),
        |run| Some(100.0 * run.get("rate")? / run.stock()?.of(alone::READ.name)?.get("rate")?),
    );
    table.figure(label("whole job, s"), "job-seconds");
    table.figure(label("the hog, MiB/s"), "hog-rate");
}
