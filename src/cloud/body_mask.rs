//! Tells the returns from the vehicle's own body from those of the world.
//!
//! It works on points that have not been deskewed. The body is at rest among those, however it moved during the sweep.

use super::Sweep;
use crate::geometry::lanes::*;
use crate::geometry::{Affine, Points, Pose, Simd, Vec3, Vehicle, VehicleKind, pose_from, vectorised};

/// Some files write a missing return as the sensor's own position.
const VOID_M: f32 = 0.01;
/// A sensor that is this far inside a car's outline, and in its lower half, could not see out of that car.
const DEEP_INSIDE_M: f64 = 0.5;

/// The configured body and a margin round it. The body is a ground vehicle's box or a drone's upright cylinder, as the
/// planner has them.
#[derive(Clone, Copy, Debug)]
pub struct BodyMask {
    /// The outline is a rectangle, grown by a radius.
    middle_m: [f32; 2],
    half_size_m: [f32; 2],
    radius_m: f32,
    bottom_m: f32,
    top_m: f32,
    pub(super) margin_m: f32,
    pub(super) flies: bool,
    simd: Simd,
}

/// A return on the body or close to it.
#[derive(Clone, Copy, Debug)]
pub(super) struct NearReturn {
    /// Its place among the sweep's points.
    pub index: usize,
    pub in_body_m: [f32; 3],
    /// How far outside the configured body it is.
    pub gap_m: f32,
}

/// Where to look for the body among some points.
struct Search {
    mask: BodyMask,
    body_from_points: Affine,
    /// In `body`.
    sensor_m: [f32; 3],
    most_gap_m: f32,
    /// A ball round all that can be found, in the points' coordinates. Most points are ruled out by this alone.
    centre_m: [f32; 3],
    radius_m: f32,
}

impl BodyMask {
    pub fn new(vehicle: &Vehicle, margin_m: f64, body_from_sensor: &Pose) -> Self {
        let Vehicle { kind, length_m, width_m, height_m, rear_overhang_m, .. } = *vehicle;
        let (sensor_m, middle_m) = (body_from_sensor.translation, length_m / 2.0 - rear_overhang_m);
        let inside_m = (length_m / 2.0 - (sensor_m.x - middle_m).abs()).min(width_m / 2.0 - sensor_m.y.abs());
        let is_on_another_vehicle = inside_m > DEEP_INSIDE_M && sensor_m.z < height_m / 2.0;
        let ground_vehicle = Self {
            middle_m: [middle_m as f32, 0.0],
            half_size_m: [length_m as f32 / 2.0, width_m as f32 / 2.0],
            radius_m: 0.0,
            // The wheels reach below the origin in a dip.
            bottom_m: -height_m as f32 / 2.0,
            top_m: height_m as f32,
            margin_m: margin_m as f32,
            flies: false,
            simd: Simd::detect(),
        };
        match kind {
            VehicleKind::Drone => Self {
                middle_m: [0.0; 2],
                half_size_m: [0.0; 2],
                radius_m: length_m.max(width_m) as f32 / 2.0,
                top_m: height_m as f32 / 2.0,
                flies: true,
                ..ground_vehicle
            },
            // Someone else's file is often replayed with the default car, whose box would hide the world.
            VehicleKind::Car if is_on_another_vehicle => {
                Self { middle_m: [sensor_m.x as f32, sensor_m.y as f32], half_size_m: [0.0; 2], ..ground_vehicle }
            }
            VehicleKind::Car | VehicleKind::Rover => ground_vehicle,
        }
    }

    /// Sets the place of each return from the body to NaN, so that the points keep their order. The sweep is one that
    /// has had no motion taken out, as from a file.
    pub fn blank(&self, sweep: &mut Sweep) {
        let body_from_points = pose_from(Vec3::zeros(), sweep.frame_from_body.rotation.inverse());
        let sensor_m = sweep.body_from_points().apply(sweep.sensor_m());
        let search = self.search(&body_from_points, sensor_m, self.margin_m);
        vectorised!(self.simd, |set| search.blank(set, &mut sweep.points));
    }

