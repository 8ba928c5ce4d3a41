//! `clearway calibrate`

mod camera;
mod lidar_camera;
mod mount;
mod overlay;
mod panorama;
mod partners;
mod photos;

use anyhow::Result;

use super::options::Options;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    what: What,
}

#[derive(clap::Subcommand)]
enum What {
    /// Measure a LiDAR's height, roll and pitch, with the vehicle standing on level ground
    Mount(mount::Args),
    /// Measure a camera's intrinsics from photos of a checkerboard
    Camera(camera::Args),
    /// Measure where a camera sits relative to a LiDAR, from photos and clouds of a checkerboard
    LidarCamera(lidar_camera::Args),
    /// Unwrap a photo from a mirror or fisheye camera
    Panorama(panorama::Args),
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    match &args.what {
        What::Mount(args) => mount::run(args, options),
        What::Camera(args) => camera::run(args, options),
        What::LidarCamera(args) => lidar_camera::run(args, options),
        What::Panorama(args) => panorama::run(args),
    }
}
