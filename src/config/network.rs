//! The settings of the way out and the way in.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use super::ConfigError;
use crate::formats::read_text;
use crate::protocol::Key;
use crate::setting::settings;
use crate::system::{UdpSender, resolve};

const MOST_KEY_BYTES: u64 = 4000;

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
    pub fn addresses(&self) -> Result<Vec<SocketAddr>, String> {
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
        /// The local address to take commands on; empty for none. Without a key it must be a loopback one.
        listen: String = "127.0.0.1:17601".into();
        /// A file with a shared key of 16 or more characters. Commands and external measurements must then be signed.
        key_file: String = String::new();
    }
}

impl CommandSettings {
    pub fn address(&self) -> Result<Option<SocketAddr>, String> {
        if self.listen.is_empty() {
            return Ok(None);
        }
        resolve(&self.listen).and_then(|address| self.permit(address)).map(Some)
    }

    /// Where a client on the same computer reaches the command port.
    pub fn own_address(&self) -> Option<SocketAddr> {
        let address = self.address().ok()??;
        Some(if address.ip().is_unspecified() { (Ipv4Addr::LOCALHOST, address.port()).into() } else { address })
    }

    /// Fails for an address that other computers could send unsigned commands to.
    pub(super) fn permit(&self, address: SocketAddr) -> Result<SocketAddr, String> {
        if address.ip().is_loopback() || !self.key_file.is_empty() {
            return Ok(address);
        }
        Err(format!(
            "without a key this is taken on loopback only; listen on 127.0.0.1:{}, or set commands.key_file",
            address.port()
        ))
    }

    /// Reads the key, which is never part of the settings and so is never printed or recorded with them.
    pub fn key(&self) -> Result<Option<Key>, ConfigError> {
        if self.key_file.is_empty() {
            return Ok(None);
        }
        let fix = "make one with `head -c 32 /dev/urandom | base64 > FILE`";
        // The path is left out, in case it is the key itself that was written there.
        let text = read_text(Path::new(&self.key_file), MOST_KEY_BYTES).map_err(|error| {
            ConfigError(format!("commands.key_file: cannot read that file: {}; {fix}", error.root_cause()))
        })?;
        // Such bytes would all count as the same letter, and a client in another language would sign otherwise.
        if text.contains(char::REPLACEMENT_CHARACTER) {
            return Err(ConfigError(format!("commands.key_file: the key is not text in UTF-8; {fix}")));
        }
        let too_short = || format!("commands.key_file: the key has under {} characters; {fix}", Key::LEAST_BYTES);
        Key::new(&text).map(Some).ok_or_else(|| ConfigError(too_short()))
    }
}
