//! Emulators: each makes the wire bytes of one device. Like the codecs, they do no I/O.

mod nmea;
mod stim300;
mod velodyne;

use std::sync::Arc;

use anyhow::{Result, anyhow};

use super::{Noise, Scene};
use crate::config::{Config, Sensor};
use crate::geometry::{Pose, Vec3};
use crate::sensors::ImuSample;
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

    /// What a perfect IMU would read here, on the turning Earth.
    pub fn inertial(&self, t_s: f64) -> ImuSample {
        const EARTH_RADPS: f64 = 7.292_115e-5;
        let (motion, (sin_lat, cos_lat)) = (&self.scene.motion, self.scene.earth.origin.lat_deg.to_radians().sin_cos());
        let gravity_mps2 = Vec3::z() * 9.780_327 * (1.0 + 0.005_279 * sin_lat * sin_lat);
        let sensor_from_world = self.world_from_sensor(t_s).rotation.inverse();
        let acceleration_mps2 = motion.acceleration_mps2(t_s, &self.body_from_sensor.translation.vector);
        ImuSample {
            angular_rate_radps: self.body_from_sensor.rotation.inverse() * motion.angular_rate_radps(t_s)
                + sensor_from_world * Vec3::new(0.0, cos_lat, sin_lat) * EARTH_RADPS,
            specific_force_mps2: sensor_from_world * (acceleration_mps2 + gravity_mps2),
        }
    }
}

fn emulator(sensor: Sensor, placement: Placement) -> Option<Box<dyn Emulator>> {
    Some(match sensor.device.kind {
        "vlp16" => Box::new(velodyne::Velodyne::new(Model::Vlp16, placement)),
        "hdl32e" => Box::new(velodyne::Velodyne::new(Model::Hdl32e, placement)),
        "vlp32c" => Box::new(velodyne::Velodyne::new(Model::Vlp32c, placement)),
        "nmea" => Box::new(nmea::Receiver::new(placement)),
        "stim300" => Box::new(stim300::Stim300::new(placement)),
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
