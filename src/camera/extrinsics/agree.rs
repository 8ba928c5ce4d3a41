//! Choosing the board among each cloud's patches: the true ones all give the same transform.

use std::f64::consts::FRAC_PI_2;

use super::Pairing;
use crate::camera::least_squares::{Problem, nudged, softened};
use crate::geometry::{Pose, Rotation, Vec3};

/// A board whose sides differ by less than this share is square.
const SQUARE: f64 = 0.15;
/// The patches of at most so many poses are tried as a start.
const MOST_STARTS: usize = 20;
/// A transform with this share of the best one's support is as good, and one that is turned by less than this is the same.
const AS_GOOD: f64 = 0.85;
const SAME_RAD: f64 = 0.3;
/// A patch that is tilted by more than this from where the camera puts the board is not the board.
const MOST_TILT_RAD: f64 = 0.25;

/// A transform, and the patch of each pose that agrees with it.
#[derive(Clone)]
pub struct Agreement {
    pub lidar_from_camera: Pose,
    pub chosen: Vec<Option<usize>>,
    support: f64,
}

impl Agreement {
    fn apart_m(&self) -> f64 {
        self.lidar_from_camera.translation.vector.norm()
    }
}

/// The best-supported transform, and whether another is as good.
pub fn agree(pairings: &[Pairing], size_m: [f64; 2]) -> Option<(Agreement, bool)> {
    // A rectangle looks the same turned half round, and a square a quarter.
    let quarters = if (size_m[0] / size_m[1] - 1.0).abs() < SQUARE { 1 } else { 2 };
    let mut all = Vec::new();
    for pairing in pairings.iter().step_by(pairings.len().div_ceil(MOST_STARTS).max(1)) {
        for (patch, turns) in pairing.patches.iter().flat_map(|patch| (0..4).step_by(quarters).map(move |n| (patch, n)))
        {
            let turn = Rotation::from_euler_angles(0.0, 0.0, f64::from(turns) * FRAC_PI_2);
            let start = patch.lidar_from_board * turn * pairing.camera_from_board.inverse();
            let mut agreement = gather(pairings, start, 0.3 + 0.1 * patch.centre_m().norm(), size_m);
            for reach_m in [0.25, 0.15] {
                agreement = gather(pairings, align(pairings, &agreement, size_m), reach_m, size_m);
            }
            all.push(agreement);
        }
    }

    let most = all.iter().map(|agreement| agreement.support).fold(0.0, f64::max);
    all.retain(|agreement| agreement.support > AS_GOOD * most);
    // Where the boards do not decide, the sensors are taken to be near each other.
    let nearest = all.iter().min_by(|a, b| a.apart_m().total_cmp(&b.apart_m()))?;
    let is_same =
        |other: &&Agreement| other.lidar_from_camera.rotation.angle_to(&nearest.lidar_from_camera.rotation) < SAME_RAD;
    let has_rival = all.iter().any(|other| !is_same(&other) && other.apart_m() < 1.5 * nearest.apart_m() + 0.2);
    Some((all.iter().filter(is_same).max_by(|a, b| a.support.total_cmp(&b.support))?.clone(), has_rival))
}

/// Gives each pose the patch that lies where the transform puts its board, within `reach_m` for a board of a metre.
fn gather(pairings: &[Pairing], lidar_from_camera: Pose, reach_m: f64, size_m: [f64; 2]) -> Agreement {
    let (mut support, reach_m) = (0.0, reach_m * size_m[0].max(size_m[1]).max(1.0));
    let choose = |pairing: &Pairing| {
        let expected = lidar_from_camera * pairing.camera_from_board;
        let fits = pairing.patches.iter().enumerate().map(|(index, patch)| {
            let shift = (patch.centre_m() - expected.translation.vector).norm() / reach_m;
            let tilt = patch.plane.normal.angle(&(expected.rotation * Vec3::z())) / MOST_TILT_RAD;
            (index, patch.likeness * (1.0 - shift * shift - tilt * tilt))
        });
        let (index, fit) = fits.filter(|(_, fit)| *fit > 0.0).max_by(|a, b| a.1.total_cmp(&b.1))?;
        support += fit;
        Some(index)
    };
    let chosen = pairings.iter().map(choose).collect();
    Agreement { lidar_from_camera, chosen, support }
}

/// Brings the centres and normals of the chosen patches together.
fn align(pairings: &[Pairing], agreement: &Agreement, size_m: [f64; 2]) -> Pose {
    let residuals = |_, by: &[f64], misses: &mut Vec<f64>| {
        let lidar_from_camera = nudged(&agreement.lidar_from_camera, by);
        for (pairing, chosen) in pairings.iter().zip(&agreement.chosen) {
            let Some(patch) = chosen.map(|index| &pairing.patches[index]) else { continue };
            let expected = lidar_from_camera * pairing.camera_from_board;
            let tilt = (expected.rotation * Vec3::z() - patch.plane.normal) * size_m[0];
            let shift = expected.translation.vector - patch.centre_m();
            misses.extend(shift.iter().chain(&tilt).map(|&miss| softened(miss, 0.1)));
        }
        misses.extend(by[..3].iter().map(|turn| 0.1 * turn));
    };
    let mut by = [0.0; 6];
    Problem { blocks: &[(0..6).collect()], residuals: &residuals }.minimise(&mut by, 8);
    nudged(&agreement.lidar_from_camera, &by)
}
