//! A consumer's socket.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use crate::protocol::{DecodeError, Header, Message, decode};
use crate::system::bind_udp;

pub struct Receiver {
    pub address: SocketAddr,
    socket: UdpSocket,
    /// The kinds of bad datagram that have been logged.
    complaints: Vec<DecodeError>,
}

impl Receiver {
    /// A multicast address is joined on `interface`.
    pub fn bind(address: SocketAddr, interface: Ipv4Addr) -> io::Result<Self> {
        let socket = bind_udp(address, interface)?;
        socket.set_read_timeout(Some(Duration::from_millis(20)))?;
        Ok(Self { address: socket.local_addr()?, socket, complaints: Vec::new() })
    }

    /// The next message of a pipeline's, or `None` after a moment without one.
    pub fn receive(&mut self) -> io::Result<Option<(Header, Message)>> {
        let mut buffer = [0; 2048];
        let (len, from) = match self.socket.recv_from(&mut buffer) {
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => return Ok(None),
            other => other?,
        };
        match decode(&buffer[..len]) {
            Ok((_, Message::Command(_))) | Err(DecodeError::UnknownType(_)) => {}
            Ok(received) => return Ok(Some(received)),
            Err(error) if !self.complaints.contains(&error) => {
                tracing::warn!("skipping datagrams from {from}: {error}");
                self.complaints.push(error);
            }
            Err(_) => {}
        }
        Ok(None)
    }
}
