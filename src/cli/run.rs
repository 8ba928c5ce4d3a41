//! `clearway run`

use anyhow::{Result, anyhow};

use super::WATCH_PERIOD_S;
use super::first_goal::FirstGoal;
use super::options::{Options, seconds};
use super::save_map::SaveMap;
use crate::config::Config;
use crate::geometry::Stamp;
use crate::runtime::Live;
use crate::system::{OutputClaim, ServiceManager, Signals, now, sleep_until};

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
    // A run that fails on its config or its flags must not use up the goal.
    config.links()?;
    let _claim = OutputClaim::new(&config.output.addresses().map_err(|error| anyhow!(error))?)?;
    tracing::info!("sending to {}", config.output.to.join(", "));
    let given = config.clone();
    let watcher = args.map.watch(&mut config)?;
    let own_outputs = config.output.to[given.output.to.len()..].to_vec();
    let first_goal = FirstGoal::claim(&given, manager.is_present());
    let withhold_goal = |config: &mut Config| {
        config.plan.goal.take_if(|_| first_goal.as_ref().is_some_and(|goal| goal.is_withheld));
    };
    withhold_goal(&mut config);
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
            let status = reload(&live, options, |config| {
                config.output.to.extend_from_slice(&own_outputs);
                withhold_goal(config);
            });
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
    first_goal.into_iter().for_each(FirstGoal::release);
    watcher.map_or(Ok(()), |watcher| args.map.save(&watcher.finish()?))
}

/// Reads the file again, with the flags on top and the changes of `adjust` as before. Gives a line for `systemctl status`.
fn reload(live: &Live, options: &Options, adjust: impl FnOnce(&mut Config)) -> &'static str {
    let retuned = options.load().and_then(|mut config| {
        adjust(&mut config);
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
