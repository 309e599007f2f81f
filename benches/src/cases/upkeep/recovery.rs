//! Re-replication: on idle disks, when a job arrives, and in a hurried decommission.

use std::collections::BTreeMap;
use std::fs;

use anyhow::{Context, Result, ensure};
use ibis_lab::{Disk, GIB, MIB};

use super::TWO_NODES;
use super::load::{self, Load};
use crate::case::{Case, Figures, Side};
use crate::table::{Table, Target};

const DATA_BYTES: u64 = 3 * GIB / 2;
/// The balanced profile keeps a fifth of a disk for recovery.
const YIELDED_PERCENT: u64 = 70;
/// After this long the NameNode asks for a copy again.
const PENDING_TIMEOUT_SECONDS: f64 = 300.0;

pub const REPLICATE: Case = Case {
    name: "replicate",
    about: "Re-replication on idle disks, and how soon it yields to a reader",
    rig: &TWO_NODES,
    needs: &[],
    measure: replicate,
    report: |table| {
        let label = |what| format!("Re-replication: {what}");
        table.figure(label("on idle disks, MiB/s"), "rate");
        table.row(
            label("on idle disks, % of stock"),
            Target::AtLeast(95.0),
            |run| run.percent_of_stock("rate"),
        );
        table.row(
            label("until a new reader has 70% of the disk, s"),
            Target::AtMost(2.0),
            |run| run.get("yield-seconds"),
        );
    },
};

pub const DECOMMISSION: Case = Case {
    name: "decommission",
    about: "A hurried decommission beside a writer of weight 100",
    measure: decommission,
    report: report_decommission,
    ..REPLICATE
};

fn replicate(side: &Side) -> Result<Figures> {
    let bytes = side.scaled(DATA_BYTES);
    load::fill(side, "/thin", bytes)?;
    let idle = Load::run(side, ["lab", "replicate", "/thin"], 0, &[])?;
    load::clear(side, &["/thin"])?;

    load::fill(side, "/thin", bytes)?;
    load::fill(side, "/wanted", 256 * MIB)?;
    let rate = TWO_NODES.disk_rate * YIELDED_PERCENT / 100;
    let reader = Load::run(side, ["reader", "interrupt", "/thin"], rate, &[])?;
    let finish = || Load::run(side, ["lab", "replicate", "/thin"], 0, &[]).map(drop);
    Disk::at_full_speed(side.trials.disks(), finish)?;
    load::clear(side, &["/thin", "/wanted"])?;
    let yielded = reader.figure("yield-seconds")?;
    ensure!(
        yielded > 2.0 || reader.figure("blocks-left")? > 0.0 || side.scale < 1.0,
        "recovery ended before the reader came"
    );
    Ok(Figures::default()
        .with("rate", idle.figure("rate")?)
        .with("yield-seconds", yielded))
}

fn decommission(side: &Side) -> Result<Figures> {
    let nodes = side.cluster.nodes();
    load::fill(side, "/leaving", side.scaled(DATA_BYTES))?;
    let port = Load::run(side, ["lab", "locate", "/"], 0, &[0])?.figure("port")?;
    let logged_before = nodes[0].datanode_log().len();
    let mut writer = [Load::keep_up(side, ["heavy", "write", "/heavy"], 2, &[1])?];

    exclude(side, &format!("127.0.0.1:{port}"))?;
    let mut threads = 0;
    let mut admin = Load::start(side, ["lab", "decommission", "/"], 0, &[0])?;
    admin.wait(|| {
        let each = nodes.iter().map(|node| thread_count(node.daemon_ids()[0]));
        threads = each.fold(threads, usize::max);
    })?;
    Load::stop(&mut writer)?;
    let copies = Copies::in_log(&nodes[0].datanode_log()[logged_before..]);
    exclude(side, "")?;
    Load::run(side, ["lab", "refresh", "/"], 0, &[])?;
    load::clear(side, &["/leaving", "/heavy"])?;
    ensure!(copies.longest_seconds > 0.0, "the DataNode logged no copy");
    Ok(Figures::default()
        .with("seconds", admin.figure("seconds")?)
        .with("longest-copy-seconds", copies.longest_seconds)
        .with("repeated-copies", copies.repeated.into())
        .with("threads", threads as f64)
        .with("writer-rate", writer[0].figure("rate")?))
}

