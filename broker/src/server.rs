//! The broker as a whole: its settings, its port and its life.

use std::{future::Future, io, net::SocketAddr};

use ibis_protocol::Weight;
use ibis_settings::BrokerSettings;
use tokio::net::TcpListener;

use crate::{
    grant::Limits,
    listen::bind_local,
    routes::{Connection, router},
};

/// What a broker needs to know. Made from the settings.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// `host:port` of every broker in the cluster.
    pub addresses: Vec<String>,
    /// The weight of a job that asks for none.
    pub default_weight: Weight,
    /// The most that a job can ask for.
    pub max_weight: Weight,
}

impl From<&BrokerSettings> for Config {
    fn from(settings: &BrokerSettings) -> Self {
        Self {
            addresses: settings.addresses.clone(),
            default_weight: settings.default_weight,
            max_weight: settings.max_weight,
        }
    }
}

/// Why a broker does not run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Another broker has the address.
    #[error("a broker already runs at {0}")]
    AlreadyRunning(SocketAddr),
    /// Something else has the address.
    #[error("another program listens at {0}; set ibis.broker.address to a free port")]
    PortTaken(SocketAddr),
    /// None of the addresses can be bound.
    #[error("ibis.broker.address={addresses} has no address to listen at on this host: {reasons}")]
    NoLocalAddress {
        /// The setting's value.
        addresses: String,
        /// What was wrong with each address.
        reasons: String,
    },
    /// The listening socket failed.
    #[error("the broker's socket failed")]
    Socket(#[from] io::Error),
}

/// A broker that has its port.
#[derive(Debug)]
pub struct Broker {
    config: Config,
    listener: TcpListener,
    address: SocketAddr,
}

impl Broker {
    /// Listens at the first of the addresses that belongs to this host.
    pub async fn bind(config: Config) -> Result<Self, Error> {
        let listener = bind_local(&config.addresses).await?;
        Ok(Self {
            config,
            address: listener.local_addr()?,
            listener,
        })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Answers requests until `shutdown` finishes. There is nothing to save or to wait for.
    pub async fn serve(self, shutdown: impl Future<Output = ()>) -> Result<(), Error> {
        let limits = Limits {
            default: self.config.default_weight,
            max: self.config.max_weight,
        };
        let routes = router(limits, self.config.addresses.len() > 1);
        let service = routes.into_make_service_with_connect_info::<Connection>();
        tokio::select! {
            ended = axum::serve(self.listener, service) => Ok(ended?),
            () = shutdown => Ok(()),
        }
    }
}
