//! `clearway calibrate panorama`

use std::path::PathBuf;

use anyhow::{Result, anyhow};

use crate::camera::panorama;
use crate::cli::usage;
use crate::formats::{read_image, read_intrinsics};

#[derive(clap::Args)]
pub struct Args {
    /// The photo, PNG or JPEG
    image: PathBuf,
    /// The camera's intrinsics
    #[arg(long, value_name = "FILE")]
    intrinsics: PathBuf,
    /// The PNG file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The panorama's width in pixels
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u16).range(16..=16_000))]
    width: u16,
    /// The top row's angle from the optical axis, in degrees
    #[arg(long, value_name = "DEG", default_value_t = 110, value_parser = clap::value_parser!(u8).range(..=180))]
    top: u8,
    /// The bottom row's
    #[arg(long, value_name = "DEG", default_value_t = 30, value_parser = clap::value_parser!(u8).range(..=180))]
    bottom: u8,
}

pub fn run(args: &Args) -> Result<()> {
    if args.top == args.bottom {
        return Err(usage("--top and --bottom must differ"));
    }
    let image = read_image(&args.image)?;
    let camera = read_intrinsics(&args.intrinsics)?.resized(image.width, image.height);
    let camera = camera.map_err(|cause| anyhow!("cannot unwrap {}: {cause}", args.image.display()))?;
    let rows_rad = [args.top, args.bottom].map(|degrees| f64::from(degrees).to_radians());
    panorama(&image, &camera, args.width.into(), rows_rad).save_png(&args.out)
}
