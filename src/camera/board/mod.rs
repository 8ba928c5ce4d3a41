//! A checkerboard: finding its corners in a photo, and its pose from them.

mod grey;
mod grid;
mod saddles;

use nalgebra::{DMatrix, Matrix3, Rotation3};

use self::grey::Grey;
use self::grid::Grid;
use super::least_squares::{Problem, nudged};
use super::{Intrinsics, median, rms};
use crate::geometry::{Image, Pose, Rotation, Vec3, pose_from};

/// A corner that is less lopsided than this is beyond doubt.
const CLEAN: f64 = 0.05;

pub type Pixel = nalgebra::Vector2<f64>;

/// Its frame has the origin in the middle, x along the rows and z away from whoever sees the pattern.
#[derive(Clone, Copy, Debug)]
pub struct Board {
    /// Inner corners along x and y.
    pub corners: [usize; 2],
    pub square_m: f64,
}

/// A board as one photo shows it.
#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    pub camera_from_board: Pose,
    pub rms_px: f64,
}

/// The inner corners, row by row, of a board that has `wanted` of them along its two sides.
pub fn find_corners(image: &Image, wanted: [usize; 2]) -> Result<Vec<Pixel>, String> {
    let mut levels = vec![Grey::new(image)];
    while let Some(half) = levels.last().filter(|last| last.width.min(last.height) >= 200).map(Grey::halved) {
        levels.push(half);
    }
    // Small squares show at the fine levels and blurred ones at the coarse.
    let mut grids: Vec<Grid> = Vec::new();
    for (level, grey) in levels.iter().enumerate().filter(|(_, grey)| grey.width * grey.height < 15_000_000) {
        grids.extend(grid::grids(&saddles::find(grey)).into_iter().map(|grid| grid.enlarged(1 << level)));
    }
    for grid in grids.iter_mut().filter(|grid| grid.corners.len() > wanted[0] * wanted[1]) {
        *grid = trimmed(&levels, grid).unwrap_or(grid.clone());
    }
    grids.sort_by_key(|grid| std::cmp::Reverse(grid.seen));
    let is_part = |grid: &Grid| grids.iter().any(|other| other.seen > grid.corners.len() && other.overlaps(grid));
    let mut whole: Vec<_> =
        grids.iter().filter(|grid| !is_part(grid)).filter_map(|grid| grid.arranged(wanted)).collect();
    // The largest first, since a screen in the background may show the board as well.
    whole.sort_by(|a, b| b.span_px().total_cmp(&a.span_px()));
    whole.iter().find_map(|grid| sharpened(&levels, grid)).ok_or_else(|| match grids.first() {
        Some(grid) if grid.arranged(wanted).is_some() => "some of the board's corners are hidden or blurred".into(),
        Some(grid) if grid.seen >= 12 => format!(
            "the board seen has {}x{} inner corners, not {}x{}; it is another board, or partly out of sight",
            grid.size[0].max(grid.size[1]),
            grid.size[0].min(grid.size[1]),
            wanted[0],
            wanted[1]
        ),
        _ => "no checkerboard was found".into(),
    })
}

/// A corner to a small fraction of a pixel, and how lopsided it is. It is measured at the finest level where its squares
/// are not needlessly large.
fn sharpen(levels: &[Grey], grid: &Grid, index: usize) -> Option<(Pixel, f64)> {
    let within = |share: f64| {
        let radius_px = share * grid.spacing_px(index);
        let level = ((radius_px / 12.0).log2().max(0.0) as usize).min(levels.len() - 1);
        let (scale, half) = (f64::from(1 << level), Pixel::repeat(0.5));
        let start = (grid.corners[index] + half) / scale - half;
        let (at, lopsided) = saddles::centre(&levels[level], start, (radius_px / scale).max(2.5))?;
        Some(((at + half) * scale - half, lopsided))
    };
    match within(0.35) {
        Some(wide) if wide.1 < CLEAN => Some(wide),
        // A smaller window may keep clear of a shadow's edge or a finger.
        wide => within(0.12).filter(|narrow| wide.is_none_or(|wide| narrow.1 < wide.1 / 2.0)).or(wide),
    }
}

/// A few corners that cannot be measured are put where their neighbours say.
fn sharpened(levels: &[Grey], grid: &Grid) -> Option<Vec<Pixel>> {
    let measured: Vec<_> = (0..grid.corners.len()).map(|index| Some(sharpen(levels, grid, index)?.0)).collect();
    let is_enough = 8 * measured.iter().flatten().count() >= 7 * measured.len();
    grid.refilled(&measured).filter(|whole| is_enough && whole.size == grid.size).map(|whole| whole.corners)
}

