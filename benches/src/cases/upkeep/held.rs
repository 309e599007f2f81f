//! Clients that are held as hard as IBIS can: they must cost others nothing, and must not fail.

use std::time::Duration;

use anyhow::Result;
use ibis_lab::{GIB, MIB, pause};

use super::load::{self, Load};
use super::{TWO_NODES, with_users};
use crate::case::{Case, Figures, Rig, Side};
use crate::results::System;
use crate::table::{Table, Target};

const CREATE_SECONDS: f64 = 30.0;
const STARVED_SECONDS: f64 = 600.0;
/// What HDFS's clients and DataNodes log when a wait has been too long for them.
const TROUBLE: [&str; 4] = [
    "SocketTimeoutException",
    "Error Recovery for",
    "Failed to connect to",
    "DFS Read",
];

/// Both volumes are on the machine's own disk. A cap holds on an idle disk too, and what the two
/// have in common is the DataNode's lock.
const TWO_VOLUMES: Rig = Rig {
    name: "two volumes",
    disk_bytes: 2 * GIB,
    configure: |_, node| {
        let volumes = "[DISK]file://${hadoop.tmp.dir}/one,[SSD]file://${hadoop.tmp.dir}/two";
        Ok(with_users(node)
            .with("dfs.datanode.data.dir", volumes)
            .with("ibis.tenant.user:capped.limit", "1m"))
    },
    ..Rig::ONE_NODE
};

pub const CAPPED: Case = Case {
    name: "beside-capped",
    about: "Block creation and heartbeats, beside 32 writers capped at 1 MiB/s on another volume",
    rig: &TWO_VOLUMES,
    needs: &[],
    measure: capped,
    report: |table| {
        for (what, figure) in [
            ("a small file, median", "create-median-ms"),
            ("a small file, p99", "create-p99-ms"),
            ("longest time between heartbeats", "heartbeat-gap-ms"),
        ] {
            table.figure(format!("Alone: {what}, ms"), &format!("alone {figure}"));
            table.figure(format!("Beside capped writers: {what}, ms"), figure);
        }
    },
};

pub const STARVED: Case = Case {
    name: "starved",
    about: "Readers and two-replica writers at 1:1000, for ten minutes",
    rig: &TWO_NODES,
    needs: &[],
    measure: starved,
    report: report_starved,
};

fn capped(side: &Side) -> Result<Figures> {
    let seconds = (CREATE_SECONDS * side.scale).ceil() as u64;
    let create = || Load::run(side, ["creator", "create", "/small"], seconds, &[]);
    let mut runs = vec![("alone ", create()?)];
    // Stock Hadoop has no cap for one user.
    if side.system == System::Ibis {
        let writers = Load::keep_up(side, ["capped", "write", "/capped"], 32, &[])?;
        // They fill their clients' queues at first, which takes the CPU.
        pause(Duration::from_secs(5))?;
        runs.push(("", create()?));
        drop(writers);
    }
    load::clear(side, &["/small", "/capped"])?;
    let mut figures = Figures::default();
    for (prefix, run) in runs {
        for name in ["create-median-ms", "create-p99-ms", "heartbeat-gap-ms"] {
            figures = figures.with(format!("{prefix}{name}"), run.figure(name)?);
        }
    }
    Ok(figures)
}

fn starved(side: &Side) -> Result<Figures> {
    if side.system == System::Stock {
        return Ok(Figures::default());
    }
    let datanode_logs = || side.cluster.nodes().iter().map(|node| node.datanode_log());
    let trouble_before = count_trouble(datanode_logs());
    load::fill(side, "/strong-in", 512 * MIB)?;
    load::fill(side, "/weak-in", 512 * MIB)?;
    let mut loads = [
        Load::keep_up(side, ["heaviest", "read", "/strong-in"], 4, &[])?,
        Load::keep_up(side, ["heaviest", "write", "/strong-out"], 2, &[0, 1])?,
        Load::keep_up(side, ["weak", "read", "/weak-in"], 4, &[])?,
        Load::keep_up(side, ["weak", "write", "/weak-out"], 4, &[0, 1])?,
    ];
    pause(Duration::from_secs_f64(STARVED_SECONDS * side.scale))?;
    Load::stop(&mut loads)?;
    let trouble = count_trouble(datanode_logs().chain(loads.iter().map(Load::log)));
    load::clear(
        side,
        &["/strong-in", "/strong-out", "/weak-in", "/weak-out"],
    )?;

    let mut figures = Figures::default().with("trouble", (trouble - trouble_before) as f64);
    for (name, load) in ["strong read", "strong write", "weak read", "weak write"]
        .iter()
        .zip(&loads)
    {
        figures = (figures.with(format!("{name} rate"), load.figure("rate")?)).with(
            format!("{name} stall-seconds"),
            load.figure("stall-seconds")?,
        );
    }
    Ok(figures)
}

fn count_trouble(logs: impl Iterator<Item = String>) -> usize {
    let is_trouble = |line: &&str| TROUBLE.iter().any(|sign| line.contains(sign));
    logs.map(|log| log.lines().filter(is_trouble).count()).sum()
}

fn report_starved(table: &mut Table) {
    let label = |what: &str| format!("At 1:1000: {what}");
    table.row(
        label("timeouts and pipeline recoveries"),
        Target::AtMost(0.0),
        |run| run.get("trouble"),
    );
    for way in ["read", "write"] {
        for side in ["strong", "weak"] {
            table.figure(
                label(&format!("{side} {way}, MiB/s")),
                &format!("{side} {way} rate"),
            );
        }
        table.figure(
            label(&format!("longest weak {way} call, s")),
            &format!("weak {way} stall-seconds"),
        );
    }
}
