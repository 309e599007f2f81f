//! What the clock brings: rates that follow demand each tick, and weights each round.

use std::time::Duration;

use ibis_scheduler::{
    Tuning,
    cluster::{Rival, Steering, Tilt, balance},
};

use super::Ledger;
use crate::{
    accounts::Spread, loads::Booked, page_cache::CachedFile, policies::Policies, utilization::Usage,
};

/// How long a tenant's figures outlast its last stream, so that a scrape gets their final values.
const KEEP_ACCOUNTS_FOR: Duration = Duration::from_secs(15 * 60);

impl Ledger {
    /// Adds the demand of each tenant with rates that is using this disk.
    pub fn add_to(&mut self, spread: &mut Spread) {
        for (&id, account) in &mut self.accounts {
            if account.has_rates() && self.scheduler.is_active(id) {
                *spread.entry(account.tenant.clone()).or_default() += account.measure_demand();
            }
        }
    }

    pub fn tick(&mut self, now: Duration, disk: &str, usage: Usage, spread: &Spread) {
        self.review_health(now, disk, usage.stalled);
        for (tenant, &total_demand) in spread {
            let id = self
                .ids
                .get(tenant)
                .filter(|&&id| self.scheduler.is_active(id));
            if let Some((&id, account)) = id.and_then(|id| Some((id, self.accounts.get_mut(id)?))) {
                account.take_part_of(total_demand);
                account.apply(now, id, &mut self.scheduler, self.lightest);
            }
        }
        self.scheduler.on_utilization(now, usage.busy);
        self.scheduler.on_traffic(usage.bytes);
        if let Some(bytes) = usage.read_bytes {
            self.scheduler.on_read_traffic(bytes);
        }
        let occupancy = &self.occupancy;
        let pins = |file: &CachedFile| occupancy.is_vacant(now, file.device()) || file.is_deleted();
        self.scheduler.discard_deleted(now, pins);
        self.scheduler.on_tick(now);
        self.traffic.on_tick(usage);
        self.observer.on_tick(usage);
        (self.heat).on_tick(now, usage.is_timed.then_some(usage.busy), usage.bytes);
    }

    /// Tells `policies` what each tenant has had in this round.
    pub fn measure(&mut self, now: Duration, policies: &mut Policies) {
        for stream in self
            .streams
            .values_mut()
            .filter(|it| it.waiting_since.is_some())
        {
            if let Some(account) = self.accounts.get_mut(&stream.tenant) {
                stream.review_wait(now, account);
            }
        }
        for (&id, account) in &mut self.accounts {
            let active = self.scheduler.is_active(id);
            if active || account.streams > 0 || account.sample.active {
                account.take_sample(
                    self.scheduler.cost_served(id),
                    active,
                    self.scheduler.is_contended(),
                );
                policies.add(&account.tenant, account.asked, account.sample);
            }
        }
    }

    /// The work that is due once a second, when every disk has been measured.
    pub fn end_round(&mut self, now: Duration, policies: &Policies, unwritten_bytes: Option<u64>) {
        self.traffic.end_round(now, unwritten_bytes);
        self.heat.set_window(policies.settings().agent.heat_window);
        self.forget_stale(now);
        let steering = match self.scheduler.is_contended() {
            true => policies.steering(),
            false => Steering::Off,
        };
        let mut rivals = Vec::new();
        for account in self.accounts.values_mut() {
            if account.streams > 0 {
                account.grant = policies.grant(&account.tenant, account.asked);
            }
            if !account.sample.active || account.grant.upkeep.is_some() || account.grant.exempt {
                account.tilt = Tilt::default();
                continue;
            }
            rivals.push(Rival {
                weight: account.grant.flat_weight(),
                cost_per_s: account.sample.cost_bytes as f64,
                waiting: account.sample.is_waiting(),
                overall: policies.overall(&account.tenant),
                tilt: &mut account.tilt,
            });
        }
        balance(&mut rivals, steering);
        self.weigh(now);
    }

    /// What floors can be promised from. The scheduler learns that only while tenants take turns.
    pub fn capacity_bytes_per_s(&self) -> u64 {
        match self.scheduler.is_contended() {
            true => self.scheduler.bytes_per_s(),
            false => self
                .scheduler
                .bytes_per_s()
                .max(self.traffic.bytes_per_busy_s()),
        }
    }

    pub fn booked(&self) -> Booked {
        let backlogs = (self.accounts.keys()).map(|&id| self.scheduler.backlog_bytes(id));
        let coverage = self.traffic.status();
        Booked {
            streams: self.streams.len(),
            backlog_bytes: backlogs.fold(0, u64::saturating_add),
            outside_bytes: coverage.map_or(0, |it| it.unseen_read_bytes + it.unseen_written_bytes),
            speed_bytes_per_s: self.capacity_bytes_per_s(),
            hung: self.hung,
        }
    }

    fn weigh(&mut self, now: Duration) {
        let jobs = self.accounts.iter().filter(|&(&id, account)| {
            account.grant.upkeep.is_none() && self.scheduler.is_active(id)
        });
        let weights = jobs.map(|(_, account)| account.grant.flat_weight());
        self.lightest = weights.reduce(f64::min);
        for (&id, account) in self
            .accounts
            .iter_mut()
            .filter(|(_, it)| it.streams > 0 || it.sample.active)
        {
            account.apply(now, id, &mut self.scheduler, self.lightest);
        }
    }

    fn forget_stale(&mut self, now: Duration) {
        self.accounts.retain(|&id, account| {
            let stale = account.streams == 0 && now > account.last_used + KEEP_ACCOUNTS_FOR;
            let removed = stale && self.scheduler.remove_tenant(id);
            if removed {
                self.ids.remove(&account.tenant);
            }
            !removed
        });
    }

    /// Tenants with no stream keep their weights until they open one, so a finished job's still shows.
    pub fn retune(&mut self, now: Duration, tuning: Tuning, policies: &Policies) {
        self.tuning = tuning;
        self.apply_tuning(now);
        for account in self.accounts.values_mut().filter(|it| it.streams > 0) {
            account.grant = policies.grant(&account.tenant, account.asked);
        }
        self.weigh(now);
    }
}
