//! Gives the jobs their weights in the IBIS arm, and notes what IBIS made of them. IBIS fails open,
//! so a finished job does not show that it had a part.

use std::collections::{BTreeMap, BTreeSet};

use ibis_protocol::{ApplicationId, Weight};

use super::broker::Broker;
use super::results::TenantUse;
use super::task::Task;

#[derive(Default)]
pub(super) struct Weigher {
    weighed: BTreeSet<ApplicationId>,
    /// By tenant, for the victim and for the hog.
    seen: [BTreeMap<String, TenantUse>; 2],
}

impl Weigher {
    /// A broker that is away, or has yet to hear of an application, is asked again next time.
    pub fn update(&mut self, broker: &Broker, tasks: &[Option<Task>; 2], weights: [Weight; 2]) {
        for (task, weight) in tasks.iter().zip(weights) {
            for &id in task.iter().flat_map(|task| &task.output.applications) {
                if !self.weighed.contains(&id) && broker.weigh(id, weight).is_ok() {
                    self.weighed.insert(id);
                }
            }
        }
        let Ok(status) = broker.status() else { return };
        for (task, seen) in tasks.iter().zip(&mut self.seen) {
            let Some(task) = task else { continue };
            let jobs = status.jobs.iter();
            for job in jobs.filter(|job| task.output.applications.contains(&job.id)) {
                let used = seen.entry(job.id.to_string()).or_default();
                used.bytes = used.bytes.max(job.received.map_or(0, |it| it.bytes));
                used.calls = used.calls.max(super::metadata::calls_of(&status, job.id));
                (used.weight, used.queue) = (Some(job.weight), Some(job.queue.clone()));
            }
            let others = status.tenants.iter();
            for tenant in others.filter(|it| it.tenant.as_str() == task.mark) {
                let used = seen.entry(task.mark.clone()).or_default();
                used.bytes = used.bytes.max(tenant.received.bytes);
                used.weight = tenant.granted.weight;
            }
        }
    }

    /// Each side's bytes in all, with the weight and queue of its largest tenant.
    pub fn findings(&self) -> [TenantUse; 2] {
        self.seen.each_ref().map(|seen| {
            let largest = seen.values().max_by_key(|it| it.bytes);
            TenantUse {
                bytes: seen.values().map(|it| it.bytes).sum(),
                calls: seen.values().map(|it| it.calls).sum(),
                ..largest.cloned().unwrap_or_default()
            }
        })
    }
}
