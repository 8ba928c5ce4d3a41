//! `clearway run`

use anyhow::Result;

use super::options::{Options, seconds};
use super::save_map::SaveMap;
use crate::geometry::Stamp;
use crate::runtime::Live;
use crate::system::{Signals, now, sleep_until};

const WATCH_PERIOD_S: f64 = 0.05;

#[derive(clap::Args)]
pub struct Args {
    /// Stop after this many seconds
    #[arg(long, value_name = "S", value_parser = seconds)]
    duration: Option<f64>,
    #[command(flatten)]
    map: SaveMap,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let mut config = options.load()?;
    let signals = Signals::install()?;
    tracing::info!("sending to {}", config.output.to.join(", "));
    let watcher = args.map.watch(&mut config)?;
    let live = Live::start(config)?;
    if let Some(address) = live.command_address {
        tracing::info!("taking commands on {address}");
    }
    let end = args.duration.map_or(Stamp::NEVER, |seconds| now().plus_s(seconds));
    while now() < end && !signals.should_stop() {
        live.check()?;
        sleep_until(end.min(now().plus_s(WATCH_PERIOD_S)));
    }
    drop(live);
    watcher.map_or(Ok(()), |watcher| args.map.save(&watcher.finish()?))
}
