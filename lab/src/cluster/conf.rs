//! The configuration directory of a small, quick cluster.

use std::collections::BTreeMap;
use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;

use anyhow::Result;

use super::NodeSpec;
use super::ports::Port;
use crate::{Workspace, processes, software};

/// For listeners whose port Hadoop passes on by itself.
const ANY_PORT: &str = "127.0.0.1:0";

/// Short-lived JVMs on few cores start soonest with one compiler and one collector thread.
pub(crate) const QUICK_JVM: &str = "-XX:+IgnoreUnrecognizedVMOptions -XX:TieredStopAtLevel=1 \
    -XX:+UseSerialGC -XX:-UsePerfData -Djava.net.preferIPv4Stack=true";

const LOG4J: &str = "\
log4j.rootLogger=INFO,console
log4j.appender.console=org.apache.log4j.ConsoleAppender
log4j.appender.console.target=System.err
log4j.appender.console.layout=org.apache.log4j.PatternLayout
log4j.appender.console.layout.ConversionPattern=%d{ISO8601} %p %c: %m%n
";

/// The ports that every node must know.
#[derive(Debug)]
pub(super) struct Addresses {
    pub namenode_http: Port,
    pub resourcemanager_http: Port,
    pub namenode: Port,
    resourcemanager: Port,
    scheduler: Port,
    tracker: Port,
    admin: Port,
    pub broker: Port,
    /// Nothing listens here. Left at its default, it could lead clients to somebody's real server.
    history: Port,
}

impl Addresses {
    /// `host` is where other nodes find the NameNode and the broker.
    pub fn reserve(host: Ipv4Addr) -> Result<Self> {
        Ok(Self {
            namenode_http: Port::reserve()?,
            resourcemanager_http: Port::reserve()?,
            namenode: Port::reserve()?.at(host),
            resourcemanager: Port::reserve()?,
            scheduler: Port::reserve()?,
            tracker: Port::reserve()?,
            admin: Port::reserve()?,
            broker: Port::reserve()?.at(host),
            history: Port::reserve()?,
        })
    }
}

/// What one node's files are made from.
pub(super) struct NodeConf<'a> {
    pub workspace: &'a Workspace,
    pub hadoop_home: &'a Path,
    pub addresses: &'a Addresses,
    pub datanodes: usize,
    pub index: usize,
    /// Where other nodes find its DataNode.
    pub host: Ipv4Addr,
    pub block_dir: &'a Path,
    pub agent_http: &'a Port,
    pub local_dir: &'a Path,
    pub spec: &'a NodeSpec,
}

type Properties = Vec<(String, String)>;

macro_rules! properties {
    ($($key:expr => $value:expr,)*) => { vec![$(($key.to_string(), $value.to_string())),*] };
}

