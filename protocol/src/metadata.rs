//! What NameNodes' call queues tell the broker, what they hear back, and what admins are shown.
//!
//! `broker/openapi.json` describes it for other languages.

use std::{collections::BTreeMap, fmt};

use serde::{Deserialize, Serialize};

use crate::{ApplicationId, Mode, Tenant, Weight, broker::Queue};

/// `POST` a [`CallReport`] here, for a [`CallAnswer`].
pub const CALL_REPORTS_PATH: &str = "/v1/metadata/reports";
/// `GET` the [`CallBlame`] here, with the `seconds` and `job` of any blame's question.
pub const CALL_BLAME_PATH: &str = "/v1/metadata/blame";
/// `GET` the NameNodes' metrics here, in Prometheus's text format.
pub const CALL_METRICS_PATH: &str = "/v1/metadata/metrics";

/// One RPC port of one NameNode, each second.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CallReport {
    /// Its node's name.
    pub node: String,
    /// Its port.
    pub port: u16,
    /// Since this queue was made. Of two for one port, the younger counts.
    pub age_ms: u64,
    /// The [`CallAnswer::terms_tag`] that it holds, or 0.
    pub terms_tag: u64,
    /// How it orders calls.
    pub state: QueueState,
    /// Its handler threads.
    pub handlers: u32,
    /// How many of jobs' calls may run at once.
    pub depth: u32,
    /// The calls in the queue.
    pub waiting: u32,
    /// The time that each [`CallerReport::recent`] covers.
    pub interval_ms: u64,
    /// The busiest callers, at most [`CallReport::MAX_CALLERS`].
    pub callers: Vec<CallerReport>,
}

impl CallReport {
    /// Quieter callers are left out.
    pub const MAX_CALLERS: usize = 500;
}

/// How a call queue orders calls.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum QueueState {
    /// By weight.
    Sharing,
    /// As they come, since the mode is not `enforce`.
    SwitchedOff,
    /// As they come, for lack of fresh figures.
    Stale,
}

/// Who calls a NameNode.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct CallerName {
    /// An application's id, `user:NAME`, `daemons` or `other`.
    pub tenant: Tenant,
    /// The user that the NameNode knows it as. Any text: escape it before showing it.
    pub user: String,
    /// Whether it names an application that the broker has not listed as this user's.
    pub unconfirmed: bool,
}

impl fmt::Display for CallerName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.unconfirmed {
            true => write!(f, "{} (claimed by {})", self.tenant, self.user),
            false => self.tenant.fmt(f),
        }
    }
}

/// One caller's figures.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CallerReport {
    /// Who it is.
    pub name: CallerName,
    /// Its weight, with its queue's part in it.
    pub weight: f64,
    /// Its calls in the queue.
    pub waiting: u32,
    /// Since it came.
    pub total: CallUse,
    /// Since the last report.
    pub recent: CallUse,
}

/// What a caller has had of a NameNode.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CallUse {
    /// Calls that have run.
    pub calls: u64,
    /// Calls that were told to back off.
    pub refused: u64,
    /// Handlers' time, without their waits for the namesystem's lock.
    pub served_us: u64,
    /// Its calls' time in the queue, added up.
    pub waited_us: u64,
}

/// What a call queue is to go by.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CallAnswer {
    /// Its node's mode.
    pub mode: Mode,
    /// Changes with the terms. Never 0.
    pub terms_tag: u64,
    /// `None` if the report had this tag.
    pub terms: Option<CallTerms>,
}

/// Everybody's weights.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CallTerms {
    /// The running YARN jobs.
    pub jobs: Vec<JobWeight>,
    /// For what users do outside YARN.
    pub users: BTreeMap<String, Weight>,
    /// For users who are not listed.
    pub default_weight: Weight,
    /// YARN's queues.
    pub queues: Vec<Queue>,
}

/// One job's place among the queues.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct JobWeight {
    /// Its application id.
    pub id: ApplicationId,
    /// Its owner.
    pub user: String,
    /// Its queue's path.
    pub queue: String,
    /// Its weight against the other jobs of that queue.
    pub weight: Weight,
}

/// One call queue, in the cluster's status.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NameNodeStatus {
    /// Whether its reports still come.
    pub answering: bool,
    /// Its last one.
    pub report: CallReport,
}

/// Who waited behind whom in NameNodes' call queues.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct CallBlame {
    /// The longest first.
    pub waits: Vec<CallWait>,
    /// Whether shorter waits, or older ones, are missing.
    pub truncated: bool,
}

/// What one caller waited behind another.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CallWait {
    /// The NameNode's `node:port`.
    pub namenode: String,
    /// Who waited.
    pub victim: CallerName,
    /// Who had the handlers meanwhile.
    pub behind: CallerName,
    /// Added up over the victim's calls.
    pub seconds: f64,
}

/// The application that an RPC's caller context names.
///
/// MapReduce and Tez give the id of an attempt, and Spark that of the application. What a Router
/// adds comes after it.
pub fn application_in(context: &str) -> Option<ApplicationId> {
    let words = Vec::from_iter(context.split(|it: char| !it.is_ascii_alphanumeric()));
    words.windows(3).find_map(|words| match words {
        [
            "application" | "appattempt" | "attempt" | "job" | "dag",
            cluster,
            sequence,
        ] => format!("application_{cluster}_{sequence}").parse().ok(),
        _ => None,
    })
}

#[test]
fn each_engine_s_context_names_its_application() {
    for context in [
        "mr_attempt_17_0007_m_000003_0",
        "mr_appmaster_appattempt_17_0007_000001",
        "SPARK_TASK_application_17_0007_1_JId_0_SId_1_0_TId_5_0",
        "tez_ta:attempt_17_0007_1_00_000000_0",
        "clientIp:10.0.0.1,clientPort:1,mr_attempt_17_7_r_000003_0",
        "application_17_7",
    ] {
        let expected = "application_17_0007".parse().ok();
        assert_eq!(application_in(context), expected, "{context}");
    }
    for context in [
        "",
        "CLI",
        "mr_attempt_local12_0001_m_000000_0",
        "application_17",
        "application_17_99999999999",
        "é_application_é_1",
    ] {
        assert_eq!(application_in(context), None, "{context}");
    }
}
