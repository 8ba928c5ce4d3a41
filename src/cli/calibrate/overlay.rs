//! Pictures for judging a calibration by eye.

use crate::camera::{Intrinsics, Pixel};
use crate::formats::{Image, Rgb};
use crate::geometry::{Pose, Vec3};

pub const GREEN: Rgb = [0, 255, 0];
pub const RED: Rgb = [255, 0, 0];

fn dot(image: &mut Image, at: &Pixel, radius: i64, colour: Rgb) {
    let [x, y] = [at.x, at.y].map(|value| value.round().clamp(-1e6, 1e6) as i64);
    for (dx, dy) in (-radius..=radius).flat_map(|dy| (-radius..=radius).map(move |dx| (dx, dy))) {
        image.put(x + dx, y + dy, colour);
    }
}

/// The corners, joined in their order.
pub fn corners(image: &mut Image, corners: &[Pixel], colour: Rgb) {
    for pair in corners.windows(2) {
        image.line(pair[0].add_scalar(0.5).into(), pair[1].add_scalar(0.5).into(), colour);
    }
    corners.iter().for_each(|corner| dot(image, corner, 1 + image.width as i64 / 1000, colour));
}

/// A LiDAR's points as the camera would see them.
pub fn points(image: &mut Image, camera: &Intrinsics, camera_from_lidar: &Pose, points: &[Vec3], colour: Option<Rgb>) {
    let least_cos = camera.widest_rad().cos();
    let radius = image.width as i64 / 1500 + if colour == Some(RED) { 2 } else { 0 };
    for point in points.iter().map(|&point| camera_from_lidar.transform_point(&point.into()).coords) {
        if point.z > least_cos * point.norm() {
            // Yellow when near, through magenta, to blue when far.
            let far = (point.norm().log2() / 2.0).clamp(0.0, 2.0);
            let by_range = [2.0 - far, 1.0 - far, far].map(|share| (255.0 * share) as u8);
            dot(image, &camera.project(&point), radius, colour.unwrap_or(by_range));
        }
    }
}
