//! Emulators: each makes the wire bytes of one device. Like the codecs, they do no I/O.

mod nmea;
mod velodyne;

use std::sync::Arc;

use anyhow::{Result, anyhow};

use super::{Noise, Scene};
use crate::config::{Config, Sensor};
use crate::geometry::Pose;
use crate::sensors::velodyne::model::Model;

/// Which of a device's ports some bytes leave by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channel {
    Main,
    Side,
}

pub trait Emulator: Send {
    /// The scene time at which it next has something to send.
    fn due_s(&self) -> f64;

    /// Sends that.
    fn emit(&mut self, send: &mut dyn FnMut(Channel, &[u8]));

    /// Bytes from the host.
    fn on_bytes(&mut self, _bytes: &[u8], _t_s: f64) {}
}

/// An emulated device's place in a scene.
pub struct Placement {
    pub scene: Arc<Scene>,
    pub body_from_sensor: Pose,
    pub noise: Noise,
}

impl Placement {
    pub fn world_from_sensor(&self, t_s: f64) -> Pose {
        self.scene.motion.pose_at(t_s) * self.body_from_sensor
    }
}

fn emulator(sensor: Sensor, placement: Placement) -> Option<Box<dyn Emulator>> {
    Some(match sensor.device.kind {
        "vlp16" => Box::new(velodyne::Velodyne::new(Model::Vlp16, placement)),
        "hdl32e" => Box::new(velodyne::Velodyne::new(Model::Hdl32e, placement)),
        "vlp32c" => Box::new(velodyne::Velodyne::new(Model::Vlp32c, placement)),
        "nmea" => Box::new(nmea::Receiver::new(placement)),
        _ => return None,
    })
}

/// An emulator for each of a config's sensors, mounted as it says.
pub fn emulators(config: &Config, scene: &Arc<Scene>, seed: u64) -> Result<Vec<Box<dyn Emulator>>> {
    let make = |(index, sensor): (u64, Sensor)| {
        let (body_from_sensor, noise) =
            (sensor.settings.mount.body_from_sensor(), Noise::new(seed.wrapping_mul(64) + index));
        emulator(sensor, Placement { scene: Arc::clone(scene), body_from_sensor, noise })
            .ok_or_else(|| anyhow!("sensors.{}: there is no emulator for a {}", sensor.name, sensor.device.kind))
    };
    (0..).zip(config.sensors()).map(make).collect()
}
