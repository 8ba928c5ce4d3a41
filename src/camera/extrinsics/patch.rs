//! The part of a cloud that may be the board: its plane, and where the scan lines run off it.

use nalgebra::{Matrix3, Vector2};

use crate::camera::least_squares::{Problem, softened};
use crate::camera::{median, rms};
use crate::geometry::{Pose, Rotation, Vec3, pose_from};

const LEAST_POINTS: usize = 20;

#[derive(Clone, Copy, Debug)]
pub struct Plane {
    /// Away from the LiDAR.
    pub normal: Vec3,
    pub distance_m: f64,
    /// How far off it its own points may be.
    pub tolerance_m: f64,
}

/// Where a scan line leaves the board.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    /// On the plane, half a step beyond the last return.
    pub at_m: Vec3,
    /// The way that the line was going.
    pub outward: Vec3,
}

#[derive(Clone, Debug)]
pub struct Patch {
    /// From the cloud alone, so it may be half a turn out.
    pub lidar_from_board: Pose,
    pub plane: Plane,
    pub points_m: Vec<Vec3>,
    pub edges: Vec<Edge>,
    /// How like the board it is, up to 1.
    pub likeness: f64,
}

impl Plane {
    /// The plane that most of the points are on, if they are spread over one.
    pub fn dominant(points: &[Vec3], random: &mut fastrand::Rng) -> Option<Self> {
        if points.len() < 10 {
            return None;
        }
        let stride = points.len().div_ceil(60);
        let guesses = (0..16).filter_map(|_| {
            let [a, b, c] = [(); 3].map(|()| points[random.usize(..points.len())]);
            let normal = (b - a).cross(&(c - a)).try_normalize(1e-9)?;
            let normal = normal * normal.dot(&a).signum();
            Some(Self { normal, distance_m: normal.dot(&a), tolerance_m: 0.04 })
        });
        let loss = |plane: &Self| {
            let each = points.iter().step_by(stride).map(|point| plane.beyond_m(point).abs().min(plane.tolerance_m));
            each.sum::<f64>()
        };
        let plane = guesses.map(|plane| (loss(&plane), plane)).min_by(|a, b| a.0.total_cmp(&b.0))?.1;
        let plane = plane.refitted(points)?.refitted(points)?;
        (10 * points.iter().filter(|point| plane.holds(point)).count() > 6 * points.len()).then_some(plane)
    }

    /// Fitted to those points that it holds. The noise is along the rays, which would tilt a plane fitted square to
    /// itself, so the fit is of inverse range, which is linear in the ray's direction.
    fn refitted(&self, points: &[Vec3]) -> Option<Self> {
        let held = || points.iter().filter(|point| self.holds(point));
        let (mut normal, mut target) = (Matrix3::zeros(), Vec3::zeros());
        for point in held() {
            let on_plane = self.along_ray(point);
            let row = on_plane * on_plane.norm();
            normal += row * row.transpose();
            target += row * (2.0 * on_plane.norm() - point.norm());
        }
        let inverse = normal.try_inverse()? * target;
        let plane = Self { normal: inverse.try_normalize(1e-9)?, distance_m: 1.0 / inverse.norm(), ..*self };
        let spread_m = 1.48 * median(held().map(|point| plane.beyond_m(point).abs()));
        Some(Self { tolerance_m: (3.5 * spread_m).clamp(0.04, 0.11), ..plane }).filter(|plane| plane.distance_m > 0.05)
    }

    pub fn beyond_m(&self, point: &Vec3) -> f64 {
        self.normal.dot(point) - self.distance_m
    }

    pub fn holds(&self, point: &Vec3) -> bool {
        self.beyond_m(point).abs() < self.tolerance_m
    }

    /// Where the ray to a point meets it.
    pub fn along_ray(&self, point: &Vec3) -> Vec3 {
        point * (self.distance_m / self.normal.dot(point).max(1e-6))
    }

    /// A frame on it, with z along the normal.
    pub fn frame_at(&self, point: &Vec3) -> Pose {
        self.carry(&pose_from(*point, Rotation::identity()))
    }

