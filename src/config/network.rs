//! The settings of the way out and the way in.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use crate::setting::settings;
use crate::system::{UdpSender, resolve};

settings! {
    /// Where the messages go.
    pub struct OutputSettings {
        /// The consumers, each HOST:PORT. A host may be a multicast group.
        to: Vec<String> = vec!["127.0.0.1:17600".into()];
        /// The most maps a second. Each sweep gives one, up to this rate.
        rate_hz: f64 = 20.0, range(0.1, 200), live;
        /// The age at which a map stops being valid.
        valid_s: f64 = 0.5, range(0.01, 60), live;
        /// Health reports a second.
        health_hz: f64 = 5.0, range(0.1, 100), live;
        /// The address of the network interface that multicast leaves by.
        multicast_interface: String = "127.0.0.1".into();
        /// How many routers multicast may cross, plus one.
        multicast_ttl: u32 = 1, range(0, 255);
    }
}

impl OutputSettings {
    pub(super) fn addresses(&self) -> Result<Vec<SocketAddr>, String> {
        let consumer = |text: &String| match resolve(text)? {
            address if address.port() == 0 => {
                Err(format!("{text:?} has port 0; give the port that the consumer listens on"))
            }
            address => Ok(address),
        };
        self.to.iter().map(consumer).collect()
    }

    pub(super) fn interface(&self) -> Result<Ipv4Addr, String> {
        let text = &self.multicast_interface;
        text.parse()
            .map_err(|_| format!("{text:?} is not an IPv4 address; give the interface's own, such as 127.0.0.1"))
    }

    pub fn open(&self) -> io::Result<UdpSender> {
        let (addresses, interface) =
            (self.addresses().map_err(io::Error::other)?, self.interface().map_err(io::Error::other)?);
        UdpSender::open(&addresses, interface, self.multicast_ttl)
    }
}

settings! {
    /// Where commands come in.
    pub struct CommandSettings {
        /// The local address to take commands on; empty for none.
        listen: String = "127.0.0.1:17601".into();
    }
}

impl CommandSettings {
    pub fn address(&self) -> Result<Option<SocketAddr>, String> {
        if self.listen.is_empty() {
            return Ok(None);
        }
        match resolve(&self.listen)? {
            address if address.ip().is_loopback() => Ok(Some(address)),
            address => Err(format!("commands are taken on loopback only; write 127.0.0.1:{}", address.port())),
        }
    }
}
