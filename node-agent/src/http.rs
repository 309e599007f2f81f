//! The agent's read-only HTTP routes.

mod connections;

use std::{
    io,
    sync::{Arc, Mutex},
};

use axum::{
    Json, Router,
    extract::{RawQuery, State},
    http::{StatusCode, header::CONTENT_TYPE},
    response::IntoResponse,
    routing::get,
};
use ibis_protocol::{
    blame::{BLAME_PATH, Blame, Question, Room},
    disks::{ClusterDisks, DISKS_PATH},
    status::{AgentStatus, STATUS_PATH},
};
use tokio::net::TcpListener;

use self::connections::Bounded;
use crate::{metrics, node::Node};

pub async fn serve(listener: TcpListener, node: Arc<Node>) -> io::Result<()> {
    let pool = Arc::default();
    let routes = Router::new()
        .route(BLAME_PATH, get(blame))
        .route(DISKS_PATH, get(disks))
        .route("/metrics", get(move |node| metrics(node, pool)))
        .route(STATUS_PATH, get(status));
    axum::serve(Bounded::new(listener), routes.with_state(node)).await
}

async fn metrics(
    State(node): State<Arc<Node>>,
    pool: Arc<Mutex<metrics::Pool>>,
) -> impl IntoResponse {
    let mut pool = pool.lock().expect("the agent has panicked");
    match metrics::render(&node.snapshot(), &mut pool) {
        Ok(text) => Ok(([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], text)),
        Err(error) => Err((StatusCode::INTERNAL_SERVER_ERROR, error.to_string())),
    }
}

async fn blame(
    State(node): State<Arc<Node>>,
    RawQuery(query): RawQuery,
) -> Result<Json<Blame>, (StatusCode, String)> {
    let question = Question::parse(&query.unwrap_or_default());
    let question = question.map_err(|error| (StatusCode::BAD_REQUEST, format!("{error}\n")))?;
    let room = Room::whole(question.series);
    Ok(Json(node.blame(question.seconds, question.job, room).await))
}

async fn disks(State(node): State<Arc<Node>>) -> Json<ClusterDisks> {
    let nodes = node.own_disks().into_iter().collect();
    Json(ClusterDisks { nodes })
}

async fn status(State(node): State<Arc<Node>>) -> Json<AgentStatus> {
    let snapshot = node.snapshot();
    let disks = snapshot.disks.into_iter().map(|disk| disk.status).collect();
    Json(AgentStatus {
        disks,
        ..snapshot.status
    })
}
