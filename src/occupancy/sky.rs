//! Upward beams that met nothing. Without them the air above a drone in the open would never be seen free.

use std::f32::consts::TAU;

use crate::cloud::Sweep;
use crate::geometry::{Affine, Pose, Rotation, Vec3, pose_from};

const SECTORS: usize = 240;
/// The spacing of the rays in elevation.
const STEP_DEG: f32 = 1.5;
/// A direction is open only if there is no return within so many steps of it, which spans the gap between two beams.
const GUARD_STEPS: u32 = 2;
const LEVEL_STEP: f32 = 32.0;
/// Returns this much farther than the rays reach are no sign of anything within it.
const BEYOND: f32 = 1.2;

pub struct Sky {
    ends_m: Vec<[f32; 3]>,
}

impl Default for Sky {
    fn default() -> Self {
        Self { ends_m: Vec::with_capacity(Self::MOST_RAYS) }
    }
}

impl Sky {
    pub const MOST_RAYS: usize = SECTORS * 32;

    /// The ends of clearing rays, from the sensor. A sector with no return at all may be a lost packet or behind a
    /// part of the vehicle, and gets none.
    pub fn find(&mut self, sweep: &Sweep, reach_m: f64, top_deg: f64) -> &[[f32; 3]] {
        self.ends_m.clear();
        if reach_m == 0.0 || top_deg == 0.0 {
            return &self.ends_m;
        }
        let turn: Rotation = sweep.frame_from_sensor.rotation;
        let points_from_sensor: Pose = pose_from(sweep.frame_from_sensor.translation.vector - sweep.origin_m, turn);
        let (to_sensor, reach_m) = (Affine::new(&points_from_sensor.inverse()), reach_m as f32);
        let (mut has_return, mut near) = ([false; SECTORS], [0u64; SECTORS]);
        for point in 0..sweep.points.len() {
            let [x, y, z] = to_sensor.apply(sweep.points.xyz(point));
            let (sector, level_m) =
                (((y.atan2(x) / TAU + 1.0) * SECTORS as f32) as usize % SECTORS, (x * x + y * y).sqrt());
            has_return[sector] |= level_m > 0.0;
            if level_m < BEYOND * reach_m {
                near[sector] |= 1 << (((z / level_m).atan().to_degrees() / STEP_DEG + LEVEL_STEP) as u32).min(63);
            }
        }
        let to_frame = Affine::new(&pose_from(Vec3::zeros(), turn));
        for sector in 0..SECTORS {
            let beside = [SECTORS - 1, 0, 1].map(|by| (sector + by) % SECTORS);
            if beside.iter().any(|&sector| !has_return[sector]) {
                continue;
            }
            let near = beside.iter().fold(0, |steps, &sector| steps | near[sector]);
            let closed = (1..=GUARD_STEPS).fold(near, |steps, by| steps | near << by | near >> by);
            let (left, ahead) = ((sector as f32 + 0.5) / SECTORS as f32 * TAU).sin_cos();
            for step in (0..(top_deg as f32 / STEP_DEG).round() as u32)
                .filter(|step| closed >> (LEVEL_STEP as u32 + step) & 1 == 0)
            {
                let (up, level) = ((step as f32 + 0.5) * STEP_DEG).to_radians().sin_cos();
                let end_m = to_frame.apply([level * ahead, level * left, up].map(|along| along * reach_m));
                // Water and dark ground return nothing, so no ray goes down.
                self.ends_m.extend((end_m[2] > 0.0).then_some(end_m));
            }
        }
        &self.ends_m
    }
}
