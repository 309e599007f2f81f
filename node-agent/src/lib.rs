//! The daemon that schedules one node's disks.
//!
//! One thread runs the sockets and HTTP. Whatever can wait for a disk runs on that disk's own
//! threads, so a slow disk holds up no other.

mod accounts;
mod blame;
mod broker_link;
mod connection;
mod devices;
mod disk;
mod heat;
mod hooks;
mod http;
mod identity;
mod listener;
mod loads;
mod loan;
mod memory;
mod metrics;
mod mode;
mod node;
mod obstacle;
mod page_cache;
mod peer;
mod policies;
pub mod profile;
mod reload;
mod stat;
mod threads;
mod uids;
mod user_names;
mod users;
mod utilization;

use std::{future::Future, io, path::PathBuf, sync::Arc};

use ibis_settings::{Settings, Source};
use rustix::process::{Resource, Rlimit};

use crate::{listener::Listener, node::Node};
pub use crate::{
    mode::override_mode,
    obstacle::obstacle,
    uids::{agent_uid, daemon_uids},
};

/// Why the agent could not start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is wrong.
    #[error(transparent)]
    Settings(#[from] ibis_settings::Error),
    /// Another agent has the socket.
    #[error("another agent already serves {}", .0.display())]
    AlreadyRunning(PathBuf),
    /// The socket cannot be set up.
    #[error("cannot listen on {} (ibis.agent.socket)", .0.display())]
    Socket(PathBuf, #[source] io::Error),
    /// The HTTP address cannot be bound.
    #[error("cannot listen on {0} (ibis.agent.http-address)")]
    Http(String, #[source] io::Error),
    /// The system refused something that the agent cannot do without, such as a thread.
    #[error("cannot start the agent")]
    System(#[from] io::Error),
}

/// Runs the agent until `shutdown` finishes. Needs a tokio runtime with I/O and time.
pub async fn run(source: Source, shutdown: impl Future<Output = ()>) -> Result<(), Error> {
    let settings = Settings::load(&source)?;
    let (named, daemons) = aside(&settings, |it| (agent_uid(&it), daemon_uids(&it))).await?;
    let owners = Vec::from_iter(named.into_iter().chain(daemons.iter().copied()));
    let listener = Listener::bind(&settings.agent.socket, &owners)?;
    let address = &settings.agent.http_address;
    let http = tokio::net::TcpListener::bind(address.as_str()).await;
    let http = http.map_err(|error| Error::Http(address.clone(), error))?;
    raise_descriptor_limit();

    let profile = source.locate(&settings.agent.profile);
    let node = Arc::new(aside(&settings, |it| Node::new(it, daemons, profile)).await??);
    reload::watch(source, Arc::downgrade(&node))?;
    mode::watch(settings.agent.socket.clone(), Arc::downgrade(&node))?;
    threads::sample(Arc::downgrade(&node))?;
    tracing::info!(
        "agent {} is listening on {}, with status and metrics on http://{}",
        env!("CARGO_PKG_VERSION"),
        settings.agent.socket.display(),
        http.local_addr()?,
    );
    tokio::select! {
        () = shutdown => Ok(()),
        () = listener.serve(&node) => Ok(()),
        () = node.keep_time() => Ok(()),
        () = loads::measure(&node, &node.loads) => Ok(()),
        result = broker_link::follow(&node) => Ok(result?),
        result = http::serve(http, node.clone()) => Ok(result?),
    }
}

/// A slow directory of users must not stop the heartbeat, or the agent would be killed at each start.
async fn aside<T: Send + 'static>(
    settings: &Settings,
    work: impl FnOnce(Settings) -> T + Send + 'static,
) -> io::Result<T> {
    let settings = settings.clone();
    Ok(tokio::task::spawn_blocking(|| work(settings)).await?)
}

/// Each stream takes two descriptors, and the usual soft limit is 1024.
fn raise_descriptor_limit() {
    let maximum = rustix::process::getrlimit(Resource::Nofile).maximum;
    let limit = Rlimit {
        current: maximum,
        maximum,
    };
    if let Err(error) = rustix::process::setrlimit(Resource::Nofile, limit) {
        tracing::warn!("cannot raise the limit on open files: {error}");
    }
}
