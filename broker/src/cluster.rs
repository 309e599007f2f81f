//! All that the broker knows, and what changes it. No clock, socket or file.
//!
//! `exchange` has the agents' part, `commands` the admins', `views` what is shown, and `blame`
//! what has to be asked of the agents first.

mod blame;
mod calls;
mod commands;
mod disks;
mod exchange;
mod views;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use ibis_protocol::{ApplicationId, Tenant, broker::Policy};
use ibis_scheduler::{Demand, cluster::Books};
use ibis_settings::Settings;
use serde_json::json;

pub(crate) use self::exchange::Asker;
use crate::{
    asks::{Asks, policy_of},
    audit::Actor,
    disks::Disks,
    inquiries::Inquiries,
    namenodes::NameNodes,
    orders::Orders,
    report::Report,
    roster::Roster,
    table::{Admin, Table},
    text::printable,
};

/// An active ResourceManager reports every second.
const REPORT_LIFETIME: Duration = Duration::from_secs(15);
/// After the first report, the time for declarations and jobs' settings to come back.
const REFILL: Duration = Duration::from_millis(2500);
/// A floor that comes and goes out of reach is logged no more often.
const REMIND_AFTER: Duration = Duration::from_secs(600);

pub(crate) struct Cluster {
    settings: Settings,
    /// Whether agents have other brokers to ask.
    one_of_several: bool,
    active_since: Duration,
    pub orders: Orders,
    /// Why the orders are not all on disk, if so.
    pub storage_warning: Option<String>,
    pub table: Table,
    books: Books<Tenant>,
    roster: Roster,
    pub inquiries: Inquiries,
    pub disks: Disks,
    pub namenodes: NameNodes,
    /// What nodes say of tenants outside YARN.
    local_policies: BTreeMap<Tenant, Policy>,
    /// Tells this broker's revisions from those of the one before.
    epoch: u64,
    reported_at: Option<Duration>,
    /// Until when the table may lack what the last broker's had. `None` once it is whole.
    refilling_until: Option<Duration>,
    complaint: Option<String>,
    reports: u64,
    floors_logged_at: BTreeMap<Tenant, Duration>,
}

impl Cluster {
    pub const TICK: Duration = Books::<Tenant>::TICK;

    /// Time counts from now.
    pub fn new(settings: Settings, orders: Result<Orders, String>, epoch: u64) -> Self {
        let storage_warning = orders.as_ref().err().cloned();
        let mut orders = orders.unwrap_or_default();
        orders.follow_site_mode(settings.mode);
        Self {
            one_of_several: settings.broker.addresses.len() > 1,
            active_since: Duration::ZERO,
            settings,
            storage_warning,
            orders,
            table: Table::default(),
            books: Books::new(Duration::ZERO),
            roster: Roster::default(),
            inquiries: Inquiries::new(epoch),
            disks: Disks::default(),
            namenodes: NameNodes::default(),
            local_policies: BTreeMap::new(),
            epoch,
            reported_at: None,
            refilling_until: Some(Duration::MAX),
            complaint: None,
            reports: 0,
            floors_logged_at: BTreeMap::new(),
        }
    }

    fn table_and_admin(&mut self) -> (&mut Table, Admin<'_>) {
        let admin = Admin {
            settings: &self.settings,
            orders: &self.orders,
        };
        (&mut self.table, admin)
    }

    pub fn configure(&mut self, settings: Settings) {
        if settings != self.settings {
            tracing::info!("settings changed");
            audit_settings(&self.settings, &settings);
            let news = settings
                .warnings
                .iter()
                .filter(|it| !self.settings.warnings.contains(it));
            news.for_each(|warning| tracing::warn!("{warning}"));
            self.orders.follow_site_mode(settings.mode);
            self.settings = settings;
            let (table, admin) = self.table_and_admin();
            table.regrant_all(admin);
        }
    }

