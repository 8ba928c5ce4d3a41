//! `clearway check`

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::options::{Options, seconds};
use super::{say, usage, write_new};
use crate::config::{Config, PRESETS, Sources, reference};
use crate::protocol::{Get, Key, Outcome, Request};
use crate::runtime::{ask, probe};
use crate::system::{Signals, resolve};

/// Twenty times the settings of a preset.
const MOST_SETTINGS_BYTES: usize = 200_000;

#[derive(clap::Args)]
pub struct Args {
    /// Print every setting with its default, range and meaning instead
    #[arg(long)]
    reference: bool,
    /// Start a config instead: write the preset, with its comments, to this new file
    #[arg(long, value_name = "FILE", conflicts_with_all = ["reference", "probe", "config"])]
    new: Option<PathBuf>,
    /// Talk to each sensor instead, and say what is wrong. A motor will sweep
    #[arg(long, conflicts_with = "reference")]
    probe: bool,
    /// Print the settings of the running pipeline instead, with what `send` has changed
    #[arg(long, conflicts_with_all = ["reference", "new", "probe"])]
    running: bool,
    /// That pipeline's command address [default: commands.listen of the config]
    #[arg(long, value_name = "HOST:PORT", value_parser = resolve, requires = "running")]
    to: Option<SocketAddr>,
    /// How long to watch each sensor
    #[arg(long, value_name = "S", value_parser = seconds, default_value = "3", requires = "probe")]
    duration: f64,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    if args.reference {
        return Ok(say(reference().trim_end())?);
    }
    let config = options.load()?;
    let key = config.commands.key()?;
    if let Some(path) = &args.new {
        return start_config(path, &config);
    }
    if args.running {
        let to =
            args.to.or(config.commands.own_address()).ok_or_else(|| usage("commands.listen is empty; give --to"))?;
        let text = running_settings(to, key.as_ref())?;
        let table: toml::Table = text.parse().with_context(|| format!("{to} does not answer with settings"))?;
        return Ok(say(if options.json { serde_json::to_string(&table)? } else { text.trim_end().into() })?);
    }

    let sensors: Vec<_> = config.sensors().map(|sensor| format!("{} ({})", sensor.name, sensor.device.kind)).collect();
    let sensors = if sensors.is_empty() { "no sensors".into() } else { sensors.join(", ") };
    tracing::info!("the config is valid: the `{}` preset, with {sensors}", config.preset);
    if args.probe {
        return probe_sensors(&config, args.duration, options.json);
    }
    if let Err(missing) = config.links() {
        tracing::warn!("`run` needs more: {missing}");
    }
    let text = if options.json { serde_json::to_string(&config)? } else { toml::to_string(&config)? };
    Ok(say(text.trim_end())?)
}

/// They come in pieces, so they are read twice in case a change came between two.
fn running_settings(to: SocketAddr, key: Option<&Key>) -> Result<String> {
    let read = || -> Result<String> {
        let mut text = String::new();
        loop {
            let reply = ask(to, Request::Get(Get { offset: text.len() as u32 }), key)?;
            ensure!(reply.outcome == Outcome::Done, "refused: {}", reply.text);
            if reply.text.is_empty() {
                return Ok(text);
            }
            text += &reply.text;
            ensure!(text.len() <= MOST_SETTINGS_BYTES, "{to} does not answer with settings");
        }
    };
    let text = read()?;
    ensure!(text == read()?, "the settings changed while they were read; ask again");
    Ok(text)
}

fn start_config(path: &Path, config: &Config) -> Result<()> {
    let preset = config.preset.as_str();
    let plain = Sources { preset: Some(preset.into()), ..Sources::default() }.load()?;
    if *config != plain {
        return Err(usage(
            "--new writes the preset as it is; to save other flags too, use `clearway check ... > FILE`",
        ));
    }
    let text = PRESETS.iter().find(|(name, _)| *name == preset).map_or("", |(_, text)| text);
    let text = text.replacen("\nversion = 1\n", &format!("\nversion = 1\npreset = {preset:?}\n"), 1);
    write_new(path, &text)?;
    Ok(say(format_args!("wrote {0}; edit it, then try `clearway check --probe --config {0}`", path.display()))?)
}

fn probe_sensors(config: &Config, duration_s: f64, is_json: bool) -> Result<()> {
    let signals = Signals::install()?;
    let checks = probe(config, duration_s, || signals.should_stop())?;
    let width = checks.iter().map(|check| check.sensor.len()).max().unwrap_or(0);
    for check in &checks {
        let verdict = if check.passed { "ok" } else { "FAILED" };
        match is_json {
            true => say(serde_json::to_string(check)?)?,
            false => say(format_args!("{:width$}  {:7}  {verdict:6}  {}", check.sensor, check.check, check.detail))?,
        }
    }
    match checks.iter().filter(|check| !check.passed).count() {
        0 => Ok(()),
        failed => bail!("{failed} of {} checks failed", checks.len()),
    }
}
