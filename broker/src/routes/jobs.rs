//! The job table: reading it, jobs' declarations and the ResourceManager's reports.

use axum::{
    Extension, Json,
    extract::{Path, Request, State},
    http::StatusCode,
    response::IntoResponse,
};
use ibis_protocol::broker::{Job, JobTable};

use super::{Broker, MAX_POLICY_BYTES, Reply, check_active, find};
use crate::{
    asks,
    guard::Caller,
    report::{self, BadReport, MAX_REPORT_BYTES},
    request::{Rejection, malformed, read_body, read_json, reject},
};

pub(super) async fn get_jobs(State(shared): Broker) -> Reply<JobTable> {
    check_active(&shared)?;
    Ok(Json(shared.cluster().jobs()))
}

pub(super) async fn get_job(State(shared): Broker, Path(id): Path<String>) -> Reply<Job> {
    check_active(&shared)?;
    let cluster = shared.cluster();
    Ok(Json(cluster.job(find(&cluster, &id)?)))
}

pub(super) async fn put_declaration(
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

pub(super) async fn put_applications(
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
