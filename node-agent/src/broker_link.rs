//! Fetches the job table from the broker.

use std::{error::Error, io, time::Duration};

use ibis_protocol::broker::{JOBS_PATH, JobTable};
use tokio::time::Instant;

use crate::node::Node;

/// A job's first task starts seconds after the broker hears of it, so this is soon enough.
const EVERY: Duration = Duration::from_millis(500);
const TIMEOUT: Duration = Duration::from_secs(2);
/// The broker starts with the ResourceManager, so a short absence is not worth a line in the log.
const WARN_AFTER: Duration = Duration::from_secs(30);
const MAX_REPLY_BYTES: usize = 64 << 20;

pub async fn follow(node: &Node) -> io::Result<()> {
    let client = reqwest::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .timeout(TIMEOUT)
        .build()
        .map_err(io::Error::other)?;
    // Under ResourceManager HA there are several addresses. We stay with the one that answers.
    let mut failures = 0;
    let mut warn_at = Some(Instant::now() + WARN_AFTER);
    loop {
        let addresses = node.settings().broker.addresses.clone();
        if let Some(address) = addresses.get(failures % addresses.len().max(1)) {
            let reply = fetch(&client, address).await;
            match &reply {
                Ok(_) => {
                    if warn_at.replace(Instant::now() + WARN_AFTER).is_none() {
                        tracing::info!("the broker at {address} answers");
                    }
                }
                Err(error) => {
                    failures += 1;
                    if warn_at.take_if(|at| Instant::now() >= *at).is_some() {
                        tracing::warn!(
                            "no job table from {address} (ibis.broker.address): {}; known jobs \
                             keep their weights, and new ones get the default",
                            root_cause(error.as_ref())
                        );
                    }
                }
            }
            node.on_broker_reply(reply.ok());
        }
        tokio::time::sleep(EVERY).await;
    }
}

async fn fetch(
    client: &reqwest::Client,
    address: &str,
) -> Result<JobTable, Box<dyn Error + Send + Sync>> {
    let request = client.get(format!("http://{address}{JOBS_PATH}"));
    let mut response = request.send().await?.error_for_status()?;
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > MAX_REPLY_BYTES {
            return Err(format!("the reply is over {MAX_REPLY_BYTES} bytes").into());
        }
        body.extend_from_slice(&chunk);
    }
    Ok(serde_json::from_slice(&body)?)
}

fn root_cause<'a>(error: &'a (dyn Error + 'static)) -> &'a dyn Error {
    error.source().map_or(error, root_cause)
}
