//! Rigid transforms. A name says both ends: `odom_from_body` takes body coordinates to odom coordinates.

use super::lanes::{Floats, Set};
use crate::setting::settings;

pub type Vec3 = nalgebra::Vector3<f64>;
pub type Rotation = nalgebra::UnitQuaternion<f64>;
pub type Pose = nalgebra::Isometry3<f64>;

pub fn pose_from(position: Vec3, rotation: Rotation) -> Pose {
    Pose::from_parts(position.into(), rotation)
}

/// The pose a `fraction` of the way from `a` to `b`, which may lie outside 0 to 1.
pub fn interpolate(a: &Pose, b: &Pose, fraction: f64) -> Pose {
    let turn = (a.rotation.inverse() * b.rotation).scaled_axis();
    pose_from(
        a.translation.vector.lerp(&b.translation.vector, fraction),
        a.rotation * Rotation::from_scaled_axis(turn * fraction),
    )
}

settings! {
    /// Where a sensor sits in `body`. It is turned by yaw, then pitch, then roll.
    pub struct Mount {
        /// Ahead of the body origin.
        x_m: f64 = 0.0, range(-100, 100), live;
        /// Left of the body origin.
        y_m: f64 = 0.0, range(-100, 100), live;
        /// Above the body origin, which for a ground vehicle is on the ground.
        z_m: f64 = 0.0, range(-20, 20), live;
        /// Positive with the right side down.
        roll_deg: f64 = 0.0, range(-360, 360), live;
        /// Positive with the nose down.
        pitch_deg: f64 = 0.0, range(-360, 360), live;
        /// Positive turned to the left.
        yaw_deg: f64 = 0.0, range(-360, 360), live;
    }
}

impl Mount {
    pub fn body_from_sensor(&self) -> Pose {
        let [roll, pitch, yaw] = [self.roll_deg, self.pitch_deg, self.yaw_deg].map(f64::to_radians);
        pose_from(Vec3::new(self.x_m, self.y_m, self.z_m), Rotation::from_euler_angles(roll, pitch, yaw))
    }
}

/// A pose as the three rows of an `f32` matrix, for loops over points near its origin.
#[derive(Clone, Copy, Debug)]
pub struct Affine(pub [[f32; 4]; 3]);

impl Affine {
    pub fn new(pose: &Pose) -> Self {
        let matrix = pose.to_matrix();
        Self(std::array::from_fn(|row| std::array::from_fn(|column| matrix[(row, column)] as f32)))
    }

    #[inline(always)]
    pub fn apply(&self, [x, y, z]: [f32; 3]) -> [f32; 3] {
        let [a, b, c] = &self.0;
        [
            a[0] * x + a[1] * y + a[2] * z + a[3],
            b[0] * x + b[1] * y + b[2] * z + b[3],
            c[0] * x + c[1] * y + c[2] * z + c[3],
        ]
    }

    #[inline(always)]
    pub fn apply_to_lanes<S: Set>(&self, [x, y, z]: [Floats<S>; 3]) -> [Floats<S>; 3] {
        let mut moved = [x; 3];
        for (part, row) in moved.iter_mut().zip(&self.0) {
            *part = x * row[0] + y * row[1] + z * row[2] + row[3];
        }
        moved
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positive_pitch_points_the_sensor_down() {
        let mount = Mount { pitch_deg: 90.0, z_m: 2.0, ..Mount::default() };
        let [x, _, z] = Affine::new(&mount.body_from_sensor()).apply([1.0, 0.0, 0.0]);
        assert!(x.abs() < 1e-6 && (z - 1.0).abs() < 1e-6);
    }

    #[test]
    fn interpolation_takes_the_short_way_round() {
        let facing = |yaw: f64| pose_from(Vec3::zeros(), Rotation::from_euler_angles(0.0, 0.0, yaw));
        let middle = interpolate(&facing(3.0), &facing(-3.0), 0.5);
        assert!((middle.rotation.euler_angles().2.abs() - std::f64::consts::PI).abs() < 1e-9);
    }
}