/// Where the outer squares meet a thin margin, they can pass for one more row of corners, but lopsided ones.
fn trimmed(levels: &[Grey], grid: &Grid) -> Option<Grid> {
    let found: Vec<_> = (0..grid.corners.len()).map(|index| sharpen(levels, grid, index)).collect();
    let limit = (5.0 * median(found.iter().flatten().map(|corner| corner.1))).max(3.0 * CLEAN);
    grid.refilled(&found.iter().map(|corner| Some(corner.filter(|corner| corner.1 < limit)?.0)).collect::<Vec<_>>())
}

impl Board {
    pub fn corner_m(&self, index: usize) -> Vec3 {
        let [columns, rows] = self.corners;
        let from_middle = |at: usize, count: usize| (at as f64 - (count - 1) as f64 / 2.0) * self.square_m;
        Vec3::new(from_middle(index % columns, columns), from_middle(index / columns, rows), 0.0)
    }

    /// Appends how far each corner is from where the camera would show it, in x and then y.
    fn misses_px(&self, camera: &Intrinsics, pose: &Pose, corners: &[Pixel], misses: &mut Vec<f64>) {
        for (index, corner) in corners.iter().enumerate() {
            let miss = camera.project(&(pose.rotation * self.corner_m(index) + pose.translation.vector)) - corner;
            misses.extend([miss.x, miss.y]);
        }
    }

    /// The same, but that a corner which is far out has little say.
    pub(super) fn residuals(&self, camera: &Intrinsics, pose: &Pose, corners: &[Pixel], misses: &mut Vec<f64>) {
        self.misses_px(camera, pose, corners, misses);
        let knee_px = (camera.width as f64 / 1000.0).max(0.5);
        for miss in misses.iter_mut().filter(|miss| miss.abs() > knee_px) {
            // Huber's loss.
            *miss = (knee_px * (2.0 * miss.abs() - knee_px)).sqrt().copysign(*miss);
        }
    }

    pub(super) fn sighting(&self, camera: &Intrinsics, camera_from_board: Pose, corners: &[Pixel]) -> Sighting {
        let mut misses = Vec::new();
        self.misses_px(camera, &camera_from_board, corners, &mut misses);
        Sighting { camera_from_board, rms_px: rms(misses) * 2f64.sqrt() }
    }

    /// Where the board is, if the camera's model covers its corners.
    pub fn locate(&self, camera: &Intrinsics, corners: &[Pixel]) -> Option<Sighting> {
        let start = self.rough_pose(&corners.iter().map(|corner| camera.ray(corner)).collect::<Option<Vec<_>>>()?)?;
        let residuals = |_, by: &[f64], misses: &mut _| self.residuals(camera, &nudged(&start, by), corners, misses);
        let mut by = [0.0; 6];
        Problem { blocks: &[(0..6).collect()], residuals: &residuals }.minimise(&mut by, 30);
        Some(self.sighting(camera, nudged(&start, &by), corners)).filter(|found| found.rms_px.is_finite())
    }

    /// From the homography between the board and the plane across the mean of the rays, which suits any lens.
    fn rough_pose(&self, rays: &[Vec3]) -> Option<Pose> {
        let ahead_from_camera = Rotation::rotation_between(&rays.iter().sum(), &Vec3::z())?;
        let (mut normal, mut target) = (DMatrix::<f64>::zeros(8, 8), DMatrix::zeros(8, 1));
        for (index, ray) in rays.iter().enumerate() {
            let (ray, corner) = (ahead_from_camera * ray, self.corner_m(index) / self.square_m);
            let (x, y, u, v) = (corner.x, corner.y, ray.x / ray.z, ray.y / ray.z);
            for (row, seen) in
                [([x, y, 1.0, 0.0, 0.0, 0.0, -u * x, -u * y], u), ([0.0, 0.0, 0.0, x, y, 1.0, -v * x, -v * y], v)]
            {
                normal += DMatrix::from_fn(8, 8, |a, b| row[a] * row[b]);
                target += DMatrix::from_fn(8, 1, |a, _| row[a] * seen);
            }
        }
        let h = normal.cholesky()?.solve(&target);
        let (x, y) = (Vec3::new(h[0], h[3], h[6]), Vec3::new(h[1], h[4], h[7]));
        let position = Vec3::new(h[2], h[5], 1.0) * (2.0 * self.square_m / (x.norm() + y.norm()));
        let (x, z) = (x.try_normalize(1e-12)?, x.cross(&y).try_normalize(1e-18)?);
        let rotation = Rotation3::from_matrix_unchecked(Matrix3::from_columns(&[x, z.cross(&x), z]));
        Some(ahead_from_camera.inverse() * pose_from(position, rotation.into()))
    }
}
