//! The HTTP API. `openapi.json` describes it.

mod disks;
mod heat;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use axum::{
    Extension, Json, Router,
    extract::{Path, RawQuery, Request, State},
    http::{HeaderValue, StatusCode, header},
    middleware::{from_fn_with_state, map_response},
    response::{IntoResponse, Response},
    routing::{MethodRouter, get, post, put},
};
use ibis_protocol::{
    ApplicationId, Tenant,
    blame::{BLAME_PATH, FINDINGS_PATH, Findings, Question},
    broker::{
        ACCESS_PATH, APPLICATIONS_PATH, AccessStatus, CLUSTER_PATH, ClusterStatus, JOBS_PATH, Job,
        JobTable, MODE_PATH, ModeRequest, ModeResult, NodeAnswer, NodeReport, OVERRIDES_PATH,
        OtherTenant, REPORTS_PATH,
    },
    disks::DISKS_PATH,
    heat::HEAT_PATH,
};
use ibis_scheduler::cluster::{Books, HEARTBEAT, MAX_REPORTED_TENANTS};
use serde::Deserialize;
use serde_json::Value;
use tokio::time::{Instant, timeout_at};

use crate::{
    asks,
    cluster::{Asker, Cluster},
    guard::{Caller, guard},
    inquiries::Refusal,
    orders::{MAX_NODE_MODES, TooManyNodes},
    page,
    report::{self, BadReport, MAX_REPORT_BYTES},
    request::{Rejection, malformed, read_body, read_json, reject},
    rules::Part,
    shared::{Shared, clock_ms},
    table::Entry,
    text::printable,
};

/// In the `Server` header, by which a second broker knows the first.
pub(crate) const SERVER_NAME: &str = "ibis-broker";
const OPENAPI: &str = include_str!("../openapi.json");
const MAX_NODE_REPORT_BYTES: usize = 16 << 20;
const MAX_POLICY_BYTES: usize = 16 << 10;
const MAX_MODE_BYTES: usize = 4 << 20;
const MAX_NAME_BYTES: usize = 253;
/// An agent hears within a second, and says so at once.
const MODE_WITHIN: Duration = Duration::from_secs(3);

type Broker = State<Arc<Shared>>;
type Reply<T> = Result<Json<T>, Rejection>;
/// No route can be listed without the part that says who may call it.
pub(crate) type Route = (&'static str, &'static str, Part, MethodRouter<Arc<Shared>>);

fn routes() -> [Route; 18] {
    use Part::{Applications, Assets, Declare, Order, Read, ReadJob, Report};
    let openapi = async || ([(header::CONTENT_TYPE, "application/json")], OPENAPI);
    [
        ("GET", JOBS_PATH, Read, get(get_jobs)),
        ("GET", "/v1/jobs/{id}", ReadJob, get(get_job)),
        (
            "PUT",
            "/v1/jobs/{id}/declaration",
            Declare,
            put(put_declaration),
        ),
        ("GET", CLUSTER_PATH, Read, get(get_cluster)),
        ("GET", BLAME_PATH, Read, get(get_blame)),
        ("GET", ACCESS_PATH, Read, get(get_access)),
        ("GET", DISKS_PATH, Read, get(disks::get)),
        ("POST", DISKS_PATH, Report, post(disks::post)),
        ("GET", HEAT_PATH, Read, get(heat::get)),
        ("POST", HEAT_PATH, Report, post(heat::post)),
        ("POST", FINDINGS_PATH, Report, post(post_findings)),
        (
            "PUT",
            APPLICATIONS_PATH,
            Applications,
            put(put_applications),
        ),
        ("POST", REPORTS_PATH, Report, post(post_report)),
        ("POST", OVERRIDES_PATH, Order, post(post_override)),
        ("PUT", MODE_PATH, Order, put(put_mode)),
        ("GET", "/v1/openapi.json", Assets, get(openapi)),
        // It holds no data, but this is where a browser asks for the secret.
        ("GET", "/", Read, get(page::index)),
        ("GET", "/page/{file}", Assets, get(page::file)),
    ]
}

fn all_routes() -> impl Iterator<Item = Route> {
    routes().into_iter().chain(crate::namenodes::routes())
}

pub(crate) fn router(shared: Arc<Shared>) -> Router {
    all_routes()
        .fold(Router::new(), |router, (_, path, part, it)| {
            let guarded = from_fn_with_state((shared.clone(), part), guard);
            router.route(path, it.route_layer(guarded))
        })
        .fallback(async || no_such_route(StatusCode::NOT_FOUND))
        .method_not_allowed_fallback(async || no_such_route(StatusCode::METHOD_NOT_ALLOWED))
        .layer(map_response(sign))
        .with_state(shared)
}

fn no_such_route(status: StatusCode) -> Rejection {
    let routes = Vec::from_iter(all_routes().map(|(method, path, ..)| format!("{method} {path}")));
    reject(
        status,
        format!(
            "this broker speaks version 1, whose routes are {}",
            routes.join(", ")
        ),
    )
}

async fn sign(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert(header::SERVER, HeaderValue::from_static(SERVER_NAME));
    headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );
    headers.insert(header::X_FRAME_OPTIONS, HeaderValue::from_static("DENY"));
    headers.insert(
        "cross-origin-resource-policy",
        HeaderValue::from_static("same-origin"),
    );
    response
}

