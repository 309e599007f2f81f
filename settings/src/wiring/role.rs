//! The kinds of Hadoop process that load IBIS.

/// A kind of Hadoop process that loads IBIS.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// HDFS's DataNode.
    DataNode,
    /// YARN's NodeManager.
    NodeManager,
    /// YARN's ResourceManager.
    ResourceManager,
    /// Any command that Hadoop's scripts start.
    Client,
    /// HDFS's NameNode, which loads IBIS only if a key asks for that.
    NameNode,
}

impl Role {
    /// Every role that always loads IBIS.
    pub const ALL: [Self; 4] = [
        Self::DataNode,
        Self::NodeManager,
        Self::ResourceManager,
        Self::Client,
    ];

    /// Those, and the NameNode.
    pub fn every() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().chain([Self::NameNode])
    }

    /// As in options, JSON and the agent's status.
    pub fn name(self) -> &'static str {
        match self {
            Self::DataNode => "datanode",
            Self::NodeManager => "nodemanager",
            Self::ResourceManager => "resourcemanager",
            Self::Client => "client",
            Self::NameNode => "namenode",
        }
    }

    /// As in a sentence.
    pub fn title(self) -> &'static str {
        match self {
            Self::DataNode => "DataNode",
            Self::NodeManager => "NodeManager",
            Self::ResourceManager => "ResourceManager",
            Self::Client => "HDFS client",
            Self::NameNode => "NameNode",
        }
    }

    /// The role with this [`name`](Self::name).
    pub fn named(name: &str) -> Option<Self> {
        Self::every().find(|role| role.name() == name)
    }

    /// The script that it reads after `hadoop-env.sh`.
    pub(super) fn later_script(self) -> Option<&'static str> {
        match self {
            Self::DataNode | Self::NameNode => Some("hdfs-env.sh"),
            Self::NodeManager | Self::ResourceManager => Some("yarn-env.sh"),
            Self::Client => None,
        }
    }
}