fn report_decommission(table: &mut Table) {
    let label = |what| format!("Decommission beside weight 100: {what}");
    table.figure(label("whole, s"), "seconds");
    for (what, figure, most) in [
        (
            "longest copy, s",
            "longest-copy-seconds",
            PENDING_TIMEOUT_SECONDS,
        ),
        ("copies made twice", "repeated-copies", 0.0),
    ] {
        table.row(label(what), Target::AtMost(most), |run| run.get(figure));
    }
    table.figure(label("most threads in a DataNode"), "threads");
    table.figure(label("the writer, MiB/s"), "writer-rate");
}

/// The NameNode reads its configuration anew when it is told to refresh its nodes.
fn exclude(side: &Side, address: &str) -> Result<()> {
    let conf = side.cluster.nodes()[0].conf_dir();
    let (list, site) = (conf.join("excluded"), conf.join("hdfs-site.xml"));
    if !list.exists() {
        let xml = fs::read_to_string(&site)?;
        let (start, _) = xml
            .rsplit_once("</configuration>")
            .context("no hdfs-site.xml")?;
        let key = format!(
            "<name>dfs.hosts.exclude</name><value>{}</value>",
            list.display()
        );
        fs::write(
            site,
            format!("{start}<property>{key}</property></configuration>\n"),
        )?;
    }
    Ok(fs::write(list, address)?)
}

fn thread_count(pid: u32) -> usize {
    fs::read_dir(format!("/proc/{pid}/task")).map_or(0, Iterator::count)
}

/// The copies that a DataNode has sent.
#[derive(Debug, Default, PartialEq)]
struct Copies {
    longest_seconds: f64,
    repeated: u32,
}

impl Copies {
    fn in_log(log: &str) -> Self {
        let (mut copies, mut started) = (Self::default(), BTreeMap::new());
        for (line, (seconds, block)) in log.lines().filter_map(|it| Some((it, time_and_block(it)?)))
        {
            if line.contains("Starting thread to transfer") {
                copies.repeated += u32::from(started.contains_key(block));
                started.entry(block).or_insert(seconds);
            } else if let (true, Some(start)) = (line.contains("Transmitted"), started.get(block)) {
                let took = (seconds - start).rem_euclid(24.0 * 3600.0);
                copies.longest_seconds = copies.longest_seconds.max(took);
            }
        }
        copies
    }
}

/// A line's second of the day, and the first block that it names.
fn time_and_block(line: &str) -> Option<(f64, &str)> {
    let time = line.split(' ').nth(1)?.replace(',', ".");
    let add = |sum: f64, part: &str| Some(60.0 * sum + part.parse::<f64>().ok()?);
    let block = line.split_once(":blk_")?.1.split(' ').next()?;
    Some((time.split(':').try_fold(0.0, add)?, block))
}

#[test]
fn a_copy_is_timed_from_its_first_start_even_over_midnight() {
    let log = "\
        2026-01-01 23:59:00,500 INFO x: Starting thread to transfer BP-1:blk_7_1 to a\n\
        2026-01-02 00:04:01,000 INFO x: Starting thread to transfer BP-1:blk_7_1 to a\n\
        2026-01-02 00:04:02,000 INFO x: Starting thread to transfer BP-1:blk_8_2 to a\n\
        2026-01-02 00:05:00,000 INFO x: DataTransfer, at b: Transmitted BP-1:blk_7_1 (n=1) to a\n";
    let expected = Copies {
        longest_seconds: 359.5,
        repeated: 1,
    };
    assert_eq!(Copies::in_log(log), expected);
}
