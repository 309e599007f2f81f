//! What the broker shows: jobs, other tenants, queues and nodes.

use std::{collections::BTreeMap, time::Duration};

use ibis_protocol::{
    JobPolicy, Mode, Tenant,
    broker::{ClusterStatus, Job, JobTable, NodeStatus, OtherTenant, QueueStatus, Received},
};
use ibis_scheduler::cluster::Totals;
use ibis_settings::queue_path;

use super::Cluster;
use crate::{
    asks::Term,
    grant::{ancestry, with_overrides},
    roster::{Member, Sender},
    table::Entry,
};

pub(super) fn floor_warning(totals: &Totals) -> Option<String> {
    let reduced = Term::Bandwidth.show(totals.reduced_floor_bytes_per_s?.max(1) as f64);
    Some(format!(
        "floors exceed the capacity of its nodes, so its bandwidth is scaled to {reduced}"
    ))
}

fn received(totals: &Totals) -> Received {
    Received {
        bytes: totals.bytes,
        bytes_per_second: totals.bytes_per_s,
        nodes: totals.nodes,
    }
}

/// The totals may be from before the floor was last changed.
fn reduce(floor: &mut Option<u64>, totals: &Totals, warnings: &mut Vec<String>) {
    if totals
        .reduced_floor_bytes_per_s
        .is_some_and(|reduced| Some(reduced) < *floor)
    {
        *floor = totals.reduced_floor_bytes_per_s;
        warnings.extend(floor_warning(totals));
    }
}

impl Cluster {
    pub(super) fn agents(&self) -> impl Iterator<Item = (&Member, bool)> {
        self.roster
            .agents(|run| self.books.is_live(run) == Some(true))
    }

    /// The names of the live agents whose last report was `chosen`.
    pub fn agents_that(&self, chosen: fn(&Sender) -> bool) -> Vec<String> {
        let agents = self
            .agents()
            .filter(|(it, live)| *live && chosen(&it.sender));
        let mut names = Vec::from_iter(agents.map(|(it, _)| it.agent.name.clone()));
        names.sort();
        names
    }

    fn totals(&self, tenant: &Tenant) -> Totals {
        self.books.totals(tenant).copied().unwrap_or_default()
    }

    pub fn job(&self, entry: &Entry) -> Job {
        let (mut job, totals) = (entry.job.clone(), self.totals(&entry.tenant));
        job.received = Some(received(&totals));
        reduce(
            &mut job.bandwidth_bytes_per_second,
            &totals,
            &mut job.warnings,
        );
        job
    }

    pub fn jobs(&self) -> JobTable {
        JobTable {
            default_weight: self.settings.broker.default_weight,
            jobs: self.table.entries().map(|entry| self.job(entry)).collect(),
        }
    }

    pub(super) fn tenant(&self, tenant: &Tenant) -> OtherTenant {
        let totals = self.totals(tenant);
        let (asked, granted, warnings) = match self.table.get(tenant).map(|it| self.job(it)) {
            Some(job) => (job.asked, job.granted(), job.warnings),
            None => {
                let asked = self.local_policies.get(tenant).copied().unwrap_or_default();
                let mut own = JobPolicy::from(asked);
                own.weight = own.weight.or(Some(self.settings.broker.default_weight));
                let mut grant = with_overrides(own, self.orders.overrides_of(tenant));
                reduce(
                    &mut grant.policy.floor_bytes_per_s,
                    &totals,
                    &mut grant.warnings,
                );
                (asked, grant.policy.into(), grant.warnings)
            }
        };
        OtherTenant {
            tenant: tenant.clone(),
            asked,
            granted,
            received: received(&totals),
            warnings,
        }
    }

