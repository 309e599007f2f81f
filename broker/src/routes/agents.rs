//! Agents' reports, whose answers may wait for news.

use std::time::Duration;

use axum::{
    Extension, Json,
    extract::{Request, State},
    http::StatusCode,
};
use ibis_protocol::{
    Tenant,
    broker::{NodeAnswer, NodeReport},
};
use ibis_scheduler::cluster::{Books, HEARTBEAT, MAX_REPORTED_TENANTS};
use tokio::time::{Instant, timeout_at};

use super::{Broker, MAX_NODE_REPORT_BYTES, Reply, check_active};
use crate::{
    cluster::Asker,
    guard::Caller,
    request::{read_json, reject},
    shared::Shared,
};

/// Tells the books when an agent stops waiting, even if that is because it has died.
struct Waiting<'a>(&'a Shared, Asker);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.cluster().on_wait_ended(self.0.now(), self.1);
    }
}

pub(super) async fn post_report(
    State(shared): Broker,
    Extension(caller): Extension<Caller>,
    request: Request,
) -> Reply<NodeAnswer> {
    let report: NodeReport = read_json(request, MAX_NODE_REPORT_BYTES).await?;
    check_active(&shared)?;
    if report.tenants.len() > MAX_REPORTED_TENANTS {
        let reason = format!("a report may hold at most {MAX_REPORTED_TENANTS} tenants");
        return Err(reject(StatusCode::PAYLOAD_TOO_LARGE, reason));
    }
    let (wait, mut due) = (Duration::from_millis(report.wait_ms), report.wait_ms == 0);
    let entered = shared
        .cluster()
        .on_report(shared.now(), report, caller.sender());
    let asker = entered.map_err(|_| {
        type Limits = Books<Tenant>;
        let (nodes, tenants, pairs) = (Limits::MAX_NODES, Limits::MAX_TENANTS, Limits::MAX_ENTRIES);
        let reason = format!(
            "a broker holds at most {nodes} agents, {tenants} tenants and {pairs} pairs of them"
        );
        reject(StatusCode::TOO_MANY_REQUESTS, reason)
    })?;
    let (_waiting, deadline) = (
        Waiting(&shared, asker),
        Instant::now() + wait.min(HEARTBEAT),
    );
    let mut changes = shared.changes.subscribe();
    loop {
        if let Some(answer) = shared.cluster().answer(asker, due) {
            return Ok(Json(answer));
        }
        due = timeout_at(deadline, changes.changed()).await.is_err();
        check_active(&shared)?;
    }
}
