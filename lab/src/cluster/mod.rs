//! A real NameNode, ResourceManager and worker nodes on loopback.

mod admin;
mod agent;
mod charges;
mod client;
mod conf;
mod jvm;
mod kerberos;
mod link;
mod network;
mod node;
mod placement;
mod ports;
mod users;

use std::cell::Cell;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use ibis_protocol::ApplicationId;
use reqwest::blocking::{RequestBuilder, Response};
use serde_json::{Value, json};

use crate::{Hadoop, Job, Workspace, processes, wait_for};
pub use agent::Agent;
pub use charges::Charges;
pub use client::Client;
use conf::Addresses;
pub(crate) use conf::{QUICK_JVM, to_xml};
pub(crate) use jvm::Jvm;
use jvm::{Launcher, Script};
pub use kerberos::Kerberos;
pub use link::Link;
pub use node::{Daemon, Node, NodeSpec};
pub(crate) use ports::Port;
pub use users::{Account, DaemonUsers};

const NAMENODE: &str = "org.apache.hadoop.hdfs.server.namenode.NameNode";
const RESOURCEMANAGER: &str = "org.apache.hadoop.yarn.server.resourcemanager.ResourceManager";

/// The name that the cluster knows us by, whoever runs it.
const USER: &str = "lab";
/// A start takes 15 s on two idle cores.
const START_LIMIT: Duration = Duration::from_secs(240);

/// A running cluster. Unless `dfs.replication` is set, its blocks have a replica on every node.
///
/// A workspace runs one cluster at a time, and the next finds HDFS as the last one left it.
#[derive(Debug)]
pub struct Cluster<'a> {
    /// With the first node's configuration.
    launcher: Launcher<'a>,
    hadoop: Hadoop,
    addresses: Addresses,
    http: reqwest::blocking::Client,
    nodes: Vec<Node>,
    /// The ResourceManager and the NameNode.
    masters: Vec<Jvm>,
    clients_started: Cell<u32>,
    link: Option<Link>,
}

impl<'a> Cluster<'a> {
    /// Starts the daemons, and waits until the cluster can run a job. The first node also has the
    /// NameNode and the ResourceManager.
    ///
    /// As root, this moves the calling thread for good into a network that has only loopback.
    pub fn start(workspace: &'a Workspace, hadoop: &Hadoop, specs: &[NodeSpec]) -> Result<Self> {
        anyhow::ensure!(!specs.is_empty(), "a cluster needs a node");
        network::isolate()?;
        let root = workspace.path();
        let name = (1..)
            .map(|count| format!("cluster{count}"))
            .find(|name| !root.join(name).exists())
            .unwrap_or_default();
        let (dir, log_dir) = (root.join(&name), root.join("logs").join(&name));
        for dir in [&dir, &log_dir, &workspace.data_dir(0)] {
            fs::create_dir_all(dir)?;
        }
        // Through a link, since Hadoop splits class paths at characters that a home may hold.
        let hadoop_home = dir.join("hadoop");
        match &specs[0].users {
            None => std::os::unix::fs::symlink(hadoop.home(), &hadoop_home)?,
            Some(users) => {
                users.open_workspace(workspace)?;
                users::copy_tree(hadoop.home(), &hadoop_home)?;
            }
        }
        let has_link = specs.iter().any(|spec| spec.remote);
        let mut cluster = Self {
            launcher: Launcher {
                workspace,
                java: hadoop.java()?,
                hadoop_home,
                conf_dir: dir.join("conf0"),
                log_dir,
                first_classes: Vec::new(),
                environment: [("HADOOP_USER_NAME".to_owned(), USER.to_owned())].into(),
                network_of: None,
                daemon_users: specs[0].users.clone(),
                user: specs[0].users.as_ref().map(|users| users.yarn.clone()),
            },
            hadoop: hadoop.clone(),
            addresses: Addresses::reserve(link::home(has_link))?,
            http: (reqwest::blocking::Client::builder().no_proxy())
                .timeout(Duration::from_secs(20))
                .build()?,
            nodes: Vec::new(),
            masters: Vec::new(),
            clients_started: Cell::new(0),
            link: has_link.then(|| Link::lay(workspace)).transpose()?,
        };
        for (index, spec) in specs.iter().enumerate() {
            let conf_dir = dir.join(format!("conf{index}"));
            let node = Node::start(&cluster, index, specs.len(), spec, conf_dir)?;
            cluster.nodes.push(node);
        }
        cluster.start_masters()?;
        wait_for("Hadoop to start", START_LIMIT, || {
            cluster.ensure_running()?;
            Ok(cluster.is_ready().unwrap_or(false).then_some(()))
        })?;
        Ok(cluster)
    }

