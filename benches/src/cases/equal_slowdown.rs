//! TeraSort beside TeraGen, with and without the broker's totals, as in the IBIS paper.
//!
//! TeraSort's input is three quarters on the first node and a quarter on the third, and its output
//! is on the first. TeraGen writes a replica on each of the first two. For each way of
//! synchronizing, the weight that slows both jobs most nearly alike is the one that counts.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::Result;
use ibis_lab::{MIB, Workload, wait_for};

use super::spread;
use crate::case::{Case, Figures, Side};
use crate::results::System;
use crate::table::{Run, Table, Target};

/// TeraSort's, against TeraGen's 1.
const WEIGHTS: [u32; 3] = [1, 4, 32];
const SYNCS: [&str; 2] = ["none", "periodic"];
/// The node of each of TeraSort's input files.
const INPUT_NODES: [usize; 4] = [0, 0, 0, 2];
const INPUT_FILE_BYTES: u64 = 128 * MIB;
const TERAGEN_MAPS: usize = 2;
const TERAGEN_MAP_BYTES: u64 = 640 * MIB;
const PATIENCE: Duration = Duration::from_secs(900);

pub const TERASORT: Case = Case {
    name: "equal-slowdown",
    about: "TeraSort and TeraGen on unevenly spread data, with `periodic` and with `none`",
    rig: &spread::RIG,
    needs: &[],
    measure,
    report,
};

fn measure(side: &Side) -> Result<Figures> {
    write_input(side)?;
    let [sort_alone] = seconds(side, [terasort(1)])?;
    let [gen_alone] = seconds(side, [teragen(side)])?;
    let slowdowns = |weight| {
        let [sort, generate] = seconds(side, [terasort(weight), teragen(side)])?;
        anyhow::Ok([sort / sort_alone, generate / gen_alone].map(|it| 100.0 * (it - 1.0)))
    };
    let mut figures = Figures::default()
        .with("terasort-alone-seconds", sort_alone)
        .with("teragen-alone-seconds", gen_alone);
    for sync in SYNCS {
        let mut runs = Vec::new();
        if side.system == System::Ibis {
            with_sync(side, sync, || {
                for weight in WEIGHTS {
                    runs.push((weight, slowdowns(weight)?));
                }
                Ok(())
            })?;
        } else if sync == "none" {
            runs.push((1, slowdowns(1)?));
        }
        let gap = |(_, [sort, generate]): &(u32, [f64; 2])| (sort - generate).abs();
        let most_equal = runs.into_iter().min_by(|a, b| gap(a).total_cmp(&gap(b)));
        if let Some((weight, [sort, generate])) = most_equal {
            figures = figures
                .with(format!("{sync} weight"), f64::from(weight))
                .with(format!("{sync} terasort-percent"), sort)
                .with(format!("{sync} teragen-percent"), generate);
        }
    }
    Ok(figures)
}

fn write_input(side: &Side) -> Result<()> {
    side.cluster.make_dir("/unsorted", None)?;
    side.cluster.make_dir("/first-two", Some("ONE_SSD"))?;
    for (index, node) in INPUT_NODES.into_iter().enumerate() {
        let place = format!("/unsorted/part{index}");
        if !side.cluster.exists(&place)? {
            let writer = |dir: &str| Workload::teragen(dir, 1, side.scaled(INPUT_FILE_BYTES));
            spread::write_on(side, node, writer, "/written")?;
            side.cluster.rename("/written/part-m-00000", &place)?;
            side.cluster.delete("/written")?;
        }
    }
    Ok(())
}

fn terasort(weight: u32) -> Vec<String> {
    let line = format!(
        "org.apache.hadoop.examples.terasort.TeraSort -Dibis.job.weight={weight} \
         -Dmapreduce.job.reduces=2 /unsorted /sorted"
    );
    line.split(' ').map(str::to_owned).collect()
}

fn teragen(side: &Side) -> Vec<String> {
    let bytes = side.scaled(TERAGEN_MAP_BYTES);
    let job = Workload::teragen("/first-two/out", TERAGEN_MAPS, bytes);
    job.with("dfs.replication", 2).command_line()
}

/// Starts the jobs together, and returns how long each took.
fn seconds<const N: usize>(side: &Side, lines: [Vec<String>; N]) -> Result<[f64; N]> {
    side.trials.settle()?;
    let start = Instant::now();
    let jobs = lines.iter().map(|line| side.cluster.submit(line));
    let mut jobs = jobs.collect::<Result<Vec<_>>>()?;
    let mut took = [0.0; N];
    wait_for("the jobs", PATIENCE, || {
        for (job, took) in jobs.iter_mut().zip(&mut took) {
            if *took == 0.0 && job.succeeded()? {
                *took = start.elapsed().as_secs_f64();
            }
        }
        Ok((!took.contains(&0.0)).then_some(()))
    })?;
    side.cluster.delete("/sorted")?;
    side.cluster.delete("/first-two/out")?;
    Ok(took)
}

/// Runs `work` with that `ibis.broker.sync`.
fn with_sync(side: &Side, sync: &str, work: impl FnOnce() -> Result<()>) -> Result<()> {
    let site = side.cluster.nodes()[0].conf_dir().join("ibis-site.xml");
    let original = fs::read_to_string(&site)?;
    let property = format!("<property name=\"ibis.broker.sync\" value=\"{sync}\"/>");
    let end = "</configuration>";
    fs::write(&site, original.replace(end, &(property + end)))?;
    wait_for("the broker to follow its settings", PATIENCE, || {
        Ok((side.cluster.broker_status()?.sync.to_string() == sync).then_some(()))
    })?;
    work()?;
    Ok(fs::write(&site, original)?)
}

fn report(table: &mut Table) {
    let label = |what: &str| format!("TeraSort beside TeraGen: {what}");
    table.figure(label("TeraSort alone, s"), "terasort-alone-seconds");
    table.figure(label("TeraGen alone, s"), "teragen-alone-seconds");
    for sync in SYNCS {
        for (what, figure) in [
            ("TeraSort's weight", "weight"),
            ("TeraSort's slowdown, %", "terasort-percent"),
            ("TeraGen's slowdown, %", "teragen-percent"),
        ] {
            let name = label(&format!("`{sync}`, {what}"));
            table.figure(name, &format!("{sync} {figure}"));
        }
    }
    let sum = |run: Run, sync| {
        let percent = |job| run.get(&format!("{sync} {job}-percent"));
        Some(percent("terasort")? + percent("teragen")?)
    };
    table.row(
        label("average slowdown, % lower than with `none`"),
        Target::AtLeast(25.0),
        |run| Some(100.0 * (1.0 - sum(run, "periodic")? / sum(run, "none")?)),
    );
}
