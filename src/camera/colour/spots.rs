//! Where the points of a sweep fall in a picture.
//!
//! This is [`Intrinsics::project`] in single precision and with no branch, so that it vectorises.

use std::f32::consts::{FRAC_PI_2, PI};

use crate::camera::{Intrinsics, Lens};
use crate::cloud::Sweep;
use crate::geometry::{Affine, Pose, Simd, Vec3, vectorised};

pub const BATCH: usize = 256;

/// A batch of points, as columns.
pub struct Spots {
    /// From the camera, along its axis and in all.
    pub ahead_m: [f32; BATCH],
    pub depth_m: [f32; BATCH],
    /// From the LiDAR.
    pub range_m: [f32; BATCH],
    /// The x and y of each point, and of the place on the beam below it.
    pub at_px: [[f32; BATCH]; 2],
    pub below_px: [[f32; BATCH]; 2],
}

pub struct Projector {
    simd: Simd,
    lens: Optic,
    is_fisheye: bool,
    optical_from_points: Affine,
    lidar_m: [f32; 3],
    /// From a point to the beam below, for each metre of its range.
    down: [f32; 3],
}

/// All the lenses in one form.
#[derive(Clone, Copy)]
struct Optic {
    /// fx, fy, cx, cy, skew and xi.
    matrix: [f32; 6],
    /// The radial factor is a ratio of polynomials in the squared radius, each without its leading 1.
    over: [f32; 4],
    under: [f32; 3],
    tangential: [f32; 2],
}

/// The angle from the axis, to within 2e-5 rad, by Hastings' polynomial for the arctangent.
#[inline(always)]
fn angle_rad(off_axis: f32, ahead: f32) -> f32 {
    let is_steep = off_axis > ahead.abs();
    let ratio = if is_steep { ahead.abs() } else { off_axis } / if is_steep { off_axis } else { ahead.abs() };
    let square = ratio * ratio;
    let small = ratio
        * (0.999_866 + square * (-0.330_299_5 + square * (0.180_141 + square * (-0.085_133 + square * 0.020_835_1))));
    let acute = if is_steep { FRAC_PI_2 - small } else { small };
    if ahead < 0.0 { PI - acute } else { acute }
}

impl Optic {
    fn new(camera: &Intrinsics) -> Self {
        let matrix = [camera.fx, camera.fy, camera.cx, camera.cy, camera.skew, camera.xi].map(|value| value as f32);
        match (camera.lens, camera.distortion.map(|value| value as f32)) {
            (Lens::Fisheye, [k1, k2, k3, k4, ..]) => {
                Self { matrix, over: [k1, k2, k3, k4], under: [0.0; 3], tangential: [0.0; 2] }
            }
            (_, [k1, k2, p1, p2, k3, k4, k5, k6]) => {
                Self { matrix, over: [k1, k2, k3, 0.0], under: [k4, k5, k6], tangential: [p1, p2] }
            }
        }
    }

    #[inline(always)]
    fn project<const IS_FISHEYE: bool>(&self, [x, y, z]: [f32; 3]) -> [f32; 2] {
        const TINY: f32 = 1e-6;
        let Self { matrix: [fx, fy, cx, cy, skew, xi], over: a, under: b, tangential: [p1, p2] } = *self;
        let scale = if IS_FISHEYE {
            let off_axis = (x * x + y * y).sqrt() + TINY;
            angle_rad(off_axis, z) / off_axis
        } else {
            let ahead = z + xi * (x * x + y * y + z * z).sqrt();
            1.0 / if ahead > TINY { ahead } else { TINY }
        };
        let (x, y) = (x * scale, y * scale);
        let r2 = x * x + y * y;
        let radial =
            (1.0 + r2 * (a[0] + r2 * (a[1] + r2 * (a[2] + r2 * a[3])))) / (1.0 + r2 * (b[0] + r2 * (b[1] + r2 * b[2])));
        let u = x * radial + 2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x);
        let v = y * radial + p1 * (r2 + 2.0 * y * y) + 2.0 * p2 * x * y;
        [fx * u + skew * v + cx, fy * v + cy]
    }
}

/// The angle between beams, going by their number.
fn beam_gap_rad(sweep: &Sweep) -> f64 {
    const USUAL_FAN_DEG: f64 = 40.0;
    const USUAL_POINTS_PER_BEAM: usize = 1800;
    let rings = sweep.points.ring.iter().max().map_or(0, |&ring| usize::from(ring)) + 1;
    let beams = if rings > 1 { rings } else { sweep.points.len() / USUAL_POINTS_PER_BEAM + 1 };
    (USUAL_FAN_DEG / beams as f64).clamp(0.8, 2.5).to_radians()
}

