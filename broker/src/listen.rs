//! Choosing, among the brokers' addresses, the one on this host.

use std::{io, net::SocketAddr, time::Duration};

use ibis_protocol::broker::JOBS_PATH;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpSocket, TcpStream, lookup_host},
    time::timeout,
};

use crate::{Error, routes::SERVER_NAME};

const PROBE_TIMEOUT: Duration = Duration::from_secs(3);
/// After a restart, every agent connects within a second. The kernel may allow fewer.
const BACKLOG: u32 = 16_384;
const PROBE_BYTES: u64 = 1024;

pub(crate) async fn bind_local(addresses: &[String]) -> Result<TcpListener, Error> {
    let mut reasons = Vec::new();
    for address in addresses {
        let candidates = match lookup_host(address).await {
            Ok(candidates) => candidates,
            Err(error) => {
                reasons.push(format!("{address}: {error}"));
                continue;
            }
        };
        let mut candidates: Vec<SocketAddr> = candidates.collect();
        // As the JVM does, so that the plug-in and the broker take a name to mean the same.
        candidates.sort_by_key(SocketAddr::is_ipv6);
        for candidate in candidates {
            match listen(candidate) {
                Ok(listener) => return Ok(listener),
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                    return Err(match timeout(PROBE_TIMEOUT, is_broker(candidate)).await {
                        Ok(Ok(true)) => Error::AlreadyRunning(candidate),
                        _ => Error::PortTaken(candidate),
                    });
                }
                Err(error) => reasons.push(format!("{candidate}: {error}")),
            }
        }
    }
    Err(Error::NoLocalAddress {
        addresses: addresses.join(","),
        reasons: reasons.join("; "),
    })
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

async fn is_broker(address: SocketAddr) -> io::Result<bool> {
    let mut connection = TcpStream::connect(address).await?;
    let request = format!("HEAD {JOBS_PATH} HTTP/1.0\r\n\r\n");
    connection.write_all(request.as_bytes()).await?;
    let mut head = Vec::new();
    connection.take(PROBE_BYTES).read_to_end(&mut head).await?;
    Ok(String::from_utf8_lossy(&head).contains(&format!("server: {SERVER_NAME}")))
}
