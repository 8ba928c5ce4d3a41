//! `clearway calibrate`

mod mount;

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
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    match &args.what {
        What::Mount(args) => mount::run(args, options),
    }
}
