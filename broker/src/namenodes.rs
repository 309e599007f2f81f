//! The NameNodes' call queues: their last reports, and who has waited behind whom in them.

mod history;
mod metrics;
mod routes;

use std::{collections::BTreeMap, time::Duration};

use ibis_protocol::{
    Tenant,
    metadata::{CallReport, NameNodeStatus},
};
use ibis_scheduler::metadata::FRESH_FOR;

use self::history::History;
pub(crate) use self::routes::routes;

/// A large federation has a few dozen NameNodes.
const MAX_QUEUES: usize = 256;
const FORGET_AFTER: Duration = Duration::from_secs(600);

/// There is no room for another queue.
pub(crate) struct TooMany;

#[derive(Default)]
pub(crate) struct NameNodes {
    /// By `node:port`, with when each came.
    reports: BTreeMap<String, (Duration, CallReport)>,
    history: History,
}

fn name_of(report: &CallReport) -> String {
    format!("{}:{}", report.node, report.port)
}

impl NameNodes {
    pub fn note(&mut self, now: Duration, report: CallReport) -> Result<(), TooMany> {
        let name = name_of(&report);
        match self.reports.get(&name) {
            None if self.reports.len() >= MAX_QUEUES => return Err(TooMany),
            // A queue that a refresh has replaced goes on reporting for a moment.
            Some((at, last)) if now < *at + FRESH_FOR => {
                let since = now - *at + FRESH_FOR;
                if report.age_ms.saturating_sub(last.age_ms) > since.as_millis() as u64 {
                    return Ok(());
                }
            }
            _ => {}
        }
        self.history.add(now, &name, &report.callers);
        self.reports.insert(name, (now, report));
        Ok(())
    }

    pub fn on_tick(&mut self, now: Duration) {
        self.reports.retain(|_, (at, _)| now < *at + FORGET_AFTER);
    }

    /// Whether a user outside YARN has lately made calls.
    pub fn knows(&self, tenant: &Tenant) -> bool {
        let mut callers = self.reports.values().flat_map(|(_, it)| &it.callers);
        tenant.user().is_some() && callers.any(|it| it.name.tenant == *tenant)
    }

    pub fn status(&self, now: Duration) -> Vec<NameNodeStatus> {
        let status = |(at, report): &(Duration, CallReport)| NameNodeStatus {
            answering: now < *at + FRESH_FOR,
            report: report.clone(),
        };
        self.reports.values().map(status).collect()
    }
}