    pub fn status(&self, now: Duration) -> ClusterStatus {
        let jobs = self.jobs().jobs;
        let others = self.books.tenants().filter(|(tenant, totals)| {
            (totals.nodes > 0 || self.orders.overrides.contains_key(tenant))
                && self.table.get(tenant).is_none()
        });
        let nodes = self.agents().map(|(member, answering)| NodeStatus {
            name: member.agent.name.clone(),
            address: member.sender.address.to_string(),
            version: member.agent.version.clone(),
            mode: member.agent.mode,
            mode_source: member.agent.mode_source,
            answering,
            silent_seconds: now.saturating_sub(member.heard_at).as_millis() as f64 / 1e3,
        });
        let mut status = ClusterStatus {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            sync: self.settings.broker.sync,
            mode: self.orders.mode.and_then(|order| order.mode),
            reports: self.reports,
            queues: self.queues(&jobs),
            jobs,
            tenants: others.map(|(tenant, _)| self.tenant(tenant)).collect(),
            nodes: nodes.collect(),
            nodes_without_agent: self.roster.without_agent(),
            namenodes: self.namenodes.status(now),
            warnings: self.settings.warnings.clone(),
        };
        status.nodes.sort_by(|a, b| a.name.cmp(&b.name));
        status.warnings.extend(self.storage_warning.clone());
        status.warnings.extend(coverage_warning(&status));
        if self.knows_jobs() && !self.hears_resource_manager(now) {
            let line =
                "the ResourceManager has stopped reporting, so these jobs may be out of date";
            status.warnings.push(line.to_owned());
        }
        status
    }

    fn queues(&self, jobs: &[Job]) -> Vec<QueueStatus> {
        let mut queues = self.configured_queues();
        // While any job waits, the others have all that they want, and are due no more.
        let any_waits = self
            .table
            .entries()
            .any(|it| self.totals(&it.tenant).waiting);
        for (entry, job) in self.table.entries().zip(jobs) {
            let totals = self.totals(&entry.tenant);
            let competes = if any_waits {
                totals.waiting
            } else {
                totals.nodes > 0
            };
            for path in ancestry(&queue_path(&job.queue)) {
                let queue = queues.entry(path.to_owned()).or_default();
                let add =
                    |sum: &mut u64, more: Option<u64>| *sum = sum.saturating_add(more.unwrap_or(0));
                queue.jobs += 1;
                if competes {
                    queue.granted_share += f64::from(job.weight) * entry.queue_factor;
                }
                add(
                    &mut queue.asked_bandwidth_bytes_per_second,
                    job.asked.bandwidth_bytes_per_second,
                );
                add(
                    &mut queue.granted_bandwidth_bytes_per_second,
                    job.bandwidth_bytes_per_second,
                );
                add(
                    &mut queue.received_bytes_per_second,
                    Some(totals.bytes_per_s),
                );
            }
        }
        let root = queues.get("root").cloned().unwrap_or_default();
        let finish = |(path, queue): (String, QueueStatus)| QueueStatus {
            path,
            granted_share: fraction(queue.granted_share, root.granted_share),
            received_share: fraction(
                queue.received_bytes_per_second as f64,
                root.received_bytes_per_second as f64,
            ),
            ..queue
        };
        queues.into_iter().map(finish).collect()
    }

    /// Each queue with the share that YARN's configuration gives it.
    fn configured_queues(&self) -> BTreeMap<String, QueueStatus> {
        let listed = self.table.queues.iter();
        let mut shares =
            BTreeMap::from_iter(listed.map(|it| (queue_path(&it.path), it.share.max(0.0))));
        for path in Vec::from_iter(shares.keys().cloned()) {
            ancestry(&path).for_each(|path| _ = shares.entry(path.to_owned()).or_insert(1.0));
        }
        let mut siblings = BTreeMap::<&str, f64>::new();
        for (path, share) in &shares {
            *siblings
                .entry(ancestry(path).nth(1).unwrap_or(""))
                .or_default() += share;
        }
        let mut queues = BTreeMap::<String, QueueStatus>::new();
        for (path, &share) in &shares {
            let of_parent = |parent| queues[parent].asked_share * fraction(share, siblings[parent]);
            let asked_share = ancestry(path).nth(1).map_or(1.0, of_parent);
            queues.insert(
                path.clone(),
                QueueStatus {
                    asked_share,
                    ..QueueStatus::default()
                },
            );
        }
        queues
    }
}

fn fraction(part: f64, whole: f64) -> f64 {
    if whole > 0.0 && whole.is_finite() {
        part / whole
    } else {
        0.0
    }
}

fn coverage_warning(status: &ClusterStatus) -> Option<String> {
    let enforces = |node: &&NodeStatus| node.answering && node.mode == Mode::Enforce;
    let enforcing = status.nodes.iter().filter(enforces).count();
    let all = status.nodes.len() + status.nodes_without_agent.len();
    (enforcing < all).then(|| {
        format!("weights, floors and caps cover only the {enforcing} of {all} nodes that enforce; I/O on the others is not held, and does not count towards them")
    })
}
