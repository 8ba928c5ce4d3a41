//! The vehicle's size and limits, from which the maps' and planners' thresholds follow.

use crate::setting::{choice, settings};

choice! {
    /// How the vehicle moves.
    pub enum VehicleKind {
        /// Steers its front wheels and does not slide sideways.
        Car = "car",
        /// Can turn on the spot.
        Rover = "rover",
        Drone = "drone",
    }
}

settings! {
    /// The vehicle, in the terms of its data sheet.
    pub struct Vehicle {
        /// How it moves.
        kind: VehicleKind = VehicleKind::Car;
        /// Bumper to bumper.
        length_m: f64 = 4.2, range(0.05, 30), live;
        /// At its widest.
        width_m: f64 = 1.8, range(0.05, 10), live;
        /// Anything higher above the ground is overhead, not in the way.
        height_m: f64 = 2.0, range(0.05, 10), live;
        /// From the body origin (the middle of the rear axle) back to the tail.
        rear_overhang_m: f64 = 0.8, range(0, 15), live;
        /// The highest step that it may drive up or down.
        max_step_m: f64 = 0.03, range(0.005, 2), live;
        /// The steepest slope that it may drive on.
        max_slope_deg: f64 = 20.0, range(1, 60), live;
    }
}
