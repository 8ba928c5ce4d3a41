//! The part of a cloud that may be the board: its plane, and where the scan lines run off it.

use super::edges::{Edge, level_edges, line_ends};
use super::plane::Plane;
use crate::camera::least_squares::{Problem, softened};
use crate::camera::rms;
use crate::geometry::{Pose, Rotation, Vec3, pose_from};

const LEAST_POINTS: usize = 20;
/// As shares of the board's shorter side: the rim that is left out of its plane, how far outside the rectangle its
/// points are looked for, and how far off the outline an edge still counts for it.
const RIM: f64 = 0.04;
const SURROUND: f64 = 0.15;
const OFF_OUTLINE: f64 = 0.06;
const LEAST_LIKENESS: f64 = 0.2;
/// With fewer clear edges than this, as when a wall is close behind, the others are all there is to go by.
const LEAST_CLEAR_EDGES: usize = 4;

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
            let inner = within(&plane, &lidar_from_board, -RIM * short_m);
            plane = plane.refitted(&inner)?.refitted(&inner)?;
            lidar_from_board = plane.carry(&lidar_from_board);
            let near = within(&plane, &lidar_from_board, SURROUND * short_m);
            points_m = near.iter().filter(|point| plane.holds(point)).copied().collect();
            if points_m.len() < LEAST_POINTS {
                return None;
            }
            edges = line_ends(&points_m, &around, &plane);
            edges.extend(level_edges(&near, &plane, &lidar_from_board, size_m));
            lidar_from_board = fit_outline(&edges, &lidar_from_board, size_m);
        }

        // A board has its edges on the outline, is filled from side to side, and lets no ray through.
        let inner = within(&plane, &lidar_from_board, -RIM * short_m);
        let stopped = inner.iter().filter(|point| plane.holds(point)).count() as f64;
        let passed = inner.iter().filter(|point| plane.beyond_m(point) > plane.tolerance_m).count() as f64;
        let misses =
            edges.iter().map(|edge| edge.outside_m(&lidar_from_board.inverse(), size_m).0 / (OFF_OUTLINE * short_m));
        let outline = misses.map(|miss| 1.0 / (1.0 + miss.powi(4))).sum::<f64>() / (edges.len() as f64 + 2.0);
        let flat: Vec<_> =
            points_m.iter().map(|&point| lidar_from_board.inverse_transform_point(&point.into())).collect();
        // Points spread evenly over a side have this deviation.
        let filled = |axis: usize| {
            let mean = flat.iter().map(|point| point[axis]).sum::<f64>() / flat.len() as f64;
            (rms(flat.iter().map(|point| point[axis] - mean)) * 12f64.sqrt() / size_m[axis]).min(1.0)
        };
        let likeness = outline * filled(0) * filled(1) * (stopped / (stopped + passed + 1.0)).powi(2);

        if edges.iter().filter(|edge| edge.is_clear).count() >= LEAST_CLEAR_EDGES {
            edges.retain(|edge| edge.is_clear);
            lidar_from_board = fit_outline(&edges, &lidar_from_board, size_m);
        }
        points_m = inner.into_iter().filter(|point| plane.holds(point)).collect();
        (likeness > LEAST_LIKENESS && points_m.len() >= LEAST_POINTS).then_some(Self {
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
