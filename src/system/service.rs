//! Talking to systemd. Away from it, all of this does nothing.

use std::env;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use super::now;
use crate::geometry::Stamp;

/// The watchdog is fed this many times in each of its periods.
const FEEDS: f64 = 4.0;

pub struct ServiceManager {
    socket: Option<(UnixDatagram, SocketAddr)>,
    watchdog_s: Option<f64>,
    next_feed: Stamp,
}

impl ServiceManager {
    pub fn from_environment() -> Self {
        let socket = env::var("NOTIFY_SOCKET").ok().and_then(|name| {
            let address =
                name.strip_prefix('@').map_or(SocketAddr::from_pathname(&name), SocketAddr::from_abstract_name);
            let socket = UnixDatagram::unbound().ok()?;
            socket.set_nonblocking(true).ok()?;
            Some((socket, address.ok()?))
        });
        let is_ours = env::var("WATCHDOG_PID").ok().is_none_or(|pid| pid.parse() == Ok(std::process::id()));
        let watchdog_us = env::var("WATCHDOG_USEC").ok().and_then(|text| text.parse::<u64>().ok()).filter(|_| is_ours);
        Self { socket, watchdog_s: watchdog_us.map(|us| us as f64 * 1e-6), next_feed: Stamp::default() }
    }

    /// Whether a service manager has started this process, and may start it again.
    pub fn is_present(&self) -> bool {
        self.socket.is_some() || env::var_os("STATE_DIRECTORY").is_some()
    }

    /// Lines of `KEY=VALUE`, as for `sd_notify`.
    pub fn tell(&self, state: &str) {
        // If systemd does not hear it, its own time-outs deal with that.
        let _ = self.socket.as_ref().map(|(socket, address)| socket.send_to_addr(state.as_bytes(), address));
    }

    /// May be called more often than is needed.
    pub fn feed_watchdog(&mut self) {
        if let Some(watchdog_s) = self.watchdog_s.filter(|_| now() >= self.next_feed) {
            self.next_feed = now().plus_s(watchdog_s / FEEDS);
            self.tell("WATCHDOG=1");
        }
    }
}

/// Whether standard error is the journal itself, and not merely in a process that inherited the variable.
pub fn logs_to_journal() -> bool {
    let own = nix::sys::stat::fstat(std::io::stderr()).map(|found| format!("{}:{}", found.st_dev, found.st_ino));
    env::var("JOURNAL_STREAM").is_ok_and(|stream| own == Ok(stream))
}
