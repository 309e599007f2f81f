//! The broker's HTTP API, version 1. Readers ignore fields that they do not know.

use serde::{Deserialize, Serialize};

use crate::{ApplicationId, Weight};

/// `PUT` an [`ApplicationReport`] here.
pub const APPLICATIONS_PATH: &str = "/v1/applications";
/// `GET` the [`JobTable`] here.
pub const JOBS_PATH: &str = "/v1/jobs";

/// Every unfinished application, as the ResourceManager sees it. Replaces the previous report.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ApplicationReport {
    /// The applications.
    pub applications: Vec<Application>,
}

/// One application, with what it asked for still as text.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Application {
    /// Its id.
    pub id: ApplicationId,
    /// The name that its owner gave it.
    #[serde(default)]
    pub name: String,
    /// Its owner.
    #[serde(default)]
    pub user: String,
    /// Its YARN queue.
    #[serde(default)]
    pub queue: String,
    /// Its YARN tags, such as `ibis.weight=32`.
    #[serde(default)]
    pub tags: Vec<String>,
    /// The `ibis.*` keys of its own configuration, such as `ibis.job.weight`.
    #[serde(default)]
    pub settings: std::collections::BTreeMap<String, String>,
}

/// The running jobs and their weights.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct JobTable {
    /// The weight of any tenant that is not listed.
    pub default_weight: Weight,
    /// The jobs, by id.
    pub jobs: Vec<Job>,
}

/// One running job.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Job {
    /// Its application id.
    pub id: ApplicationId,
    /// The name that its owner gave it. Any text: escape it before showing it.
    pub name: String,
    /// Its owner.
    pub user: String,
    /// Its YARN queue.
    pub queue: String,
    /// The weight granted.
    pub weight: Weight,
    /// Why the job did not get what it asked for.
    #[serde(default)]
    pub warnings: Vec<String>,
}
