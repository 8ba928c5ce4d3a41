//! Where the board ends, as far as the scan lines show it.

use nalgebra::Vector2;

use super::plane::Plane;
use crate::camera::median;
use crate::geometry::{Pose, Rotation, Vec3};

/// Returns are on one line if their elevations differ by less than half a step, within these bounds.
const LINE_REACHES_RAD: [f64; 2] = [0.001, 0.0025];
/// Second returns and repeated sweeps fall on one another, and are no step.
const LEAST_STEP_RAD: f64 = 2e-4;
/// The sine of the angle within which a line runs along a side.
const RUNS_ALONG: f64 = 0.2;
/// A return is well behind the board at so many times its plane's tolerance.
const CLEAR_TOLERANCES: f64 = 1.5;

/// Where a scan line leaves the board.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    /// On the plane, half a step beyond the last return.
    pub at_m: Vec3,
    /// The way that the line was going.
    pub outward: Vec3,
    /// Whether the line goes on well behind the board. Otherwise it may have ended on a hand, or run along the floor.
    pub is_clear: bool,
    /// The standard deviation that the gap between two lines adds to its place.
    pub blur_m: f64,
}

impl Edge {
    /// How far it is outside the side of the board that its line leaves by, and that side's outward normal. A line can
    /// slip over a side that it runs along, but one that is not clear more likely ended on the floor there.
    pub fn outside_m(&self, board_from_lidar: &Pose, size_m: [f64; 2]) -> (f64, Vector2<f64>) {
        let at = board_from_lidar.transform_point(&self.at_m.into());
        let outward = board_from_lidar.rotation * self.outward;
        let crosses = |axis: usize| outward[axis].abs() > RUNS_ALONG;
        let sides = [0, 1].into_iter().filter(|&axis| crosses(axis) || self.is_clear).map(|axis| {
            let sign = if crosses(axis) { outward[axis] } else { at[axis] }.signum();
            (at[axis] * sign - size_m[axis] / 2.0, Vector2::ith(axis, sign))
        });
        sides.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((0.0, Vector2::zeros()))
    }
}

/// Each point's elevation and azimuth, in order of elevation.
struct Lines(Vec<([f64; 2], Vec3)>);

impl Lines {
    /// Azimuths count from `ahead`.
    fn new(points: &[Vec3], ahead: Vector2<f64>) -> Self {
        let angles = |at: &Vec3| [at.z.atan2(at.xy().norm()), ahead.perp(&at.xy()).atan2(ahead.dot(&at.xy()))];
        let mut rays: Vec<_> = points.iter().map(|point| (angles(point), *point)).collect();
        rays.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));
        Self(rays)
    }

    /// The points within `reach_rad` of a ray's elevation, each with its azimuth from that ray.
    fn beside(&self, [elevation, azimuth]: [f64; 2], reach_rad: f64) -> impl ExactSizeIterator<Item = (f64, &Vec3)> {
        let [low, high] = [-reach_rad, reach_rad].map(|by| self.0.partition_point(|ray| ray.0[0] < elevation + by));
        self.0[low..high].iter().map(move |(angles, point)| (angles[1] - azimuth, point))
    }

    /// The usual angle between two returns of a line.
    fn step_rad(&self) -> f64 {
        median(self.0.iter().step_by(self.0.len().div_ceil(200)).filter_map(|(angles, _)| {
            let gaps = self.beside(*angles, LINE_REACHES_RAD[0]).map(|(gap, _)| gap);
            gaps.filter(|&gap| gap > LEAST_STEP_RAD).min_by(f64::total_cmp)
        }))
    }
}

/// The points of the board that have no other beyond them at their own elevation. `around` are all the returns near it.
pub fn line_ends(points: &[Vec3], around: &[Vec3], plane: &Plane) -> Vec<Edge> {
    let [lines, all] = [points, around].map(|some| Lines::new(some, points[0].xy()));
    let (step_rad, mut edges) = (lines.step_rad(), Vec::new());
    let reach_rad = (0.5 * step_rad).clamp(LINE_REACHES_RAD[0], LINE_REACHES_RAD[1]);
    for (&(angles, point), way) in lines.0.iter().flat_map(|ray| [(ray, 1.0), (ray, -1.0)]) {
        let mut line = lines.beside(angles, reach_rad);
        if line.len() > 2 && line.all(|(gap, _)| gap * way <= 0.0) {
            // The next return may be partly from the board, so it is the few after that which tell.
            let mut past =
                all.beside(angles, reach_rad).filter(|(gap, _)| (1.5..4.5).contains(&(gap * way / step_rad)));
            let is_clear = past.all(|(_, next)| plane.beyond_m(next) > CLEAR_TOLERANCES * plane.tolerance_m);
            let at_m = plane.along_ray(&(Rotation::from_euler_angles(0.0, 0.0, way * step_rad / 2.0) * point));
            let outward = (at_m - plane.along_ray(&point)).try_normalize(1e-9);
            edges.extend(outward.map(|outward| Edge { at_m, outward, is_clear, blur_m: 0.0 }));
        }
    }
    edges
}

/// No line ends on a side that the lines run along. Where they are close together, it lies between the last that stops on
/// the board and the first that goes past.
pub fn level_edges(rays: &[Vec3], plane: &Plane, lidar_from_board: &Pose, size_m: [f64; 2]) -> Vec<Edge> {
    const STRIPS: usize = 3;
    const WIDEST_GAP_M: f64 = 0.2;
    let Some(axis) = (0..2).find(|&axis| (lidar_from_board.rotation * Vec3::ith(1 - axis, 1.0)).z.abs() < RUNS_ALONG)
    else {
        return Vec::new();
    };
    let flat =
        |ray: &Vec3| (lidar_from_board.inverse_transform_point(&plane.along_ray(ray).into()), plane.beyond_m(ray));
    let flats: Vec<_> = rays.iter().map(flat).collect();
    let edge = |(strip, sign): (usize, f64)| {
        let middle_m = ((strip as f64 + 0.5) / STRIPS as f64 - 0.5) * size_m[1 - axis];
        let near = flats.iter().filter(|(at, _)| (at[1 - axis] - middle_m).abs() < 0.05 && at[axis] * sign > 0.0);
        let last_m = near
            .clone()
            .filter(|ray| ray.1.abs() < plane.tolerance_m)
            .map(|ray| ray.0[axis] * sign)
            .reduce(f64::max)?;
        let first_m = near.filter(|ray| ray.1 > plane.tolerance_m).map(|ray| ray.0[axis] * sign).reduce(f64::min)?;
        let at = Vec3::ith(axis, sign * (last_m + first_m) / 2.0) + Vec3::ith(1 - axis, middle_m);
        let (at_m, outward) =
            (lidar_from_board.transform_point(&at.into()).coords, lidar_from_board.rotation * Vec3::ith(axis, sign));
        // The edge may be anywhere in the gap, and all the strips share that error.
        let (gap_m, is_clear) = ((first_m - last_m).abs(), true);
        (gap_m < WIDEST_GAP_M).then_some(Edge {
            at_m,
            outward,
            is_clear,
            blur_m: gap_m * (STRIPS as f64 / 12.0).sqrt(),
        })
    };
    (0..STRIPS).flat_map(|strip| [(strip, 1.0), (strip, -1.0)]).filter_map(edge).collect()
}
