//! Emulators: each makes the wire bytes of one device, and checks the commands that it is sent. They do no I/O.

mod defects;
mod epos2;
mod external;
mod gige;
mod inclinometer;
mod ldmrs;
mod lidar_faults;
mod line;
mod lms200;
mod mavlink;
#[cfg_attr(not(feature = "internals"), allow(dead_code, reason = "only tests run it"))]
mod mid360;
mod nmea;
mod novatel;
mod placement;
mod shaft;
mod stim300;
mod ubx;
mod urg;
mod velodyne;

use std::sync::Arc;

use anyhow::{Result, anyhow};

pub use self::defects::Defects;
pub use self::lidar_faults::LidarFaults;
use self::lidar_faults::Powered;
use self::line::talking;
pub use self::mid360::Mid360;
use self::placement::{Axle, GEOID_SEPARATION_M, Placement};
use super::{Noise, Scene};
use crate::config::{Config, Sensor};
use crate::sensors::camera::Optics;
use crate::sensors::inclinometer::InclinometerSettings;
use crate::sensors::read_settings;
use crate::sensors::velodyne::model::Model;

/// Which of a device's ports some bytes leave by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channel {
    Main,
    Side,
}

pub trait Emulator: Send {
    /// The scene time at which it next has something to do; infinite while it waits for a command.
    fn due_s(&self) -> f64;

    /// Does that.
    fn emit(&mut self, send: &mut dyn FnMut(Channel, &[u8]));

    /// Bytes from the host.
    fn on_bytes(&mut self, _bytes: &[u8], _t_s: f64) {}

    /// The rate of the host's serial port, where that is known. At another than its own, both ends get garbage.
    fn on_baud(&mut self, _baud: u32) {}

    /// What the host has done, since this was last asked, that the real device would refuse or be harmed by.
    fn take_complaints(&mut self) -> Vec<String> {
        Vec::new()
    }
}

fn device(sensor: Sensor, placement: Placement) -> Result<Box<dyn Emulator>, String> {
    let section = &sensor.settings.device;
    Ok(match sensor.device.kind {
        "vlp16" => Box::new(velodyne::Velodyne::new(Model::Vlp16, placement)),
        "hdl32e" => Box::new(velodyne::Velodyne::new(Model::Hdl32e, placement)),
        "vlp32c" => Box::new(velodyne::Velodyne::new(Model::Vlp32c, placement)),
        "ldmrs" => talking(ldmrs::Ldmrs::new(placement)),
        "lms200" => talking(lms200::Lms200::new(placement)),
        "urg" => talking(urg::Urg::new(placement)),
        "shaft" => talking(shaft::Shaft::new(placement)),
        "epos2" => talking(epos2::Epos2::new(placement, read_settings(section)?)),
        "nmea" => Box::new(nmea::Receiver::new(placement)),
        "ubx" => talking(ubx::Ublox::new(placement)),
        "novatel" => talking(novatel::Novatel::new(placement)),
        "stim300" => Box::new(stim300::Stim300::new(placement)),
        "mavlink" => talking(mavlink::Autopilot::new(placement)),
        "inclinometer" => {
            let InclinometerSettings { topic } = read_settings(section)?;
            talking(inclinometer::Board::new(placement, Default::default(), Some(topic)))
        }
        "ride-height" => talking(inclinometer::Board::new(placement, read_settings(section)?, None)),
        "wheel-odometry" => talking(external::Program::new(placement, false)),
        "external-pose" => talking(external::Program::new(placement, true)),
        "gige" => Box::new(gige::Camera::new(placement, &Optics::of(section))),
        kind => return Err(format!("there is no emulator for a {kind}")),
    })
}

pub fn emulator(sensor: Sensor, placement: Placement) -> Result<Box<dyn Emulator>> {
    let during_s = placement.defects.lidar.powered_s.clone();
    let device = device(sensor, placement).map_err(|error| anyhow!("sensors.{}: {error}", sensor.name))?;
    Ok(Box::new(Powered { device, during_s }))
}

/// An emulator for each of a config's sensors, mounted as it says.
pub fn emulators(config: &Config, scene: &Arc<Scene>, seed: u64) -> Result<Vec<Box<dyn Emulator>>> {
    emulators_with(config, scene, seed, |_| Defects::default())
}

/// The same, each with the defects that are given for its sensor's name.
pub fn emulators_with(
    config: &Config,
    scene: &Arc<Scene>,
    seed: u64,
    defects: impl Fn(&str) -> Defects,
) -> Result<Vec<Box<dyn Emulator>>> {
    let placed = config.sensors().zip(placements(config, scene, seed, defects));
    placed.map(|(sensor, placement)| emulator(sensor, placement)).collect()
}

/// Where each of a config's sensors is in a scene.
pub fn placements(config: &Config, scene: &Arc<Scene>, seed: u64, defects: impl Fn(&str) -> Defects) -> Vec<Placement> {
    let axles: Vec<_> = config.sensors().map(|_| Axle::default()).collect();
    let make = |(index, sensor): (usize, Sensor)| {
        let carrier = config.joint_of(sensor).ok().flatten();
        Placement {
            scene: Arc::clone(scene),
            body_from_sensor: sensor.settings.mount.body_from_sensor(),
            noise: Noise::new(seed.wrapping_mul(64) + index as u64),
            axle: axles[carrier.unwrap_or(index)].clone(),
            joint: carrier.map(|_| sensor.settings.joint.clone()),
            defects: defects(sensor.name),
            stuck_s: None,
        }
    };
    config.sensors().enumerate().map(make).collect()
}
