//! The beams of one sweep that say something about the room, and their entry into the columns.

use nalgebra::Vector3;

use super::columns::Columns;
use super::gaps;
use crate::cloud::Sweep;
use crate::geometry::{Affine, Points, Vehicle};

/// A scan is level if none of its rays is steeper than this, give or take some noise.
const LEVEL_SLOPE: f32 = 0.035;
const LEVEL_NOISE_M: f32 = 0.02;
/// Farther returns, and those that are not finite, are passed over.
const FARTHEST_M: f32 = 200.0;
/// A sweep with more points is not one scan of a 2D laser.
const MOST_BEAMS: usize = 4000;
/// A drop's return is nearer than those of the beams beside it by more than this.
const SPIKE_M: f32 = 0.1;

fn is_one_plane(points: &Points) -> bool {
    points.len() <= MOST_BEAMS && points.ring.iter().all(|&ring| ring == 0)
}

/// A test of whether a return could be from rain or dust. A 2D laser that grazes a floor or a table's top has returns
/// that are far apart too, but none of those stands out in front of both its neighbours.
pub fn could_be_a_drop(sweep: &Sweep) -> impl Fn(usize) -> bool {
    let (points, sensor_m, is_one_plane) =
        (&sweep.points, Vector3::from(sweep.sensor_m()), is_one_plane(&sweep.points));
    let range_m = move |index: usize| (Vector3::from(points.xyz(index)) - sensor_m).norm();
    move |index| {
        let mut beside = [index.wrapping_sub(1), index + 1].into_iter().filter(|&other| other < points.len());
        !is_one_plane || beside.all(|other| range_m(other) > range_m(index) + SPIKE_M)
    }
}

pub struct Beams<'a> {
    sweep: &'a Sweep,
    vehicle: &'a Vehicle,
    body_from_points: Affine,
    sensor_m: Vector3<f32>,
}

impl<'a> Beams<'a> {
    pub fn new(sweep: &'a Sweep, vehicle: &'a Vehicle) -> Self {
        Self { sweep, vehicle, body_from_points: sweep.body_from_points(), sensor_m: sweep.sensor_m().into() }
    }

    fn is_within_outline(&self, [x, y, _]: [f32; 3]) -> bool {
        let Vehicle { length_m, width_m, rear_overhang_m, .. } = *self.vehicle;
        (-rear_overhang_m as f32..(length_m - rear_overhang_m) as f32).contains(&x) && y.abs() < width_m as f32 / 2.0
    }

    /// The number and the place of each return.
    fn returns(&self) -> impl Iterator<Item = (usize, Vector3<f32>)> {
        let points = &self.sweep.points;
        let is_usable = |at_m: &Vector3<f32>| *at_m != self.sensor_m && at_m.iter().all(|m| m.abs() < FARTHEST_M);
        (0..points.len())
            .map(|index| (index, Vector3::from(points.xyz(index))))
            .filter(move |(_, at_m)| is_usable(at_m))
    }

    /// Whether the vehicle stopped any beam between a return and the one before it.
    fn follows_hidden(&self, index: usize) -> bool {
        let (hidden, t_s) = (&self.sweep.hidden, &self.sweep.points.t_s);
        let next = hidden.partition_point(|point| point.t_s < t_s[index - 1]);
        hidden.get(next).is_some_and(|point| point.t_s <= t_s[index])
    }

    pub fn are_level(&self) -> bool {
        self.returns().all(|(_, at_m)| {
            let [x, y, z] = self.body_from_points.apply((at_m - self.sensor_m).into());
            z.abs() <= LEVEL_NOISE_M + LEVEL_SLOPE * x.hypot(y)
        })
    }

    pub fn longest_m(&self) -> f32 {
        self.returns().map(|(_, at_m)| (at_m - self.sensor_m).norm()).fold(0.0, f32::max)
    }

    /// The sensor's height above the body origin.
    pub fn sensor_up_m(&self) -> f32 {
        self.body_from_points.apply(self.sensor_m.into())[2]
    }

    /// `longest_m` is the laser's longest return ever. If `opens`, the floor under a ray is taken for granted.
    pub fn add_to(&self, columns: &mut Columns, longest_m: f32, opens: bool) {
        let (sweep, points) = (self.sweep, &self.sweep.points);
        let origin_m = Vector3::from(columns.local(&sweep.origin_m));
        let placed = |at_m: Vector3<f32>| <[f32; 3]>::from(at_m + origin_m);
        for (_, at_m) in self.returns() {
            columns.hit(placed(at_m), (at_m - self.sensor_m).norm());
        }

        let is_one_plane = is_one_plane(points);
        let (velocity_mps, duration_s) = (sweep.velocity_mps.cast::<f32>(), sweep.end.since(sweep.start) as f32);
        for (index, at_m) in self.returns() {
            let from_m = self.sensor_m - velocity_mps * (duration_s - points.t_s[index]);
            columns.cross(placed(from_m), placed(at_m), opens);
            if is_one_plane && index > 0 && !self.follows_hidden(index) {
                let ends_m = [Vector3::from(points.xyz(index - 1)) - from_m, at_m - from_m];
                for ray_m in gaps::unanswered(ends_m, longest_m) {
                    columns.cross(placed(from_m), placed(ray_m + from_m), false);
                }
            }
        }
    }

    /// No laser sees the floor under its own vehicle.
    pub fn open_under_vehicle(&self, columns: &mut Columns) {
        let (window, origin_m) = (columns.window, self.sweep.origin_m);
        let reach = (self.vehicle.length_m.hypot(self.vehicle.width_m) / window.cell_m[0]) as i32 + 1;
        let offsets = (-reach..=reach).flat_map(|row| (-reach..=reach).map(move |column| [column, row]));
        let place_m =
            |offset: [i32; 2]| [0, 1].map(|axis| origin_m[axis] + f64::from(offset[axis]) * window.cell_m[axis]);
        for cell in offsets.filter_map(|offset| window.index_at(place_m(offset))) {
            let [x, y] = window.centre_m(cell);
            let from_origin_m = [x - origin_m.x, y - origin_m.y, 0.0].map(|value_m| value_m as f32);
            if self.is_within_outline(self.body_from_points.apply(from_origin_m)) {
                columns.columns[cell].is_open = true;
                columns.columns[cell].renew(self.sweep.end);
            }
        }
    }
}