    /// Whether a ResourceManager has said what runs.
    pub fn knows_jobs(&self) -> bool {
        self.reported_at.is_some()
    }

    fn hears_resource_manager(&self, now: Duration) -> bool {
        self.reported_at
            .is_some_and(|at| now < at + REPORT_LIFETIME)
    }

    /// Of several brokers, only the one that the active ResourceManager reports to is.
    pub fn is_active(&self, now: Duration) -> bool {
        !self.one_of_several || self.hears_resource_manager(now)
    }

    /// Takes the orders that another broker has left.
    pub fn adopt(&mut self, orders: Orders) {
        self.orders = orders;
        self.orders.follow_site_mode(self.settings.mode);
        let (table, admin) = self.table_and_admin();
        table.regrant_all(admin);
    }

    /// `None` stands for the same report as before.
    pub fn on_applications(&mut self, now: Duration, report: Option<Report>) {
        let takes_over = !self.is_active(now);
        if takes_over {
            self.active_since = now;
        }
        let is_first = self.reported_at.replace(now).is_none() || takes_over;
        let Some(report) = report else { return };
        if let Some(complaint) = report
            .complaint
            .as_ref()
            .filter(|_| report.complaint != self.complaint)
        {
            tracing::warn!("{complaint}");
        }
        self.complaint = report.complaint;
        self.roster.node_managers = report.nodes;
        let (table, admin) = self.table_and_admin();
        table.set_queues(report.queues);
        for finished in table.replace(report.applications, admin) {
            self.orders.overrides.remove(&finished);
        }
        if is_first {
            self.refilling_until = Some(now + REFILL);
            let runs = |it: &Tenant| it.application().is_none() || self.table.get(it).is_some();
            self.orders.overrides.retain(|tenant, _| runs(tenant));
        }
        self.weigh_queues();
    }

    pub fn declare(&mut self, id: ApplicationId, asks: Asks, by: &Actor) {
        let new = Policy::from(policy_of(&asks));
        let (table, admin) = self.table_and_admin();
        let old = table.declare(id, asks, admin);
        let old = old.map(|it| Policy::from(policy_of(&it)));
        if let Some(old) = old.filter(|old| *old != new) {
            by.changed("declaration", &id.to_string(), json!(old), json!(new));
        }
    }

    pub fn on_tick(&mut self, now: Duration) {
        self.refilling_until.take_if(|until| now >= *until);
        self.books.on_tick(now);
        self.inquiries.on_tick(now);
        self.disks.on_tick(now);
        self.namenodes.on_tick(now);
        self.weigh_queues();
        let (books, table) = (&self.books, &self.table);
        self.roster.retain(|run| books.is_live(run).is_some());
        self.local_policies
            .retain(|it, _| books.totals(it).is_some_and(|it| it.nodes > 0));
        if self.is_active(now) && now > self.active_since + Books::<Tenant>::MEMORY {
            let remembered = |it: &Tenant| books.totals(it).is_some() || table.get(it).is_some();
            let calls = |it: &Tenant| self.namenodes.knows(it);
            (self.orders.overrides).retain(|it, _| remembered(it) || calls(it));
        }
        self.floors_logged_at
            .retain(|_, at| now < *at + REMIND_AFTER);
        for (tenant, totals) in books.tenants() {
            if let Some(warning) = views::floor_warning(totals)
                && !self.floors_logged_at.contains_key(tenant)
            {
                tracing::warn!("{tenant}: {warning}");
                self.floors_logged_at.insert(tenant.clone(), now);
            }
        }
    }

    fn weigh_queues(&mut self) {
        self.table.weigh_queues(|tenant| {
            let Some(totals) = self.books.totals(tenant).filter(|it| it.nodes > 0) else {
                return Demand::Idle;
            };
            let bytes_per_s = totals.mean_cost_per_s;
            match totals.waiting {
                true => Demand::Unmet { bytes_per_s },
                false => Demand::Met { bytes_per_s },
            }
        });
    }
}

