//! KITTI folders: a synchronised raw drive, an odometry sequence, or `.bin` clouds alone.

mod calibration;
mod camera;
mod drive;
mod times;

pub use camera::KittiCamera;
pub use drive::KittiDrive;

/// Of the data set's LiDAR.
const PERIOD_S: f64 = 0.1;
/// Of a calibration file, or of one INS solution.
const MOST_NUMBER_BYTES: u64 = 1_000_000;

/// The finite numbers that a text starts with.
fn numbers(text: &str) -> Vec<f64> {
    text.split_whitespace().map_while(|word| word.parse().ok().filter(|number: &f64| number.is_finite())).collect()
}
