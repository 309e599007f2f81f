//! What a NameNode's call queue is told.

use std::{
    collections::BTreeMap,
    hash::{DefaultHasher, Hash, Hasher},
    time::Duration,
};

use ibis_protocol::{
    Weight,
    metadata::{CallAnswer, CallReport, CallTerms, JobWeight},
};

use super::Cluster;

impl Cluster {
    /// Without an answer, the queue soon serves calls as they come.
    pub fn answer_namenode(
        &self,
        now: Duration,
        report: &CallReport,
    ) -> Result<CallAnswer, &'static str> {
        if self.knows_jobs() && !self.hears_resource_manager(now) {
            return Err("the ResourceManager has stopped reporting, so the jobs are out of date");
        }
        let (users, default_weight) = (self.users_weights(), self.settings.broker.default_weight);
        let mut hasher = DefaultHasher::new();
        (
            self.epoch,
            self.table.revision,
            default_weight.thousandths(),
        )
            .hash(&mut hasher);
        for (user, weight) in &users {
            (user, weight.thousandths()).hash(&mut hasher);
        }
        for queue in &self.table.queues {
            (&queue.path, queue.share.to_bits()).hash(&mut hasher);
        }
        // Within what every JSON library holds exactly.
        let terms_tag = (hasher.finish() >> 11) | 1;
        let jobs = self.table.entries().map(|entry| JobWeight {
            id: entry.job.id,
            user: entry.job.user.clone(),
            queue: entry.job.queue.clone(),
            weight: entry.job.weight,
        });
        let ordered = self.orders.mode_of(&report.node).and_then(|it| it.mode);
        Ok(CallAnswer {
            mode: ordered.unwrap_or(self.settings.mode),
            terms_tag,
            terms: (terms_tag != report.terms_tag).then(|| CallTerms {
                jobs: jobs.collect(),
                users,
                default_weight,
                queues: self.table.queues.clone(),
            }),
        })
    }

    /// Standing weights, and over them those of `ibis set`.
    fn users_weights(&self) -> BTreeMap<String, Weight> {
        let standing = self.settings.named.tenants.iter();
        let standing = standing.map(|(tenant, it)| (tenant, it.policy.weight));
        let set = (self.orders.overrides.iter()).map(|(tenant, it)| (tenant, it.weight));
        (standing.chain(set))
            .filter_map(|(tenant, weight)| Some((tenant.user()?.to_owned(), weight?)))
            .collect()
    }
}
