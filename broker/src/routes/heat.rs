//! The blocks' heat, in and out.

use std::time::Duration;

use axum::{
    Json,
    extract::{Request, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use ibis_protocol::heat::{ClusterHeat, HeatReport};
use tokio::sync::Semaphore;

use super::{Broker, check_active};
use crate::{
    heat::MAX_REPORT_BYTES,
    request::{Rejection, malformed, read_json, reject},
};

const POLL: Duration = Duration::from_millis(100);
/// An answer can be 80 MB, so only one is put together at a time.
static WRITING: Semaphore = Semaphore::const_new(1);

pub(super) async fn post(State(shared): Broker, request: Request) -> Result<StatusCode, Rejection> {
    let report: HeatReport = read_json(request, MAX_REPORT_BYTES).await?;
    let mut loads = (report.disks.iter())
        .flat_map(|disk| disk.blocks.iter().map(|it| it.load).chain([disk.load]));
    if !loads.all(|it| (0.0..=1.0).contains(&it)) {
        return Err(malformed("a load is from 0 to 1"));
    }
    shared.cluster().disks.heat.on_report(report);
    Ok(StatusCode::NO_CONTENT)
}

pub(super) async fn get(State(shared): Broker) -> Result<Response, Rejection> {
    check_active(&shared)?;
    shared.cluster().disks.ask_for_heat(shared.now());
    let answers = loop {
        if let Some(answers) = shared.cluster().disks.heat.answers(shared.now()) {
            break answers;
        }
        tokio::time::sleep(POLL).await;
    };
    let turn = WRITING.acquire().await;
    let written = tokio::task::spawn_blocking(move || {
        let disks = answers.iter().flat_map(|it| it.iter().cloned()).collect();
        (Json(ClusterHeat { disks }).into_response(), turn).0
    });
    (written.await).map_err(|it| reject(StatusCode::SERVICE_UNAVAILABLE, it))
}
