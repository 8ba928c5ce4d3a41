//! Cameras: their models, their calibration, and the colour that they give to points.
//!
//! A camera's own frame is the optical one: x right, y down, z ahead. The middle of the first pixel is at (0, 0).

mod board;
mod colour;
mod extrinsics;
mod intrinsics;
mod least_squares;
mod model;
mod panorama;

pub use board::{Board, Pixel, Sighting, find_corners};
pub use colour::{ColourSettings, Painter, Shot, Tint};
pub use extrinsics::{Extrinsics, Pairing, calibrate_extrinsics, find_patches};
pub use intrinsics::calibrate_intrinsics;
pub use model::{Intrinsics, Lens, mount_from_optical};
pub use panorama::panorama;

/// The middle one of some values, or zero if there are none.
fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    let middle = values.len() / 2;
    if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(middle, f64::total_cmp).1 }
}

/// The root of the mean square, or zero if there are no values.
fn rms(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value * value, count + 1.0));
    (sum / f64::max(count, 1.0)).sqrt()
}
