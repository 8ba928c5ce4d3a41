//! Where a camera sits relative to a LiDAR, from a board that both see.

mod adjust;
mod agree;
mod edges;
mod patch;
mod plane;
mod search;

use self::adjust::{Adjustment, View};
use self::patch::Patch;
pub use self::search::find_patches;
use super::{Intrinsics, median, rms};
use crate::geometry::{Pose, Vec3};

/// An answer that is less certain than this about or along any axis is not given.
const WORST_SIGMA_DEG: f64 = 2.0;
const WORST_SIGMA_M: f64 = 0.08;
/// A pose is left out if it misses by so many times the median, and by this much.
const OUTLIER_MEDIANS: f64 = 4.0;
const LEAST_OUTLIER_M: f64 = 0.03;

/// One pose of the board: where the camera saw it, and what may be it in the cloud.
#[derive(Clone)]
pub struct Pairing {
    pub camera_from_board: Pose,
    pub patches: Vec<Patch>,
}

/// How well one pose fits the answer.
pub struct PoseFit {
    /// Which of its patches is the board.
    pub patch: usize,
    /// The RMS distance of the board's points from the camera's plane, range noise included.
    pub plane_m: f64,
    /// The RMS distance of the ends of the scan lines from the camera's outline.
    pub edge_m: f64,
    pub edge_px: f64,
}

pub struct Extrinsics {
    pub lidar_from_camera: Pose,
    /// The board's true size over that which was given.
    pub scale: f64,
    pub scale_sigma: f64,
    /// About and along the LiDAR's axes.
    pub sigma_rad: Vec3,
    pub sigma_m: Vec3,
    /// For each pairing, its fit or why it was left out.
    pub poses: Vec<Result<PoseFit, &'static str>>,
}

impl Extrinsics {
    /// The RMS of a figure over the poses that were used.
    pub fn overall(&self, figure: impl Fn(&PoseFit) -> f64) -> f64 {
        rms(self.poses.iter().flatten().map(figure))
    }
}

/// `size_m` is the whole board's, along its x and y. An error says what to record next.
pub fn calibrate_extrinsics(
    camera: &Intrinsics,
    pairings: &[Pairing],
    size_m: [f64; 2],
    is_scaled: bool,
) -> Result<Extrinsics, String> {
    const NOT_FOUND: &str = "check --square and --board-size, and that each cloud is in the LiDAR's own frame and was \
        taken with its photo; hold the board clear of walls, where at least four beams cross it";
    let (agreement, has_rival) =
        agree::agree(pairings, size_m).ok_or(format!("the board was found in no cloud; {NOT_FOUND}"))?;
    let mut chosen: Vec<_> = pairings
        .iter()
        .zip(&agreement.chosen)
        .map(|(pairing, chosen)| match chosen {
            None if pairing.patches.is_empty() => Err("nothing in the cloud has the board's shape"),
            None => Err("the cloud has no board where the other poses put it"),
            Some(index) => {
                Ok((*index, View { camera_from_board: pairing.camera_from_board, patch: &pairing.patches[*index] }))
            }
        })
        .collect();
    let mut adjustment = Adjustment::new(agreement.lidar_from_camera, size_m, is_scaled);
    let views = settle_without_outliers(&mut adjustment, &mut chosen);

    // A few patches can agree by chance, and one always agrees with itself.
    let likeness = median(views.iter().map(|view| view.patch.likeness));
    if views.len() < pairings.len().min(2).max(pairings.len().div_ceil(3)) || (views.len() < 3 && likeness < 0.5) {
        return Err(format!(
            "too few of the {} poses show the same board to both sensors; {NOT_FOUND}",
            pairings.len()
        ));
    }
    if has_rival {
        return Err("the board looks the same turned half round, and these poses do not tell which way it is; \
            record another with the board to one side, and facing 30° away from the sensors"
            .into());
    }
    let [sigma_rad, sigma_m] = adjustment.sigmas(&views);
    if !(sigma_rad.max().to_degrees() < WORST_SIGMA_DEG && sigma_m.max() < WORST_SIGMA_M) {
        return Err(advice(&sigma_rad, &sigma_m));
    }
    let poses = chosen.iter().map(|pose| pose.map(|(patch, view)| judge(camera, &adjustment, patch, &view))).collect();
    let Adjustment { lidar_from_camera, scale, scale_sigma, .. } = adjustment;
    Ok(Extrinsics { lidar_from_camera, scale, scale_sigma, sigma_rad, sigma_m, poses })
}

/// Fits the poses, again and again without the worst while that is far worse than the rest. Gives those that are left.
fn settle_without_outliers<'a>(
    adjustment: &mut Adjustment,
    chosen: &mut [Result<(usize, View<'a>), &'static str>],
) -> Vec<View<'a>> {
    loop {
        let views: Vec<_> = chosen.iter().flatten().map(|(_, view)| *view).collect();
        adjustment.settle(&views);
        let miss_m = |view: &View| {
            let [offset, tilts, edges] = adjustment.misses(view);
            let tilt_m = rms(tilts) * adjustment.size_m()[0] / 2.0;
            offset[0].hypot(tilt_m).hypot(median(edges.into_iter().map(f64::abs)))
        };
        let worst_m = views.iter().map(miss_m).fold(0.0, f64::max);
        if views.len() < 4 || worst_m < (OUTLIER_MEDIANS * median(views.iter().map(miss_m))).max(LEAST_OUTLIER_M) {
            return views;
        }
        for pose in chosen.iter_mut().filter(|pose| pose.is_ok_and(|(_, view)| miss_m(&view) >= worst_m)) {
            *pose = Err("it fits far worse than the others; the board may have moved between photo and cloud");
        }
    }
}

fn advice(sigma_rad: &Vec3, sigma_m: &Vec3) -> String {
    let is_turn = sigma_rad.max().to_degrees() / WORST_SIGMA_DEG > sigma_m.max() / WORST_SIGMA_M;
    let (what, axis) = if is_turn { ("turn about", sigma_rad.imax()) } else { ("position along", sigma_m.imax()) };
    let next = match (is_turn, axis) {
        (false, 2) | (true, 0 | 1) => "leaning back and forward by 30°, near and far",
        _ => "facing 30° to the left and to the right, on both sides of the view",
    };
    format!(
        "these poses do not determine the camera's {what} the LiDAR's {} axis; record more with the board standing on \
         a corner, like a diamond, {next}",
        ["x", "y", "z"][axis]
    )
}

fn judge(camera: &Intrinsics, adjustment: &Adjustment, patch: usize, view: &View) -> PoseFit {
    let lidar_from_board = adjustment.lidar_from_board(view);
    let pixel = |at: Vec3| camera.project(&adjustment.lidar_from_camera.inverse_transform_point(&at.into()).coords);
    let misses = view.patch.edges.iter().map(|edge| {
        let (outside_m, side) = edge.outside_m(&lidar_from_board.inverse(), adjustment.size_m());
        let on_side = edge.at_m - lidar_from_board.rotation * side.push(0.0) * outside_m;
        (outside_m, (pixel(edge.at_m) - pixel(on_side)).norm())
    });
    // A line that ends on a hand or the stand did not end at an edge.
    let misses: Vec<_> = misses.filter(|(outside_m, _)| outside_m.abs() < 0.1 * adjustment.size_m()[0]).collect();
    PoseFit {
        patch,
        plane_m: rms(view.patch.points_m.iter().map(|&at| lidar_from_board.inverse_transform_point(&at.into()).z)),
        edge_m: rms(misses.iter().map(|miss| miss.0)),
        edge_px: rms(misses.iter().map(|miss| miss.1)),
    }
}
