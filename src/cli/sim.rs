//! `clearway sim`

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::builder::PossibleValuesParser;

use super::options::{Options, seconds};
use super::{WATCH_PERIOD_S, placement, say, write_new};
use crate::geometry::Stamp;
use crate::sensors::takes_commands;
use crate::sim::Rig;
use crate::sim::scenes::SCENES;
use crate::system::{Signals, now, sleep_until};

#[derive(clap::Args)]
#[command(after_help = "It prints the flags that point `run` or `check --probe` at the devices.")]
#[command(args_conflicts_with_subcommands = true)]
pub struct Args {
    #[command(subcommand)]
    study: Option<Study>,
    /// What the devices see [default: the preset's own scene]
    #[arg(value_parser = PossibleValuesParser::new(SCENES.iter().map(|scene| scene.name)))]
    scene: Option<String>,
    /// Stop after this many seconds [default: when interrupted]
    #[arg(long, value_name = "S", value_parser = seconds)]
    duration: Option<f64>,
    /// Also write a whole config that points at the devices, to a file that does not exist yet
    #[arg(long, value_name = "FILE")]
    write_config: Option<PathBuf>,
    /// The seed of the sensors' noise
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(clap::Subcommand)]
enum Study {
    /// How a low LiDAR's height and tilt, the speed and the curb's slope change the density of returns on a curb
    Placement(placement::Args),
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    if let Some(Study::Placement(args)) = &args.study {
        return placement::run(args, options.json);
    }
    let (config, entry) = options.load_with_scene(args.scene.as_deref())?;
    let signals = Signals::install()?;
    let mut rig = Rig::new(&config, &Arc::new((entry.build)()), args.seed)?;
    if let Some(path) = &args.write_config {
        write_new(path, &toml::to_string(&config.with(&rig.links)?)?)?;
    }
    let start = rig.start();
    let plain = |value: &toml::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    if options.json {
        let links: toml::Table = rig.links.iter().map(|link| (link.key.clone(), link.value.clone())).collect();
        say(serde_json::to_string(&links)?)?;
    } else {
        let flags: Vec<_> = rig.links.iter().map(|link| format!("--set {}={}", link.key, plain(&link.value))).collect();
        say(flags.join(" "))?;
    }
    tracing::info!("emulating the sensors of `{}` in {}", config.preset, entry.summary);
    if !config.commands.key_file.is_empty() && config.sensors().any(|sensor| takes_commands(sensor.device)) {
        tracing::warn!("the emulated measurements are not signed, so a pipeline with a key will refuse them");
    }
    let end = args.duration.map_or(Stamp::NEVER, |seconds| start.plus_s(seconds));
    while now() < end && !signals.should_stop() {
        sleep_until(end.min(now().plus_s(WATCH_PERIOD_S)));
    }
    Ok(())
}
