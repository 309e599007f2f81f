//! Hadoop 3.4's defaults for keys that IBIS does not use, but that people ask for and refer to.

pub(super) const CORE: &[(&str, &str)] = &[
    ("io.file.buffer.size", "4096"),
    ("fs.trash.interval", "0"),
    ("fs.permissions.umask-mode", "022"),
    ("hadoop.security.authentication", "simple"),
    ("hadoop.security.authorization", "false"),
];

pub(super) const HDFS: &[(&str, &str)] = &[
    ("dfs.replication", "3"),
    ("dfs.blocksize", "134217728"),
    ("dfs.bytes-per-checksum", "512"),
    ("dfs.heartbeat.interval", "3"),
    ("dfs.permissions.enabled", "true"),
    ("dfs.permissions.superusergroup", "supergroup"),
    ("dfs.block.access.token.enable", "false"),
    ("dfs.client.read.shortcircuit", "false"),
    ("dfs.client.socket-timeout", "60000"),
    ("dfs.client-write-packet-size", "65536"),
    ("dfs.namenode.name.dir", "file://${hadoop.tmp.dir}/dfs/name"),
    ("dfs.namenode.edits.dir", "${dfs.namenode.name.dir}"),
    (
        "dfs.namenode.checkpoint.dir",
        "file://${hadoop.tmp.dir}/dfs/namesecondary",
    ),
    ("dfs.namenode.http-address", "0.0.0.0:9870"),
    ("dfs.namenode.secondary.http-address", "0.0.0.0:9868"),
    ("dfs.namenode.handler.count", "10"),
    ("dfs.namenode.replication.min", "1"),
    ("dfs.datanode.address", "0.0.0.0:9866"),
    ("dfs.datanode.http.address", "0.0.0.0:9864"),
    ("dfs.datanode.ipc.address", "0.0.0.0:9867"),
    ("dfs.datanode.handler.count", "10"),
    ("dfs.datanode.max.transfer.threads", "4096"),
    ("dfs.datanode.balance.bandwidthPerSec", "100m"),
    ("dfs.datanode.du.reserved", "0"),
    ("dfs.datanode.failed.volumes.tolerated", "0"),
    ("dfs.datanode.readahead.bytes", "4194304"),
    ("dfs.datanode.data.dir.perm", "700"),
];

pub(super) const YARN: &[(&str, &str)] = &[
    ("yarn.acl.enable", "false"),
    ("yarn.log-aggregation-enable", "false"),
    (
        "yarn.resourcemanager.scheduler.address",
        "${yarn.resourcemanager.hostname}:8030",
    ),
    (
        "yarn.resourcemanager.resource-tracker.address",
        "${yarn.resourcemanager.hostname}:8031",
    ),
    (
        "yarn.resourcemanager.admin.address",
        "${yarn.resourcemanager.hostname}:8033",
    ),
    (
        "yarn.resourcemanager.webapp.address",
        "${yarn.resourcemanager.hostname}:8088",
    ),
    ("yarn.nodemanager.address", "${yarn.nodemanager.hostname}:0"),
    (
        "yarn.nodemanager.webapp.address",
        "${yarn.nodemanager.hostname}:8042",
    ),
    ("yarn.nodemanager.resource.memory-mb", "-1"),
    ("yarn.nodemanager.resource.cpu-vcores", "-1"),
    ("yarn.scheduler.minimum-allocation-mb", "1024"),
    ("yarn.scheduler.maximum-allocation-mb", "8192"),
];

pub(super) const MAPRED: &[(&str, &str)] = &[
    ("mapreduce.framework.name", "local"),
    (
        "mapreduce.cluster.local.dir",
        "${hadoop.tmp.dir}/mapred/local",
    ),
    ("mapreduce.job.maps", "2"),
    ("mapreduce.job.reduces", "1"),
    ("mapreduce.job.queuename", "default"),
    ("mapreduce.map.memory.mb", "-1"),
    ("mapreduce.reduce.memory.mb", "-1"),
    ("mapreduce.map.speculative", "true"),
    ("mapreduce.reduce.speculative", "true"),
    ("mapreduce.map.output.compress", "false"),
    ("mapreduce.output.fileoutputformat.compress", "false"),
    ("mapreduce.task.io.sort.mb", "100"),
    ("mapreduce.task.io.sort.factor", "10"),
    ("mapreduce.task.timeout", "600000"),
    ("mapreduce.jobhistory.address", "0.0.0.0:10020"),
    ("mapreduce.shuffle.port", "13562"),
];
