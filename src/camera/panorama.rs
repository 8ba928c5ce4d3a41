//! Unwrapping the ring that a mirror camera sees.

use std::f64::consts::TAU;

use super::Intrinsics;
use crate::geometry::{Image, Vec3};

/// Columns go once round the optical axis. Rows go evenly from `top_rad` to `bottom_rad`, which are angles from the
/// axis. What the camera does not see is black.
pub fn panorama(image: &Image, camera: &Intrinsics, width: usize, [top_rad, bottom_rad]: [f64; 2]) -> Image {
    let step_rad = TAU / width as f64;
    let height = (((bottom_rad - top_rad).abs() / step_rad) as usize).max(1);
    // Turning the picture over reverses the way round as well, or it would be mirrored.
    let sense = (bottom_rad - top_rad).signum();
    let (mut unwrapped, widest_rad) = (Image::filled(width, height, [0; 3]), camera.widest_rad());
    for (row, pixels) in unwrapped.pixels.chunks_mut(width).enumerate() {
        let angle_rad = top_rad + sense * (row as f64 + 0.5) * step_rad;
        for (column, pixel) in pixels.iter_mut().enumerate().filter(|_| angle_rad <= widest_rad) {
            let (sin, cos) = (-sense * (column as f64 + 0.5) * step_rad).sin_cos();
            let place = camera.project(&Vec3::new(angle_rad.sin() * cos, angle_rad.sin() * sin, angle_rad.cos()));
            if camera.pixel_at(&place).is_some() {
                *pixel = image.between_pixels(place.x, place.y);
            }
        }
    }
    unwrapped
}
