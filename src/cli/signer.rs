//! Signs the measurements of the demo's emulators, as a user's own program must when there is a key.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;

use crate::config::{Config, Sensor};
use crate::protocol::{Command, Key, MAX_DATAGRAM_BYTES, Message, decode};
use crate::sensors::takes_commands;
use crate::system::{Address, now};

pub struct Signer {
    /// 0 until it is known.
    run_id: Arc<AtomicU64>,
}

impl Signer {
    /// With a key, takes over each loopback port that such an emulator sends to, and gives the pipeline another.
    pub fn between(config: &mut Config) -> Result<Self> {
        let signer = Self { run_id: Arc::default() };
        let Some(key) = config.commands.key()? else { return Ok(signer) };
        let port = |sensor: Sensor| match sensor.link().ok()?.address {
            Address::Udp(address) if takes_commands(sensor.device) => Some((sensor.name.to_owned(), address)),
            _ => None,
        };
        for (name, address) in config.sensors().filter_map(port).collect::<Vec<_>>() {
            let socket = UdpSocket::bind(address)?;
            let onward = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
            config.sensors.entry(name).or_default().link = Some(format!("udp://{onward}"));
            let (key, run_id) = (key.clone(), Arc::clone(&signer.run_id));
            std::thread::spawn(move || pass_on(&socket, onward, &key, &run_id));
        }
        Ok(signer)
    }

    pub fn aim_at(&self, run_id: u64) {
        self.run_id.store(run_id, Ordering::Relaxed);
    }
}

/// Runs for as long as the process does.
fn pass_on(socket: &UdpSocket, onward: SocketAddr, key: &Key, run_id: &AtomicU64) {
    let mut buffer = [0; MAX_DATAGRAM_BYTES];
    loop {
        let received = socket.recv(&mut buffer).map(|len| decode(&buffer[..len]));
        let (Ok(Ok((header, Message::Command(command)))), target_run_id @ 1..) =
            (received, run_id.load(Ordering::Relaxed))
        else {
            continue;
        };
        // The pipeline is on this computer, so its clock is ours.
        if let Ok(signed) = key.seal(&Command { target_run_id, target_time_ns: now().0, ..command }, &header) {
            let _ = socket.send_to(&signed, onward);
        }
    }
}
