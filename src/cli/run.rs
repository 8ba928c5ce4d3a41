//! `clearway run`

use anyhow::Result;

use super::WATCH_PERIOD_S;
use super::options::{Options, seconds};
use super::save_map::SaveMap;
use crate::geometry::Stamp;
use crate::runtime::Live;
use crate::system::{ServiceManager, Signals, now, sleep_until};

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
    let (signals, mut manager) = (Signals::install()?.with_reload()?, ServiceManager::from_environment());
    tracing::info!("sending to {}", config.output.to.join(", "));
    let listed = config.output.to.len();
    let watcher = args.map.watch(&mut config)?;
    let own_outputs = config.output.to[listed..].to_vec();
    let live = Live::start(config)?;
    if let Some(address) = live.command_address {
        tracing::info!("taking commands on {address}");
    }
    manager.tell("READY=1\nSTATUS=running");
    let (end, mut stalled) = (args.duration.map_or(Stamp::NEVER, |seconds| now().plus_s(seconds)), None);
    while now() < end && !signals.should_stop() {
        live.check()?;
        if signals.take_reload() {
            manager.tell(&format!("RELOADING=1\nMONOTONIC_USEC={}", now().0 / 1000));
            let status = reload(&live, options, &own_outputs);
            manager.tell(&format!("READY=1\nSTATUS={status}"));
        }
        match (std::mem::replace(&mut stalled, live.stalled()), stalled) {
            (None, None) => manager.feed_watchdog(),
            (None, Some(name)) => {
                tracing::error!("the {name} thread has stopped making progress");
                manager.tell(&format!("STATUS=the {name} thread is stalled"));
            }
            (Some(name), None) => {
                tracing::warn!("the {name} thread is running again");
                manager.tell("STATUS=running");
            }
            (Some(_), Some(_)) => {}
        }
        sleep_until(end.min(now().plus_s(WATCH_PERIOD_S)));
    }
    manager.tell("STOPPING=1");
    drop(live);
    watcher.map_or(Ok(()), |watcher| args.map.save(&watcher.finish()?))
}

/// Reads the file again, with the flags on top as before. Gives a line for `systemctl status`.
fn reload(live: &Live, options: &Options, own_outputs: &[String]) -> &'static str {
    let retuned = options.load().and_then(|mut config| {
        config.output.to.extend_from_slice(own_outputs);
        live.retune(config)
    });
    match retuned {
        Ok(has_changed) => {
            tracing::info!(
                "reloaded; {}",
                if has_changed { "the new settings are in force" } else { "nothing differs" }
            );
            "running"
        }
        Err(error) => {
            tracing::error!("not reloaded, and nothing has changed: {error:#}");
            "running on the earlier settings; the reload was refused"
        }
    }
}
