//! What an admin might do to a running cluster: arrange its files, restart daemons, or cut a link.

use std::{fmt::Display, fs};

use anyhow::{Context, Result, ensure};
use ibis_protocol::broker::{CLUSTER_PATH, ClusterStatus};
use rustix::process::Signal;
use serde_json::Value;

use super::{Cluster, Daemon, Link, send};
use crate::processes;

impl Cluster<'_> {
    /// Makes a directory in HDFS. With `policy`, such as `ALL_SSD`, that decides where its blocks go.
    pub fn make_dir(&self, path: &str, policy: Option<&str>) -> Result<()> {
        send(self.http.put(self.webhdfs(path, "MKDIRS")))?;
        if let Some(policy) = policy {
            let operation = format!("SETSTORAGEPOLICY&storagepolicy={policy}");
            send(self.http.put(self.webhdfs(path, &operation)))?;
        }
        Ok(())
    }

    /// Renames a file or directory in HDFS. Its blocks stay where they are.
    pub fn rename(&self, from: &str, to: &str) -> Result<()> {
        let url = self.webhdfs(from, &format!("RENAME&destination={to}"));
        let answer: Value = send(self.http.put(url))?.json()?;
        ensure!(answer["boolean"] == true, "cannot rename {from} to {to}");
        Ok(())
    }

    /// Edits one of IBIS's keys on every node that has it. The daemons follow within 2 s.
    pub fn change_setting(&self, key: &str, value: impl Display) -> Result<()> {
        let entry = format!("<name>{key}</name><value>");
        let mut is_found = false;
        for node in &self.nodes {
            let file = node.conf_dir().join("ibis-site.xml");
            let text = fs::read_to_string(&file)?;
            let parts = (text.split_once(&entry))
                .and_then(|(head, rest)| Some((head, rest.split_once('<')?.1)));
            if let Some((head, tail)) = parts {
                let draft = file.with_extension("new");
                fs::write(&draft, format!("{head}{entry}{value}<{tail}"))?;
                fs::rename(draft, file)?;
                is_found = true;
            }
        }
        ensure!(is_found, "no node was started with {key}");
        Ok(())
    }

    /// Ends one of a node's daemons with `signal`, and waits until another is at work, with a new log.
    pub fn restart(&mut self, node: usize, daemon: Daemon, signal: Signal) -> Result<()> {
        self.nodes[node].restart(&self.launcher, node, daemon, signal)
    }

    /// The way to the nodes that are [behind the link](super::NodeSpec::behind_the_link).
    pub fn link(&mut self) -> Result<&mut Link> {
        self.link.as_mut().context("no node is behind a link")
    }

    /// The process id of its ResourceManager.
    pub fn resourcemanager_id(&self) -> u32 {
        self.masters[0].id()
    }

    /// What its broker knows now.
    pub fn broker_status(&self) -> Result<ClusterStatus> {
        let url = format!("http://{}{CLUSTER_PATH}", self.broker_address());
        Ok(send(self.http.get(url))?.json()?)
    }

    /// The process id of its broker, while one runs.
    pub fn broker_id(&self) -> Option<u32> {
        let mut processes = processes::marked(self.workspace().path()).into_iter();
        let broker = processes.find(|it| it.arguments().get(1).is_some_and(|it| it == "broker"));
        broker.map(|process| process.pid)
    }

    /// Ends its broker as a crash would, and returns its process id. The ResourceManager starts another.
    pub fn kill_broker(&self) -> Option<u32> {
        self.broker_id().inspect(|&id| processes::kill(id))
    }
}
