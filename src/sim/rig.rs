//! Emulators on real loopback sockets and pseudo-terminals, in real time.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result};

use super::Scene;
use super::devices::{Emulator, emulators};
use super::socket::{Cable, Plug, loopback};
use crate::config::{Config, Override};
use crate::geometry::Stamp;
use crate::sensors::Family;
use crate::system::{Address, now};

const POLL: Duration = Duration::from_millis(1);

struct Device {
    name: String,
    emulator: Box<dyn Emulator>,
    plug: Plug,
    cable: Option<Cable>,
    is_unplugged: Arc<AtomicBool>,
}

/// Emulated devices for every sensor of a config. Dropping it switches them off.
pub struct Rig {
    /// The settings that point a pipeline at these devices.
    pub links: Vec<Override>,
    /// By sensor: while this is true, its cable is out. The device itself runs on.
    #[cfg(feature = "internals")]
    pub unplugged: std::collections::BTreeMap<String, Arc<AtomicBool>>,
    idle: Vec<Device>,
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

impl Rig {
    pub fn new(config: &Config, scene: &Arc<Scene>, seed: u64) -> Result<Self> {
        Self::of(config, emulators(config, scene, seed)?, None)
    }

    /// With an emulator for each sensor. Serial ports are named by links in `folder`, so that they keep their names
    /// when they are plugged back in.
    pub fn of(config: &Config, emulators: Vec<Box<dyn Emulator>>, folder: Option<&Path>) -> Result<Self> {
        let (mut links, mut idle, mut reserved) = (Vec::new(), Vec::new(), Vec::new());
        for (sensor, emulator) in config.sensors().zip(emulators) {
            let mut set = |key: &str, value: String| {
                links.push(Override::new("", &format!("sensors.{}.{key}", sensor.name), &value))
            };
            // A device that must be dialled may have no address yet.
            let plug = match sensor.link().map(|link| link.address) {
                _ if sensor.device.family == Family::Camera => Plug::Gige(loopback()?),
                Ok(Address::Udp(_)) => {
                    let ports = [loopback()?, loopback()?];
                    let (main, side) = (ports[0].local_addr()?, ports[1].local_addr()?);
                    reserved.push(ports);
                    sensor.device.side_port.into_iter().for_each(|_| set("side_port", side.port().to_string()));
                    sensor.settings.from.iter().for_each(|_| set("from", main.ip().to_string()));
                    Plug::Udp { socket: loopback()?, main, side }
                }
                Ok(Address::Serial(_)) => Plug::Terminal { link: folder.map(|folder| folder.join(sensor.name)) },
                _ => Plug::tcp()?,
            };
            let cable = plug.plug_in().with_context(|| format!("cannot make a port for sensor `{}`", sensor.name))?;
            set("link", cable.link()?);
            idle.push(Device {
                name: sensor.name.into(),
                emulator,
                plug,
                cable: Some(cable),
                is_unplugged: Arc::default(),
            });
        }
        Ok(Self {
            links,
            #[cfg(feature = "internals")]
            unplugged: idle.iter().map(|device| (device.name.clone(), Arc::clone(&device.is_unplugged))).collect(),
            idle,
            stop: Arc::default(),
            threads: Vec::new(),
        })
    }

    /// Switches the devices on, and gives the host's time at the scene's time 0.
    pub fn start(&mut self) -> Stamp {
        let start = now();
        for device in self.idle.drain(..) {
            let stop = Arc::clone(&self.stop);
            self.threads.push(thread::spawn(move || play(device, start, &stop)));
        }
        start
    }
}

fn play(Device { name, mut emulator, plug, mut cable, is_unplugged }: Device, start: Stamp, stop: &AtomicBool) {
    let mut buffer = [0; 2048];
    while !stop.load(Ordering::Relaxed) {
        if is_unplugged.load(Ordering::Relaxed) {
            plug.pull_out();
            cable = None;
        } else if cable.is_none() {
            cable = plug.plug_in().ok();
        }
        let t_s = now().since(start);
        if let Some(len) = cable.as_mut().and_then(|cable| cable.receive(&mut buffer)) {
            emulator.on_bytes(&buffer[..len], t_s);
            emulator.take_complaints().iter().for_each(|complaint| tracing::warn!("the emulated {name}: {complaint}"));
        }
        if emulator.due_s() <= t_s {
            emulator.emit(&mut |channel, bytes| cable.iter_mut().for_each(|cable| cable.send(channel, bytes)));
        } else {
            thread::sleep(Duration::from_secs_f64((emulator.due_s() - t_s).min(POLL.as_secs_f64())));
        }
    }
    plug.pull_out();
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}
