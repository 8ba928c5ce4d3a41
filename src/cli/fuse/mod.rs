//! `clearway fuse`

mod clouds;
mod drive;
mod inputs;

use std::path::PathBuf;

use anyhow::Result;

use super::check_output;
use super::options::Options;

#[derive(clap::Args)]
pub struct Args {
    /// IMU samples, as CSV: t,gx,gy,gz,ax,ay,az in s, rad/s and m/s², forward-left-up
    #[arg(long, value_name = "FILE", requires = "gnss", required_unless_present = "clouds")]
    imu: Option<PathBuf>,
    /// Fixes on the same clock, as CSV: t,lat_deg,lon_deg, and any of h_m,std_e,std_n,std_u,ve,vn,vu,std_v
    #[arg(long, value_name = "FILE", requires = "imu")]
    gnss: Option<PathBuf>,
    /// Consecutive clouds in the sensor's frame, for LiDAR odometry
    #[arg(long, value_name = "CLOUD", num_args = 1.., conflicts_with_all = ["imu", "gnss"])]
    clouds: Vec<PathBuf>,
    /// The poses: CSV with a row per IMU sample, or a 3x4 matrix per cloud
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    check_output(&args.out, args.clouds.iter().chain(&args.imu).chain(&args.gnss))?;
    match args.imu.as_ref().zip(args.gnss.as_ref()) {
        Some((imu, gnss)) => drive::fuse(imu, gnss, &args.out, options),
        None => clouds::fuse(&args.clouds, &args.out, options),
    }
}
