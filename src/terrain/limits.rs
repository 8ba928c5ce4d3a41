//! The thresholds that follow from the vehicle and the settings.

use super::TerrainSettings;
use super::evidence::BANDS;
use crate::geometry::{Vehicle, VehicleKind};

/// Lower things cannot be told from curbs and tufts of grass. They are steps, which are not drivable either.
const LOWEST_OBSTACLE_M: f64 = 0.2;
/// Two beams of one LiDAR disagree on the height of level ground by up to so much, and this share of the range.
const STEP_NOISE_M: f32 = 0.016;
const STEP_NOISE_RANGE_SHARE: f32 = 0.0008;
/// How long free ground stays free out of sight, for a LiDAR that looks all round in each sweep.
const MAX_AGE_S: f64 = 1.0;
/// The same for a laser on a joint.
const SWEPT_MAX_AGE_S: f64 = 5.0;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub step_m: f32,
    /// Rise over run.
    pub slope: f32,
    /// Anything that stands this far above the ground is an obstacle.
    pub obstacle_m: f32,
    pub roof_m: f32,
    /// The height of each of the bands in which an obstacle's heights are kept.
    pub band_m: f32,
    pub half_width_m: f32,
    /// The body's extent along its x.
    pub tail_m: f32,
    pub nose_m: f32,
    pub fill_gap_m: f32,
    pub max_age_s: f32,
    /// Such a laser takes seconds to look all round, but then leaves no gaps between its lines.
    pub has_swept_laser: bool,
    pub keeps_to_the_road: bool,
    /// Then the body's height and tilt say nothing of the ground's.
    pub flies: bool,
}

impl Limits {
    pub fn new(settings: &TerrainSettings, vehicle: &Vehicle, has_swept_laser: bool) -> Self {
        let max_age_s = if has_swept_laser { SWEPT_MAX_AGE_S } else { MAX_AGE_S };
        let obstacle_m = LOWEST_OBSTACLE_M.min(vehicle.height_m / 2.0).max(1.5 * vehicle.max_step_m);
        Self {
            step_m: vehicle.max_step_m as f32,
            slope: vehicle.max_slope_deg.to_radians().tan() as f32,
            obstacle_m: settings.obstacle_height_m.unwrap_or(obstacle_m) as f32,
            roof_m: vehicle.height_m as f32,
            band_m: vehicle.height_m as f32 / BANDS as f32,
            half_width_m: vehicle.width_m as f32 / 2.0,
            tail_m: -vehicle.rear_overhang_m as f32,
            nose_m: (vehicle.length_m - vehicle.rear_overhang_m) as f32,
            fill_gap_m: settings.fill_gap_m as f32,
            max_age_s: settings.max_age_s.unwrap_or(max_age_s) as f32,
            has_swept_laser,
            keeps_to_the_road: settings.keep_to_road.unwrap_or(vehicle.kind == VehicleKind::Car),
            flies: vehicle.kind == VehicleKind::Drone,
        }
    }

    /// The highest step that may be measured at a range without being taken for more than the vehicle's.
    #[inline(always)]
    pub fn measured_step_m(&self, range_m: f32) -> f32 {
        self.step_m + STEP_NOISE_M + STEP_NOISE_RANGE_SHARE * range_m
    }

    /// The radius, in cells, of the largest disc that fits into a gap which counts as seen.
    pub fn fill_radius(&self, cell_m: f32) -> usize {
        (self.fill_gap_m / cell_m / 2.0).round() as usize
    }
}
