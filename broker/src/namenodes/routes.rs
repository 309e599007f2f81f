//! The routes under `/v1/metadata`.

use std::sync::Arc;

use axum::{
    Json,
    extract::{RawQuery, Request, State},
    http::{StatusCode, header::CONTENT_TYPE},
    response::IntoResponse,
    routing::{get, post},
};
use ibis_protocol::{
    blame::Question,
    metadata::{
        CALL_BLAME_PATH, CALL_METRICS_PATH, CALL_REPORTS_PATH, CallAnswer, CallBlame, CallReport,
    },
};

use super::{MAX_QUEUES, TooMany, metrics};
use crate::{
    request::{Rejection, malformed, read_json, reject},
    routes::{Route, check_active},
    rules::Part,
    shared::Shared,
    text::clip,
};

const MAX_REPORT_BYTES: usize = 2 << 20;

type Broker = State<Arc<Shared>>;

pub(crate) fn routes() -> [Route; 3] {
    [
        ("POST", CALL_REPORTS_PATH, Part::Report, post(post_report)),
        ("GET", CALL_BLAME_PATH, Part::Read, get(get_blame)),
        ("GET", CALL_METRICS_PATH, Part::Read, get(get_metrics)),
    ]
}

async fn post_report(
    State(shared): Broker,
    request: Request,
) -> Result<Json<CallAnswer>, Rejection> {
    let mut report: CallReport = read_json(request, MAX_REPORT_BYTES).await?;
    check_active(&shared)?;
    if report.callers.len() > CallReport::MAX_CALLERS {
        let most = CallReport::MAX_CALLERS;
        let reason = format!("a report may hold at most {most} callers");
        return Err(reject(StatusCode::PAYLOAD_TOO_LARGE, reason));
    }
    report.node = clip(&report.node);
    let (mut cluster, now) = (shared.cluster(), shared.now());
    for name in report.callers.iter_mut().map(|it| &mut it.name) {
        name.user = clip(&name.user);
        // A NameNode hears of a new job up to a second after the broker.
        let job = cluster.table.get(&name.tenant);
        name.unconfirmed &= job.is_none_or(|it| it.job.user != name.user);
    }
    let answer = cluster.answer_namenode(now, &report);
    cluster.namenodes.note(now, report).map_err(|TooMany| {
        let reason = format!("a broker holds at most {MAX_QUEUES} NameNodes' call queues");
        reject(StatusCode::TOO_MANY_REQUESTS, reason)
    })?;
    (answer.map(Json)).map_err(|reason| reject(StatusCode::SERVICE_UNAVAILABLE, reason))
}

async fn get_blame(
    State(shared): Broker,
    RawQuery(query): RawQuery,
) -> Result<Json<CallBlame>, Rejection> {
    check_active(&shared)?;
    let question = Question::parse(&query.unwrap_or_default()).map_err(malformed)?;
    let history = &shared.cluster().namenodes.history;
    Ok(Json(history.blame(shared.now(), &question)))
}

async fn get_metrics(State(shared): Broker) -> Result<impl IntoResponse, Rejection> {
    check_active(&shared)?;
    let queues = shared.cluster().namenodes.status(shared.now());
    let text =
        metrics::render(&queues).map_err(|it| reject(StatusCode::SERVICE_UNAVAILABLE, it))?;
    Ok(([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], text))
}
