//! A Velodyne at 600 rpm with the strongest return, and no receiver attached.

use super::lidar_faults::Shot;
use super::{Channel, Emulator, Placement};
use crate::geometry::{Rotation, Vec3};
use crate::sensors::velodyne::model::*;

const TURN_RADPS: f64 = 10.0 * std::f64::consts::TAU;
const RANGE_SIGMA_M: f64 = 0.015;
const MAX_RANGE_M: f32 = 100.0;
const LOST_RETURNS: f32 = 0.005;
const PACKETS_PER_POSITION: u64 = 14;

pub struct Velodyne {
    model: Model,
    placement: Placement,
    /// Each channel's origin, direction and azimuth in degrees, in the frame of the turning head.
    rays: [(Vec3, Vec3, f64); CHANNELS],
    packets: u64,
}

impl Velodyne {
    pub fn new(model: Model, placement: Placement) -> Self {
        let rays = model.beams().map(|beam| {
            let clockwise_rad = beam.azimuth_offset_rad + TURN_RADPS * beam.delay_s;
            let (sin, cos) = clockwise_rad.sin_cos();
            let (up, level) = beam.elevation_rad.sin_cos();
            (Vec3::z() * beam.origin_z_m, Vec3::new(level * cos, -level * sin, up), -clockwise_rad.to_degrees())
        });
        Self { model, placement, rays, packets: 0 }
    }

    fn block_s(&self, block: usize) -> f64 {
        (self.packets as f64 * BLOCKS as f64 + block as f64) * self.model.block_period_s()
    }

    fn fill_block(&mut self, t_s: f64, block: &mut [u8]) {
        // Starting just past the cut makes the first sweep a whole one.
        let turned_deg =
            (TURN_RADPS * t_s).to_degrees() + 360.0 * self.placement.defects.lidar.phase_turns.rem_euclid(1.0);
        let azimuth = (turned_deg * 100.0 + 18_001.0) as u64 % u64::from(FULL_TURN);
        block[..2].copy_from_slice(&BLOCK_MARKER);
        block[2..4].copy_from_slice(&(azimuth as u16).to_le_bytes());
        let pose = self.placement.world_from_sensor(t_s);
        let head_deg = -(azimuth as f64 / 100.0);
        let head = Rotation::from_euler_angles(0.0, 0.0, head_deg.to_radians());
        let [x, y, z] = (pose.rotation * head).to_rotation_matrix().into_inner().data.0;
        // nalgebra's own product is not inlined, and this runs twice for every beam.
        let to_world = |own: &Vec3| {
            let along = |axis: usize| x[axis] * own.x + y[axis] * own.y + z[axis] * own.z;
            Vec3::new(along(0), along(1), along(2))
        };
        for ((origin, direction, offset_deg), slot) in self.rays.iter().zip(block[4..].chunks_exact_mut(3)) {
            let (origin_m, direction) = (pose.translation.vector + to_world(origin), to_world(direction));
            let shot = Shot { origin_m, direction, azimuth_deg: head_deg + offset_deg, t_s };
            let (echo, noise) = (self.placement.echo(&shot, MAX_RANGE_M), &mut self.placement.noise);
            if let Some(echo) = echo.filter(|_| noise.0.f32() > LOST_RETURNS) {
                let units = (echo.range_m + noise.normal(RANGE_SIGMA_M) as f32) / self.model.range_unit_m();
                slot[..2].copy_from_slice(&((units + 0.5) as u16).to_le_bytes());
                slot[2] = echo.intensity;
            }
        }
    }
}

impl Emulator for Velodyne {
    fn due_s(&self) -> f64 {
        self.block_s(BLOCKS)
    }

    fn emit(&mut self, send: &mut dyn FnMut(Channel, &[u8])) {
        let mut packet = [0; DATA_PACKET_BYTES];
        let behind_s = self.block_s(0) - self.placement.sensed_s(self.block_s(0));
        for (index, block) in packet.chunks_exact_mut(BLOCK_BYTES).enumerate() {
            self.fill_block(self.block_s(index) - behind_s, block);
        }
        let utc_us =
            self.placement.scene.start_utc_ns / 1000 + (self.placement.clock_s(self.block_s(0)) * 1e6).round() as i64;
        let past_hour = ((utc_us % HOUR_US) as u32).to_le_bytes();
        packet[TIME_AT..][..4].copy_from_slice(&past_hour);
        (packet[RETURN_MODE_AT], packet[PRODUCT_AT]) = (STRONGEST_RETURN, self.model.product_byte());
        send(Channel::Main, &packet);
        if self.packets.is_multiple_of(PACKETS_PER_POSITION) {
            let mut position = [0; POSITION_PACKET_BYTES];
            position[POSITION_TIME_AT..][..4].copy_from_slice(&past_hour);
            send(Channel::Side, &position);
        }
        self.packets += 1;
    }
}