impl NodeConf<'_> {
    pub fn write(&self, dir: &Path) -> Result<()> {
        fs::create_dir_all(dir)?;
        let mut files = BTreeMap::<_, BTreeMap<_, _>>::new();
        for properties in [
            self.core(),
            self.hdfs(),
            self.yarn(),
            self.mapred(),
            capacity_scheduler(),
            self.ibis(),
            self.spec.settings.clone(),
        ] {
            for (key, value) in properties {
                files.entry(file_of(&key)).or_default().insert(key, value);
            }
        }
        for (name, properties) in files {
            fs::write(dir.join(name), to_xml(&properties))?;
        }
        fs::write(dir.join("log4j.properties"), LOG4J)?;
        let options = format!(
            "{} -Xmx512m -Djava.io.tmpdir={}/tmp",
            jvm_options(self.hadoop_home),
            self.root()
        );
        let options = [&[options][..], &self.spec.jvm_options[..]]
            .concat()
            .join(" ");
        let mut environment = format!("export HADOOP_OPTS=\"{options}\"\n");
        for (name, value) in &self.spec.environment {
            environment += &format!("export {name}=\"{value}\"\n");
        }
        Ok(fs::write(dir.join("hadoop-env.sh"), environment)?)
    }

    fn root(&self) -> std::path::Display<'_> {
        self.workspace.path().display()
    }

    fn class_path(&self) -> String {
        let path = software::class_path_at(self.hadoop_home);
        path.to_string_lossy().replace(':', ",")
    }

    fn core(&self) -> Properties {
        properties! {
            "fs.defaultFS" => format!("hdfs://{}", self.addresses.namenode),
            "hadoop.tmp.dir" => format!("{}/tmp/node{}", self.root(), self.index),
            // The daemons start together, and find each other by retrying.
            "ipc.client.connect.retry.interval" => 200,
            "ipc.client.connect.max.retries" => 100,
        }
    }

    fn hdfs(&self) -> Properties {
        let storage_type = self.spec.storage_type.as_ref();
        let storage_type = storage_type.map_or(String::new(), |name| format!("[{name}]"));
        let any_port = format!("{}:0", self.host);
        let hostname = match self.host.is_loopback() {
            true => "localhost".to_owned(),
            false => self.host.to_string(),
        };
        properties! {
            "dfs.namenode.name.dir" => format!("file://{}/name", self.root()),
            "dfs.namenode.http-address" => self.addresses.namenode_http,
            "dfs.namenode.safemode.extension" => 0,
            "dfs.namenode.redundancy.interval.seconds" => 1,
            // Or a busy DataNode is passed over, and a block gets fewer replicas.
            "dfs.namenode.redundancy.considerLoad" => false,
            // Or closing a small file takes 400 ms longer on some runs than on others.
            "dfs.client.block.write.locateFollowingBlock.initial.delay.ms" => 20,
            "dfs.client.block.write.locateFollowingBlock.retries" => 11,
            "dfs.replication" => self.datanodes,
            "dfs.heartbeat.interval" => 1,
            "dfs.datanode.data.dir" => format!("{storage_type}file://{}", self.block_dir.display()),
            // The ends of a link have no names.
            "dfs.namenode.datanode.registration.ip-hostname-check" => self.host.is_loopback(),
            "dfs.datanode.hostname" => hostname,
            "dfs.datanode.address" => any_port,
            "dfs.datanode.ipc.address" => any_port,
            "dfs.datanode.http.address" => any_port,
            // Or the last GiB of a small disk takes no block.
            "dfs.datanode.round-robin-volume-choosing-policy.additional-available-space" => 0,
            // Blocks still to be deleted when a cluster stops are found only by a second report.
            "dfs.blockreport.intervalMsec" => 20_000,
            // A scan would read the disk in some measurements and not in others.
            "dfs.datanode.scan.period.hours" => -1,
        }
    }

    fn yarn(&self) -> Properties {
        properties! {
            "yarn.resourcemanager.hostname" => "127.0.0.1",
            "yarn.resourcemanager.address" => self.addresses.resourcemanager,
            "yarn.resourcemanager.scheduler.address" => self.addresses.scheduler,
            "yarn.resourcemanager.resource-tracker.address" => self.addresses.tracker,
            "yarn.resourcemanager.webapp.address" => self.addresses.resourcemanager_http,
            "yarn.resourcemanager.admin.address" => self.addresses.admin,
            "yarn.resourcemanager.connect.retry-interval.ms" => 200,
            "yarn.resourcemanager.nodemanagers.heartbeat-interval-ms" => 200,
            "yarn.node-attribute.fs-store.root-dir" => format!("file://{}/tmp/nodes", self.root()),
            "yarn.scheduler.minimum-allocation-mb" => 512,
            // As by default, a container finds the configuration of the node that it runs on.
            "yarn.application.classpath" => format!("$HADOOP_CONF_DIR,{}", self.class_path()),
            "yarn.nodemanager.hostname" => "127.0.0.1",
            "yarn.nodemanager.address" => ANY_PORT,
            "yarn.nodemanager.localizer.address" => ANY_PORT,
            "yarn.nodemanager.webapp.address" => ANY_PORT,
            "yarn.nodemanager.aux-services" => "mapreduce_shuffle",
            "yarn.nodemanager.local-dirs" => self.local_dir.display(),
            "yarn.nodemanager.log-dirs" => format!("{}/logs/containers", self.root()),
            // Room for every container at once: jobs must compete for the disk, not for slots.
            "yarn.nodemanager.resource.memory-mb" => 16_384,
            "yarn.nodemanager.container-monitor.enabled" => false,
            "yarn.nodemanager.disk-health-checker.max-disk-utilization-per-disk-percentage" => 100,
            format!("yarn.nodemanager.admin-env.{}", processes::MARK) => self.root(),
        }
    }

    fn mapred(&self) -> Properties {
        let jvm = format!("{} -Xmx256m", jvm_options(self.hadoop_home));
        properties! {
            "mapreduce.framework.name" => "yarn",
            "mapreduce.application.classpath" => self.class_path(),
            "mapreduce.jobhistory.address" => self.addresses.history,
            "mapreduce.jobhistory.webapp.address" => self.addresses.history,
            "mapreduce.shuffle.port" => 0,
            "mapreduce.client.submit.file.replication" => self.datanodes,
            "mapreduce.client.completion.pollinterval" => 100,
            "mapreduce.client.progressmonitor.pollinterval" => 100,
            "mapreduce.task.io.sort.mb" => 32,
            // A retry would hide a failure, and a spare attempt would add to the load.
            "mapreduce.am.max-attempts" => 1,
            "mapreduce.map.maxattempts" => 1,
            "mapreduce.reduce.maxattempts" => 1,
            "mapreduce.map.speculative" => false,
            "mapreduce.reduce.speculative" => false,
            "mapreduce.map.memory.mb" => 512,
            "mapreduce.reduce.memory.mb" => 512,
            "mapreduce.map.java.opts" => jvm,
            "mapreduce.reduce.java.opts" => jvm,
            "yarn.app.mapreduce.am.resource.mb" => 512,
            "yarn.app.mapreduce.am.command-opts" => jvm,
            "yarn.app.mapreduce.am.scheduler.heartbeat.interval-ms" => 200,
        }
    }

    fn ibis(&self) -> Properties {
        properties! {
            "ibis.agent.socket" => format!("{}/agent{}/agent.sock", self.root(), self.index),
            "ibis.agent.http-address" => self.agent_http,
            "ibis.broker.address" => self.addresses.broker,
        }
    }
}