    /// Lists the returns that are no more than `most_gap_m` outside the body, in order. `sensor_m` is in `body`.
    pub(super) fn find_near(
        &self,
        points: &Points,
        body_from_points: &Pose,
        sensor_m: [f32; 3],
        most_gap_m: f32,
        near: &mut Vec<NearReturn>,
    ) {
        let search = self.search(body_from_points, sensor_m, most_gap_m);
        near.clear();
        vectorised!(self.simd, |set| search.list(set, points, near));
    }

    /// Whether a place in `body` is above the body's top, and within the margin of its outline.
    pub(super) fn is_over_roof(&self, [x, y, z]: [f32; 3]) -> bool {
        let outside_m = |axis: usize, at_m: f32| ((at_m - self.middle_m[axis]).abs() - self.half_size_m[axis]).max(0.0);
        z > self.top_m && outside_m(0, x).hypot(outside_m(1, y)) <= self.radius_m + self.margin_m
    }

    pub(super) fn has_shape_of(&self, other: &Self) -> bool {
        let shape = |mask: &Self| (mask.middle_m, mask.half_size_m, mask.radius_m, mask.top_m, mask.margin_m);
        shape(self) == shape(other)
    }

    pub(super) fn nose_m(&self) -> f32 {
        self.middle_m[0] + self.half_size_m[0] + self.radius_m
    }

    pub(super) fn width_m(&self) -> f32 {
        2.0 * (self.half_size_m[1] + self.radius_m)
    }

    pub(super) fn top_m(&self) -> f32 {
        self.top_m
    }

    fn search(&self, body_from_points: &Pose, sensor_m: [f32; 3], most_gap_m: f32) -> Search {
        let centre_m = nalgebra::Vector3::new(self.middle_m[0], self.middle_m[1], self.bottom_m.midpoint(self.top_m));
        let level_m = self.half_size_m[0].hypot(self.half_size_m[1]) + self.radius_m + most_gap_m;
        let corner_m = level_m.hypot(self.top_m - centre_m.z + most_gap_m);
        Search {
            mask: *self,
            body_from_points: Affine::new(body_from_points),
            sensor_m,
            most_gap_m,
            centre_m: Affine::new(&body_from_points.inverse()).apply(centre_m.into()),
            radius_m: corner_m.max((centre_m - nalgebra::Vector3::from(sensor_m)).norm()) + 2.0 * VOID_M,
        }
    }
}

impl Search {
    /// A bit for each of the points from `first` on that is found, with their places in `body` and their gaps.
    #[inline(always)]
    fn lanes<S: Set>(&self, set: S, points: &Points, first: usize) -> Option<(u64, [[f32; LANES]; 4])> {
        let xyz = [floats(set, &points.x, first), floats(set, &points.y, first), floats(set, &points.z, first)];
        let [dx, dy, dz] = [xyz[0] - self.centre_m[0], xyz[1] - self.centre_m[1], xyz[2] - self.centre_m[2]];
        let is_in_ball = (dx * dx + dy * dy + dz * dz).simd_lt(self.radius_m * self.radius_m);
        if !is_in_ball.any_true() {
            return None;
        }

        let (mask, [x, y, z]) = (&self.mask, self.body_from_points.apply_to_lanes(xyz));
        let ahead_m = ((x - mask.middle_m[0]).abs() - mask.half_size_m[0]).max(0.0);
        let aside_m = ((y - mask.middle_m[1]).abs() - mask.half_size_m[1]).max(0.0);
        let level_m = (ahead_m * ahead_m + aside_m * aside_m).sqrt() - mask.radius_m;
        let gap_m = level_m.max(z - mask.top_m).max(-z + mask.bottom_m);
        let from_sensor_m = (x - self.sensor_m[0]).abs() + (y - self.sensor_m[1]).abs() + (z - self.sensor_m[2]).abs();
        let gap_m = from_sensor_m.simd_lt(VOID_M).select(Floats::splat(set, 0.0), gap_m);
        let present = (1u64 << (points.len() - first).min(LANES)) - 1;
        let found = (is_in_ball & gap_m.simd_le(self.most_gap_m)).to_bitmask() & present;
        Some((found, [x.to_array(), y.to_array(), z.to_array(), gap_m.to_array()]))
    }

