//! The HTTP API. `openapi.json` describes it.

mod agents;
mod blame;
mod disks;
mod heat;
mod jobs;
mod orders;
mod status;

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::State,
    http::{HeaderValue, StatusCode, header},
    middleware::{from_fn_with_state, map_response},
    response::Response,
    routing::{MethodRouter, get, post, put},
};
use ibis_protocol::{
    ApplicationId,
    blame::{BLAME_PATH, FINDINGS_PATH},
    broker::{
        ACCESS_PATH, APPLICATIONS_PATH, CLUSTER_PATH, JOBS_PATH, MODE_PATH, OVERRIDES_PATH,
        REPORTS_PATH,
    },
    disks::DISKS_PATH,
    heat::HEAT_PATH,
};

use crate::{
    cluster::Cluster,
    guard::guard,
    page,
    request::{Rejection, malformed, reject},
    rules::Part,
    shared::Shared,
    table::Entry,
    text::printable,
};

/// In the `Server` header, by which a second broker knows the first.
pub(crate) const SERVER_NAME: &str = "ibis-broker";
const OPENAPI: &str = include_str!("../openapi.json");
const MAX_NODE_REPORT_BYTES: usize = 16 << 20;
const MAX_POLICY_BYTES: usize = 16 << 10;

type Broker = State<Arc<Shared>>;
type Reply<T> = Result<Json<T>, Rejection>;
/// No route can be listed without the part that says who may call it.
pub(crate) type Route = (&'static str, &'static str, Part, MethodRouter<Arc<Shared>>);

fn routes() -> [Route; 18] {
    use Part::{Applications, Assets, Declare, Order, Read, ReadJob, Report};
    let openapi = async || ([(header::CONTENT_TYPE, "application/json")], OPENAPI);
    [
        ("GET", JOBS_PATH, Read, get(jobs::get_jobs)),
        ("GET", "/v1/jobs/{id}", ReadJob, get(jobs::get_job)),
        (
            "PUT",
            "/v1/jobs/{id}/declaration",
            Declare,
            put(jobs::put_declaration),
        ),
        ("GET", CLUSTER_PATH, Read, get(status::get_cluster)),
        ("GET", BLAME_PATH, Read, get(blame::get_blame)),
        ("GET", ACCESS_PATH, Read, get(status::get_access)),
        ("GET", DISKS_PATH, Read, get(disks::get)),
        ("POST", DISKS_PATH, Report, post(disks::post)),
        ("GET", HEAT_PATH, Read, get(heat::get)),
        ("POST", HEAT_PATH, Report, post(heat::post)),
        ("POST", FINDINGS_PATH, Report, post(blame::post_findings)),
        (
            "PUT",
            APPLICATIONS_PATH,
            Applications,
            put(jobs::put_applications),
        ),
        ("POST", REPORTS_PATH, Report, post(agents::post_report)),
        ("POST", OVERRIDES_PATH, Order, post(orders::post_override)),
        ("PUT", MODE_PATH, Order, put(orders::put_mode)),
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
