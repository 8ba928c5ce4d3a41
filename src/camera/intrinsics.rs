//! A camera's intrinsics from photos of a checkerboard.

use super::least_squares::{Problem, nudged};
use super::{Board, Intrinsics, Lens, Pixel, Sighting, median, rms};
use crate::geometry::Vec3;

const LEAST_PHOTOS: usize = 3;
/// fx, fy, cx, cy, xi and five coefficients.
const SHARED: usize = 10;
const XI: usize = 4;
/// The image is cut into this many parts each way to see how much of it the boards covered.
const PARTS: usize = 6;
const ADVICE: &str =
    "add photos with the board tilted by 30° or more in different directions, filling much of the view";

pub struct IntrinsicsFit {
    pub camera: Intrinsics,
    pub rms_px: f64,
    /// The standard deviations of fx, fy, cx and cy.
    pub sigma_px: [f64; 4],
    /// For each photo, its error and whether it was used.
    pub photos: Vec<(f64, bool)>,
    /// The share of the image in which there were corners.
    pub coverage: f64,
}

struct Fit {
    camera: Intrinsics,
    /// By photo; `None` for those set aside.
    sightings: Vec<Option<Sighting>>,
    /// For corners that are a pixel out.
    sigma_px: [f64; 4],
}

/// Fits the model to the corners of each photo, setting aside those that fit much worse than the rest.
pub fn calibrate_intrinsics(
    board: &Board,
    lens: Lens,
    [width, height]: [usize; 2],
    photos: &[Vec<Pixel>],
) -> Result<IntrinsicsFit, String> {
    if photos.len() < LEAST_PHOTOS {
        return Err(format!("{} photos show the board, and at least {LEAST_PHOTOS} must; {ADVICE}", photos.len()));
    }
    // No closed form suits every lens, so the start is the best of a wide range of focal lengths.
    let starts = (0..22).map(|step| {
        let camera = Intrinsics::ideal(lens, width, height, width.max(height) as f64 * 0.12 * 1.25f64.powi(step));
        let sightings = photos.iter().map(|corners| board.locate(&camera, corners)).collect();
        Fit { camera, sightings, sigma_px: [0.0; 4] }
    });
    let error_px = |fit: &Fit| fit.sightings.iter().map(|seen| seen.map_or(1e3, |seen| seen.rms_px)).sum::<f64>();
    let mut fit = starts.min_by(|a, b| error_px(a).total_cmp(&error_px(b))).ok_or(ADVICE)?;
    fit.refine(board, photos, 1);
    loop {
        fit.refine(board, photos, lens.coefficients());
        let limit_px = (3.0 * median(fit.errors_px())).max(0.3);
        let worst_px = fit.errors_px().fold(0.0, f64::max);
        if worst_px <= limit_px || fit.errors_px().count() <= LEAST_PHOTOS {
            break;
        }
        fit.sightings.iter_mut().for_each(|seen| *seen = seen.filter(|seen| seen.rms_px < worst_px));
    }

    let (camera, rms_px) = (fit.camera, rms(fit.errors_px()));
    let sigma_px = fit.sigma_px.map(|sigma| sigma * rms_px.max(0.05) / 2f64.sqrt());
    let normals = || fit.sightings.iter().flatten().map(|seen| seen.camera_from_board.rotation * Vec3::z());
    let spread_rad = normals().flat_map(|a| normals().map(move |b| a.angle(&b))).fold(0.0, f64::max);
    // A mirror's focal length trades against xi without changing where anything appears.
    let is_known = lens == Lens::Mirror || sigma_px.iter().all(|&sigma| sigma < 0.05 * camera.fx.min(camera.fy));
    if !is_known || spread_rad < 5f64.to_radians() {
        return Err(format!("these photos do not determine the focal length and the centre; {ADVICE}"));
    }

    let mut is_covered = [false; PARTS * PARTS];
    let used = photos.iter().zip(&fit.sightings).filter(|(_, seen)| seen.is_some());
    for [x, y] in used.flat_map(|(corners, _)| corners).filter_map(|corner| camera.pixel_at(corner)) {
        is_covered[y * PARTS / height * PARTS + x * PARTS / width] = true;
    }
    let coverage = is_covered.iter().filter(|&&is| is).count() as f64 / is_covered.len() as f64;
    let judged = photos.iter().zip(&fit.sightings).map(|(corners, seen)| {
        (seen.or_else(|| board.locate(&camera, corners)).map_or(f64::INFINITY, |seen| seen.rms_px), seen.is_some())
    });
    Ok(IntrinsicsFit { camera, rms_px, sigma_px, photos: judged.collect(), coverage })
}

impl Fit {
    fn errors_px(&self) -> impl Iterator<Item = f64> {
        self.sightings.iter().flatten().map(|seen| seen.rms_px)
    }

    /// Adjusts the camera, with the first few of its `coefficients`, and every pose.
    fn refine(&mut self, board: &Board, photos: &[Vec<Pixel>], coefficients: usize) {
        let start = self.camera;
        let camera_of = |values: &[f64]| {
            let mut camera =
                Intrinsics { fx: values[0], fy: values[1], cx: values[2], cy: values[3], xi: values[XI], ..start };
            camera.distortion[..5].copy_from_slice(&values[XI + 1..SHARED]);
            camera
        };
        let mut used: Vec<_> = self
            .sightings
            .iter_mut()
            .zip(photos)
            .filter_map(|(seen, corners)| Some((seen.as_mut()?, corners)))
            .collect();
        let mut values = vec![start.fx, start.fy, start.cx, start.cy, start.xi];
        values.extend(&start.distortion[..5]);
        values.resize(SHARED + 6 * used.len(), 0.0);
        let shared = (0..=XI + coefficients).filter(|&index| index != XI || start.lens == Lens::Mirror);
        let own = |photo: usize| SHARED + 6 * photo..SHARED + 6 * photo + 6;
        let blocks: Vec<Vec<_>> = (0..used.len()).map(|photo| shared.clone().chain(own(photo)).collect()).collect();
        let residuals = |photo: usize, values: &[f64], misses: &mut Vec<f64>| {
            let (seen, corners) = &used[photo];
            board.residuals(&camera_of(values), &nudged(&seen.camera_from_board, &values[own(photo)]), corners, misses);
        };
        let problem = Problem { blocks: &blocks, residuals: &residuals };
        problem.minimise(&mut values, 100);
        let covariance = problem.covariance(&values);
        self.sigma_px = [0, 1, 2, 3].map(|at| covariance.as_ref().map_or(f64::INFINITY, |all| all[(at, at)].sqrt()));
        self.camera = camera_of(&values);
        for (photo, (seen, corners)) in used.iter_mut().enumerate() {
            **seen = board.sighting(&self.camera, nudged(&seen.camera_from_board, &values[own(photo)]), corners);
        }
    }
}
