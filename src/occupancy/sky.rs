//! Upward beams that met nothing. Without them a drone in the open would know nothing of the air above it.

use std::f32::consts::TAU;

use crate::cloud::Sweep;
use crate::geometry::{Affine, Point, Pose, Vec3, pose_from};

const SECTORS: usize = 240;
/// The spacing of the rays in elevation. A `u64` holds a bit for each step, with the level one in the middle.
const STEP_DEG: f32 = 1.5;
const LEVEL_STEP: u32 = 32;
/// A direction is open only if there is no return within so many steps of it, which spans the gap between two beams.
const GUARD_STEPS: u32 = 2;
/// Returns this many times farther than the rays reach are no sign of anything within it.
const BEYOND: f32 = 1.2;
/// Rays end this far short of the farthest return under them.
const SHORT_M: f32 = 0.4;

/// What came back from one bearing.
#[derive(Clone, Copy, Default)]
struct Sector {
    /// The level range of its farthest return.
    farthest_m: f32,
    /// The steps of elevation that have a near one.
    near_steps: u64,
}

pub struct Sky {
    ends: Sweep,
}

impl Default for Sky {
    fn default() -> Self {
        Self { ends: Sweep::with_capacity(Self::MOST_RAYS) }
    }
}

fn sectors(sweep: &Sweep, near_m: f32) -> [Sector; SECTORS] {
    let points_from_sensor = Pose::from(-sweep.origin_m) * sweep.frame_from_sensor;
    let (to_sensor, mut sectors) = (Affine::new(&points_from_sensor.inverse()), [Sector::default(); SECTORS]);
    let world = (0..sweep.points.len()).map(|point| to_sensor.apply(sweep.points.xyz(point)));
    // A beam that the vehicle stopped has not met the sky.
    for [x, y, z] in world.chain(sweep.hidden.iter().map(|point| point.xyz)) {
        let sector = &mut sectors[((y.atan2(x) / TAU + 1.0) * SECTORS as f32) as usize % SECTORS];
        let level_m = (x * x + y * y).sqrt();
        sector.farthest_m = sector.farthest_m.max(level_m);
        if level_m < near_m {
            let step = (z / level_m).atan().to_degrees() / STEP_DEG + LEVEL_STEP as f32;
            sector.near_steps |= 1 << (step as u32).min(u64::BITS - 1);
        }
    }
    sectors
}

impl Sky {
    pub const MOST_RAYS: usize = SECTORS * LEVEL_STEP as usize;

    /// The ends of the rays, as a sweep from the same place.
    ///
    /// None goes farther than the returns on its bearing. Those end at the foot of a wall that returns nothing itself,
    /// and there are none behind a part of the vehicle, or where a packet was lost.
    pub fn find(&mut self, sweep: &Sweep, reach_m: f64, top_deg: f64) -> &Sweep {
        let (ends, sensor) = (&mut self.ends, sweep.frame_from_sensor);
        (ends.frame_from_sensor, ends.origin_m) = (sensor, sensor.translation.vector);
        ends.points.clear();

        let (sectors, to_frame) =
            (sectors(sweep, BEYOND * reach_m as f32), Affine::new(&pose_from(Vec3::zeros(), sensor.rotation)));
        let steps = ((top_deg as f32 / STEP_DEG).round() as u32).min(LEVEL_STEP);
        for sector in 0..SECTORS {
            let beside = [SECTORS - 1, 0, 1].map(|by| sectors[(sector + by) % SECTORS]);
            let length_m = beside.iter().fold(reach_m as f32, |least, other| least.min(other.farthest_m - SHORT_M));
            let near = beside.iter().fold(0, |steps, other| steps | other.near_steps);
            let closed = (1..=GUARD_STEPS).fold(near, |steps, by| steps | near << by | near >> by);
            let (left, ahead) = ((sector as f32 + 0.5) / SECTORS as f32 * TAU).sin_cos();
            for step in (0..steps).filter(|step| length_m > 0.0 && closed >> (LEVEL_STEP + step) & 1 == 0) {
                let (up, level) = ((step as f32 + 0.5) * STEP_DEG).to_radians().sin_cos();
                let xyz = to_frame.apply([level * ahead, level * left, up].map(|along| along * length_m));
                // Water and dark ground return nothing, so no ray goes down.
                if xyz[2] > 0.0 {
                    ends.points.push(Point { xyz, ..Point::default() });
                }
            }
        }
        ends
    }
}
