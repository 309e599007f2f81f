//! What Hadoop knows before it reads a site file: its defaults, old key names and JVM properties.

use std::{collections::BTreeMap, env};

use nix::unistd::{Uid, User};

use super::common;

/// A site file, and some defaults from the `-default.xml` that Hadoop loads before it.
pub(crate) struct Site {
    pub file: &'static str,
    /// Of the keys that IBIS's settings depend on.
    pub defaults: &'static [(&'static str, &'static str)],
    pub other_defaults: &'static [(&'static str, &'static str)],
    /// No DataNode reads it, so one that is unreadable or empty must not turn IBIS off.
    pub is_dispensable: bool,
}

pub(crate) const CORE: Site = Site {
    file: "core-site.xml",
    defaults: &[
        ("hadoop.tmp.dir", "/tmp/hadoop-${user.name}"),
        ("fs.defaultFS", "file:///"),
    ],
    other_defaults: common::CORE,
    is_dispensable: false,
};

pub(crate) const HDFS: Site = Site {
    file: "hdfs-site.xml",
    defaults: &[("dfs.datanode.data.dir", "file://${hadoop.tmp.dir}/dfs/data")],
    other_defaults: common::HDFS,
    is_dispensable: false,
};

pub(crate) const YARN: Site = Site {
    file: "yarn-site.xml",
    defaults: &[
        (
            "yarn.nodemanager.local-dirs",
            "${hadoop.tmp.dir}/nm-local-dir",
        ),
        ("yarn.nodemanager.log-dirs", "${yarn.log.dir}/userlogs"),
        ("yarn.nodemanager.hostname", "0.0.0.0"),
        ("yarn.resourcemanager.hostname", "0.0.0.0"),
        (
            "yarn.resourcemanager.address",
            "${yarn.resourcemanager.hostname}:8032",
        ),
        ("yarn.resourcemanager.ha.enabled", "false"),
    ],
    other_defaults: common::YARN,
    is_dispensable: false,
};

const MAPRED: Site = Site {
    file: "mapred-site.xml",
    defaults: &[],
    other_defaults: common::MAPRED,
    is_dispensable: true,
};

pub(crate) const IBIS: Site = Site {
    file: "ibis-site.xml",
    defaults: &[],
    other_defaults: &[],
    is_dispensable: false,
};

pub(crate) const ALL_SITES: [&Site; 5] = [&CORE, &HDFS, &YARN, &MAPRED, &IBIS];

/// The deprecated names of keys about storage, and of others that old site files often hold.
const RENAMED: &[(&str, &str)] = &[
    ("dfs.data.dir", "dfs.datanode.data.dir"),
    ("dfs.name.dir", "dfs.namenode.name.dir"),
    ("dfs.name.edits.dir", "dfs.namenode.edits.dir"),
    ("fs.checkpoint.dir", "dfs.namenode.checkpoint.dir"),
    ("fs.default.name", "fs.defaultFS"),
    ("dfs.block.size", "dfs.blocksize"),
    (
        "dfs.balance.bandwidthPerSec",
        "dfs.datanode.balance.bandwidthPerSec",
    ),
    (
        "dfs.datanode.max.xcievers",
        "dfs.datanode.max.transfer.threads",
    ),
    ("dfs.http.address", "dfs.namenode.http-address"),
    ("dfs.permissions", "dfs.permissions.enabled"),
    ("mapred.local.dir", "mapreduce.cluster.local.dir"),
    ("dfs.replication.min", "dfs.namenode.replication.min"),
    (
        "dfs.secondary.http.address",
        "dfs.namenode.secondary.http-address",
    ),
    (
        "dfs.permissions.supergroup",
        "dfs.permissions.superusergroup",
    ),
    ("dfs.socket.timeout", "dfs.client.socket-timeout"),
    ("dfs.write.packet.size", "dfs.client-write-packet-size"),
    ("dfs.federation.nameservices", "dfs.nameservices"),
    ("io.bytes.per.checksum", "dfs.bytes-per-checksum"),
    ("io.sort.mb", "mapreduce.task.io.sort.mb"),
    ("io.sort.factor", "mapreduce.task.io.sort.factor"),
    ("mapred.map.tasks", "mapreduce.job.maps"),
    ("mapred.reduce.tasks", "mapreduce.job.reduces"),
    ("mapred.job.name", "mapreduce.job.name"),
    ("mapred.job.queue.name", "mapreduce.job.queuename"),
    ("mapred.job.map.memory.mb", "mapreduce.map.memory.mb"),
    ("mapred.job.reduce.memory.mb", "mapreduce.reduce.memory.mb"),
    ("mapred.task.timeout", "mapreduce.task.timeout"),
    (
        "mapred.map.tasks.speculative.execution",
        "mapreduce.map.speculative",
    ),
    (
        "mapred.reduce.tasks.speculative.execution",
        "mapreduce.reduce.speculative",
    ),
    (
        "mapred.compress.map.output",
        "mapreduce.map.output.compress",
    ),
    (
        "mapred.output.compress",
        "mapreduce.output.fileoutputformat.compress",
    ),
    (
        "mapred.min.split.size",
        "mapreduce.input.fileinputformat.split.minsize",
    ),
    (
        "mapred.max.split.size",
        "mapreduce.input.fileinputformat.split.maxsize",
    ),
];

/// The name that a key is stored and looked up under.
pub(crate) fn current_name(key: &str) -> &str {
    RENAMED
        .iter()
        .find(|(old, _)| *old == key)
        .map_or(key, |(_, new)| new)
}

/// The properties that a daemon started here, by this user through Hadoop's scripts, would have.
pub(crate) fn system_properties() -> BTreeMap<String, String> {
    let user = User::from_uid(Uid::current()).ok().flatten();
    let variable = |name| env::var(name).ok().filter(|value| !value.is_empty());
    let home = variable("HADOOP_HOME");
    let log_dir = variable("HADOOP_LOG_DIR").or_else(|| Some(home.clone()? + "/logs"));
    [
        // The JVM says `?` for a uid that has no name.
        (
            "user.name",
            Some(user.as_ref().map_or("?".into(), |user| user.name.clone())),
        ),
        ("user.home", user.map(|user| user.dir.display().to_string())),
        ("java.io.tmpdir", Some("/tmp".into())),
        ("file.separator", Some("/".into())),
        ("path.separator", Some(":".into())),
        ("hadoop.home.dir", home),
        ("hadoop.log.dir", log_dir.clone()),
        ("yarn.log.dir", log_dir),
    ]
    .into_iter()
    .filter_map(|(name, value)| Some((name.to_owned(), value?)))
    .collect()
}
