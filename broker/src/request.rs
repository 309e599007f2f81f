//! What every route needs: who is calling, a bounded body, and a way to refuse.

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use axum::{
    body::Bytes,
    extract::{Request, connect_info::Connected},
    http::{StatusCode, header},
    serve::IncomingStream,
};
use serde::de::DeserializeOwned;
use tokio::{
    net::TcpListener,
    sync::{OnceCell, Semaphore},
    time::timeout,
};

use crate::{
    peer::{self, Refusal},
    text::printable,
};

const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// A status, and a reason in plain text.
pub(crate) type Rejection = (StatusCode, String);

pub(crate) fn reject(status: StatusCode, reason: impl ToString) -> Rejection {
    (status, reason.to_string() + "\n")
}

pub(crate) fn malformed(reason: impl ToString) -> Rejection {
    reject(StatusCode::BAD_REQUEST, reason)
}

/// One client's connection.
#[derive(Clone)]
pub(crate) struct Connection {
    pub client: SocketAddr,
    server: Option<SocketAddr>,
    admitted: Arc<OnceCell<()>>,
}

impl Connected<IncomingStream<'_, TcpListener>> for Connection {
    fn connect_info(stream: IncomingStream<'_, TcpListener>) -> Self {
        // Answers are small, and each is waited for.
        let _ = stream.io().set_nodelay(true);
        Self {
            client: *stream.remote_addr(),
            server: stream.io().local_addr().ok(),
            admitted: Arc::default(),
        }
    }
}

impl Connection {
    /// Passes the broker's own user and root, on its own host.
    pub async fn authorize(&self, turns: &Semaphore) -> Result<(), Rejection> {
        let client = self.client;
        let check = || async {
            let server = self.server.ok_or(Refusal::NotLocal(client))?;
            let _turn = turns.acquire().await;
            tokio::task::spawn_blocking(move || peer::authorize(client, server))
                .await
                .map_err(io::Error::other)?
        };
        let admitted = self.admitted.get_or_try_init(check).await.copied();
        admitted.map_err(|refusal| reject(StatusCode::FORBIDDEN, refusal))
    }
}

pub(crate) async fn read_body(request: Request, max_bytes: usize) -> Result<Bytes, Rejection> {
    // A browser on the broker's host runs as some user too, and sends this with a page's requests.
    if request.headers().contains_key(header::ORIGIN) {
        return Err(reject(
            StatusCode::FORBIDDEN,
            "requests from web pages change nothing",
        ));
    }
    let too_large = || {
        let reason = format!("this request may have at most {max_bytes} bytes");
        reject(StatusCode::PAYLOAD_TOO_LARGE, reason)
    };
    let declared = (request.headers().get(header::CONTENT_LENGTH))
        .and_then(|length| length.to_str().ok()?.parse::<u64>().ok());
    if declared.is_some_and(|length| length > max_bytes as u64) {
        return Err(too_large());
    }
    match timeout(
        BODY_TIMEOUT,
        axum::body::to_bytes(request.into_body(), max_bytes),
    )
    .await
    {
        Ok(Ok(body)) => Ok(body),
        // A client that has broken off hears no reason, so the right one is the other.
        Ok(Err(_)) if declared.is_none() => Err(too_large()),
        Ok(Err(error)) => Err(malformed(error)),
        Err(_) => Err(reject(
            StatusCode::REQUEST_TIMEOUT,
            "the body came too slowly",
        )),
    }
}

pub(crate) async fn read_json<T: DeserializeOwned>(
    request: Request,
    max_bytes: usize,
) -> Result<T, Rejection> {
    let body = read_body(request, max_bytes).await?;
    let json = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body);
    serde_json::from_slice(json).map_err(|error| {
        malformed(format!(
            "expected JSON as in /v1/openapi.json: {}",
            printable(&error.to_string())
        ))
    })
}
