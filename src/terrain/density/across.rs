//! Edges that run straight across the road. One scan cannot show them, but the returns of several do.

use super::pile::{Pile, Sighting};
use super::profile::{Mark, Return};
use crate::geometry::Vec3;

/// Returns this near one upright line are on top of each other.
const STACK_M: f64 = 0.06;
/// They must have been seen within this time of each other.
const STACK_S: f64 = 3.0;

/// Marks a face straight across the road, which one layer climbs as the vehicle comes nearer.
pub fn stack(pile: &Pile, at: &Return, now: Sighting, step_m: f32) -> Option<Mark> {
    let below = pile.around(at.point_m, STACK_M).filter_map(|voxel| {
        let (rise_m, then) = ((at.point_m.z - voxel.centroid_m.z) as f32, voxel.last);
        // A change of pitch can bring a layer back over the same road, a little off in height.
        let is_steady = (now.pitch_rad - then.pitch_rad).abs() * at.range_m < rise_m / 2.0;
        (then.layer == at.layer && now.time.since(then.time) < STACK_S && is_steady).then_some(rise_m)
    });
    let foot_up_m = at.up_m - below.reduce(f32::max).filter(|&rise_m| rise_m > 0.8 * step_m)?;
    (foot_up_m.abs() < step_m + 0.003 * at.range_m).then(|| Mark::on_face(at, foot_up_m, f32::NAN))
}

/// Marks where a beam went into a hole, if road has been seen just before that.
pub fn near_rim(pile: &Pile, at: &Return, sensor_m: &Vec3) -> Option<Mark> {
    let ray_m = at.point_m - sensor_m;
    let share = Some((at.rim_z_m - sensor_m.z) / ray_m.z).filter(|share| (0.0..1.0).contains(share))?;
    let entry_m = sensor_m + ray_m * share;
    let mut before = pile.around(entry_m - ray_m.normalize() * 0.2, 0.2);
    before.any(|voxel| (voxel.centroid_m.z - at.rim_z_m).abs() < 0.03).then(|| Mark::on_rim(at, entry_m))
}
