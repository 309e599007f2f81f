//! Questions of blame, and the agents' findings.

use axum::{
    Json,
    extract::{RawQuery, Request, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use ibis_protocol::blame::{Findings, Question};

use super::{Broker, MAX_NODE_REPORT_BYTES, check_active};
use crate::{
    inquiries::Refusal,
    request::{Rejection, malformed, read_json, reject},
};

pub(super) async fn get_blame(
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

pub(super) async fn post_findings(
    State(shared): Broker,
    request: Request,
) -> Result<StatusCode, Rejection> {
    let findings: Findings = read_json(request, MAX_NODE_REPORT_BYTES).await?;
    shared
        .cluster()
        .inquiries
        .on_findings(shared.now(), findings);
    Ok(StatusCode::NO_CONTENT)
}
