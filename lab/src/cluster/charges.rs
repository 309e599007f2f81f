//! Whom the agents have charged for which bytes.

use std::collections::BTreeMap;

use anyhow::Result;

use super::Cluster;

/// `ibis_served_bytes_total` at one instant, summed over a cluster's agents and disks.
#[derive(Debug, Clone, Default)]
pub struct Charges {
    /// By tenant, kind and direction.
    bytes: BTreeMap<[String; 3], u64>,
}

impl Charges {
    /// Asks every node that has IBIS.
    pub fn read(cluster: &Cluster) -> Result<Self> {
        let mut charges = Self::default();
        for node in cluster.nodes().iter().filter(|node| node.has_ibis()) {
            charges.add(&node.agent().metrics()?);
        }
        Ok(charges)
    }

    /// Asks one node.
    pub fn read_from(agent: &super::Agent) -> Result<Self> {
        let mut charges = Self::default();
        charges.add(&agent.metrics()?);
        Ok(charges)
    }

    fn add(&mut self, metrics: &str) {
        let parse = |line: &str| {
            let series = line.strip_prefix("ibis_served_bytes_total{")?;
            let (labels, value) = series.rsplit_once("} ")?;
            let label = |name| {
                let (_, rest) = labels.split_once(&format!("{name}=\""))?;
                Some(rest.split('"').next()?.to_owned())
            };
            let key = [label("tenant")?, label("kind")?, label("direction")?];
            Some((key, value.parse::<f64>().ok()? as u64))
        };
        for (key, bytes) in metrics.lines().filter_map(parse) {
            *self.bytes.entry(key).or_default() += bytes;
        }
    }

    /// What has been added since `earlier`.
    pub fn since(mut self, earlier: &Self) -> Self {
        self.bytes.retain(|key, bytes| {
            *bytes = bytes.saturating_sub(earlier.bytes.get(key).copied().unwrap_or(0));
            *bytes > 0
        });
        self
    }

    /// One tenant's bytes in the direction `read` or `write`. `kinds` is one, such as `spill`, or
    /// several, as in `spill and shuffle`.
    pub fn of(&self, tenant: impl ToString, kinds: &str, direction: &str) -> u64 {
        let key = |kind: &str| [tenant.to_string(), kind.to_owned(), direction.to_owned()];
        let each = kinds.split(" and ").map(|kind| self.bytes.get(&key(kind)));
        each.flatten().sum()
    }

    /// One tenant's bytes of every kind, in both directions.
    pub fn total_of(&self, tenant: impl ToString) -> u64 {
        let tenant = tenant.to_string();
        let own = self.bytes.iter().filter(|(key, _)| key[0] == tenant);
        own.map(|(_, bytes)| bytes).sum()
    }

    /// Everybody's bytes of one kind, in one direction.
    pub fn of_all(&self, kind: &str, direction: &str) -> u64 {
        let is_wanted = |key: &[String; 3]| key[1] == kind && key[2] == direction;
        let wanted = self.bytes.iter().filter(|(key, _)| is_wanted(key));
        wanted.map(|(_, bytes)| bytes).sum()
    }

    /// Everybody's bytes.
    pub fn total(&self) -> u64 {
        self.bytes.values().sum()
    }
}

impl std::fmt::Display for Charges {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut lines = self.bytes.iter();
        lines.try_for_each(|(key, bytes)| writeln!(f, "{} {bytes}", key.join(" ")))
    }
}

#[test]
fn sums_disks_and_subtracts_an_earlier_reading() {
    let line = |disk, tenant, bytes| {
        let labels = format!(r#"direction="read",disk="{disk}",kind="hdfs",tenant="{tenant}""#);
        format!("ibis_served_bytes_total{{{labels}}} {bytes}\n")
    };
    let (mut earlier, mut later) = (Charges::default(), Charges::default());
    earlier.add(&(line("a", "x", "1") + &line("a", "y", "5")));
    later.add(&(line("a", "x", "3") + &line("b", "x", "1e3") + &line("a", "y", "5")));
    assert_eq!((later.total_of("x"), later.total()), (1003, 1008));
    assert_eq!(later.of("x", "hdfs", "write"), 0);
    assert_eq!(later.since(&earlier).to_string(), "x hdfs read 1002\n");
}
