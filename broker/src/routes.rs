//! The HTTP API.

use std::{
    io,
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use axum::{
    Router,
    body::Bytes,
    extract::{
        ConnectInfo, DefaultBodyLimit, FromRequest, Request, State, connect_info::Connected,
    },
    http::{HeaderValue, StatusCode, header},
    middleware::map_response,
    response::{IntoResponse, Response},
    routing::{get, put},
    serve::IncomingStream,
};
use ibis_protocol::broker::{APPLICATIONS_PATH, JOBS_PATH};
use tokio::{
    net::TcpListener,
    sync::{OnceCell, Semaphore},
    time::timeout,
};

use crate::{
    grant::Limits,
    peer::{self, Refusal},
    report::{self, BadReport, MAX_REPORT_BYTES},
    table::Table,
};

/// In the `Server` header, by which a second broker knows the first.
pub(crate) const SERVER_NAME: &str = "ibis-broker";
/// An active ResourceManager reports every 2 s.
const REPORT_LIFETIME: Duration = Duration::from_secs(15);
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// A status, and a reason in plain text.
type Rejection = (StatusCode, String);

struct Shared {
    state: Mutex<Published>,
    /// Whether agents have other brokers to ask.
    one_of_several: bool,
    /// Walking the kernel's socket tables is slow on a busy host, so callers take turns.
    peer_checks: Semaphore,
}

struct Published {
    table: Table,
    /// Every agent fetches this twice a second, so it is encoded once for each report.
    json: Bytes,
    reported_at: Option<Instant>,
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, Published> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One client's connection.
#[derive(Clone)]
pub(crate) struct Connection {
    client: SocketAddr,
    server: Option<SocketAddr>,
    admitted: Arc<OnceCell<()>>,
}

impl Connected<IncomingStream<'_, TcpListener>> for Connection {
    fn connect_info(stream: IncomingStream<'_, TcpListener>) -> Self {
        Self {
            client: *stream.remote_addr(),
            server: stream.io().local_addr().ok(),
            admitted: Arc::default(),
        }
    }
}

impl Connection {
    async fn authorize(&self, turns: &Semaphore) -> Result<(), Refusal> {
        let client = self.client;
        let server = self.server.ok_or(Refusal::NotLocal(client))?;
        let check = || async {
            let _turn = turns.acquire().await;
            tokio::task::spawn_blocking(move || peer::authorize(client, server))
                .await
                .map_err(io::Error::other)?
        };
        self.admitted.get_or_try_init(check).await.copied()
    }
}

pub(crate) fn router(limits: Limits, one_of_several: bool) -> Router {
    let table = Table::new(limits);
    let shared = Shared {
        state: Mutex::new(Published {
            json: encode(&table),
            table,
            reported_at: None,
        }),
        one_of_several,
        peer_checks: Semaphore::new(1),
    };
    Router::new()
        .route(JOBS_PATH, get(get_jobs))
        .route(APPLICATIONS_PATH, put(put_applications))
        .fallback(async || no_such_route(StatusCode::NOT_FOUND))
        .method_not_allowed_fallback(async || no_such_route(StatusCode::METHOD_NOT_ALLOWED))
        .layer(DefaultBodyLimit::max(MAX_REPORT_BYTES))
        .layer(map_response(sign))
        .with_state(Arc::new(shared))
}

fn encode(table: &Table) -> Bytes {
    serde_json::to_vec(&table.snapshot())
        .expect("a job table holds only text and finite numbers")
        .into()
}

fn reject(status: StatusCode, reason: impl ToString) -> Rejection {
    (status, reason.to_string() + "\n")
}

fn no_such_route(status: StatusCode) -> Rejection {
    let routes = format!("the routes are GET {JOBS_PATH} and PUT {APPLICATIONS_PATH}");
    reject(status, routes)
}

async fn sign(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert(header::SERVER, HeaderValue::from_static(SERVER_NAME));
    headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );
    response
}

async fn get_jobs(State(shared): State<Arc<Shared>>) -> Result<Response, Rejection> {
    let state = shared.state();
    let current = (state.reported_at).is_some_and(|at| at.elapsed() < REPORT_LIFETIME);
    if shared.one_of_several && !current {
        let reason = "no active ResourceManager reports to this broker; ask the next one";
        return Err(reject(StatusCode::SERVICE_UNAVAILABLE, reason));
    }
    let json = [(header::CONTENT_TYPE, "application/json")];
    Ok((json, state.json.clone()).into_response())
}

async fn put_applications(
    State(shared): State<Arc<Shared>>,
    ConnectInfo(connection): ConnectInfo<Connection>,
    request: Request,
) -> Result<StatusCode, Rejection> {
    let admitted = connection.authorize(&shared.peer_checks).await;
    admitted.map_err(|refusal| reject(StatusCode::FORBIDDEN, refusal))?;
    let report = report::parse(&read_body(request).await?).map_err(|bad| match bad {
        BadReport::Malformed(_) => reject(StatusCode::BAD_REQUEST, bad),
        BadReport::TooMany => reject(StatusCode::PAYLOAD_TOO_LARGE, bad),
    })?;
    let mut state = shared.state();
    for warning in state.table.replace(report) {
        tracing::warn!("{warning}");
    }
    state.json = encode(&state.table);
    state.reported_at = Some(Instant::now());
    Ok(StatusCode::NO_CONTENT)
}

async fn read_body(request: Request) -> Result<Bytes, Rejection> {
    let too_large = || {
        let reason = format!("a report may have at most {MAX_REPORT_BYTES} bytes");
        reject(StatusCode::PAYLOAD_TOO_LARGE, reason)
    };
    let declared = (request.headers().get(header::CONTENT_LENGTH))
        .and_then(|length| length.to_str().ok()?.parse::<u64>().ok());
    if declared.is_some_and(|length| length > MAX_REPORT_BYTES as u64) {
        return Err(too_large());
    }
    match timeout(BODY_TIMEOUT, Bytes::from_request(request, &())).await {
        Ok(Ok(body)) => Ok(body),
        Ok(Err(bad)) if bad.status() == StatusCode::PAYLOAD_TOO_LARGE => Err(too_large()),
        Ok(Err(bad)) => Err(reject(bad.status(), bad.body_text())),
        Err(_) => Err(reject(
            StatusCode::REQUEST_TIMEOUT,
            "the body came too slowly",
        )),
    }
}
