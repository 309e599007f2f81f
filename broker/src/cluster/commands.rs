//! `ibis set` and `ibis mode`.

use std::collections::BTreeSet;

use ibis_protocol::{
    JobPolicy, ModeSource, Tenant,
    broker::{ModeOrder, ModeRequest, ModeResult, OtherTenant, Policy},
};
use serde_json::json;

use super::Cluster;
use crate::{
    asks::{Asks, policy_of},
    audit::Actor,
    orders::TooManyNodes,
    roster::Hosts,
    text::printable,
};

/// How far another broker's clock may have been ahead of ours.
const MAX_SKEW_MS: u64 = 24 * 3600 * 1000;

impl Cluster {
    /// Changes the terms in `asks`, after a `reset` of all. `None` if no such tenant is running.
    pub fn set(
        &mut self,
        tenant: Tenant,
        asks: &Asks,
        reset: bool,
        by: &Actor,
    ) -> Option<OtherTenant> {
        let tenant = tenant.application().map_or(tenant, Tenant::from);
        let is_known = self.table.get(&tenant).is_some() || self.books.totals(&tenant).is_some();
        let is_known = is_known || self.namenodes.knows(&tenant);
        if !is_known && !self.orders.overrides.contains_key(&tenant) {
            return None;
        }
        let old = self.orders.overrides_of(&tenant);
        let mut new = policy_of(asks).or(if reset { JobPolicy::default() } else { old });
        let max_weight = self.settings.broker.max_weight;
        let clamped = new.weight > Some(max_weight);
        new.weight = new.weight.map(|weight| weight.min(max_weight));
        let [before, after] = [old, new].map(|it| json!(Policy::from(it)));
        by.changed("overrides", tenant.as_str(), before, after);
        match new == JobPolicy::default() {
            true => self.orders.overrides.remove(&tenant),
            false => self.orders.overrides.insert(tenant.clone(), new.into()),
        };
        if let Some(id) = tenant.application() {
            let (table, admin) = self.table_and_admin();
            table.regrant(id, admin);
        }
        let mut view = self.tenant(&tenant);
        view.warnings
            .retain(|line| !line.starts_with("the admin has set"));
        if clamped {
            view.warnings.push(format!(
                "the weight is above ibis.broker.max-weight, so it is {max_weight}"
            ));
        }
        Some(view)
    }

    /// A refused order changes nothing.
    pub fn order_mode(
        &mut self,
        clock_ms: u64,
        request: &ModeRequest,
        by: &Actor,
    ) -> Result<ModeOrder, TooManyNodes> {
        let names = self.names_for(request.nodes.as_deref().unwrap_or_default());
        self.orders.check_room(&names)?;
        // Agents obey only an order that is newer than the one they have, whoever gave that.
        let held = self.agents().map(|(member, _)| member.agent.order_ms);
        let held = held.filter(|&at| at < clock_ms + MAX_SKEW_MS).max();
        let order = ModeOrder {
            mode: request.mode,
            issued_at_ms: clock_ms.max(
                held.unwrap_or(0)
                    .max(self.orders.newest_ms())
                    .saturating_add(1),
            ),
        };
        self.orders.site_mode = Some(self.settings.mode);
        let audit = |of: &str, old: Option<ModeOrder>| {
            by.changed(
                "mode",
                of,
                json!(old.and_then(|it| it.mode)),
                json!(order.mode),
            );
        };
        let Some(nodes) = &request.nodes else {
            audit("all nodes", self.orders.mode.replace(order));
            for (name, old) in std::mem::take(&mut self.orders.node_modes) {
                audit(&format!("node {name}"), Some(old));
            }
            return Ok(order);
        };
        for name in nodes {
            audit(&format!("node {name}"), self.orders.mode_of(name));
        }
        self.orders
            .node_modes
            .extend(names.into_iter().map(|name| (name, order)));
        Ok(order)
    }

    /// An agent may know itself by a shorter name than the admin does, so an order is kept under both.
    fn names_for(&self, nodes: &[String]) -> BTreeSet<String> {
        let chosen = Hosts::new(nodes);
        let agents = self.agents().map(|(member, _)| &member.agent.name);
        let names = agents.filter(|name| chosen.contains(name)).chain(nodes);
        names.map(|name| name.to_ascii_lowercase()).collect()
    }

    /// How far an order has got, and whether any live agent has yet to hear it.
    pub fn mode_result(&self, order: ModeOrder, nodes: Option<&[String]>) -> (ModeResult, bool) {
        let (chosen, mut result, mut pending) =
            (nodes.map(Hosts::new), ModeResult::default(), false);
        for (member, live) in self.agents() {
            let agent = &member.agent;
            let list = match order.mode {
                _ if chosen.as_ref().is_some_and(|it| !it.contains(&agent.name)) => continue,
                _ if agent.order_ms < order.issued_at_ms => {
                    pending |= live;
                    &mut result.silent
                }
                mode if agent.mode_source == ModeSource::Local && mode != Some(agent.mode) => {
                    &mut result.overridden
                }
                _ => &mut result.switched,
            };
            list.push(agent.name.clone());
        }
        let known = Hosts::new(self.agents().map(|(member, _)| &member.agent.name));
        let unknown = nodes.into_iter().flatten().filter(|it| !known.contains(it));
        result
            .silent
            .extend(BTreeSet::from_iter(unknown).into_iter().cloned());
        for list in [
            &mut result.switched,
            &mut result.overridden,
            &mut result.silent,
        ] {
            list.sort();
        }
        let without_agent = self.roster.without_agent();
        if nodes.is_none() && !without_agent.is_empty() {
            let hosts = printable(&without_agent.join(", "));
            result
                .warnings
                .push(format!("no agent has been heard from {hosts}"));
        }
        (result, pending)
    }
}
