//! What each tenant is to get on this node, from all who have a say in it.

use std::{collections::BTreeMap, sync::Arc};

use ibis_protocol::{
    ApplicationId, Background, BackgroundProfile, JobPolicy, Tenant, Weight, broker::Job,
};
use ibis_scheduler::{Allowance, Favour, Upkeep};
use ibis_settings::Settings;

/// One tenant's policy on this node.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Grant {
    pub weight: Weight,
    /// Its rates are for all of the node's disks together.
    pub terms: JobPolicy,
    pub exempt: bool,
    /// For HDFS's upkeep: what stands in for the weight and the floor that `terms` leave unset.
    pub upkeep: Option<Allowance>,
}

pub struct Policies {
    pub settings: Arc<Settings>,
    /// The broker's, which beats this node's.
    pub default_weight: Option<Weight>,
    jobs: BTreeMap<ApplicationId, Job>,
}

impl Policies {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self {
            settings,
            default_weight: None,
            jobs: BTreeMap::new(),
        }
    }

    pub fn set_jobs(&mut self, jobs: Vec<Job>) {
        self.jobs = jobs.into_iter().map(|job| (job.id, job)).collect();
    }

    pub fn jobs(&self) -> impl ExactSizeIterator<Item = &Job> {
        self.jobs.values()
    }

    fn job(&self, tenant: &Tenant) -> Option<&Job> {
        self.jobs.get(&tenant.application()?)
    }

    /// The user whose job `tenant` is, if the broker has said.
    pub fn owner_of(&self, tenant: &Tenant) -> Option<&str> {
        Some(self.job(tenant)?.user.as_str()).filter(|user| !user.is_empty())
    }

    /// Whether the admin has given this client name a meaning, and lets `user` have it.
    pub fn admits_client(&self, tenant: &Tenant, user: Option<&str>) -> bool {
        match self.settings.named.tenants.get(tenant) {
            Some(standing) if standing.users.is_empty() => true,
            Some(standing) => standing.users.iter().any(|it| Some(it.as_str()) == user),
            None => self.settings.agent.exempt.contains(tenant),
        }
    }

    /// `asked` is what the tenant's own streams ask for, as through `ibis run`.
    pub fn grant(&self, tenant: &Tenant, mut asked: JobPolicy) -> Grant {
        let broker = &self.settings.broker;
        asked.weight = asked.weight.map(|weight| weight.min(broker.max_weight));
        let standing = self.settings.named.tenants.get(tenant);
        let terms = asked.or(standing.map(|it| it.policy).unwrap_or_default());
        let weight = terms.weight.or(self.job(tenant).map(|job| job.weight));
        Grant {
            weight: (weight.or(self.default_weight)).unwrap_or(broker.default_weight),
            terms,
            exempt: self.settings.agent.exempt.contains(tenant),
            upkeep: upkeep_of(tenant).map(|upkeep| upkeep.allowance(self.favour())),
        }
    }

    fn favour(&self) -> Favour {
        match self.settings.background_profile {
            BackgroundProfile::FavourJobs => Favour::Jobs,
            BackgroundProfile::FavourRecovery => Favour::Recovery,
            _ => Favour::Balanced,
        }
    }
}

/// Upkeep that this release does not know gets the least.
fn upkeep_of(tenant: &Tenant) -> Option<Upkeep> {
    match Background::of(tenant) {
        Some(Background::Recovery) => Some(Upkeep::Recovery),
        Some(Background::Balancer) => Some(Upkeep::Balancer),
        _ => (tenant.as_str().split(':').next() == Some("background")).then_some(Upkeep::Scanner),
    }
}
