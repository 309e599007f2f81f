//! What Hadoop knows before it reads a site file: its defaults, old key names and JVM properties.

use std::{collections::BTreeMap, env};

use nix::unistd::{Uid, User};

/// A site file, and the few defaults we need from the `-default.xml` that Hadoop loads before it.
pub(crate) struct Site {
    pub file: &'static str,
    pub defaults: &'static [(&'static str, &'static str)],
}

pub(crate) const CORE: Site = Site {
    file: "core-site.xml",
    defaults: &[
        ("hadoop.tmp.dir", "/tmp/hadoop-${user.name}"),
        ("fs.defaultFS", "file:///"),
    ],
};

pub(crate) const HDFS: Site = Site {
    file: "hdfs-site.xml",
    defaults: &[("dfs.datanode.data.dir", "file://${hadoop.tmp.dir}/dfs/data")],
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
};

const MAPRED: Site = Site {
    file: "mapred-site.xml",
    defaults: &[],
};

pub(crate) const IBIS: Site = Site {
    file: "ibis-site.xml",
    defaults: &[],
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
