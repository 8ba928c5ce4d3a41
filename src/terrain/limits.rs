//! The thresholds that follow from the vehicle and the settings.

use super::TerrainSettings;
use crate::geometry::{Vehicle, VehicleKind};

/// Lower things cannot be told from curbs and tufts of grass. They are steps, which are not drivable either.
const LOWEST_OBSTACLE_M: f64 = 0.2;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub step_m: f32,
    /// Rise over run.
    pub slope: f32,
    /// Anything that stands this far above the ground is an obstacle.
    pub obstacle_m: f32,
    pub roof_m: f32,
    pub half_width_m: f32,
    /// The body's extent along its x.
    pub tail_m: f32,
    pub nose_m: f32,
    pub fill_gap_m: f32,
    pub keeps_to_the_road: bool,
    /// Then the body's height and tilt say nothing of the ground's.
    pub flies: bool,
}

impl Limits {
    pub fn new(settings: &TerrainSettings, vehicle: &Vehicle) -> Self {
        let obstacle_m = LOWEST_OBSTACLE_M.min(vehicle.height_m / 2.0).max(1.5 * vehicle.max_step_m);
        Self {
            step_m: vehicle.max_step_m as f32,
            slope: vehicle.max_slope_deg.to_radians().tan() as f32,
            obstacle_m: settings.obstacle_height_m.unwrap_or(obstacle_m) as f32,
            roof_m: vehicle.height_m as f32,
            half_width_m: vehicle.width_m as f32 / 2.0,
            tail_m: -vehicle.rear_overhang_m as f32,
            nose_m: (vehicle.length_m - vehicle.rear_overhang_m) as f32,
            fill_gap_m: settings.fill_gap_m as f32,
            keeps_to_the_road: settings.keep_to_road.unwrap_or(vehicle.kind == VehicleKind::Car),
            flies: vehicle.kind == VehicleKind::Drone,
        }
    }
}