/// For every JVM that runs Hadoop's jars. Java 8 ignores the options that it does not know.
pub(super) fn jvm_options(hadoop_home: &Path) -> String {
    format!(
        "{QUICK_JVM} --add-opens=java.base/java.lang=ALL-UNNAMED -Djava.library.path={}",
        software::native_dir_at(hadoop_home).display()
    )
}

/// The file in which an admin would put `key`.
fn file_of(key: &str) -> &'static str {
    let files = [
        ("dfs.", "hdfs-site.xml"),
        ("ibis.", "ibis-site.xml"),
        ("mapreduce.", "mapred-site.xml"),
        ("yarn.app.mapreduce.", "mapred-site.xml"),
        ("yarn.scheduler.capacity.", "capacity-scheduler.xml"),
        ("yarn.", "yarn-site.xml"),
    ];
    let found = files.iter().find(|(prefix, _)| key.starts_with(prefix));
    found.map_or("core-site.xml", |(_, file)| file)
}

fn capacity_scheduler() -> Properties {
    properties! {
        "yarn.scheduler.capacity.root.queues" => "default",
        "yarn.scheduler.capacity.root.default.capacity" => 100,
        "yarn.scheduler.capacity.maximum-am-resource-percent" => 0.5,
        "yarn.scheduler.capacity.node-locality-delay" => -1,
        "yarn.scheduler.capacity.per-node-heartbeat.maximum-offswitch-assignments" => 16,
    }
}

pub(crate) fn to_xml(properties: &BTreeMap<String, String>) -> String {
    let escape = |text: &str| text.replace('&', "&amp;").replace('<', "&lt;");
    let mut xml = String::from("<?xml version=\"1.0\"?>\n<configuration>\n");
    for (key, value) in properties {
        let (key, value) = (escape(key), escape(value));
        xml += &format!("  <property><name>{key}</name><value>{value}</value></property>\n");
    }
    xml + "</configuration>\n"
}
