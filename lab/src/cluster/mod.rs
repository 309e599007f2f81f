//! A real NameNode, DataNodes, ResourceManager and NodeManager on loopback.

mod agent;
mod conf;
mod jvm;
mod network;
mod ports;

use std::cell::Cell;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use ibis_protocol::ApplicationId;
use reqwest::blocking::{Client, RequestBuilder, Response};
use serde_json::{Value, json};

use crate::processes::{self, output_of};
use crate::{Dist, Hadoop, Job, Workspace, wait_for};
pub use agent::Agent;
use conf::{Addresses, NodeConf};
pub(crate) use jvm::Jvm;
use jvm::Launcher;
use ports::Port;

const NAMENODE: &str = "org.apache.hadoop.hdfs.server.namenode.NameNode";
const DATANODE: &str = "org.apache.hadoop.hdfs.server.datanode.DataNode";
const RESOURCEMANAGER: &str = "org.apache.hadoop.yarn.server.resourcemanager.ResourceManager";
const NODEMANAGER: &str = "org.apache.hadoop.yarn.server.nodemanager.NodeManager";

/// The name that the cluster knows us by, whoever runs it.
const USER: &str = "lab";
/// A start takes 15 s on two idle cores.
const START_LIMIT: Duration = Duration::from_secs(240);

/// How to set up one DataNode. The first one's directory also configures the other daemons.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct DataNodeSpec {
    /// Whose `ibis enable` to run on the node's configuration directory; stock Hadoop if none.
    pub ibis: Option<Dist>,
    /// More keys for its `ibis-site.xml`.
    pub ibis_settings: Vec<(String, String)>,
    /// A directory of classes that take the place of Hadoop's own.
    pub patched_classes: Option<PathBuf>,
}

impl DataNodeSpec {
    /// A node with IBIS enabled and nothing else changed.
    pub fn with_ibis(dist: &Dist) -> Self {
        Self {
            ibis: Some(dist.clone()),
            ..Self::default()
        }
    }
}

/// A running DataNode.
#[derive(Debug)]
pub struct DataNode {
    jvm: Jvm,
    agent: Agent,
    conf_dir: PathBuf,
    block_dir: PathBuf,
}

impl DataNode {
    /// Everything that it has logged.
    pub fn log(&self) -> String {
        self.jvm.log()
    }

    /// Its agent, which answers only if IBIS is enabled.
    pub fn agent(&self) -> &Agent {
        &self.agent
    }

    /// Its configuration directory.
    pub fn conf_dir(&self) -> &Path {
        &self.conf_dir
    }

    /// Where it keeps its blocks.
    pub fn block_dir(&self) -> &Path {
        &self.block_dir
    }
}

/// A running cluster, whose blocks have a replica on every DataNode.
///
/// A workspace runs one cluster at a time, and the next finds HDFS as the last one left it.
#[derive(Debug)]
pub struct Cluster<'a> {
    launcher: Launcher<'a>,
    addresses: Addresses,
    http: Client,
    datanodes: Vec<DataNode>,
    daemons: Vec<Jvm>,
    jobs_submitted: Cell<u32>,
}

impl<'a> Cluster<'a> {
    /// Starts the daemons, and waits until the cluster can run a job.
    ///
    /// As root, this moves the calling thread for good into a network that has only loopback.
    pub fn start(
        workspace: &'a Workspace,
        hadoop: &Hadoop,
        specs: &[DataNodeSpec],
    ) -> Result<Self> {
        anyhow::ensure!(!specs.is_empty(), "a cluster needs a DataNode");
        network::isolate()?;
        let root = workspace.path();
        let name = (1..)
            .map(|count| format!("cluster{count}"))
            .find(|name| !root.join(name).exists())
            .unwrap_or_default();
        let (dir, log_dir) = (root.join(&name), root.join("logs").join(&name));
        for dir in [&dir, &log_dir, &workspace.data_dir()] {
            fs::create_dir_all(dir)?;
        }
        // Through a link, since Hadoop splits class paths at characters that a home may hold.
        let hadoop_home = dir.join("hadoop");
        std::os::unix::fs::symlink(hadoop.home(), &hadoop_home)?;
        let mut cluster = Self {
            launcher: Launcher {
                workspace,
                hadoop_home,
                conf_dir: dir.join("conf0"),
                log_dir,
                patched_classes: None,
            },
            addresses: Addresses::reserve()?,
            http: (Client::builder().no_proxy())
                .timeout(Duration::from_secs(20))
                .build()?,
            datanodes: Vec::new(),
            daemons: Vec::new(),
            jobs_submitted: Cell::new(0),
        };
        for (index, spec) in specs.iter().enumerate() {
            let conf_dir = dir.join(format!("conf{index}"));
            let datanode = cluster.start_datanode(index, specs.len(), spec, conf_dir)?;
            cluster.datanodes.push(datanode);
        }
        cluster.start_other_daemons()?;
        wait_for("Hadoop to start", START_LIMIT, || {
            cluster.ensure_running()?;
            Ok(cluster.is_ready().unwrap_or(false).then_some(()))
        })?;
        Ok(cluster)
    }

