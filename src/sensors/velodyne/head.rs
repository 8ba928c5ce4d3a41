//! Turns a block's ranges into points.

use std::array::from_fn;

use super::model::{BLOCK_BYTES, Beam, CHANNELS, Model};
use crate::geometry::Point;
use crate::sensors::Scan;

type Column = [f32; CHANNELS];

/// The beams as columns, so that the compiler can work on several at once.
pub struct Head {
    beams: [Beam; CHANNELS],
    unit_m: f32,
    sin_elevation: Column,
    cos_elevation: Column,
    origin_z_m: Column,
    delay_s: Column,
    /// Of how far each beam is turned from its block's azimuth, at `rate`.
    sin_turn: Column,
    cos_turn: Column,
    rate: f64,
}

fn radians(azimuth: f64) -> f64 {
    (azimuth / 100.0).to_radians()
}

fn distances(block: &[u8; BLOCK_BYTES]) -> [u16; CHANNELS] {
    from_fn(|index| u16::from_le_bytes([block[4 + 3 * index], block[5 + 3 * index]]))
}

impl Head {
    pub fn new(model: Model) -> Self {
        let beams = model.beams();
        Self {
            beams,
            unit_m: model.range_unit_m(),
            sin_elevation: beams.map(|beam| (beam.elevation_rad as f32).sin()),
            cos_elevation: beams.map(|beam| (beam.elevation_rad as f32).cos()),
            origin_z_m: beams.map(|beam| beam.origin_z_m as f32),
            delay_s: beams.map(|beam| beam.delay_s as f32),
            sin_turn: [0.0; CHANNELS],
            cos_turn: [0.0; CHANNELS],
            rate: f64::NAN,
        }
    }

    pub fn last_delay_s(&self) -> f64 {
        self.beams[CHANNELS - 1].delay_s
    }

    /// Sets the speed, in azimuth units a second.
    pub fn turn_at(&mut self, rate: f64) {
        if std::mem::replace(&mut self.rate, rate) != rate {
            for (index, beam) in self.beams.iter().enumerate() {
                let turn_rad = radians(rate * beam.delay_s) + beam.azimuth_offset_rad;
                (self.sin_turn[index], self.cos_turn[index]) = (turn_rad as f32).sin_cos();
            }
        }
    }

    /// Adds a block's returns to a scan, but for those that `twin` repeats.
    pub fn place(
        &self,
        block: &[u8; BLOCK_BYTES],
        twin: Option<&[u8; BLOCK_BYTES]>,
        azimuth: u32,
        firing_s: f32,
        scan: &mut Scan,
    ) {
        let (own, twins) = (distances(block), twin.map_or([0; CHANNELS], distances));
        let (sin, cos) = (radians(azimuth.into()) as f32).sin_cos();
        let [mut x, mut y, mut z] = [[0.0; CHANNELS]; 3];
        let mut is_kept = [false; CHANNELS];
        for index in 0..CHANNELS {
            let range_m = f32::from(own[index]) * self.unit_m;
            let level_m = range_m * self.cos_elevation[index];
            x[index] = level_m * (cos * self.cos_turn[index] - sin * self.sin_turn[index]);
            y[index] = -level_m * (sin * self.cos_turn[index] + cos * self.sin_turn[index]);
            z[index] = range_m * self.sin_elevation[index] + self.origin_z_m[index];
            is_kept[index] = (own[index] != 0) & (own[index] != twins[index]);
        }
        scan.extend(&is_kept, |index| Point {
            xyz: [x[index], y[index], z[index]],
            t_s: firing_s + self.delay_s[index],
            intensity: block[6 + 3 * index],
            ring: self.beams[index].ring,
        });
    }
}
