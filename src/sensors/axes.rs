//! From aviation's conventions to ours.

use std::f64::consts::FRAC_PI_2;

use crate::geometry::{Rotation, Vec3};

/// Counter-clockwise from east, for a bearing clockwise from north.
pub fn yaw_rad(heading_deg: f64) -> f64 {
    (90.0 - heading_deg).to_radians()
}

/// `enu_from_sensor` for roll to the right, pitch up and heading clockwise from north.
pub fn attitude([roll_rad, pitch_rad, heading_rad]: [f64; 3]) -> Rotation {
    Rotation::from_euler_angles(roll_rad, -pitch_rad, FRAC_PI_2 - heading_rad)
}

pub fn enu_from_ned([north, east, down]: [f64; 3]) -> Vec3 {
    Vec3::new(east, north, -down)
}

pub fn flu_from_frd([forward, right, down]: [f64; 3]) -> Vec3 {
    Vec3::new(forward, -right, -down)
}

/// East and north.
pub fn along_course(speed_mps: f64, course_deg: f64) -> [f64; 2] {
    let (east, north) = course_deg.to_radians().sin_cos();
    [east * speed_mps, north * speed_mps]
}