impl Default for Spots {
    fn default() -> Self {
        let none = [0.0; BATCH];
        Self { ahead_m: none, depth_m: none, range_m: none, at_px: [none; 2], below_px: [none; 2] }
    }
}

impl Projector {
    pub fn new(camera: &Intrinsics, frame_from_optical: &Pose, sweep: &Sweep) -> Self {
        let optical_from_frame = frame_from_optical.inverse();
        let axis = sweep.frame_from_sensor.rotation * Vec3::z();
        let down = optical_from_frame * axis * -axis.z.signum() * beam_gap_rad(sweep);
        Self {
            simd: Simd::detect(),
            lens: Optic::new(camera),
            is_fisheye: camera.lens == Lens::Fisheye,
            optical_from_points: Affine::new(&(optical_from_frame * Pose::from(sweep.origin_m))),
            lidar_m: (optical_from_frame * sweep.frame_from_sensor).translation.vector.cast::<f32>().into(),
            down: down.cast::<f32>().into(),
        }
    }

    /// Fills `spots` from the point `first` on, and gives their number.
    pub fn project(&self, sweep: &Sweep, first: usize, spots: &mut Spots) -> usize {
        let (points, count) = (&sweep.points, (sweep.points.len() - first).min(BATCH));
        let columns = [&points.x, &points.y, &points.z].map(|column| &column[first..][..count]);
        if self.is_fisheye {
            vectorised!(self.simd, self.fill::<true>(columns, spots));
        } else {
            vectorised!(self.simd, self.fill::<false>(columns, spots));
        }
        count
    }

    #[inline(always)]
    fn fill<const IS_FISHEYE: bool>(&self, [xs, ys, zs]: [&[f32]; 3], spots: &mut Spots) {
        let Self { lens, optical_from_points, lidar_m, down, .. } = *self;
        let length = |x: f32, y: f32, z: f32| (x * x + y * y + z * z).sqrt();
        for (at, ((&x, &y), &z)) in (0..BATCH).zip(xs.iter().zip(ys).zip(zs)) {
            let [x, y, z] = optical_from_points.apply([x, y, z]);
            let range_m = length(x - lidar_m[0], y - lidar_m[1], z - lidar_m[2]);
            let below = [x + down[0] * range_m, y + down[1] * range_m, z + down[2] * range_m];
            (spots.ahead_m[at], spots.depth_m[at], spots.range_m[at]) = (z, length(x, y, z), range_m);
            [spots.at_px[0][at], spots.at_px[1][at]] = lens.project::<IS_FISHEYE>([x, y, z]);
            [spots.below_px[0][at], spots.below_px[1][at]] = lens.project::<IS_FISHEYE>(below);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Point;

    #[test]
    fn each_lens_agrees_with_its_exact_model() {
        let mut random = fastrand::Rng::with_seed(1);
        for (lens, least_z) in [(Lens::Pinhole, 1.0), (Lens::Fisheye, -0.5), (Lens::Mirror, 0.2)] {
            let distortion = [-0.1, 0.02, 0.001, -0.002, 0.003, 0.01, -0.002, 0.001];
            let camera = Intrinsics { distortion, skew: 0.5, fy: 790.0, ..Intrinsics::ideal(lens, 2448, 2048, 780.0) };
            let (mut sweep, mut spots) = (Sweep::default(), Spots::default());
            for _ in 0..BATCH {
                let xyz = [2.0 * random.f32() - 1.0, 2.0 * random.f32() - 1.0, least_z + random.f32()];
                sweep.points.push(Point { xyz, ..Point::default() });
            }
            let mut inside = 0;
            for at in 0..Projector::new(&camera, &Pose::identity(), &sweep).project(&sweep, 0, &mut spots) {
                let exact = camera.project(&sweep.points.xyz(at).map(f64::from).into());
                let [x, y] = spots.at_px.map(|column| f64::from(column[at]));
                // Far outside the picture, the polynomial magnifies any rounding.
                let is_inside = camera.pixel_at(&exact).is_some();
                assert!(
                    (x - exact.x).hypot(y - exact.y) < if is_inside { 0.1 } else { 2.0 },
                    "{lens:?}: {x}, {y} for {exact}"
                );
                inside += usize::from(is_inside);
            }
            assert!(inside > BATCH / 2);
        }
    }
}
