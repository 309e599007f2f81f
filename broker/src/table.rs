//! The table of running jobs, and their queues. No clock and no I/O.

use std::collections::{BTreeMap, BTreeSet};

use ibis_protocol::{
    ApplicationId, JobPolicy, Tenant, Weight,
    broker::{Application, Job, Queue},
};
use ibis_scheduler::{Claim, Demand, QueueTree};
use ibis_settings::Settings;

use crate::{
    asks::{self, Asks},
    grant::Rules,
    orders::Orders,
    text::clip,
};

const MAX_WARNINGS: usize = 8;
/// Anything shorter could be guessed.
const MIN_SECRET_BYTES: usize = 16;

pub(crate) struct Entry {
    pub tenant: Tenant,
    pub job: Job,
    /// The table's revision when `job` last changed.
    pub revision: u64,
    /// What the queue tree multiplies its weight by.
    pub queue_factor: f64,
    application: Application,
    declared: Asks,
}

impl Entry {
    /// Takes the same time wherever the guess goes wrong.
    pub fn has_secret(&self, guess: &[u8]) -> bool {
        self.application.secrets.iter().any(|secret| {
            let differences = secret
                .bytes()
                .zip(guess)
                .fold(0, |sum, (a, b)| sum | (a ^ b));
            secret.len() == guess.len() && guess.len() >= MIN_SECRET_BYTES && differences == 0
        })
    }
}

/// What a job's grant depends on, besides the job.
#[derive(Clone, Copy)]
pub(crate) struct Admin<'a> {
    pub settings: &'a Settings,
    pub orders: &'a Orders,
}

#[derive(Default)]
pub(crate) struct Table {
    entries: BTreeMap<ApplicationId, Entry>,
    pub queues: Vec<Queue>,
    tree: QueueTree,
    /// Grows whenever a job comes, goes or changes.
    pub revision: u64,
}

impl Table {
    pub fn get(&self, tenant: &Tenant) -> Option<&Entry> {
        self.entries.get(&tenant.application()?)
    }

    pub fn entries(&self) -> impl ExactSizeIterator<Item = &Entry> {
        self.entries.values()
    }

    pub fn set_queues(&mut self, queues: Vec<Queue>) {
        if queues != self.queues {
            self.tree = QueueTree::new(queues.iter().map(|it| (it.path.as_str(), it.share)));
            self.queues = queues;
        }
    }

    /// Takes the applications in place of the last ones, and returns those that have finished.
    pub fn replace(&mut self, applications: Vec<Application>, admin: Admin) -> Vec<Tenant> {
        let mut running = BTreeSet::new();
        for application in applications {
            if running.insert(application.id) {
                self.enter(application, admin);
            }
        }
        let ended = Vec::from_iter(
            self.entries
                .keys()
                .filter(|id| !running.contains(id))
                .copied(),
        );
        let finished = ended.iter().filter_map(|id| self.entries.remove(id));
        let finished = Vec::from_iter(finished.map(|entry| entry.tenant));
        self.revision += u64::from(!finished.is_empty());
        finished
    }

    fn enter(&mut self, application: Application, admin: Admin) {
        let id = application.id;
        match self.entries.get_mut(&id) {
            Some(known) if known.application == application => return,
            Some(known) => known.application = application,
            None => {
                let entry = Entry {
                    tenant: id.into(),
                    job: grant(&application, &Asks::new(), admin),
                    revision: 0,
                    queue_factor: 1.0,
                    application,
                    declared: Asks::new(),
                };
                self.entries.insert(id, entry);
            }
        }
        self.regrant(id, admin);
    }

    /// Returns the declaration that this one replaces, if they differ.
    pub fn declare(&mut self, id: ApplicationId, declared: Asks, admin: Admin) -> Option<Asks> {
        let entry = self.entries.get_mut(&id);
        let entry = entry.filter(|it| it.declared != declared)?;
        let old = std::mem::replace(&mut entry.declared, declared);
        self.regrant(id, admin);
        Some(old)
    }

    pub fn regrant_all(&mut self, admin: Admin) {
        for id in Vec::from_iter(self.entries.keys().copied()) {
            self.regrant(id, admin);
        }
    }

    /// Works out a job's grant again, and logs the warnings that are new.
    pub fn regrant(&mut self, id: ApplicationId, admin: Admin) {
        let Some(entry) = self.entries.get_mut(&id) else {
            return;
        };
        let job = grant(&entry.application, &entry.declared, admin);
        let is_new = entry.revision == 0;
        if is_new || job != entry.job {
            let said = |line: &&String| !is_new && entry.job.warnings.contains(line);
            for warning in job.warnings.iter().filter(|line| !said(line)) {
                tracing::warn!("{id}: {warning}");
            }
            self.revision += 1;
            (entry.job, entry.revision) = (job, self.revision);
        }
    }

    /// Divides the cluster among the queues that use it now.
    pub fn weigh_queues(&mut self, demand_of: impl Fn(&Tenant) -> Demand) {
        let claims = self.entries.values().map(|entry| Claim {
            queue: &entry.job.queue,
            weight: entry.job.weight.into(),
            demand: demand_of(&entry.tenant),
        });
        let weights = self.tree.flat_weights(&Vec::from_iter(claims));
        for (entry, weight) in self.entries.values_mut().zip(weights) {
            // Six digits are plenty, and keep a factor of 1 from printing as 0.9999999999999999.
            let factor = weight / f64::from(entry.job.weight);
            entry.queue_factor = ((factor * 1e6).round() / 1e6).max(1e-6);
        }
    }
}

fn grant(application: &Application, declared: &Asks, admin: Admin) -> Job {
    let (mut asks, remarks) = asks::of_application(application);
    asks.extend(declared.clone());
    let (user, queue) = (clip(&application.user), clip(&application.queue));
    let overridden = admin.orders.overrides_of(&application.id.into());
    let mut grant = Rules::of(admin.settings, &user, &queue).grant(&asks, overridden);
    grant.warnings.extend(remarks);
    grant.warnings.truncate(MAX_WARNINGS);
    let JobPolicy {
        weight,
        floor_bytes_per_s,
        limit_bytes_per_s,
        latency,
        ..
    } = grant.policy;
    Job {
        id: application.id,
        name: clip(&application.name),
        user,
        queue,
        weight: weight.unwrap_or(Weight::ONE),
        bandwidth_bytes_per_second: floor_bytes_per_s,
        limit_bytes_per_second: limit_bytes_per_s,
        latency_seconds: latency.map(|time| time.as_secs_f64()),
        asked: asks::policy_of(&asks).into(),
        received: None,
        warnings: grant.warnings,
    }
}
