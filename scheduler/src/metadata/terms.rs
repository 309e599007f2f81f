//! What the broker says of jobs, users and queues.

use std::collections::BTreeMap;

use super::Caller;
use crate::QueueTree;

/// One running YARN job.
#[derive(Debug, Clone, PartialEq)]
pub struct JobTerms {
    /// Its owner.
    pub user: String,
    /// Its queue's path.
    pub queue: String,
    /// Its weight against the other jobs of that queue. Positive and finite.
    pub weight: f64,
}

/// Everybody's weights, which are positive and finite.
#[derive(Debug, Clone, PartialEq)]
pub struct Terms {
    /// By application id.
    pub jobs: BTreeMap<String, JobTerms>,
    /// For what users do outside YARN.
    pub users: BTreeMap<String, f64>,
    /// For users who are not listed.
    pub default_weight: f64,
    /// YARN's queues.
    pub queues: QueueTree,
}

impl Default for Terms {
    fn default() -> Self {
        Self {
            jobs: BTreeMap::new(),
            users: BTreeMap::new(),
            default_weight: 1.0,
            queues: QueueTree::default(),
        }
    }
}

impl Terms {
    /// The job that a caller names, if it runs and is that user's.
    pub(super) fn job_of(&self, caller: &Caller) -> Option<&JobTerms> {
        let job = self.jobs.get(caller.job.as_ref()?);
        job.filter(|job| job.user == caller.user)
    }

    pub(super) fn weight_of_user(&self, user: &str) -> f64 {
        self.users.get(user).copied().unwrap_or(self.default_weight)
    }
}
