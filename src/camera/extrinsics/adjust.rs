//! Fitting the transform to the boards' planes and edges.

use nalgebra::Matrix3;

use super::patch::Patch;
use crate::camera::least_squares::{Problem, nudged, softened};
use crate::camera::rms;
use crate::geometry::{Pose, Vec3};

/// After the six of the pose: how much wider the beam makes the board look at each side, and the scale less one.
const SPREAD: usize = 6;
const SCALE: usize = 7;
const BEAM_SPREAD_RAD: f64 = 0.003;
/// The errors of one board's edge points are not independent, so they count as no more than this many.
const INDEPENDENT_EDGES: f64 = 16.0;
/// What is expected of a plane's offset in metres, its tilt in radians and an edge in metres, until the poses say more.
const USUAL_ERRORS: [f64; 3] = [0.008, 0.012, 0.008];

/// One pose of the board, as both sensors saw it.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub camera_from_board: Pose,
    pub patch: &'a Patch,
}

#[derive(Clone)]
pub struct Adjustment {
    pub lidar_from_camera: Pose,
    pub scale: f64,
    size_m: [f64; 2],
    is_scaled: bool,
    spread_rad: f64,
    /// As [`USUAL_ERRORS`].
    errors: [f64; 3],
    /// Of the turn in radians and the position in metres, about and along the LiDAR's axes.
    pub covariance: [Matrix3<f64>; 2],
    pub scale_sigma: f64,
}

impl Adjustment {
    pub fn new(lidar_from_camera: Pose, size_m: [f64; 2], is_scaled: bool) -> Self {
        let (errors, covariance) = (USUAL_ERRORS, [Matrix3::identity(); 2]);
        Self { lidar_from_camera, scale: 1.0, size_m, is_scaled, spread_rad: 0.0, errors, covariance, scale_sigma: 0.0 }
    }

    /// Where the camera puts the board. A board that is larger than was said is farther away too.
    pub fn lidar_from_board(&self, view: &View) -> Pose {
        let mut camera_from_board = view.camera_from_board;
        camera_from_board.translation.vector *= self.scale;
        self.lidar_from_camera * camera_from_board
    }

    pub fn size_m(&self) -> [f64; 2] {
        self.size_m.map(|side| side * self.scale)
    }

    /// The plane's offset, its two tilts, and how far outside the board each edge point is.
    pub fn misses(&self, view: &View) -> [Vec<f64>; 3] {
        let (board_from_lidar, patch) = (self.lidar_from_board(view).inverse(), view.patch);
        let normal = board_from_lidar.rotation * patch.plane.normal;
        let offset_m = board_from_lidar.transform_point(&patch.centre_m().into()).z;
        let edges = patch.edges.iter().map(|edge| {
            let (outside_m, side) = edge.outside_m(&board_from_lidar, self.size_m());
            let across = (board_from_lidar.rotation * edge.outward).xy().dot(&side);
            // One that is known less well counts for less.
            (outside_m - self.spread_rad * edge.at_m.norm() * across) / (edge.blur_m / USUAL_ERRORS[2]).hypot(1.0)
        });
        [vec![offset_m], vec![normal.x, normal.y], edges.collect()]
    }

    fn moved(&self, by: &[f64]) -> Self {
        let lidar_from_camera = nudged(&self.lidar_from_camera, by);
        Self { lidar_from_camera, spread_rad: self.spread_rad + by[SPREAD], scale: self.scale + by[SCALE], ..*self }
    }

    /// Fits, and learns from the misses how far to trust each kind.
    pub fn settle(&mut self, views: &[View]) {
        for _ in 0..4 {
            self.fit(views);
            let misses: Vec<_> = views.iter().map(|view| self.misses(view)).collect();
            for (kind, error) in self.errors.iter_mut().enumerate() {
                let all = || misses.iter().flat_map(|misses| &misses[kind]);
                let count = all().count() as f64;
                let squares = rms(all().map(|miss| miss.abs().min(2.5 * *error))).powi(2) * count;
                // The fit has used up about two of each kind, and the usual error stands in for them.
                *error = ((squares + 2.0 * USUAL_ERRORS[kind].powi(2)) / count.max(2.0)).sqrt();
            }
        }
        self.fit(views);
    }

    pub fn fit(&mut self, views: &[View]) {
        let residuals = |_, by: &[f64], residuals: &mut Vec<f64>| {
            let moved = self.moved(by);
            for view in views {
                for (misses, error) in moved.misses(view).iter().zip(self.errors) {
                    let weight = (INDEPENDENT_EDGES / misses.len() as f64).min(1.0).sqrt();
                    residuals.extend(misses.iter().map(|miss| weight * softened(miss / error, 2.5)));
                }
            }
            residuals.push(moved.spread_rad / BEAM_SPREAD_RAD);
        };
        let problem = Problem { blocks: &[(0..SCALE + usize::from(self.is_scaled)).collect()], residuals: &residuals };
        let mut by = [0.0; 8];
        problem.minimise(&mut by, 50);
        let covariance = problem.covariance(&by);
        *self = self.moved(&by);
        let part =
            |at: usize| covariance.as_ref().map_or(Matrix3::identity(), |all| all.fixed_view::<3, 3>(at, at).into());
        self.covariance = [part(0), part(3)];
        self.scale_sigma = covariance.filter(|_| self.is_scaled).map_or(0.0, |all| all[(SCALE, SCALE)].sqrt());
    }

    /// The standard deviations of the turn and the position: the fit's own, or if it is more, what leaving out each
    /// pose in turn shows.
    pub fn sigmas(&self, views: &[View]) -> [Vec3; 2] {
        let (count, mut scatter) = (views.len() as f64, [Vec3::zeros(); 2]);
        for left_out in (0..views.len()).filter(|_| views.len() >= 4) {
            let mut without = self.clone();
            without.fit(&[&views[..left_out], &views[left_out + 1..]].concat());
            let (own, other) = (self.lidar_from_camera, without.lidar_from_camera);
            let changes =
                [(other.rotation / own.rotation).scaled_axis(), other.translation.vector - own.translation.vector];
            for (sum, change) in scatter.iter_mut().zip(changes) {
                *sum += change.component_mul(&change) * (count - 1.0) / count;
            }
        }
        [0, 1].map(|part| self.covariance[part].diagonal().sup(&scatter[part]).map(f64::sqrt))
    }
}
