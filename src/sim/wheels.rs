//! Follows the true ground under a vehicle's wheels, to find a hole or a curb that one of them takes.

use nalgebra::Point3;

use super::World;
use crate::geometry::{Pose, Vec3, Vehicle};

/// The ground is felt at least this often along a wheel's way.
const STRIDE_M: f64 = 0.01;
/// The length of a tyre's contact patch, which bridges a shorter crack, as a share of the vehicle's length.
const PATCH_SHARE: f64 = 0.025;
/// How far a tyre's middle is from the vehicle's, as a share of its width.
const HALF_TRACK_SHARE: f64 = 0.45;
/// A hole without a bottom counts as this deep.
const DEEPEST_M: f64 = 10.0;

pub struct Wheels {
    vehicle: Vehicle,
    /// The front overhang is taken to equal the rear one.
    in_body_m: [Vec3; 4],
}

impl Wheels {
    pub fn new(vehicle: &Vehicle) -> Self {
        let (front_m, left_m) =
            ((vehicle.length_m - 2.0 * vehicle.rear_overhang_m).max(0.0), HALF_TRACK_SHARE * vehicle.width_m);
        let in_body_m = [[front_m, left_m], [front_m, -left_m], [0.0, left_m], [0.0, -left_m]];
        Self { vehicle: vehicle.clone(), in_body_m: in_body_m.map(|[x, y]| Vec3::new(x, y, 0.0)) }
    }

    /// The first step over the vehicle's limit that a wheel takes between two near poses. A drop is negative.
    pub fn step_m(&self, world: &World, [from, to]: [&Pose; 2], t_s: f64) -> Option<f64> {
        let half_patch_m = to.rotation * Vec3::x() * (PATCH_SHARE * self.vehicle.length_m / 2.0);
        let ground_m = |wheel_m: Vec3| {
            let under_m = |end_m: Vec3| {
                let (top_m, most_m) = (end_m + Vec3::z() * self.vehicle.height_m, self.vehicle.height_m + DEEPEST_M);
                top_m.z - world.cast(&top_m, &-Vec3::z(), most_m as f32, t_s).map_or(most_m, |hit| hit.range_m.into())
            };
            under_m(wheel_m - half_patch_m).max(under_m(wheel_m)).max(under_m(wheel_m + half_patch_m))
        };
        let most_m = self.vehicle.max_step_m + STRIDE_M * self.vehicle.max_slope_deg.to_radians().tan();
        self.in_body_m.iter().find_map(|&wheel_m| {
            let [start_m, end_m] = [from, to].map(|pose| (pose * Point3::from(wheel_m)).coords);
            let strides = ((end_m - start_m).norm() / STRIDE_M).ceil();
            let mut last_m = ground_m(start_m);
            (1..=strides as u32)
                .map(|stride| ground_m(start_m.lerp(&end_m, f64::from(stride) / strides)))
                .map(|height_m| height_m - std::mem::replace(&mut last_m, height_m))
                .find(|step_m| step_m.abs() > most_m)
        })
    }
}
