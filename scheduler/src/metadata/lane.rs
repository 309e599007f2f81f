//! Which calls go before the fair queue.

/// How a call is queued.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lane {
    /// In its job's turn.
    Job,
    /// As [`Lane::Vital`], unless its job sends a flood of them.
    Lease,
    /// Before all jobs. A DataNode sends these from the thread that sends its heartbeats.
    DataNode,
    /// Before everything, with a handler kept free.
    Vital,
}

impl Lane {
    /// From the names in a request's header.
    pub fn of(protocol: &str, method: &str) -> Self {
        match (protocol.strip_prefix("org.apache.hadoop."), method) {
            (Some("ha.HAServiceProtocol"), _)
            | (Some("hdfs.server.protocol.DatanodeLifelineProtocol"), _)
            | (Some("hdfs.server.protocol.DatanodeProtocol"), "sendHeartbeat") => Self::Vital,
            (Some("hdfs.server.protocol.DatanodeProtocol"), _) => Self::DataNode,
            (Some("hdfs.protocol.ClientProtocol"), "renewLease") => Self::Lease,
            _ => Self::Job,
        }
    }
}