    fn start_masters(&mut self) -> Result<()> {
        let launcher = &self.launcher;
        let script = Script::Daemon("yarn", "resourcemanager");
        let resourcemanager = launcher.start("resourcemanager", script, &[RESOURCEMANAGER])?;
        let script = Script::Daemon("hdfs", "namenode");
        if !launcher.workspace.path().join("name/current").exists() {
            let mut format = launcher.start("format", script, &[NAMENODE, "-format"])?;
            format.wait(START_LIMIT)?;
        }
        self.masters = vec![
            resourcemanager,
            launcher.start("namenode", script, &[NAMENODE])?,
        ];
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
        let reported = |node: &Node| {
            node.datanode_log()
                .contains("uccessfully sent block report")
        };
        let managed = self.nodes.iter().filter(|node| node.has_node_manager());
        Ok(state["FSState"] == "Operational"
            && state["NumLiveDataNodes"] == self.nodes.len()
            && self.nodes.iter().all(reported)
            && get(format!("http://{yarn}/ws/v1/cluster/metrics"))?["clusterMetrics"]["activeNodes"]
                == managed.count())
    }

    /// Fails, with the end of its log, if a daemon has ended.
    pub fn ensure_running(&mut self) -> Result<()> {
        let workers = self.nodes.iter_mut().flat_map(Node::daemons);
        workers
            .chain(&mut self.masters)
            .try_for_each(Jvm::ensure_running)
    }

    /// The release that it runs.
    pub fn hadoop(&self) -> &Hadoop {
        &self.hadoop
    }

    /// The nodes, in the order of their specs.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// Waits until each node that has IBIS has an agent that hears from the broker.
    pub fn wait_for_agents(&self) -> Result<()> {
        let mut nodes = self.nodes.iter().filter(|node| node.has_ibis());
        nodes.try_for_each(|node| node.agent().wait_until_ready())
    }

    /// The broker's `host:port`.
    pub fn broker_address(&self) -> String {
        self.addresses.broker.to_string()
    }

    /// Everything that the ResourceManager has logged.
    pub fn resourcemanager_log(&self) -> String {
        self.masters[0].log()
    }

    /// Everything that the NameNode has logged.
    pub fn namenode_log(&self) -> String {
        self.masters[1].log()
    }

    /// The port on which the NameNode serves its clients.
    pub fn namenode_port(&self) -> String {
        let address = self.addresses.namenode.to_string();
        address.rsplit(':').next().unwrap_or_default().to_owned()
    }

    /// Every container's `stdout`, `stderr` and `syslog`, in a directory for each application.
    pub fn container_log_dir(&self) -> PathBuf {
        self.workspace().path().join("logs/containers")
    }

    /// The ids of all its processes: daemons, agents, the broker, clients and containers.
    pub fn process_ids(&self) -> Vec<u32> {
        let processes = processes::marked(self.workspace().path());
        processes.iter().map(|process| process.pid).collect()
    }

    /// Runs a main class, the first of `args`, as the `hadoop` script would on the first node.
    pub fn submit(&self, args: &[impl AsRef<str>]) -> Result<Job> {
        self.client(0).start(args)
    }

    /// A shell on the node of that index, for a client that needs more than [`Cluster::submit`].
    pub fn client(&self, node: usize) -> Client<'a> {
        let number = self.clients_started.get() + 1;
        self.clients_started.set(number);
        let launcher = Launcher {
            conf_dir: self.nodes[node].conf_dir().to_owned(),
            ..self.launcher.clone()
        };
        Client::new(launcher, format!("job{number}"))
    }

    /// Whether HDFS has a file or directory at `path`.
    pub fn exists(&self, path: &str) -> Result<bool> {
        let response = self.http.get(self.webhdfs(path, "GETFILESTATUS")).send()?;
        if response.status() == reqwest::StatusCode::NOT_FOUND {
            return Ok(false);
        }
        Ok(response.error_for_status().map(|_| true)?)
    }

    /// The contents of a small file in HDFS.
    pub fn read_file(&self, path: &str) -> Result<Vec<u8>> {
        let response = send(self.http.get(self.webhdfs(path, "OPEN")));
        let response = response.with_context(|| format!("cannot read {path} in HDFS"))?;
        Ok(response.bytes()?.into())
    }

    /// Makes a file in HDFS.
    pub fn write_file(&self, path: &str, contents: &[u8]) -> Result<()> {
        let url = self.webhdfs(path, "CREATE&noredirect=true");
        let answer: Value = send(self.http.put(url))?.json()?;
        let datanode = answer["Location"].as_str();
        let request = self.http.put(datanode.context("HDFS named no DataNode")?);
        send(request.timeout(START_LIMIT).body(contents.to_vec()))
            .with_context(|| format!("cannot write {path} in HDFS"))?;
        Ok(())
    }

    /// Removes a file or directory from HDFS.
    pub fn delete(&self, path: &str) -> Result<()> {
        let url = self.webhdfs(path, "DELETE&recursive=true");
        send(self.http.delete(url)).map(drop)
    }

    /// Asks the ResourceManager to kill an application.
    pub fn kill_application(&self, id: ApplicationId) -> Result<()> {
        let yarn = &self.addresses.resourcemanager_http;
        let url = format!("http://{yarn}/ws/v1/cluster/apps/{id}/state?user.name={USER}");
        send(self.http.put(url).json(&json!({"state": "KILLED"}))).map(drop)
    }

    /// The workspace that it runs in.
    pub fn workspace(&self) -> &'a Workspace {
        self.launcher.workspace
    }

    pub(crate) fn hdfs_url(&self) -> String {
        format!("hdfs://{}", self.addresses.namenode)
    }

    pub(crate) fn jvm_options(&self) -> String {
        conf::jvm_options(&self.launcher.hadoop_home)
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
