//! One worker node: a DataNode, a NodeManager, and the agent that they start.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use rustix::process::Signal;

use super::conf::NodeConf;
use super::jvm::{Jvm, Launcher, Script};
use super::ports::Port;
use super::{Agent, Cluster, DaemonUsers, START_LIMIT, link};
use crate::processes::{self, output_of};
use crate::{Dist, wait_for};

const DATANODE: &str = "org.apache.hadoop.hdfs.server.datanode.DataNode";
const NODEMANAGER: &str = "org.apache.hadoop.yarn.server.nodemanager.NodeManager";

/// One of a node's two JVMs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Daemon {
    /// Its DataNode.
    DataNode,
    /// Its NodeManager.
    NodeManager,
}

impl Daemon {
    /// `suffix` tells its log from the others.
    fn start(self, launcher: &Launcher, suffix: impl Display) -> Result<Jvm> {
        let (program, daemon, class) = match self {
            Self::DataNode => ("hdfs", "datanode", DATANODE),
            Self::NodeManager => ("yarn", "nodemanager", NODEMANAGER),
        };
        let script = Script::Daemon(program, daemon);
        launcher.start(&format!("{daemon}{suffix}"), script, &[class])
    }

    /// What it logs once the cluster can use it.
    fn ready_line(self) -> &'static str {
        match self {
            Self::DataNode => "uccessfully sent block report",
            Self::NodeManager => "Registered with ResourceManager",
        }
    }
}

/// How to set up one node. The default is stock Hadoop, with a DataNode and a NodeManager.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct NodeSpec {
    /// Whose `ibis enable` to run on the node's configuration directory; stock Hadoop if none.
    pub ibis: Option<Dist>,
    /// Keys of Hadoop's or of IBIS's. Each goes in its usual file, in place of the lab's value.
    pub settings: Vec<(String, String)>,
    /// A directory of classes that take the place of Hadoop's own in its daemons.
    pub patched_classes: Option<PathBuf>,
    /// Such as `SSD`. All nodes are one host to HDFS, so only a storage policy can pin data to one.
    pub storage_type: Option<String>,
    /// Whether to leave out the NodeManager.
    pub storage_only: bool,
    /// More options for the JVMs of its daemons and clients.
    pub jvm_options: Vec<String>,
    /// More variables for those JVMs, exported in `hadoop-env.sh`.
    pub environment: Vec<(String, String)>,
    /// Whether it is in a network of its own, at the far end of the cluster's [`Link`](super::Link).
    pub remote: bool,
    /// Who runs the daemons, if not the caller. The first node's hold for the whole cluster.
    pub users: Option<DaemonUsers>,
}

impl NodeSpec {
    /// A node with IBIS enabled and nothing else changed.
    pub fn with_ibis(dist: &Dist) -> Self {
        Self {
            ibis: Some(dist.clone()),
            ..Self::default()
        }
    }

    /// The same node with one more of [`NodeSpec::settings`].
    pub fn with(mut self, key: &str, value: impl Display) -> Self {
        self.settings.push((key.to_owned(), value.to_string()));
        self
    }

    /// The same node under other Unix users, who must be able to read its dist and Java. It takes
    /// root, and a cluster with no link.
    pub fn run_by(self, users: DaemonUsers) -> Self {
        Self {
            users: Some(users),
            ..self
        }
    }

    /// The same node with only a DataNode, which starts sooner.
    pub fn without_node_manager(self) -> Self {
        Self {
            storage_only: true,
            ..self
        }
    }

    /// The same node, with only a DataNode, behind a link that can be cut. Not for the first node.
    pub fn behind_the_link(self) -> Self {
        Self {
            remote: true,
            ..self.without_node_manager()
        }
    }
}

/// A running node.
#[derive(Debug)]
pub struct Node {
    datanode: Jvm,
    node_manager: Option<Jvm>,
    agent: Agent,
    dist: Option<Dist>,
    conf_dir: PathBuf,
    block_dir: PathBuf,
    local_dir: PathBuf,
    first_classes: Vec<PathBuf>,
    network_of: Option<u32>,
    restarts: u32,
}

