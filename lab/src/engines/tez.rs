//! Tez on YARN.

use std::path::PathBuf;

use anyhow::Result;

use super::Setup;
use crate::software::maven;
use crate::{Client, Cluster, Job};

/// Tez's jars, which its containers read where they are.
#[derive(Debug, Clone)]
pub struct Tez {
    home: PathBuf,
}

impl Tez {
    /// The release that goes with Hadoop 3.4.
    pub const DEFAULT_VERSION: &str = "0.10.5";

    /// Returns the release from the cache, first fetching it with `mvn` if need be.
    pub fn fetch(version: &str) -> Result<Self> {
        let home = maven::jars("Tez", version, 1, include_str!("tez.pom.xml"))?;
        Ok(Self { home })
    }

    /// Submits Tez's own example, which counts words and then sorts them by their counts. It prints
    /// its counters at the end.
    pub fn count_words(&self, cluster: &Cluster, input: &str, output: &str) -> Result<Job> {
        let class = "org.apache.tez.examples.OrderedWordCount";
        let client = self.add_to(cluster, cluster.client(0))?;
        client.start(&[class, "-counter", input, output, "1"])
    }

    /// Gives `client` Tez's jars and a `tez-site.xml`.
    pub(super) fn add_to<'a>(&self, cluster: &Cluster, client: Client<'a>) -> Result<Client<'a>> {
        let setup = Setup::new(cluster, "tez", &self.home)?;
        let jars = setup.path("home/lib/*");
        let jvm = format!("{} -Xmx384m", cluster.jvm_options());
        setup.write_site(
            "tez-site.xml",
            &[
                ("tez.ignore.lib.uris", "true"),
                ("tez.use.cluster.hadoop-libs", "true"),
                ("tez.cluster.additional.classpath.prefix", &jars),
                ("tez.am.resource.memory.mb", "512"),
                ("tez.task.resource.memory.mb", "512"),
                ("tez.am.launch.cmd-opts", &jvm),
                ("tez.task.launch.cmd-opts", &jvm),
                ("tez.am.tez-ui.webservice.enable", "false"),
                ("tez.am.am-rm.heartbeat.interval-ms.max", "200"),
                ("tez.runtime.io.sort.mb", "32"),
                // A retry would hide a failure.
                ("tez.am.max.app.attempts", "1"),
                ("tez.am.task.max.failed.attempts", "1"),
                // On one host every fetch would pass the shuffle service by.
                ("tez.runtime.optimize.local.fetch", "false"),
            ],
        )?;
        Ok(client.class_path(setup.path("conf")).class_path(jars))
    }
}
