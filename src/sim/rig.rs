//! Emulators on real loopback sockets and pseudo-terminals, in real time.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

use super::Scene;
use super::devices::{Channel, Emulator, emulators};
use crate::config::{Config, Override};
use crate::geometry::Stamp;
use crate::system::{Address, now};

const POLL: Duration = Duration::from_millis(1);

/// The device's end of a link.
enum Wire {
    Udp {
        socket: UdpSocket,
        main: SocketAddr,
        side: SocketAddr,
    },
    /// The other end is held open so that the terminal outlives a driver that closes it.
    Terminal {
        master: File,
        _slave: OwnedFd,
    },
}

impl Wire {
    fn send(&mut self, channel: Channel, bytes: &[u8]) {
        // A device does not care whether anyone listens.
        let _ = match self {
            Self::Udp { socket, main, side } => {
                socket.send_to(bytes, if channel == Channel::Main { *main } else { *side })
            }
            Self::Terminal { master, .. } => master.write(bytes),
        };
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Option<usize> {
        match self {
            Self::Udp { socket, .. } => socket.recv(buffer),
            Self::Terminal { master, .. } => master.read(buffer),
        }
        .ok()
    }
}

/// Emulated devices for every sensor of a config. Dropping it switches them off.
pub struct Rig {
    /// The settings that point a pipeline at these devices.
    pub links: Vec<Override>,
    idle: Vec<(Box<dyn Emulator>, Wire)>,
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

fn loopback() -> std::io::Result<UdpSocket> {
    UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))
}

impl Rig {
    pub fn new(config: &Config, scene: &Arc<Scene>, seed: u64) -> Result<Self> {
        let (mut links, mut idle, mut reserved) = (Vec::new(), Vec::new(), Vec::new());
        for (sensor, emulator) in config.sensors().zip(emulators(config, scene, seed)?) {
            let mut set = |key: &str, value: String| {
                links.push(Override::new("", &format!("sensors.{}.{key}", sensor.name), &value))
            };
            let wire = match sensor.link().map_err(|error| anyhow!(error))?.address {
                Address::Udp(_) => {
                    let (socket, ports) = (loopback()?, [loopback()?, loopback()?]);
                    let (main, side) = (ports[0].local_addr()?, ports[1].local_addr()?);
                    reserved.push(ports);
                    set("link", format!("udp://{main}"));
                    set("side_port", side.port().to_string());
                    socket.set_nonblocking(true)?;
                    Wire::Udp { socket, main, side }
                }
                Address::Serial(_) => {
                    let ends = nix::pty::openpty(None, None).context("cannot make a pseudo-terminal")?;
                    let mut modes = tcgetattr(&ends.slave)?;
                    cfmakeraw(&mut modes);
                    tcsetattr(&ends.slave, SetArg::TCSANOW, &modes)?;
                    fcntl(&ends.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
                    for end in [&ends.master, &ends.slave] {
                        fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
                    }
                    set("link", nix::unistd::ttyname(&ends.slave)?.display().to_string());
                    Wire::Terminal { master: ends.master.into(), _slave: ends.slave }
                }
            };
            idle.push((emulator, wire));
        }
        Ok(Self { links, idle, stop: Arc::default(), threads: Vec::new() })
    }

    /// Switches the devices on, and gives the host's time at the scene's time 0.
    pub fn start(&mut self) -> Stamp {
        let start = now();
        for (emulator, wire) in self.idle.drain(..) {
            let stop = Arc::clone(&self.stop);
            self.threads.push(thread::spawn(move || play(emulator, wire, start, &stop)));
        }
        start
    }
}

fn play(mut emulator: Box<dyn Emulator>, mut wire: Wire, start: Stamp, stop: &AtomicBool) {
    let mut buffer = [0; 2048];
    while !stop.load(Ordering::Relaxed) {
        let t_s = now().since(start);
        if let Some(len) = wire.receive(&mut buffer) {
            emulator.on_bytes(&buffer[..len], t_s);
        }
        if emulator.due_s() <= t_s {
            emulator.emit(&mut |channel, bytes| wire.send(channel, bytes));
        } else {
            thread::sleep(Duration::from_secs_f64((emulator.due_s() - t_s).min(POLL.as_secs_f64())));
        }
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}
