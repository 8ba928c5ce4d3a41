//! Keeps two pipelines on one computer from sending to the same consumer.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self, UnixDatagram};

use anyhow::{Result, bail};

/// An abstract socket that is named after each consumer. The kernel frees the names however the process ends, and
/// they are shared between users and past the service's sandbox, as no lock file would be.
pub struct OutputClaim {
    _sockets: Vec<UnixDatagram>,
}

impl OutputClaim {
    /// Fails if another process holds any of the consumers.
    pub fn new(consumers: &[SocketAddr]) -> Result<Self> {
        let mut sockets = Vec::new();
        for (index, consumer) in consumers.iter().enumerate() {
            if consumers[..index].contains(consumer) {
                continue;
            }
            let name = net::SocketAddr::from_abstract_name(format!("clearway/output/{consumer}"));
            match name.and_then(|name| UnixDatagram::bind_addr(&name)) {
                Ok(socket) => sockets.push(socket),
                Err(error) if error.kind() == ErrorKind::AddrInUse => bail!(
                    "another `clearway run` is already sending to {consumer}, and a consumer cannot follow both; \
                     stop that one (it may be the service), or give this one another --output"
                ),
                Err(error) => tracing::warn!("cannot tell whether another Clearway sends to {consumer}: {error}"),
            }
        }
        Ok(Self { _sockets: sockets })
    }
}