    #[inline(always)]
    fn blank<S: Set>(&self, set: S, points: &mut Points) {
        for first in (0..points.len()).step_by(LANES) {
            let Some((found, _)) = self.lanes(set, points, first) else { continue };
            for lane in set_bits(found) {
                [points.x[first + lane], points.y[first + lane], points.z[first + lane]] = [f32::NAN; 3];
            }
        }
    }

    #[inline(always)]
    fn list<S: Set>(&self, set: S, points: &Points, near: &mut Vec<NearReturn>) {
        for first in (0..points.len()).step_by(LANES) {
            let Some((found, [x, y, z, gap_m])) = self.lanes(set, points, first) else { continue };
            for lane in set_bits(found) {
                let in_body_m = [x[lane], y[lane], z[lane]];
                near.push(NearReturn { index: first + lane, in_body_m, gap_m: gap_m[lane] });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Point;

    /// Which of some places in `body` are hidden. Every instruction set must agree.
    fn hidden<const N: usize>(vehicle: &Vehicle, sensor_m: [f64; 3], places_m: [[f32; 3]; N]) -> [bool; N] {
        let body_from_sensor = Pose::from(sensor_m);
        let mut sweep = Sweep { frame_from_sensor: body_from_sensor, ..Sweep::default() };
        places_m.into_iter().for_each(|xyz| sweep.points.push(Point { xyz, ..Point::default() }));
        let by_set = Simd::all().into_iter().map(|simd| {
            let mut sweep = sweep.clone();
            BodyMask { simd, ..BodyMask::new(vehicle, 0.15, &body_from_sensor) }.blank(&mut sweep);
            std::array::from_fn(|index| sweep.points.z[index].is_nan())
        });
        let by_set: Vec<[bool; N]> = by_set.collect();
        assert!(by_set.iter().all(|found| *found == by_set[0]));
        by_set[0]
    }

    #[test]
    fn a_car_hides_its_box_and_its_margin_but_not_a_child_at_the_bumper() {
        let (car, roof_m) = (Vehicle::default(), [1.0, 0.0, 2.4]);
        let own = [[3.0, 0.0, 0.9], [3.54, 0.0, 0.5], [1.0, -1.04, 1.0], [-0.9, 0.0, 2.1], [1.0, 0.0, 2.4]];
        assert_eq!(hidden(&car, roof_m, own), [true; 5]);
        let world = [[3.6, 0.0, 1.1], [1.0, 1.1, 1.0], [-1.0, 0.0, 0.3], [2.0, 0.0, 2.2], [f32::INFINITY, 0.0, 0.0]];
        assert_eq!(hidden(&car, roof_m, world), [false; 5]);
    }

    #[test]
    fn a_drone_hides_a_cylinder_and_not_the_ground_under_it() {
        let size = Vehicle { length_m: 1.0, width_m: 1.0, height_m: 0.5, ..Vehicle::default() };
        let places_m = [[0.6, 0.0, 0.0], [0.0, -0.3, -0.35], [0.5, 0.5, 0.0], [0.0, 0.0, -0.5], [0.0, 0.0, 0.5]];
        let found = hidden(&Vehicle { kind: VehicleKind::Drone, ..size }, [0.0, 0.0, 0.15], places_m);
        assert_eq!(found, [true, true, false, false, false]);
    }

    #[test]
    fn a_sensor_deep_inside_the_car_is_taken_to_be_on_another_vehicle() {
        let places_m = [[1.1, 0.0, 0.4], [2.0, 0.0, 0.0], [1.0, 0.5, 0.4]];
        assert_eq!(hidden(&Vehicle::default(), [1.0, 0.0, 0.4], places_m), [true, false, false]);
    }
}