    /// The nearest frame to `pose` that lies in it.
    fn carry(&self, pose: &Pose) -> Pose {
        let tilt = Rotation::rotation_between(&(pose.rotation * Vec3::z()), &self.normal);
        let tilt = tilt.unwrap_or(Rotation::from_euler_angles(std::f64::consts::PI, 0.0, 0.0));
        pose_from(self.along_ray(&pose.translation.vector), tilt * pose.rotation)
    }
}

impl Edge {
    /// How far it is outside the side of the board that its line leaves by, and that side's outward normal. A side that
    /// the line runs along is not one that it can leave by.
    pub fn outside_m(&self, board_from_lidar: &Pose, size_m: [f64; 2]) -> (f64, Vector2<f64>) {
        let at = board_from_lidar.transform_point(&self.at_m.into());
        let outward = board_from_lidar.rotation * self.outward;
        let sides = [0, 1].into_iter().filter(|&axis| outward[axis].abs() > 0.2).map(|axis| {
            let sign = outward[axis].signum();
            (at[axis] * sign - size_m[axis] / 2.0, Vector2::ith(axis, sign))
        });
        sides.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((0.0, Vector2::zeros()))
    }
}

impl Patch {
    /// Takes the points round a rough rectangle, and fits the rectangle to them.
    pub fn cut(cloud: &[Vec3], mut plane: Plane, mut lidar_from_board: Pose, size_m: [f64; 2]) -> Option<Self> {
        let (short_m, centre) = (size_m[0].min(size_m[1]), lidar_from_board.translation.vector);
        let cone = (size_m[0].hypot(size_m[1]) / centre.norm()).min(1.0).asin().cos() * centre.norm();
        let around: Vec<_> = cloud.iter().filter(|point| point.dot(&centre) > cone * point.norm()).copied().collect();
        let within = |plane: &Plane, pose: &Pose, margin_m: f64| -> Vec<Vec3> {
            let is_inside = |point: &&Vec3| {
                let flat = pose.inverse_transform_point(&plane.along_ray(point).into());
                (0..2).all(|axis| flat[axis].abs() < size_m[axis] / 2.0 + margin_m)
            };
            around.iter().filter(is_inside).copied().collect()
        };
        let (mut points_m, mut edges) = (Vec::new(), Vec::new());
        for _ in 0..3 {
            // A beam that is partly on the board gives a false range, so the rim is left out of the plane.
            let inner = within(&plane, &lidar_from_board, -0.04 * short_m);
            plane = plane.refitted(&inner)?.refitted(&inner)?;
            lidar_from_board = plane.carry(&lidar_from_board);
            points_m = within(&plane, &lidar_from_board, 0.15 * short_m);
            points_m.retain(|point| plane.holds(point));
            if points_m.len() < LEAST_POINTS {
                return None;
            }
            edges = line_ends(&points_m, &plane);
            edges.extend(level_edges(
                &within(&plane, &lidar_from_board, 0.15 * short_m),
                &plane,
                &lidar_from_board,
                size_m,
            ));
            lidar_from_board = fit_outline(&edges, &lidar_from_board, size_m);
        }

        let inner = within(&plane, &lidar_from_board, -0.04 * short_m);
        let stopped = inner.iter().filter(|point| plane.holds(point)).count() as f64;
        let passed = inner.iter().filter(|point| plane.beyond_m(point) > plane.tolerance_m).count() as f64;
        let misses = edges.iter().map(|edge| edge.outside_m(&lidar_from_board.inverse(), size_m).0 / (0.06 * short_m));
        let outline = misses.map(|miss| 1.0 / (1.0 + miss.powi(4))).sum::<f64>() / (edges.len() as f64 + 2.0);
        let flat: Vec<_> =
            points_m.iter().map(|&point| lidar_from_board.inverse_transform_point(&point.into())).collect();
        // Points spread evenly over a side have this deviation.
        let filled = |axis: usize| {
            let mean = flat.iter().map(|point| point[axis]).sum::<f64>() / flat.len() as f64;
            (rms(flat.iter().map(|point| point[axis] - mean)) * 12f64.sqrt() / size_m[axis]).min(1.0)
        };
        let likeness = outline * filled(0) * filled(1) * (stopped / (stopped + passed + 1.0)).powi(2);
        points_m = inner.into_iter().filter(|point| plane.holds(point)).collect();
        (likeness > 0.2 && points_m.len() >= LEAST_POINTS).then_some(Self {
            lidar_from_board,
            plane,
            points_m,
            edges,
            likeness,
        })
    }

