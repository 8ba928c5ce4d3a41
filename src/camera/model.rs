//! How a lens takes directions to pixels. The coefficients are OpenCV's.

use std::f64::consts::{FRAC_PI_2, PI};

use nalgebra::{Matrix2, Vector2};

use super::Pixel;
use crate::geometry::{Pose, Rotation, Vec3, pose_from};
use crate::setting::choice;

choice! {
    #[derive(clap::ValueEnum)]
    pub enum Lens {
        /// Brown-Conrady distortion: k1, k2, p1, p2, k3, and optionally k4, k5, k6
        Pinhole = "pinhole",
        /// Equidistant: k1 to k4
        Fisheye = "fisheye",
        /// A curved mirror, by the unified sphere model: xi, and k1, k2, p1, p2
        Mirror = "mirror",
    }
}

impl Lens {
    /// How many distortion coefficients it usually has.
    pub fn coefficients(self) -> usize {
        if self == Self::Pinhole { 5 } else { 4 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Intrinsics {
    pub lens: Lens,
    /// Zero if the file did not say.
    pub width: usize,
    pub height: usize,
    pub fx: f64,
    pub fy: f64,
    pub cx: f64,
    pub cy: f64,
    pub skew: f64,
    pub xi: f64,
    pub distortion: [f64; 8],
}

/// A camera is mounted as any sensor is, with x ahead and z up.
pub fn mount_from_optical() -> Pose {
    pose_from(Vec3::zeros(), Rotation::from_euler_angles(-FRAC_PI_2, 0.0, -FRAC_PI_2))
}

impl Intrinsics {
    /// With no distortion, and centred.
    pub fn ideal(lens: Lens, width: usize, height: usize, focal_px: f64) -> Self {
        let [cx, cy] = [width, height].map(|side| (side as f64 - 1.0) / 2.0);
        let xi = if lens == Lens::Mirror { 1.0 } else { 0.0 };
        Self { lens, width, height, fx: focal_px, fy: focal_px, cx, cy, skew: 0.0, xi, distortion: [0.0; 8] }
    }

    /// The same camera giving images of another size, as it does when it bins pixels.
    pub fn resized(&self, width: usize, height: usize) -> Result<Self, String> {
        if self.width == 0 || self.height == 0 {
            return Ok(Self { width, height, ..*self });
        }
        let [x, y] = [width as f64 / self.width as f64, height as f64 / self.height as f64];
        if (x / y - 1.0).abs() > 0.005 {
            return Err(format!(
                "it is {width} x {height}, but the intrinsics are for {} x {}; calibrate the camera in this mode",
                self.width, self.height
            ));
        }
        let (cx, cy) = ((self.cx + 0.5) * x - 0.5, (self.cy + 0.5) * y - 0.5);
        Ok(Self { width, height, fx: self.fx * x, fy: self.fy * y, cx, cy, skew: self.skew * x, ..*self })
    }

    /// Where a point appears. It means nothing beyond [`Self::widest_rad`].
    #[inline]
    pub fn project(&self, point: &Vec3) -> Pixel {
        let ideal = match self.lens {
            Lens::Pinhole => point.xy() / point.z.max(1e-9),
            Lens::Mirror => point.xy() / (point.z + self.xi * point.norm()).max(1e-9),
            Lens::Fisheye => {
                let off_axis = point.xy().norm().max(1e-12);
                point.xy() * (off_axis.atan2(point.z) / off_axis)
            }
        };
        let seen = self.distort(ideal);
        Pixel::new(self.fx * seen.x + self.skew * seen.y + self.cx, self.fy * seen.y + self.cy)
    }

    #[inline]
    fn distort(&self, ideal: Vector2<f64>) -> Vector2<f64> {
        let (x, y, r2) = (ideal.x, ideal.y, ideal.norm_squared());
        if self.lens == Lens::Fisheye {
            let [k1, k2, k3, k4, ..] = self.distortion;
            return ideal * (1.0 + r2 * (k1 + r2 * (k2 + r2 * (k3 + r2 * k4))));
        }
        let [k1, k2, p1, p2, k3, k4, k5, k6] = self.distortion;
        let radial = (1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1.0 + r2 * (k4 + r2 * (k5 + r2 * k6)));
        Vector2::new(
            x * radial + 2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x),
            y * radial + p1 * (r2 + 2.0 * y * y) + 2.0 * p2 * x * y,
        )
    }

    /// The unit direction that a pixel looks in, if the model reaches that far out.
    pub fn ray(&self, pixel: &Pixel) -> Option<Vec3> {
        const STEP: f64 = 1e-6;
        let y = (pixel.y - self.cy) / self.fy;
        let seen = Vector2::new((pixel.x - self.cx - self.skew * y) / self.fx, y);
        let mut ideal = seen;
        let is_found = (0..30).any(|_| {
            let here = self.distort(ideal);
            let slopes = [Vector2::x(), Vector2::y()].map(|axis| (self.distort(ideal + axis * STEP) - here) / STEP);
            let inverse = Matrix2::from_columns(&slopes).try_inverse().unwrap_or_else(Matrix2::identity);
            ideal += (inverse * (seen - here)).cap_magnitude(0.3);
            (seen - here).norm() < 1e-10
        });
        let radius = ideal.norm().max(1e-12);
        let ray = if self.lens == Lens::Fisheye {
            (ideal * (radius.sin() / radius)).push(radius.cos())
        } else {
            let (xi, r2) = (self.xi, radius * radius);
            let lift = (xi + (1.0 + (1.0 - xi * xi) * r2).sqrt()) / (1.0 + r2);
            (ideal * lift).push(lift - xi)
        };
        (is_found && ray.z.is_finite()).then_some(ray)
    }

    /// The angle from the axis beyond which nothing is in the image. A distortion polynomial turns back somewhere, and
    /// would put things from outside the view into it.
    pub fn widest_rad(&self) -> f64 {
        const STEP_RAD: f64 = 0.002;
        let reach = |centre: f64, side: usize, focal: f64| centre.abs().max((side as f64 - centre).abs()) / focal;
        let corner = reach(self.cx, self.width, self.fx).hypot(reach(self.cy, self.height, self.fy));
        let limit_rad = if self.lens == Lens::Pinhole { FRAC_PI_2 } else { PI } - 0.01;
        let (mut angle_rad, mut radius) = (0.0, 0.0);
        while angle_rad < limit_rad && radius < 1.05 * corner {
            let (sin, cos) = (angle_rad + STEP_RAD).sin_cos();
            let next = (self.project(&Vec3::new(sin, 0.0, cos)).x - self.cx) / self.fx;
            if next <= radius {
                break;
            }
            (angle_rad, radius) = (angle_rad + STEP_RAD, next);
        }
        angle_rad
    }

    /// The column and row of the pixel at a place, if it is in the image.
    #[inline]
    pub fn pixel_at(&self, place: &Pixel) -> Option<[usize; 2]> {
        let (x, y) = (place.x + 0.5, place.y + 0.5);
        (x >= 0.0 && y >= 0.0 && x < self.width as f64 && y < self.height as f64).then_some([x as usize, y as usize])
    }
}
