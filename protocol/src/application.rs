//! YARN application ids, and the other Hadoop ids that contain one.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

/// A YARN application, printed as `application_1700000000000_0007`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ApplicationId {
    cluster_timestamp: i64,
    sequence: i32,
}

/// Text that names no application.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("expected an id such as application_1700000000000_0007")]
pub struct BadApplicationId;

impl ApplicationId {
    /// The application behind an HDFS client name, when the client is a MapReduce task.
    ///
    /// Hadoop builds the name as `DFSClient_<task attempt id>_<random>_<thread>`, and hands it to
    /// every DataNode of a write pipeline.
    pub fn from_hdfs_client(name: &str) -> Option<Self> {
        let mut fields = name.strip_prefix("DFSClient_attempt_")?.split('_');
        let id = Self::from_fields(&mut fields)?;
        matches!(fields.next()?, "m" | "r" | "s" | "c" | "t").then_some(id)
    }

    /// The application of a container, such as `container_e17_1700000000000_0007_02_000005`.
    pub fn from_container(id: &str) -> Option<Self> {
        let mut fields = id.strip_prefix("container_")?.split('_').peekable();
        fields.next_if(|epoch| epoch.starts_with('e'));
        Self::from_fields(&mut fields).filter(|_| fields.count() == 2)
    }

    fn from_fields<'a>(fields: &mut impl Iterator<Item = &'a str>) -> Option<Self> {
        let mut digits = || {
            fields
                .next()
                .filter(|field| field.bytes().all(|byte| byte.is_ascii_digit()))
        };
        Some(Self {
            cluster_timestamp: digits()?.parse().ok()?,
            sequence: digits()?.parse().ok()?,
        })
    }
}

impl FromStr for ApplicationId {
    type Err = BadApplicationId;

    /// Takes an application's id, or the MapReduce job id that has the same numbers.
    fn from_str(text: &str) -> Result<Self, BadApplicationId> {
        let mut fields = text.split('_');
        if !matches!(fields.next(), Some("application" | "job")) {
            return Err(BadApplicationId);
        }
        Self::from_fields(&mut fields)
            .filter(|_| fields.next().is_none())
            .ok_or(BadApplicationId)
    }
}

impl fmt::Display for ApplicationId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "application_{}_{:04}",
            self.cluster_timestamp, self.sequence
        )
    }
}

impl TryFrom<String> for ApplicationId {
    type Error = BadApplicationId;

    fn try_from(text: String) -> Result<Self, BadApplicationId> {
        text.parse()
    }
}

impl From<ApplicationId> for String {
    fn from(id: ApplicationId) -> Self {
        id.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_compare_as_numbers_and_print_padded() {
        for (text, printed) in [
            (
                "application_1700000000000_7",
                "application_1700000000000_0007",
            ),
            (
                "application_1700000000000_12345",
                "application_1700000000000_12345",
            ),
            ("job_1700000000000_0007", "application_1700000000000_0007"),
        ] {
            assert_eq!(text.parse::<ApplicationId>().unwrap().to_string(), printed);
        }
    }

    #[test]
    fn other_text_names_no_application() {
        for text in [
            "",
            "job_local123_0001",
            "application_1_",
            "application_1_-2",
            "application_1_2_3",
            "application_1_99999999999",
        ] {
            assert_eq!(
                text.parse::<ApplicationId>(),
                Err(BadApplicationId),
                "{text}"
            );
        }
    }

    #[test]
    fn a_container_s_id_holds_its_application() {
        let of = ApplicationId::from_container;
        for id in ["container_17_0007_02_000005", "container_e17_17_7_02_5"] {
            assert_eq!(of(id), "application_17_0007".parse().ok());
        }
        for id in ["", "3f4e8a", "container_17_0007", "container_e17_17_7_02"] {
            assert_eq!(of(id), None, "{id}");
        }
    }

    #[test]
    fn only_a_task_s_client_name_holds_an_application() {
        let of = ApplicationId::from_hdfs_client;
        assert_eq!(
            of("DFSClient_attempt_1700000000000_0007_m_000003_0_-12345_1"),
            "application_1700000000000_0007".parse().ok()
        );
        assert_eq!(of("DFSClient_NONMAPREDUCE_987_1"), None);
        assert_eq!(of("DFSClient_attempt_local12_0001_m_000000_0_5_1"), None);
        assert_eq!(of("DFSClient_attempt_1_2"), None);
    }
}
