//! An RTK receiver with two antennas, at 10 Hz.

use std::fmt::Write;

use chrono::DateTime;

use super::{Channel, Emulator, GEOID_SEPARATION_M, Placement};
use crate::geometry::Stamp;
use crate::sensors::gnss::nmea::checksum;

const PERIOD_S: f64 = 0.1;
const DELAY_S: f64 = 0.003;
const POSITION_SIGMA_M: f64 = 0.015;
const VELOCITY_SIGMA_MPS: f64 = 0.015;
const HEADING_SIGMA_DEG: f64 = 0.05;

pub struct Receiver {
    placement: Placement,
    epochs: u32,
}

impl Receiver {
    pub fn new(placement: Placement) -> Self {
        Self { placement, epochs: 0 }
    }
}

fn angle(degrees: f64, digits: usize, [positive, negative]: [char; 2]) -> String {
    let hemisphere = if degrees < 0.0 { negative } else { positive };
    format!("{:0digits$}{:010.7},{hemisphere}", degrees.abs() as u32, degrees.abs().fract() * 60.0)
}

impl Emulator for Receiver {
    fn due_s(&self) -> f64 {
        f64::from(self.epochs) * PERIOD_S + DELAY_S
    }

    fn emit(&mut self, send: &mut dyn FnMut(Channel, &[u8])) {
        let epoch_s = f64::from(self.epochs) * PERIOD_S;
        self.epochs += 1;
        let (t_s, clock_s) = (self.placement.sensed_s(epoch_s), self.placement.clock_s(epoch_s));
        let pose = self.placement.world_from_sensor(t_s);
        let measured_m = pose.translation.vector + self.placement.noise.vector(POSITION_SIGMA_M);
        let (place, world_from_enu) = self.placement.on_earth(&measured_m);
        let Placement { scene, body_from_sensor, noise, .. } = &mut self.placement;
        let velocity = world_from_enu.inverse() * scene.motion.velocity_mps(t_s, &body_from_sensor.translation.vector)
            + noise.vector(VELOCITY_SIGMA_MPS);
        let (.., yaw_rad) = (world_from_enu.inverse() * pose.rotation).euler_angles();
        let utc = DateTime::from_timestamp_nanos(scene.start_utc_ns + Stamp::from_s(clock_s).0);

        let (time, date) = (utc.format("%H%M%S%.3f"), utc.format("%d%m%y"));
        let position = format!("{},{}", angle(place.lat_deg, 2, ['N', 'S']), angle(place.lon_deg, 3, ['E', 'W']));
        let knots = velocity.xy().norm() * 3600.0 / 1852.0;
        let course_deg = velocity.x.atan2(velocity.y).to_degrees().rem_euclid(360.0);
        let heading_deg = (90.0 - yaw_rad.to_degrees() + noise.normal(HEADING_SIGMA_DEG)).rem_euclid(360.0);
        let (sea_level_m, sigma) = (place.height_m - GEOID_SEPARATION_M, POSITION_SIGMA_M);
        let mut burst = String::new();
        for body in [
            format!("GNRMC,{time},A,{position},{knots:.3},{course_deg:.2},{date},,,R"),
            format!("GNGGA,{time},{position},4,18,0.7,{sea_level_m:.3},M,{GEOID_SEPARATION_M},M,1.0,0000"),
            format!("GNGST,{time},0.5,{sigma},{sigma},0.0,{sigma},{sigma},{sigma}"),
            format!("GNHDT,{heading_deg:.3},T"),
        ] {
            let _ = write!(burst, "${body}*{:02X}\r\n", checksum(body.as_bytes()));
        }
        send(Channel::Main, burst.as_bytes());
    }
}
