//! The share of a lone job's bytes that is charged to it, by kind.
//!
//! Writes are held against the pages that the kernel saw the DataNode and the containers dirty, and
//! HDFS reads against what it fetched for the DataNode and the agent. Shuffle and spill reads mostly
//! come from the page cache, so those are held against the engine's own counters. So are local writes
//! once more, since the kernel counts a page again each time that it is written back and dirtied.

use std::time::Duration;

use anyhow::Result;
use ibis_lab::engines::{Spark, Tez};
use ibis_lab::{Charges, ContainerJvm, Job, MIB, Moved, ProcessIo, wait_for};

use crate::case::{Case, Figures, Side};
use crate::jobs::{self, ENGINES, JOB_LIMIT, OUTPUT};
use crate::results::System;
use crate::table::{Table, Target};

/// The agent judges traffic unseen only when its clients have had this long to report it.
const COVERAGE_DELAY: Duration = Duration::from_secs(7);

pub const TERASORT: Case = Case {
    name: "charged-terasort",
    about: "How much of TeraSort's I/O is charged to it",
    rig: &ENGINES,
    needs: &[],
    measure: |side| {
        let input = jobs::rows(side, 2)?;
        measure(side, || jobs::terasort(side, &input), Moved::by_mapreduce)
    },
    report: |table| report(table, "TeraSort"),
};

pub const SPARK: Case = Case {
    name: "charged-spark",
    about: "The same for a Spark sort, with the shuffle service",
    measure: |side| {
        let input = jobs::rows(side, 2)?;
        let sort = Spark::fetch()?.sort(side.cluster)?;
        let submit = || sort.submit(&input, OUTPUT, &["spark.shuffle.service.enabled=true"]);
        measure(side, submit, |_| sort.moved(OUTPUT))
    },
    report: |table| report(table, "A Spark sort"),
    ..TERASORT
};

pub const TEZ: Case = Case {
    name: "charged-tez",
    about: "The same for Tez's ordered word count",
    measure: |side| {
        let (input, tez) = (jobs::words(side, 4)?, Tez::fetch(Tez::DEFAULT_VERSION)?);
        let submit = || tez.count_words(side.cluster, &input, OUTPUT);
        measure(side, submit, Moved::by_tez)
    },
    report: |table| report(table, "A Tez job"),
    ..TERASORT
};

/// The kinds, the direction, and whose count the charge is held against. The kernel cannot tell a
/// container's spills from its shuffle files.
const PARTS: [(&str, &str, &str); 8] = [
    ("hdfs", "read", "the kernel's"),
    ("hdfs", "write", "the kernel's"),
    ("spill and shuffle", "write", "the kernel's"),
    ("spill", "write", "the engine's"),
    ("shuffle", "write", "the engine's"),
    ("spill", "read", "the engine's"),
    ("shuffle", "read", "the engine's"),
    ("spill and shuffle", "read", "the engine's"),
];

fn measure(
    side: &Side,
    submit: impl FnOnce() -> Result<Job>,
    moved: impl FnOnce(&Job) -> Result<Vec<Moved>>,
) -> Result<Figures> {
    if side.system == System::Stock {
        return Ok(Figures::default());
    }
    side.trials.settle()?;
    let before = Counts::read(side)?;
    let mut job = submit()?;
    let id = job.application()?;
    let mut containers = ProcessIo::default();
    wait_for("the job", JOB_LIMIT, || {
        let jvms = ContainerJvm::all_of(side.cluster.workspace(), id);
        containers.update(jvms.iter().map(|jvm| jvm.pid));
        Ok(job.succeeded()?.then_some(()))
    })?;
    let after = Counts::read(side)?;
    let mut expected = moved(&job)?;
    jobs::clean_up(side)?;

    let charges = after.charges.since(&before.charges);
    let (old, new) = (&before.daemons, &after.daemons);
    expected.retain(|moved| moved.kinds != "hdfs");
    expected.extend([
        Moved::read("hdfs", new.read_bytes() - old.read_bytes()),
        Moved::written("hdfs", new.written_bytes() - old.written_bytes()),
        Moved::written("spill and shuffle", containers.written_bytes()),
    ]);
    let percent = |part: u64, whole: u64| 100.0 * part as f64 / whole as f64;
    let own = percent(charges.total_of(id), charges.total());
    let unseen = percent(after.unseen - before.unseen, after.device - before.device);
    let mut figures = (Figures::default().with("own-percent", own)).with("unseen-percent", unseen);
    // The logs of the daemons and the tasks would be most of a smaller count.
    expected.retain(|moved| moved.bytes >= side.scaled(64 * MIB));
    for moved in expected {
        let (kinds, direction) = (moved.kinds, moved.direction);
        let charged = percent(charges.of(id, kinds, direction), moved.bytes);
        figures = figures.with(format!("{kinds} {direction}-percent"), charged);
    }
    Ok(figures)
}

/// Running totals on the rig's one node.
struct Counts {
    charges: Charges,
    /// The DataNode and the agent.
    daemons: ProcessIo,
    device: u64,
    unseen: u64,
}

impl Counts {
    fn read(side: &Side) -> Result<Self> {
        std::thread::sleep(COVERAGE_DELAY);
        let node = &side.cluster.nodes()[0];
        let mut daemons = ProcessIo::default();
        daemons.update([node.daemon_ids()[0], node.agent().status()?.pid]);
        Ok(Self {
            charges: Charges::read(side.cluster)?,
            daemons,
            device: jobs::device_bytes(side)?,
            unseen: node.agent().metric("ibis_disk_unseen_bytes_total", &[])? as u64,
        })
    }
}

fn report(table: &mut Table, job: &str) {
    let target = Target::AtLeast(95.0);
    for (kind, direction, whose) in PARTS {
        let label = format!("{job}: {kind} {direction}s charged, % of {whose} count");
        let figure = format!("{kind} {direction}-percent");
        table.row(label, target, |run| run.get(&figure));
    }
    let label = format!("{job}: its part of all bytes charged, %");
    table.row(label, target, |run| run.get("own-percent"));
    let label = format!("{job}: device bytes that the agent did not see, %");
    table.row(label, Target::AtMost(5.0), |run| run.get("unseen-percent"));
}
