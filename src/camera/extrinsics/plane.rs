//! A plane through points whose noise lies along the LiDAR's rays.

use nalgebra::Matrix3;

use crate::camera::median;
use crate::geometry::{Pose, Rotation, Vec3, pose_from};

const LEAST_POINTS: usize = 10;
/// So many planes are tried, each against about so many of the points.
const GUESSES: usize = 16;
const JUDGES: usize = 60;
/// The tolerance is so many standard deviations of the plane's own points, within these bounds.
const TOLERANCE_SIGMAS: f64 = 3.5;
const TOLERANCES_M: [f64; 2] = [0.04, 0.11];
/// Of a normal distribution.
const SIGMA_PER_MEDIAN: f64 = 1.48;

#[derive(Clone, Copy, Debug)]
pub struct Plane {
    /// Away from the LiDAR.
    pub normal: Vec3,
    pub distance_m: f64,
    /// How far off it its own points may be.
    pub tolerance_m: f64,
}

impl Plane {
    /// The plane that most of the points are on, if they are spread over one.
    pub fn dominant(points: &[Vec3], random: &mut fastrand::Rng) -> Option<Self> {
        if points.len() < LEAST_POINTS {
            return None;
        }
        let stride = points.len().div_ceil(JUDGES);
        let guesses = (0..GUESSES).filter_map(|_| {
            let [a, b, c] = [(); 3].map(|()| points[random.usize(..points.len())]);
            let normal = (b - a).cross(&(c - a)).try_normalize(1e-9)?;
            let normal = normal * normal.dot(&a).signum();
            Some(Self { normal, distance_m: normal.dot(&a), tolerance_m: TOLERANCES_M[0] })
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
    pub fn refitted(&self, points: &[Vec3]) -> Option<Self> {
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
        let spread_m = SIGMA_PER_MEDIAN * median(held().map(|point| plane.beyond_m(point).abs()));
        Some(Self { tolerance_m: (TOLERANCE_SIGMAS * spread_m).clamp(TOLERANCES_M[0], TOLERANCES_M[1]), ..plane })
            .filter(|plane| plane.distance_m > 0.05)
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
    pub fn carry(&self, pose: &Pose) -> Pose {
        let tilt = Rotation::rotation_between(&(pose.rotation * Vec3::z()), &self.normal);
        let tilt = tilt.unwrap_or(Rotation::from_euler_angles(std::f64::consts::PI, 0.0, 0.0));
        pose_from(self.along_ray(&pose.translation.vector), tilt * pose.rotation)
    }
}
