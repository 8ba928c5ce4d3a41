//! The plane of the road under the vehicle, from which the road is grown.

use super::blocks::Blocks;
use crate::terrain::limits::Limits;
use crate::terrain::plane::{Plane, PlaneSums};

/// A beam that points 15° down lands at this many times the sensor's height.
const BLIND_HEIGHTS: f32 = 3.7;
/// No more than this ahead of the vehicle is taken for its blind zone.
const FARTHEST_BLIND_M: f32 = 10.0;
/// The lane reaches this far ahead and behind, and this far beyond either side of the vehicle.
const LANE_HALF_LENGTH_M: f32 = 10.0;
const LANE_MARGIN_M: f32 = 0.7;
const CLOSEST_SAMPLES_M: f32 = 0.2;
/// Ground counts half at this distance along the lane.
const HALF_WEIGHT_M: f32 = 3.0;
/// Each fit takes only the ground that lies this close to the last.
const THICKNESSES_M: [f32; 3] = [0.25, 0.1, 0.05];
/// The plane of the wheels counts as so much of a cell, and gives the slope where the cells' variance is less than this.
const WHEELS_WEIGHT: f32 = 0.01;
const RIDGE_M2: f32 = 0.2;

/// Fits the ground in the vehicle's own lane, ahead of it and behind. The mount and the suspension put the plane of the
/// wheels out by several centimetres, and the sides may be sidewalk already, so neither can be trusted.
pub fn plane_of_the_lane(blocks: &Blocks, wheels: Plane, limits: &Limits) -> Plane {
    let lattice = blocks.lattice;
    let stride_m = lattice.cell_m.max(CLOSEST_SAMPLES_M);
    let places =
        |half_m: f32| (-(half_m / stride_m) as i32..=(half_m / stride_m) as i32).map(|place| place as f32 * stride_m);
    THICKNESSES_M.into_iter().fold(wheels, |plane, thickness_m| {
        let mut sums = PlaneSums::default();
        sums.add([0.0; 2], wheels.centre_m[2], WHEELS_WEIGHT);
        for ahead_m in places(LANE_HALF_LENGTH_M) {
            let weight = 1.0 / (1.0 + (ahead_m / HALF_WEIGHT_M).powi(2));
            let mut beside_m = f32::NAN;
            for at_m in places(limits.half_width_m + LANE_MARGIN_M).map(|left_m| lattice.place_m([ahead_m, left_m])) {
                let height_m = lattice.fine_cell(at_m).map_or(f32::NAN, |cell| blocks.height_m[cell]);
                // A low beam draws a line along the face of a curb, with no ground beside it.
                let is_ground = (height_m - std::mem::replace(&mut beside_m, height_m)).abs() < limits.step_m;
                if is_ground && (height_m - plane.height_at_m(at_m)).abs() < thickness_m {
                    sums.add(at_m, height_m, weight);
                }
            }
        }
        sums.fit(wheels.slope, RIDGE_M2)
    })
}

/// How far from the sensor the ground may not have been seen yet: as far as the first that is measured in the lane ahead,
/// and at least as far as the lowest beam of most LiDARs lands.
pub fn blind_zone_m(blocks: &Blocks, limits: &Limits) -> f32 {
    let lattice = blocks.lattice;
    let ahead = (0..(FARTHEST_BLIND_M / lattice.cell_m) as u32)
        .map(|cells| lattice.place_m([limits.nose_m + cells as f32 * lattice.cell_m, 0.0]));
    let is_measured = |at_m: &[f32; 2]| lattice.fine_cell(*at_m).is_some_and(|cell| !blocks.height_m[cell].is_nan());
    let first_m = ahead.into_iter().find(is_measured).map_or(0.0, |at_m| lattice.range_m(at_m));
    first_m.max(BLIND_HEIGHTS * lattice.sensor_m[2])
}
