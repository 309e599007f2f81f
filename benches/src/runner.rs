//! Runs the cases: each round starts Hadoop once stock and once with IBIS, on the same data.

use std::io::{self, Write};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use ibis_lab::{Cluster, Disk, Hadoop, MIB, NodeSpec, Trials, Workload, Workspace};

use crate::case::{Case, Rig, Side, mib};
use crate::results::{Sample, System};

pub struct Runner<'a> {
    pub hadoop: &'a Hadoop,
    pub with_ibis: &'a NodeSpec,
    pub with_stock: bool,
    pub rounds: u32,
    pub scale: f64,
    pub start: Instant,
    pub record: &'a mut dyn FnMut(Sample) -> Result<()>,
}

impl Runner<'_> {
    /// Runs every round on one rig before it builds the next.
    pub fn run(&mut self, mut cases: Vec<&Case>) -> Result<()> {
        // A rig may fetch what it needs, and the first cluster cuts this thread off the network.
        for case in &cases {
            self.nodes(case.rig, System::Stock)?;
        }
        while let Some(rig) = cases.first().map(|case| case.rig) {
            let on_rig: Vec<_>;
            (on_rig, cases) = cases.iter().partition(|case| case.rig.name == rig.name);
            self.run_rig(rig, &on_rig)?;
        }
        Ok(())
    }

    fn run_rig(&mut self, rig: &Rig, cases: &[&Case]) -> Result<()> {
        let workspace = Workspace::create()?;
        let disk = |node| Disk::slow_for_node(&workspace, node, rig.disk_bytes, rig.disk_rate);
        let disks = (0..rig.nodes).map(disk).collect::<Result<Vec<_>>>()?;
        for round in 1..=self.rounds {
            // Taking turns to go first spreads any drift over both.
            let order: &[_] = match round % 2 {
                _ if !self.with_stock => &[System::Ibis],
                1 => &[System::Ibis, System::Stock],
                _ => &[System::Stock, System::Ibis],
            };
            for &system in order {
                let cluster = Cluster::start(&workspace, self.hadoop, &self.nodes(rig, system)?)?;
                cluster.wait_for_agents()?;
                let side = Side {
                    system,
                    cluster: &cluster,
                    trials: Trials::new(&cluster, &disks),
                    scale: self.scale,
                };
                // A cluster's first job pays for the daemons' class loading.
                (side.trials).write_input(&[Workload::write("/warm-up", 1, 64 * MIB)])?;
                for case in cases {
                    self.run_case(round, &side, case)
                        .with_context(|| format!("round {round}, {system:?}, {}", case.name))?;
                }
            }
        }
        Ok(())
    }

    fn nodes(&self, rig: &Rig, system: System) -> Result<Vec<NodeSpec>> {
        let node = |index| match system {
            System::Stock => (rig.configure)(index, NodeSpec::default()),
            System::Ibis => (rig.configure)(index, self.with_ibis.clone()),
        };
        (0..rig.nodes).map(node).collect()
    }

    fn run_case(&mut self, round: u32, side: &Side, case: &Case) -> Result<()> {
        let figures = (case.measure)(side)?;
        let (seconds, system) = (self.start.elapsed().as_secs(), side.system);
        let _ = writeln!(
            io::stderr(),
            "[{}:{:02}] round {round} {system:?} {}:{figures}",
            seconds / 60,
            seconds % 60,
            case.name,
        );
        (self.record)(Sample {
            round,
            system,
            case: case.name,
            figures,
            agent_peak_rss_mib: agent_peak_rss(side)?.map(|bytes| mib(bytes as f64)),
        })
    }
}

fn agent_peak_rss(side: &Side) -> Result<Option<u64>> {
    if side.system == System::Stock {
        return Ok(None);
    }
    let (mut served, mut peak) = (0.0, None);
    for node in side.cluster.nodes() {
        served += node.agent().metric("ibis_served_bytes_total", &[])?;
        peak = peak.max(Some(node.agent().peak_rss_bytes()?));
    }
    // Having failed open, IBIS would show no overhead at all.
    ensure!(served > 0.0, "Hadoop sent nothing through IBIS");
    Ok(peak)
}