    pub fn centre_m(&self) -> Vec3 {
        self.lidar_from_board.translation.vector
    }
}

/// The points that have no other beyond them at their own elevation.
fn line_ends(points: &[Vec3], plane: &Plane) -> Vec<Edge> {
    let ahead = points[0].xy();
    let angles =
        |point: &Vec3| (point.z.atan2(point.xy().norm()), ahead.perp(&point.xy()).atan2(ahead.dot(&point.xy())));
    let mut rays: Vec<_> = points.iter().map(|point| (angles(point), point)).collect();
    rays.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
    let band = |elevation: f64, reach: f64| {
        let [low, high] = [-reach, reach].map(|offset| rays.partition_point(|ray| ray.0.0 < elevation + offset));
        &rays[low..high]
    };
    // Second returns and repeated sweeps fall on one another, and are no step.
    let gaps = rays.iter().step_by(rays.len().div_ceil(200)).filter_map(|&((elevation, azimuth), _)| {
        let ahead = band(elevation, 0.001).iter().map(|ray| ray.0.1 - azimuth);
        ahead.filter(|&gap| gap > 2e-4).min_by(f64::total_cmp)
    });
    let step_rad = median(gaps);
    let mut edges = Vec::new();
    for (&((elevation, azimuth), point), way) in rays.iter().flat_map(|ray| [(ray, 1.0), (ray, -1.0)]) {
        let line = band(elevation, (0.5 * step_rad).clamp(0.001, 0.0025));
        if line.len() > 2 && line.iter().all(|ray| (ray.0.1 - azimuth) * way <= 0.0) {
            let at_m = plane.along_ray(&(Rotation::from_euler_angles(0.0, 0.0, way * step_rad / 2.0) * point));
            edges.extend((at_m - plane.along_ray(point)).try_normalize(1e-9).map(|outward| Edge { at_m, outward }));
        }
    }
    edges
}

/// No line ends on a side that the lines run along. Where they are close together, it lies between the last that stops on
/// the board and the first that goes past.
fn level_edges(rays: &[Vec3], plane: &Plane, lidar_from_board: &Pose, size_m: [f64; 2]) -> Vec<Edge> {
    const STRIPS: usize = 3;
    const WIDEST_GAP_M: f64 = 0.06;
    let Some(axis) = (0..2).find(|&axis| (lidar_from_board.rotation * Vec3::ith(1 - axis, 1.0)).z.abs() < 0.2) else {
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
        ((first_m - last_m).abs() < WIDEST_GAP_M).then_some(Edge { at_m, outward })
    };
    (0..STRIPS).flat_map(|strip| [(strip, 1.0), (strip, -1.0)]).filter_map(edge).collect()
}

/// Slides and turns the rectangle in its plane.
fn fit_outline(edges: &[Edge], start: &Pose, size_m: [f64; 2]) -> Pose {
    let moved =
        |by: &[f64]| start * pose_from(Vec3::new(by[0], by[1], 0.0), Rotation::from_euler_angles(0.0, 0.0, by[2]));
    let residuals = |_, by: &[f64], misses: &mut Vec<f64>| {
        let board_from_lidar = moved(by).inverse();
        misses.extend(edges.iter().map(|edge| softened(edge.outside_m(&board_from_lidar, size_m).0, 0.03 * size_m[0])));
        // What the edges leave open stays where it is.
        misses.extend(by.iter().map(|value| 0.1 * value));
    };
    let mut by = [0.0; 3];
    Problem { blocks: &[vec![0, 1, 2]], residuals: &residuals }.minimise(&mut by, 15);
    moved(&by)
}