    fn start_datanode(
        &self,
        index: usize,
        datanodes: usize,
        spec: &DataNodeSpec,
        conf_dir: PathBuf,
    ) -> Result<DataNode> {
        let workspace = self.launcher.workspace;
        let block_dir = workspace.data_dir().join(format!("blocks{index}"));
        let agent = Agent {
            address: Port::reserve()?,
            http: self.http.clone(),
        };
        let conf = NodeConf {
            workspace,
            hadoop_home: &self.launcher.hadoop_home,
            addresses: &self.addresses,
            datanodes,
            index,
            block_dir: &block_dir,
            agent_http: &agent.address,
            ibis_settings: &spec.ibis_settings,
        };
        conf.write(&conf_dir)?;
        if let Some(dist) = &spec.ibis {
            let dist = dist.at_plain_path(&conf_dir.with_file_name(format!("ibis{index}")))?;
            let mut ibis = workspace.command(dist.program());
            output_of(ibis.args(["enable", "--conf"]).arg(&conf_dir))?;
        }
        let launcher = Launcher {
            conf_dir: conf_dir.clone(),
            patched_classes: spec.patched_classes.clone(),
            ..self.launcher.clone()
        };
        let name = format!("datanode{index}");
        Ok(DataNode {
            jvm: launcher.start(&name, "HDFS_DATANODE_OPTS", &[DATANODE])?,
            agent,
            conf_dir,
            block_dir,
        })
    }

    fn start_other_daemons(&mut self) -> Result<()> {
        let launcher = &self.launcher;
        for (name, options, class) in [
            (
                "resourcemanager",
                "YARN_RESOURCEMANAGER_OPTS",
                RESOURCEMANAGER,
            ),
            ("nodemanager", "YARN_NODEMANAGER_OPTS", NODEMANAGER),
        ] {
            self.daemons.push(launcher.start(name, options, &[class])?);
        }
        let options = "HDFS_NAMENODE_OPTS";
        if !launcher.workspace.path().join("name").exists() {
            let mut format = launcher.start("format", options, &[NAMENODE, "-format"])?;
            format.wait(START_LIMIT)?;
        }
        let namenode = launcher.start("namenode", options, &[NAMENODE])?;
        self.daemons.push(namenode);
        Ok(())
    }

    fn is_ready(&self) -> Result<bool> {
        let (hdfs, yarn) = (
            &self.addresses.namenode_http,
            &self.addresses.resourcemanager_http,
        );
        let get = |url: String| anyhow::Ok(send(self.http.get(url))?.json::<Value>()?);
        let bean = "Hadoop:service=NameNode,name=FSNamesystemState";
        let state = &get(format!("http://{hdfs}/jmx?qry={bean}"))?["beans"][0];
        // A DataNode is live once it registers, but takes blocks only after it has reported.
        let reported = |node: &DataNode| node.log().contains("uccessfully sent block report");
        Ok(state["FSState"] == "Operational"
            && state["NumLiveDataNodes"] == self.datanodes.len()
            && self.datanodes.iter().all(reported)
            && get(format!("http://{yarn}/ws/v1/cluster/metrics"))?["clusterMetrics"]["activeNodes"]
                == 1)
    }

    /// Fails, with the end of its log, if a daemon has ended.
    pub fn ensure_running(&mut self) -> Result<()> {
        let datanodes = self.datanodes.iter_mut().map(|node| &mut node.jvm);
        datanodes
            .chain(&mut self.daemons)
            .try_for_each(Jvm::ensure_running)
    }

    /// The DataNodes, in the order of their specs.
    pub fn datanodes(&self) -> &[DataNode] {
        &self.datanodes
    }

    /// The ids of all its processes: daemons, agents, the broker, clients and containers.
    pub fn process_ids(&self) -> Vec<u32> {
        let processes = processes::marked(self.workspace().path());
        processes.iter().map(|process| process.pid).collect()
    }

    /// Runs a job's main class, the first of `args`, as `hadoop jar` would.
    pub fn submit(&self, args: &[impl AsRef<str>]) -> Result<Job> {
        let number = self.jobs_submitted.get() + 1;
        self.jobs_submitted.set(number);
        let args: Vec<_> = args.iter().map(AsRef::as_ref).collect();
        let name = format!("job{number}");
        let client = self.launcher.start(&name, "HADOOP_CLIENT_OPTS", &args)?;
        Ok(Job::new(client))
    }

    /// The contents of a small file in HDFS.
    pub fn read_file(&self, path: &str) -> Result<Vec<u8>> {
        let response = send(self.http.get(self.webhdfs(path, "OPEN")));
        let response = response.with_context(|| format!("cannot read {path} in HDFS"))?;
        Ok(response.bytes()?.into())
    }

    pub(crate) fn delete(&self, path: &str) -> Result<()> {
        let url = self.webhdfs(path, "DELETE&recursive=true");
        send(self.http.delete(url)).map(drop)
    }

    pub(crate) fn kill_application(&self, id: ApplicationId) -> Result<()> {
        let yarn = &self.addresses.resourcemanager_http;
        let url = format!("http://{yarn}/ws/v1/cluster/apps/{id}/state?user.name={USER}");
        send(self.http.put(url).json(&json!({"state": "KILLED"}))).map(drop)
    }

    pub(crate) fn workspace(&self) -> &'a Workspace {
        self.launcher.workspace
    }

    fn webhdfs(&self, path: &str, operation: &str) -> String {
        let hdfs = &self.addresses.namenode_http;
        format!("http://{hdfs}/webhdfs/v1{path}?user.name={USER}&op={operation}")
    }
}

impl Drop for Cluster<'_> {
    fn drop(&mut self) {
        // The workspace tries again, and reports what is left.
        let _ = processes::kill_marked(self.workspace().path());
    }
}

fn send(request: RequestBuilder) -> Result<Response> {
    Ok(request.send()?.error_for_status()?)
}