impl Node {
    pub(super) fn start(
        cluster: &Cluster,
        index: usize,
        datanodes: usize,
        spec: &NodeSpec,
        conf_dir: PathBuf,
    ) -> Result<Self> {
        let workspace = cluster.workspace();
        let [block_dir, local_dir] = ["blocks", "local"]
            .map(|name| workspace.data_dir(index).join(format!("{name}{index}")));
        if let Some(users) = &cluster.launcher.daemon_users {
            users.furnish_node(workspace, index, [&block_dir, &local_dir])?;
        }
        let far = cluster.link.as_ref().filter(|_| spec.remote);
        let host = far.map_or(link::home(cluster.link.is_some()), |_| link::FAR);
        let agent = Agent {
            address: Port::reserve()?.at(host),
            http: cluster.http.clone(),
        };
        let conf = NodeConf {
            workspace,
            hadoop_home: &cluster.launcher.hadoop_home,
            addresses: &cluster.addresses,
            datanodes,
            index,
            host,
            block_dir: &block_dir,
            agent_http: &agent.address,
            local_dir: &local_dir,
            spec,
        };
        conf.write(&conf_dir)?;
        let spare = conf_dir.with_file_name(format!("ibis{index}"));
        let dist = spec.ibis.as_ref().map(|dist| dist.at_plain_path(&spare));
        let dist = dist.transpose()?;
        if let Some(dist) = &dist {
            let mut ibis = workspace.command(dist.program());
            output_of(ibis.args(["enable", "--conf"]).arg(&conf_dir))?;
        }
        let launcher = Launcher {
            conf_dir: conf_dir.clone(),
            first_classes: spec.patched_classes.iter().cloned().collect(),
            network_of: far.map(link::Link::far_process),
            ..cluster.launcher.clone()
        };
        let node_manager =
            (!spec.storage_only).then(|| Daemon::NodeManager.start(&launcher, index));
        Ok(Self {
            node_manager: node_manager.transpose()?,
            datanode: Daemon::DataNode.start(&launcher, index)?,
            agent,
            dist,
            conf_dir,
            block_dir,
            local_dir,
            first_classes: launcher.first_classes,
            network_of: launcher.network_of,
            restarts: 0,
        })
    }

    pub(super) fn restart(
        &mut self,
        launcher: &Launcher,
        index: usize,
        daemon: Daemon,
        signal: Signal,
    ) -> Result<()> {
        let launcher = Launcher {
            conf_dir: self.conf_dir.clone(),
            first_classes: self.first_classes.clone(),
            network_of: self.network_of,
            ..launcher.clone()
        };
        self.restarts += 1;
        let jvm = match daemon {
            Daemon::DataNode => Some(&mut self.datanode),
            Daemon::NodeManager => self.node_manager.as_mut(),
        };
        let jvm = jvm.context("this node has no NodeManager")?;
        jvm.end(signal, START_LIMIT)?;
        *jvm = daemon.start(&launcher, format!("{index}-{}", self.restarts))?;
        wait_for("a daemon to start again", START_LIMIT, || {
            jvm.ensure_running()?;
            Ok(jvm.log().contains(daemon.ready_line()).then_some(()))
        })
    }

    /// Everything that its DataNode has logged.
    pub fn datanode_log(&self) -> String {
        self.datanode.log()
    }

    /// Everything that its NodeManager has logged.
    pub fn node_manager_log(&self) -> String {
        self.node_manager.as_ref().map(Jvm::log).unwrap_or_default()
    }

    /// The process id of its DataNode, and then that of its NodeManager.
    pub fn daemon_ids(&self) -> Vec<u32> {
        let daemons = std::iter::once(&self.datanode).chain(&self.node_manager);
        daemons.map(Jvm::id).collect()
    }

    /// Ends its DataNode as a crash would.
    pub fn kill_datanode(&self) {
        processes::kill(self.datanode.id());
    }

    /// Its agent, which answers only if IBIS is enabled.
    pub fn agent(&self) -> &Agent {
        &self.agent
    }

    /// Runs `ibis` with its configuration, and returns what that printed. It must succeed.
    pub fn ibis(&self, args: &[&str]) -> Result<String> {
        output_of(self.ibis_command()?.args(args))
    }

    /// Its `ibis` program, set to read its configuration.
    pub fn ibis_command(&self) -> Result<Command> {
        let dist = self.dist.as_ref().context("this node has no IBIS")?;
        let mut ibis = Command::new(dist.program());
        ibis.env("HADOOP_CONF_DIR", &self.conf_dir);
        Ok(ibis)
    }

    /// Its configuration directory.
    pub fn conf_dir(&self) -> &Path {
        &self.conf_dir
    }

    /// Where its DataNode keeps blocks.
    pub fn block_dir(&self) -> &Path {
        &self.block_dir
    }

    /// Where its NodeManager keeps containers' files.
    pub fn local_dir(&self) -> &Path {
        &self.local_dir
    }

    /// Whether `ibis enable` was run on it.
    pub fn has_ibis(&self) -> bool {
        self.dist.is_some()
    }

    pub(super) fn has_node_manager(&self) -> bool {
        self.node_manager.is_some()
    }

    pub(super) fn daemons(&mut self) -> impl Iterator<Item = &mut Jvm> {
        std::iter::once(&mut self.datanode).chain(&mut self.node_manager)
    }
}