fn audit_settings(old: &Settings, new: &Settings) {
    let entries = |settings: &Settings| {
        let fixed = settings.entries().into_iter();
        let fixed = fixed.map(|(key, value)| (key.to_owned(), value));
        BTreeMap::from_iter(fixed.chain(settings.named.entries().iter().cloned()))
    };
    let (old, new) = (entries(old), entries(new));
    let files = Actor::new("an edit to the broker's site files", None);
    for key in BTreeSet::from_iter(old.keys().chain(new.keys())) {
        let values = [old.get(key), new.get(key)];
        if values[0] != values[1] {
            let [before, after] = values.map(|it| json!(it.map(|text| printable(text))));
            files.changed("setting", key, before, after);
        }
    }
}

#[cfg(test)]
mod tests {
    use ibis_protocol::{
        Mode,
        broker::{ModeOrder, ModeRequest},
    };
    use ibis_settings::Source;

    use super::*;
    use crate::orders::MAX_NODE_MODES;

    fn settings(key: &str, value: &str) -> Settings {
        Settings::load(&Source::defaults().define(key, value)).unwrap()
    }

    #[test]
    fn an_edit_to_the_site_s_mode_ends_older_orders_even_while_the_broker_is_down() {
        let site = |mode| settings("ibis.mode", mode);
        let ordered = |cluster: &Cluster| cluster.orders.mode_of("a").unwrap().mode;
        for nodes in [None, Some(vec!["a".to_owned()])] {
            let mut cluster = Cluster::new(site("observe"), Ok(Orders::default()), 0);
            let mode = Some(Mode::Enforce);
            let (request, by) = (ModeRequest { mode, nodes }, Actor::new("ann", None));
            cluster.order_mode(1, &request, &by).unwrap();
            let restarted = |mode| Cluster::new(site(mode), Ok(cluster.orders.clone()), 0);
            assert_eq!(ordered(&restarted("observe")), mode);
            assert_eq!(ordered(&restarted("off")), None);
            cluster.configure(site("off"));
            assert_eq!(ordered(&cluster), None);
        }
    }

    #[test]
    fn orders_for_single_nodes_stop_at_the_limit_until_one_for_all_drops_them() {
        let (mut orders, old) = (
            Orders::default(),
            ModeOrder {
                mode: None,
                issued_at_ms: 1,
            },
        );
        orders.node_modes = (1..MAX_NODE_MODES)
            .map(|at| (format!("n{at}"), old))
            .collect();
        let mut cluster = Cluster::new(settings("ibis.mode", "observe"), Ok(orders.clone()), 0);
        let obeys = |cluster: &mut Cluster, nodes: Option<&str>| {
            let nodes = nodes.map(|list| list.split(',').map(String::from).collect());
            let request = ModeRequest {
                mode: Some(Mode::Off),
                nodes,
            };
            cluster
                .order_mode(2, &request, &Actor::new("ann", None))
                .is_ok()
        };
        assert!(!obeys(&mut cluster, Some("n1,a,b")));
        assert!(cluster.orders == orders);
        assert!(obeys(&mut cluster, Some("n1,a,A")));
        assert!(!obeys(&mut cluster, Some("b")));
        assert!(obeys(&mut cluster, Some("N2,a")));
        assert!(obeys(&mut cluster, None));
        assert!(obeys(&mut cluster, Some("b")));
    }

    #[test]
    fn a_standby_forgets_no_override() {
        let mut orders = Orders::default();
        orders
            .overrides
            .insert("backup".to_owned().into(), Policy::default());
        for (addresses, kept) in [("a:1", 0), ("a:1,b:1", 1)] {
            let settings = settings("ibis.broker.address", addresses);
            let mut cluster = Cluster::new(settings, Ok(orders.clone()), 0);
            cluster.on_tick(Duration::from_secs(3600));
            assert_eq!(cluster.orders.overrides.len(), kept);
        }
    }
}
