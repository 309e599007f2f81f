//! A plain HDFS client whose data lies on few of the nodes.

use anyhow::Result;

use super::Setup;
use crate::{Client, Cluster, Job};

/// The compiled `Skewed.java`, which describes its commands.
#[derive(Debug)]
pub struct Skewed {
    jar: String,
}

impl Skewed {
    /// Compiles it against the cluster's Hadoop.
    pub fn compile(cluster: &Cluster) -> Result<Self> {
        let setup = Setup::new(cluster, "skewed", cluster.hadoop().home())?;
        let jar = setup.compile(cluster, "conf", "Skewed", include_str!("Skewed.java"))?;
        Ok(Self { jar })
    }

    /// Starts one command, whose words have spaces between them.
    pub fn start(&self, client: Client, line: &str) -> Result<Job> {
        let words = Vec::from_iter(["Skewed"].into_iter().chain(line.split(' ')));
        client.class_path(&self.jar).start(&words)
    }

    /// Runs one command to its end.
    pub fn run(&self, client: Client, line: &str) -> Result<Job> {
        let mut job = self.start(client, line)?;
        job.wait().map(|()| job)
    }
}