/// Of several brokers, only the one that the active ResourceManager reports to answers.
pub(crate) fn check_active(shared: &Shared) -> Result<(), Rejection> {
    if !shared.is_active() {
        let reason = "no active ResourceManager reports to this broker; ask the next one";
        return Err(reject(StatusCode::SERVICE_UNAVAILABLE, reason));
    }
    Ok(())
}

pub(crate) fn find<'a>(cluster: &'a Cluster, id: &str) -> Result<&'a Entry, Rejection> {
    let bad = |why| malformed(format!("\"{}\": {why}", printable(id)));
    let id: ApplicationId = id.parse().map_err(bad)?;
    cluster
        .table
        .get(&id.into())
        .ok_or_else(|| match cluster.knows_jobs() {
            true => reject(StatusCode::NOT_FOUND, format!("{id} is not running")),
            false => reject(
                StatusCode::SERVICE_UNAVAILABLE,
                "the ResourceManager has yet to report",
            ),
        })
}

async fn get_jobs(State(shared): Broker) -> Reply<JobTable> {
    check_active(&shared)?;
    Ok(Json(shared.cluster().jobs()))
}

async fn get_job(State(shared): Broker, Path(id): Path<String>) -> Reply<Job> {
    check_active(&shared)?;
    let cluster = shared.cluster();
    Ok(Json(cluster.job(find(&cluster, &id)?)))
}

async fn get_cluster(State(shared): Broker) -> Reply<ClusterStatus> {
    check_active(&shared)?;
    Ok(Json(shared.cluster().status(shared.now())))
}

async fn get_access(State(shared): Broker) -> Reply<AccessStatus> {
    check_active(&shared)?;
    let (gate, cluster) = (shared.gate(), shared.cluster());
    let security = &gate.rules.security;
    Ok(Json(AccessStatus {
        authenticate: security.authenticate,
        trusts_local_user: security.trust_local_user,
        offers_tls: gate.tls.is_some(),
        requires_tls: security.tls_required,
        agents_without_credential: cluster.agents_that(|it| !it.has_credential),
        agents_with_old_credential: cluster.agents_that(|it| it.has_old_credential),
        agents_without_tls: cluster.agents_that(|it| !it.encrypted),
        warnings: gate.warnings.clone(),
    }))
}

async fn get_blame(
    State(shared): Broker,
    RawQuery(query): RawQuery,
) -> Result<Response, Rejection> {
    check_active(&shared)?;
    let question = Question::parse(&query.unwrap_or_default()).map_err(malformed)?;
    let opened = shared.cluster().inquire(shared.now(), question);
    let mut outcome = opened.map_err(|refusal| match refusal {
        Refusal::NoSuchNode(_) => reject(StatusCode::NOT_FOUND, refusal),
        Refusal::Busy => reject(StatusCode::TOO_MANY_REQUESTS, refusal),
    })?;
    shared.changes.send_replace(());
    let blame = outcome.wait_for(Option::is_some).await.map(|it| it.clone());
    let blame = blame.map_err(|it| reject(StatusCode::SERVICE_UNAVAILABLE, it))?;
    Ok(Json(blame.as_deref()).into_response())
}

async fn post_findings(State(shared): Broker, request: Request) -> Result<StatusCode, Rejection> {
    let findings: Findings = read_json(request, MAX_NODE_REPORT_BYTES).await?;
    shared
        .cluster()
        .inquiries
        .on_findings(shared.now(), findings);
    Ok(StatusCode::NO_CONTENT)
}

async fn put_declaration(
    State(shared): Broker,
    Extension(caller): Extension<Caller>,
    Path(id): Path<String>,
    request: Request,
) -> Reply<Job> {
    check_active(&shared)?;
    let members = read_json(request, MAX_POLICY_BYTES).await?;
    let asks = asks::from_json(&members).map_err(malformed)?;
    let mut cluster = shared.cluster();
    let application = find(&cluster, &id)?.job.id;
    cluster.declare(application, asks, &caller.actor());
    Ok(Json(cluster.job(find(&cluster, &id)?)))
}

async fn put_applications(
    State(shared): Broker,
    request: Request,
) -> Result<impl IntoResponse, Rejection> {
    let body = read_body(request, MAX_REPORT_BYTES).await?;
    let mut last = shared.last_applications.lock().await;
    let takes_over = !shared.is_active();
    let mut report = None;
    if takes_over || body != *last || body.is_empty() {
        // Megabytes of JSON would hold up every agent's answer.
        let body = body.clone();
        let parsed = tokio::task::spawn_blocking(move || report::parse(&body)).await;
        report = Some(parsed.map_err(|it| reject(StatusCode::SERVICE_UNAVAILABLE, it))?);
    }
    let report = report.transpose().map_err(|bad| match bad {
        BadReport::Malformed(_) => malformed(bad),
        BadReport::TooMany => reject(StatusCode::PAYLOAD_TOO_LARGE, bad),
    })?;
    if takes_over {
        shared.reload().await;
    }
    *last = body;
    shared.cluster().on_applications(shared.now(), report);
    Ok(StatusCode::NO_CONTENT)
}

/// Tells the books when an agent stops waiting, even if that is because it has died.
struct Waiting<'a>(&'a Shared, Asker);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.cluster().on_wait_ended(self.0.now(), self.1);
    }
}

async fn post_report(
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct OverrideRequest {
    tenant: String,
    #[serde(default)]
    reset: bool,
    #[serde(default)]
    policy: BTreeMap<String, Value>,
}

async fn post_override(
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

async fn put_mode(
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
