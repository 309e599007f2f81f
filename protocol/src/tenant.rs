//! Who is charged for I/O.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::ApplicationId;

/// The name under which I/O is queued and counted. A YARN job's is its application id.
///
/// At most [`Tenant::MAX_BYTES`] long, never empty and free of control characters, so it is safe in
/// logs, terminals and metric labels.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "String")]
pub struct Tenant(String);

impl Tenant {
    /// Longer names are cut here.
    pub const MAX_BYTES: usize = 256;

    /// HDFS's own upkeep: scanners, the balancer and re-replication.
    pub fn background() -> Self {
        Self("background".to_owned())
    }

    /// The tenant for a DataNode's caller, from its client name and its block token's user.
    pub fn of_hdfs_client(client_name: &str, user: &str) -> Self {
        match ApplicationId::from_hdfs_client(client_name) {
            Some(id) => id.into(),
            None if client_name.is_empty() => Self::background(),
            None if user.is_empty() => String::new().into(),
            None => format!("user:{user}").into(),
        }
    }

    /// The application that this tenant is, if it is one.
    pub fn application(&self) -> Option<ApplicationId> {
        self.0.parse().ok()
    }

    /// The name.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<String> for Tenant {
    /// Never fails, since a strange name must not fail I/O. The empty name becomes `other`.
    fn from(name: String) -> Self {
        if name.is_empty() {
            return Self("other".to_owned());
        }
        let mut clean = String::new();
        for letter in name.chars() {
            if clean.len() + letter.len_utf8() > Self::MAX_BYTES {
                break;
            }
            clean.push(if letter.is_control() { '?' } else { letter });
        }
        Self(clean)
    }
}

impl From<ApplicationId> for Tenant {
    fn from(id: ApplicationId) -> Self {
        Self(id.to_string())
    }
}

impl fmt::Display for Tenant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_hdfs_caller_has_a_tenant() {
        for (client, user, tenant) in [
            (
                "DFSClient_attempt_17_7_r_000003_0_5_1",
                "etl",
                "application_17_0007",
            ),
            ("DFSClient_NONMAPREDUCE_987_1", "etl", "user:etl"),
            ("DFSClient_NONMAPREDUCE_987_1", "", "other"),
            ("", "", "background"),
        ] {
            assert_eq!(Tenant::of_hdfs_client(client, user).as_str(), tenant);
        }
    }

    #[test]
    fn names_are_bounded_and_printable() {
        assert_eq!(Tenant::from("a\x1b[2J\n".to_owned()).as_str(), "a?[2J?");
        assert_eq!(Tenant::from("€".repeat(100)).as_str(), "€".repeat(85));
    }
}
