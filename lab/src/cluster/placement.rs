//! Load-aware placement, seen and switched from outside.

use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::Value;

use super::{Cluster, send};
use crate::wait_for;

impl Cluster<'_> {
    /// One of the NameNode's figures of placement, such as `Disks`, from its JMX.
    pub fn placement_figure(&self, name: &str) -> Result<u64> {
        let address = &self.addresses.namenode_http;
        let url = format!("http://{address}/jmx?qry=org.ibis:type=Placement,name=NameNode");
        let answer: Value = send(self.http.get(url))?.json()?;
        let figure = answer["beans"][0][name].as_u64();
        figure.with_context(|| format!("the NameNode shows no {name} of IBIS's placement"))
    }

    /// Waits until the NameNode has fresh figures of that many disks.
    pub fn wait_for_disk_loads(&self, disks: usize) -> Result<()> {
        let what = format!("the NameNode to know the load of {disks} disks");
        wait_for(&what, Duration::from_secs(120), || {
            Ok((self.placement_figure("Disks")? == disks as u64).then_some(()))
        })
    }

    /// Turns placement by load on or off. The cluster must have started with the key.
    pub fn switch_placement(&self, on: bool) -> Result<()> {
        self.change_setting("ibis.placement.enabled", on)
    }
}
