//! A log beside a balancer that has no cap.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use ibis_lab::{GIB, wait_for};

use super::TWO_NODES;
use super::load::{self, Load};
use crate::case::{Case, Figures, Side, mib};
use crate::table::{Table, Target};

const BALANCER: &str = "org.apache.hadoop.hdfs.server.balancer.Balancer";
/// For each of the log's two ways of flushing. Half of the data takes the balancer 50 s.
const SECONDS: f64 = 15.0;
const DATA_BYTES: u64 = 5 * GIB;
/// The slow disk hands out its budget this often, which makes one turn.
const TURN_MS: f64 = 100.0;
const FLUSHES: [&str; 2] = ["hflush", "hsync"];

pub const LOG: Case = Case {
    name: "log-beside-balancer",
    about: "A client that flushes 4 KiB 100 times a second, beside an uncapped balancer",
    rig: &TWO_NODES,
    needs: &[],
    measure,
    report,
};

fn measure(side: &Side) -> Result<Figures> {
    load::fill(side, "/uneven", side.scaled(DATA_BYTES))?;
    let seconds = (SECONDS * side.scale).ceil() as u64;
    let log = || Load::run(side, ["log", "log", "/log"], seconds, &[0, 1]);
    let alone = log()?;

    let target = &side.trials.disks()[1];
    let written = || target.counters().context("the disk has no counters");
    let balancer = side.cluster.submit(&[BALANCER, "-threshold", "1"])?;
    wait_for(
        "the balancer's first move",
        Duration::from_secs(120),
        || Ok(balancer.log().contains("Start moving").then_some(())),
    )?;
    let (started, before) = (Instant::now(), written()?.written_bytes);
    let beside = log()?;
    let moved = mib((written()?.written_bytes - before) as f64) / started.elapsed().as_secs_f64();
    let outlasted = !balancer.log().contains("The cluster is balanced");
    drop(balancer);
    load::clear(side, &["/uneven", "/log", "/system"])?;
    // At a trial's size the balancer has too little to do.
    anyhow::ensure!(
        outlasted || side.scale < 1.0,
        "the balancer ended before the log"
    );

    let mut figures = Figures::default().with("balancer-rate", moved);
    for flush in FLUSHES {
        let name = format!("{flush}-p99-ms");
        figures = (figures.with(format!("alone {name}"), alone.figure(&name)?))
            .with(&name, beside.figure(&name)?);
    }
    Ok(figures)
}

fn report(table: &mut Table) {
    let label = |what: &str| format!("A log beside the balancer: {what}");
    for flush in FLUSHES {
        let name = format!("{flush}-p99-ms");
        table.figure(label(&format!("{flush} p99, ms")), &name);
        table.row(
            label(&format!("{flush} p99 beyond twice that alone, ms")),
            Target::AtMost(TURN_MS),
            |run| Some(run.get(&name)? - 2.0 * run.get(&format!("alone {name}"))?),
        );
    }
    table.figure(
        label("writes at the balancer's target, MiB/s"),
        "balancer-rate",
    );
}
