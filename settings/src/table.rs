//! The table of `ibis.*` keys.
//!
//! A key is one entry here. Its field, default, reading, spell check and line in
//! `ibis conf show` all follow, and `IBIS_BLESS=1 cargo test -p ibis-settings` copies its
//! comment into `conf/ibis-site.xml` and `docs/settings.md`.

use std::{path::PathBuf, time::Duration};

use ibis_protocol::{
    AuthScope, BackgroundProfile, Mode, PolicyName, ShareOrder, SyncName, Tenant, Weight,
};

use crate::{
    Error,
    keys::Key,
    reader::Reader,
    show::Show,
    values::{self, GIB, KIB, MIB},
};

macro_rules! groups {
    ($(
        $(#[$about:meta])*
        $visibility:vis struct $group:ident {$(
            $(#[doc = $doc:literal])+
            $field:ident: $type:ty = ($key:literal, $default:literal, $parse:expr),
        )+}
    )+) => {
        $(
            $(#[$about])*
            #[derive(Debug, Clone, PartialEq)]
            #[non_exhaustive]
            $visibility struct $group {$(
                #[doc = concat!("`", $key, "`:")]
                $(#[doc = $doc])+
                pub $field: $type,
            )+}

            impl $group {
                pub(crate) fn read(reader: &mut Reader) -> Result<Self, Error> {
                    Ok(Self { $($field: reader.read($key, $default, $parse)?,)+ })
                }

                pub(crate) fn entries(&self) -> Vec<(&'static str, String)> {
                    vec![$(($key, self.$field.show()),)+]
                }
            }
        )+

        /// The keys that daemons read.
        pub(crate) const DAEMON_KEYS: &[Key] = &[$($(
            Key { name: $key, default: $default, about: concat!($($doc),+) },
        )+)+];
    };
}

groups! {
    pub(crate) struct General {
        /// `enforce` shares contended disks by weight. `observe` and `off` hold nobody up, and
        /// still count bytes.
        mode: Mode = ("ibis.mode", "enforce", values::parsed),
        /// How much of a contended disk HDFS's recovery keeps: 5% under `favour-jobs`, 20% under
        /// `balanced`, and 60% under `favour-recovery`.
        background_profile: BackgroundProfile =
            ("ibis.background.profile", "balanced", values::background_profile),
    }

    /// The node agent's settings.
    pub struct AgentSettings {
        /// The agent's socket: an absolute path of at most 107 bytes, in a directory that only
        /// the agent's user can write.
        socket: PathBuf = ("ibis.agent.socket", "/tmp/ibis/agent.sock", values::socket_path),
        /// Absolute paths of directories to manage. Those of `dfs.datanode.data.dir` and
        /// `yarn.nodemanager.local-dirs` are always added.
        dirs: Vec<PathBuf> = ("ibis.agent.dirs", "", values::absolute_dirs),
        /// The `host:port` where the agent serves `/metrics` and its status.
        http_address: String = ("ibis.agent.http-address", "127.0.0.1:9890", values::address),
        /// This node's name in the cluster's status, and for `ibis mode`. Unset, it is the
        /// host's name.
        node_name: Option<String> = ("ibis.agent.node-name", "", values::optional_host),
        /// The Unix user who runs the agent, if that is neither root nor one of
        /// `ibis.agent.daemon-users`, or if it is not to be the DataNode's.
        user: Option<String> = ("ibis.agent.user", "", values::optional_user),
        /// The Unix users who may speak for jobs, besides root and the agent's own.
        daemon_users: Vec<String> =
            ("ibis.agent.daemon-users", "hdfs,yarn,mapred,hadoop", values::users),
        /// Tenants that are counted but never held up, such as `user:hbase` or `client:hbase`.
        exempt: Vec<Tenant> = ("ibis.agent.exempt", "", values::tenants),
        /// Whether the DataNode starts the agent, or the NodeManager does on a host with no
        /// DataNode. Set `false` to run `ibis agent` yourself.
        autostart: bool = ("ibis.agent.autostart", "true", values::boolean),
        /// The file that `ibis profile` writes and the agent starts from. A relative path is in
        /// the conf directory.
        profile: PathBuf = ("ibis.agent.profile", "ibis-profile.json", values::file_path),
        /// How far back `ibis rebalance` looks: disks' loads and blocks' heat fade by a factor of e
        /// in this time. From `1s` to `30d`.
        heat_window: Duration = ("ibis.agent.heat-window", "1h", values::time),
    }

    /// The broker's settings.
    pub struct BrokerSettings {
        /// The broker's `host:port`, or a list of them under ResourceManager HA. Unset, it is
        /// port 9891 on each ResourceManager's host, or on 127.0.0.1 if that host is a wildcard.
        addresses: Vec<String> = ("ibis.broker.address", "", values::addresses),
        /// Whether the ResourceManager starts the broker. Set `false` to run `ibis broker`
        /// yourself.
        autostart: bool = ("ibis.broker.autostart", "true", values::boolean),
        /// The weight of a job that asks for none, from 0.001 up to the maximum weight.
        default_weight: Weight = ("ibis.broker.default-weight", "1", values::parsed),
        /// The most weight that a job can have, from 0.001 to 1000000.
        max_weight: Weight = ("ibis.broker.max-weight", "1000", values::parsed),
        /// When agents report their service: `periodic`, every second; `threshold`, when their
        /// last report has become too wrong; `layout`, when a job comes to a disk or leaves one;
        /// or `none`, which shares each disk by itself.
        sync: SyncName = ("ibis.broker.sync", "periodic", values::parsed),
        /// By how much a job's service on one node may depart from its last report under
        /// `threshold`, from `1m` to `64g`. It is at least half a second of that service.
        sync_threshold_bytes: u64 = ("ibis.broker.sync-threshold", "32m", values::size(MIB..=64 * GIB)),
        /// The absolute path of the file that keeps what `ibis set` and `ibis mode` have ordered.
        /// Unset, it is `ibis/broker-PORT.json` in `hadoop.tmp.dir`.
        state_file: Option<PathBuf> = ("ibis.broker.state-file", "", values::optional_absolute_file),
        /// The most connections that the broker holds, from 4 to 1000000. One address may have a
        /// quarter of them.
        max_connections: u32 = ("ibis.broker.max-connections", "65536", values::count(4..=1_000_000)),
    }

    /// Who may ask what of the broker, and how. [`crate::Settings::locate`] finds the files.
    pub struct SecuritySettings {
        /// The directory of credentials, which `ibis enable` makes. Like the TLS files, it is in
        /// the conf directory if its path is relative.
        dir: PathBuf = ("ibis.security.dir", "ibis-credentials", values::dir_path),
        /// What the broker asks a credential for: `changes` to jobs, policies and modes;
        /// `agents`, which adds their reports; or `all`, which adds reads.
        authenticate: AuthScope = ("ibis.security.authenticate", "changes", values::parsed),
        /// Whether root and the broker's own user, on its host, need no credential to act as an
        /// admin or the ResourceManager.
        trust_local_user: bool = ("ibis.security.trust-local-user", "true", values::boolean),
        /// The broker's certificate and then its chain, in PEM. With one, the broker speaks TLS
        /// as well as plain HTTP, on the same port.
        tls_certificate_file: Option<PathBuf> =
            ("ibis.security.tls.certificate-file", "", values::optional_file),
        /// That certificate's private key, in PEM, closed to other users.
        tls_key_file: Option<PathBuf> = ("ibis.security.tls.key-file", "", values::optional_file),
        /// The certificates that vouch for brokers, in PEM. With these, agents, commands, the
        /// ResourceManager and ApplicationMasters speak only TLS.
        tls_authority_file: Option<PathBuf> =
            ("ibis.security.tls.authority-file", "", values::optional_file),
        /// Whether the broker refuses plain HTTP.
        tls_required: bool = ("ibis.security.tls.required", "false", values::boolean),
    }

    /// Where new blocks go, and which replica is read.
    pub struct PlacementSettings {
        /// Whether `ibis enable` wires in load-aware placement. Once it is wired, `false` takes a
        /// node out of it without a restart.
        enabled: bool = ("ibis.placement.enabled", "false", values::boolean),
        /// Whether a block's first replica stays on the writer's node even while that is far
        /// more loaded than others. The NameNode reads this as it starts.
        keep_local: bool = ("ibis.placement.keep-local", "false", values::boolean),
    }

    /// The settings of each disk's scheduler. `None` stands for `auto`.
    pub struct SchedulerSettings {
        /// `sfq-d2` shares by weight, at a depth that follows the disk's latency. `sfq-d` shares
        /// by weight at a fixed depth. `fifo` ignores weights, and so do the ordering policies:
        /// `to`, `to-agg`, `sjf`, `mlf`, `aioli`, `hbrr`, `sw` and `twins`.
        policy: PolicyName = ("ibis.scheduler.policy", "sfq-d2", values::parsed),
        /// What merges and sorts a job's scattered and direct calls within its share of a hard disk,
        /// under `sfq-d2` and `sfq-d`: `none`, `to-agg`, `sjf`, `mlf`, `aioli` or `hbrr`.
        share_order: ShareOrder = ("ibis.scheduler.share-order", "aioli", values::parsed),
        /// How many windows may be at a disk at once, from 1 to 64. It is where `sfq-d2` starts,
        /// and fixed under every other policy.
        depth: u32 = ("ibis.scheduler.depth", "2", values::count(1..=64)),
        /// The read latency that `sfq-d2` steers for, from `10us` to `10s`. A bare number is
        /// milliseconds. `auto` learns it for each disk.
        read_reference: Option<Duration> =
            ("ibis.scheduler.read-reference", "auto", values::auto(values::latency)),
        /// The write latency that `sfq-d2` steers for, from `10us` to `10s`. A bare number is
        /// milliseconds. `auto` learns it for each disk.
        write_reference: Option<Duration> =
            ("ibis.scheduler.write-reference", "auto", values::auto(values::latency)),
        /// How much is read or written back in one turn, from `64k` to `16m`, or `auto`.
        window_bytes: Option<u64> =
            ("ibis.scheduler.window", "auto", values::auto(values::size(64 * KIB..=16 * MIB))),
        /// How much unwritten data a job may have on one contended disk before its writers
        /// wait, from `1m` to `4g`, or `auto`.
        dirty_budget_bytes: Option<u64> =
            ("ibis.scheduler.dirty-budget", "auto", values::auto(values::size(MIB..=4 * GIB))),
        /// Whether to hold nobody up while a disk is not saturated. `false` keeps two or more
        /// tenants taking turns even then.
        step_aside: bool = ("ibis.scheduler.step-aside", "true", values::boolean),
        /// Whether a request takes slots by its size, and small ones fill the gaps, as in
        /// SFQ(D)+. With `false`, each request takes one whole slot.
        slots_by_size: bool = ("ibis.scheduler.slots-by-size", "true", values::boolean),
    }

    /// The settings of NameNodes' call queues.
    pub struct MetadataSettings {
        /// Whether NameNodes share their handlers' time by job and queue weight. After a change,
        /// run `ibis enable` again and restart them.
        enabled: bool = ("ibis.metadata.enabled", "false", values::boolean),
    }
}

/// The keys that jobs and clients set, and no daemon reads.
pub(crate) const CLIENT_KEYS: &[Key] = &[
    Key {
        name: "ibis.job.weight",
        default: "",
        about: "A job's weight, in the job's own configuration, as in `-Dibis.job.weight=32`. A bad \
            weight is reported, and the job runs with the default.",
    },
    Key {
        name: "ibis.job.bandwidth",
        default: "",
        about: "A job's floor over the whole cluster, such as `100m`.",
    },
    Key {
        name: "ibis.job.limit",
        default: "",
        about: "A job's cap over the whole cluster, such as `300m`.",
    },
    Key {
        name: "ibis.job.latency",
        default: "",
        about: "A job's target for its small requests, such as `20ms`.",
    },
    Key {
        name: "ibis.job.twins",
        default: "false",
        about: "In the configuration of a job or an HDFS client: its readers address one \
                DataNode at a time, wherever that proves faster.",
    },
    Key {
        name: "ibis.job.twins.rotation",
        default: "",
        about: "For experiments: the milliseconds, from 10 to 4000, in which each DataNode has \
                one window. TWINS is then never off.",
    },
    Key {
        name: "ibis.job.twins.node",
        default: "",
        about: "The number, up to 1000000, that staggers a client's windows, in place of its \
                host's. It is for hosts that stand for several nodes.",
    },
    Key {
        name: "ibis.client.name",
        default: "",
        about: "In the configuration of an HDFS client outside YARN: makes it the tenant \
                `client:NAME`, if that has a standing policy or is exempt.",
    },
];
