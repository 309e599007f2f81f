//! Admins' orders: `ibis set` and `ibis mode`.

use std::{collections::BTreeMap, time::Duration};

use axum::{
    Extension, Json,
    extract::{Request, State},
    http::StatusCode,
};
use ibis_protocol::{
    Tenant,
    broker::{ModeRequest, ModeResult, OtherTenant},
};
use serde::Deserialize;
use serde_json::Value;
use tokio::time::Instant;

use super::{Broker, MAX_POLICY_BYTES, Reply, check_active};
use crate::{
    asks,
    guard::Caller,
    orders::{MAX_NODE_MODES, TooManyNodes},
    request::{malformed, read_json, reject},
    shared::clock_ms,
    text::printable,
};

const MAX_MODE_BYTES: usize = 4 << 20;
const MAX_NAME_BYTES: usize = 253;
/// An agent hears within a second, and says so at once.
const MODE_WITHIN: Duration = Duration::from_secs(3);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct OverrideRequest {
    tenant: String,
    #[serde(default)]
    reset: bool,
    #[serde(default)]
    policy: BTreeMap<String, Value>,
}

pub(super) async fn post_override(
    State(shared): Broker,
    Extension(caller): Extension<Caller>,
    request: Request,
) -> Reply<OtherTenant> {
    check_active(&shared)?;
    let request: OverrideRequest = read_json(request, MAX_POLICY_BYTES).await?;
    let asks = asks::from_json(&request.policy).map_err(malformed)?;
    let tenant = Tenant::from(request.tenant.clone());
    let exact = tenant.as_str() == request.tenant;
    let by = caller.actor();
    let view = exact.then(|| shared.cluster().set(tenant, &asks, request.reset, &by));
    let mut view = view.flatten().ok_or_else(|| {
        let name = printable(&request.tenant);
        reject(
            StatusCode::NOT_FOUND,
            format!("no job named \"{name}\" is running; `ibis status` lists them"),
        )
    })?;
    shared.changes.send_replace(());
    view.warnings.extend(shared.save().await);
    Ok(Json(view))
}

pub(super) async fn put_mode(
    State(shared): Broker,
    Extension(caller): Extension<Caller>,
    request: Request,
) -> Reply<ModeResult> {
    check_active(&shared)?;
    let request: ModeRequest = read_json(request, MAX_MODE_BYTES).await?;
    let is_name = |name: &String| {
        (1..=MAX_NAME_BYTES).contains(&name.len()) && !name.contains(char::is_control)
    };
    if request
        .nodes
        .as_ref()
        .is_some_and(|it| it.is_empty() || !it.iter().all(is_name))
    {
        return Err(malformed(format!(
            "expected one or more nodes' names, of 1 to {MAX_NAME_BYTES} bytes"
        )));
    }
    let deadline = Instant::now() + MODE_WITHIN;
    let order = shared
        .cluster()
        .order_mode(clock_ms(), &request, &caller.actor());
    let order = order.map_err(|TooManyNodes| {
        let reason = format!(
            "a broker holds orders for at most {MAX_NODE_MODES} nodes' names, so nothing was \
             changed; `ibis mode` for all nodes drops the orders for single ones"
        );
        reject(StatusCode::TOO_MANY_REQUESTS, reason)
    })?;
    shared.changes.send_replace(());
    let unsaved = shared.save().await;
    loop {
        let (mut result, pending) = shared
            .cluster()
            .mode_result(order, request.nodes.as_deref());
        // A broker that has just started may not have heard from everybody yet.
        if !(pending || shared.now() < MODE_WITHIN / 2) || Instant::now() >= deadline {
            result.warnings.extend(unsaved);
            return Ok(Json(result));
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}
