//! Who is charged for I/O.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::ApplicationId;

/// Starts a tag in an HDFS client's name, with the format's version. The shim writes the same.
const TAG: &str = "_ibis1=";
const USER: &str = "user:";
const CLIENT: &str = "client:";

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

    /// The tenant for a DataNode's caller, from its client name and its block token's user.
    ///
    /// Hadoop builds the name as `DFSClient_<task>_<random>_<thread>`. A client with IBIS ends
    /// `<task>` with a tag: `_ibis1=` and then an application id, `client:NAME` or `user:NAME`.
    /// A tag of another version or form counts as none, and the token's user beats a tag's.
    pub fn of_hdfs_client(client_name: &str, user: &str) -> Self {
        let signed = || (!user.is_empty()).then(|| format!("{USER}{user}").into());
        let tenant = match Self::from_tag(client_name) {
            Some(claim) if claim.user().is_some() => signed().or(Some(claim)),
            Some(claim) => Some(claim),
            // Spark and Hive make up attempt ids, so one counts only where there is no tag.
            None => (ApplicationId::from_hdfs_client(client_name).map(Self::from)).or_else(signed),
        };
        tenant.unwrap_or_else(|| String::new().into())
    }

    fn from_tag(client_name: &str) -> Option<Self> {
        let task = client_name.rsplitn(3, '_').nth(2)?;
        let claim = Self::from(task.split_once(TAG)?.1.to_owned());
        let named = claim.user().or(claim.client()).is_some();
        (claim.application().map(Self::from)).or(named.then_some(claim))
    }

    /// The Hadoop user that this tenant is, if it is `user:NAME`.
    pub fn user(&self) -> Option<&str> {
        self.0.strip_prefix(USER).filter(|name| !name.is_empty())
    }

    /// The `ibis.client.name` of this tenant, if it is `client:NAME`.
    pub fn client(&self) -> Option<&str> {
        self.0.strip_prefix(CLIENT).filter(|name| !name.is_empty())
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
        // A broker reads tens of thousands a second, and nearly all are clean.
        if name.len() <= Self::MAX_BYTES && !name.contains(char::is_control) {
            return Self(name);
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
            ("", "", "other"),
            ("", "etl", "user:etl"),
        ] {
            assert_eq!(Tenant::of_hdfs_client(client, user).as_str(), tenant);
        }
    }

    #[test]
    fn a_tag_names_an_application_a_client_or_a_user() {
        let (plain, made_up) = ("NONMAPREDUCE", "attempt_202601010000_0000_m_000000_0");
        for (task, tag, user, tenant) in [
            (plain, "1=application_17_7", "etl", "application_17_0007"),
            (made_up, "1=application_17_7", "", "application_17_0007"),
            (made_up, "1=user:a_b_1", "", "user:a_b_1"),
            (plain, "1=user:hbase", "etl", "user:etl"),
            (plain, "1=client:hbase", "etl", "client:hbase"),
            (plain, "1=background:recovery", "etl", "user:etl"),
            (plain, "1=uid:0", "", "other"),
            (plain, "1=client:", "", "other"),
            (plain, "1=", "", "other"),
            (plain, "2=application_17_7", "etl", "user:etl"),
            ("attempt_17_7_m_000000_0", "2=x", "", "application_17_0007"),
        ] {
            let name = format!("DFSClient_{task}_ibis{tag}_-12345_1");
            let found = Tenant::of_hdfs_client(&name, user);
            assert_eq!(found.as_str(), tenant, "{name}");
        }
    }

    #[test]
    fn names_are_bounded_and_printable() {
        assert_eq!(Tenant::from("a\x1b[2J\n".to_owned()).as_str(), "a?[2J?");
        assert_eq!(Tenant::from("€".repeat(100)).as_str(), "€".repeat(85));
    }
}
