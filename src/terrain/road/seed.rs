//! The plane of the road under the vehicle, from which the road is grown.

use std::ops::Range;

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
const LEAST_SAMPLES: usize = 6;
const MOST_SAMPLES: usize = 2048;
/// Where the lane is hidden, so many times its width is searched.
const WIDE_LANES: f32 = 3.0;
/// The earlier plane gives the slope where the samples' variance is less than this.
const RIDGE_M2: f32 = 0.2;

/// The road under the vehicle, as a plane for either end of it, since the road may bend across the blind zone.
pub struct Seed {
    pub ahead: Plane,
    pub behind: Plane,
}

impl Seed {
    /// Fits the ground in the vehicle's own lane. The mount and the suspension put the plane of the wheels out by
    /// several centimetres, and the sides may be sidewalk already, so neither can be trusted.
    pub fn fit(blocks: &Blocks, wheels: Plane, limits: &Limits) -> Self {
        let lane_m = limits.half_width_m + LANE_MARGIN_M;
        let whole = refit(blocks, wheels, -LANE_HALF_LENGTH_M..LANE_HALF_LENGTH_M, lane_m, limits).unwrap_or(wheels);
        let [ahead, behind] = [0.0..LANE_HALF_LENGTH_M, -LANE_HALF_LENGTH_M..0.0].map(|along_m| {
            // Where traffic hides the lane, the ground to the sides may lower the plane. It may not lift it to a sidewalk.
            let is_lower =
                |plane: &Plane| plane.centre_m[2] < whole.height_at_m([plane.centre_m[0], plane.centre_m[1]]);
            let own = refit(blocks, whole, along_m.clone(), lane_m, limits)
                .or_else(|| refit(blocks, whole, along_m, WIDE_LANES * lane_m, limits).filter(is_lower));
            // Half a lane gives a height, but too poor a slope.
            own.map_or(whole, |own| Plane { slope: whole.slope, ..own })
        });
        Self { ahead, behind }
    }
}

/// The plane of the ground that lies near an earlier plane, in a stretch of the lane. `None` if there is too little.
fn refit(blocks: &Blocks, earlier: Plane, along_m: Range<f32>, half_width_m: f32, limits: &Limits) -> Option<Plane> {
    let lattice = blocks.lattice;
    let stride_m = lattice.cell_m.max(CLOSEST_SAMPLES_M);
    let places = |from_m: f32, to_m: f32| {
        ((from_m / stride_m) as i32..=(to_m / stride_m) as i32).map(|place| place as f32 * stride_m)
    };
    let (mut samples, mut count) = ([([0.0; 2], 0.0, 0.0); MOST_SAMPLES], 0);
    for ahead_m in places(along_m.start, along_m.end) {
        let (weight, mut beside_m) = (1.0 / (1.0 + (ahead_m / HALF_WEIGHT_M).powi(2)), f32::NAN);
        for at_m in places(-half_width_m, half_width_m).map(|left_m| lattice.place_m([ahead_m, left_m])) {
            let height_m = lattice.fine_cell(at_m).map_or(f32::NAN, |cell| blocks.height_m[cell]);
            // A low beam draws a line along the face of a curb, with no ground beside it.
            if (height_m - std::mem::replace(&mut beside_m, height_m)).abs() < limits.step_m && count < MOST_SAMPLES {
                samples[count] = (at_m, height_m, weight);
                count += 1;
            }
        }
    }
    THICKNESSES_M.into_iter().try_fold(earlier, |plane, thickness_m| {
        let (mut sums, mut near) = (PlaneSums::default(), 0);
        for &(at_m, height_m, weight) in &samples[..count] {
            if (height_m - plane.height_at_m(at_m)).abs() < thickness_m {
                sums.add(at_m, height_m, weight);
                near += 1;
            }
        }
        (near >= LEAST_SAMPLES).then(|| sums.fit(earlier.slope, RIDGE_M2))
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
