//! The requests' bodies without the network, for `make fuzz`.

use std::{collections::BTreeMap, net::Ipv4Addr, time::Duration};

use ibis_protocol::{
    Tenant,
    blame::{Findings, Question},
    broker::{ModeRequest, NodeReport},
};
use ibis_settings::Settings;
use serde_json::{Value, from_slice};

use crate::{asks, audit::Actor, cluster::Cluster, orders::Orders, report, roster::Sender};

const SENDER: Sender = Sender {
    address: std::net::IpAddr::V4(Ipv4Addr::LOCALHOST),
    has_credential: false,
    has_old_credential: false,
    encrypted: false,
};

/// Gives a new broker each body, a second apart, as every kind of request that it could be.
/// Returns what the broker then shows, as JSON.
pub fn converse<'a>(settings: Settings, bodies: impl Iterator<Item = &'a [u8]>) -> Value {
    let mut cluster = Cluster::new(settings, Ok(Orders::default()), 1);
    let mut now = Duration::ZERO;
    for body in bodies {
        now += Duration::from_secs(1);
        take(&mut cluster, now, body);
        cluster.on_tick(now);
    }
    serde_json::json!(cluster.status(now))
}

fn take(cluster: &mut Cluster, now: Duration, body: &[u8]) {
    let by = Actor::new("fuzz", None);
    if let Ok(report) = report::parse(body) {
        cluster.on_applications(now, Some(report));
    }
    if let Ok(report) = from_slice::<NodeReport>(body)
        && let Ok(asker) = cluster.on_report(now, report, SENDER)
    {
        cluster.answer(asker, true);
        cluster.on_wait_ended(now, asker);
    }
    if let Ok(findings) = from_slice::<Findings>(body) {
        cluster.inquiries.on_findings(now, findings);
    }
    if let Ok(request) = from_slice::<ModeRequest>(body)
        && let Ok(order) = cluster.order_mode(now.as_millis() as u64, &request, &by)
    {
        cluster.mode_result(order, request.nodes.as_deref());
    }
    if let Ok(members) = from_slice::<BTreeMap<String, Value>>(body)
        && let Ok(asks) = asks::from_json(&members)
        && let Some(job) = cluster.jobs().jobs.first()
    {
        cluster.set(Tenant::from(job.id), &asks, false, &by);
        cluster.declare(job.id, asks, &by);
    }
    if let Ok(question) = Question::parse(&String::from_utf8_lossy(body)) {
        let _ = cluster.inquire(now, question);
    }
}
