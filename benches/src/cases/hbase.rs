//! HBase's latency beside TeraGen, with nothing set for it.

use anyhow::{Context, Result};
use ibis_lab::engines::{HBase, HBaseServer};
use ibis_lab::{Disk, MIB};

use crate::case::{Case, Figures, Side};
use crate::jobs::{self, ENGINES};
use crate::table::{Table, Target};

const TABLE_BYTES: u64 = 512 * MIB;
/// Of puts, and then of gets.
const SECONDS: f64 = 20.0;
const CALLS: [&str; 2] = ["put", "get"];

pub const BESIDE_TERAGEN: Case = Case {
    name: "hbase",
    about: "HBase's puts and gets beside TeraGen",
    rig: &ENGINES,
    needs: &[],
    measure,
    report,
};

fn measure(side: &Side) -> Result<Figures> {
    let hbase = HBase::fetch()?.start(side.cluster, &[], &[])?;
    let rows = side.scaled(TABLE_BYTES) / HBaseServer::ROW_BYTES;
    Disk::at_full_speed(side.trials.disks(), || {
        hbase.load(&[&format!("fill={rows}")])?.wait()
    })?;
    let seconds = (SECONDS * side.scale).ceil();
    let [puts, gets] = CALLS.map(|call| format!("{call}={seconds}"));
    let client = jobs::beside(
        side,
        || jobs::teragen(side),
        |_| {
            let mut client = hbase.load(&[&puts, &gets])?;
            client.wait().map(|()| client)
        },
    )?;
    let mut figures = Figures::default();
    for call in CALLS {
        for name in ["count", "p50-ms", "p99-ms"].map(|what| format!("{call} {what}")) {
            let value = client.figure(&format!("{name}:"));
            figures = figures.with(&name, value.with_context(|| format!("no {name}"))?);
        }
    }
    Ok(figures)
}

fn report(table: &mut Table) {
    for call in CALLS {
        let label = |what| format!("HBase beside TeraGen: {call}s, {what}");
        let p99 = format!("{call} p99-ms");
        table.figure(label("calls made"), &format!("{call} count"));
        table.figure(label("median, ms"), &format!("{call} p50-ms"));
        table.figure(label("p99, ms"), &p99);
        table.row(label("p99, % of stock"), Target::AtMost(100.0), |run| {
            run.percent_of_stock(&p99)
        });
    }
}
