//! `clearway check`

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::options::{Options, seconds};
use super::{say, usage};
use crate::config::{Config, PRESETS, Sources, reference};
use crate::runtime::probe;
use crate::system::Signals;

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
    /// How long to watch each sensor
    #[arg(long, value_name = "S", value_parser = seconds, default_value = "3", requires = "probe")]
    duration: f64,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    if args.reference {
        return Ok(say(reference().trim_end())?);
    }
    let config = options.load()?;
    config.commands.key()?;
    if let Some(path) = &args.new {
        return start_config(path, &config.preset, options);
    }
    tracing::info!("the config is valid");
    if args.probe {
        return probe_sensors(&config, args.duration, options.json);
    }
    let text = if options.json { serde_json::to_string(&config)? } else { toml::to_string(&config)? };
    Ok(say(text.trim_end())?)
}

fn start_config(path: &Path, preset: &str, options: &Options) -> Result<()> {
    let plain = Sources { preset: Some(preset.into()), ..Sources::default() }.load()?;
    if options.load()? != plain {
        return Err(usage(
            "--new writes the preset as it is; to save other flags too, use `clearway check ... > FILE`",
        ));
    }
    let text = PRESETS.iter().find(|(name, _)| *name == preset).map_or("", |(_, text)| text);
    let text = text.replacen("\nversion = 1\n", &format!("\nversion = 1\npreset = {preset:?}\n"), 1);
    File::create_new(path)
        .and_then(|mut file| file.write_all(text.as_bytes()))
        .with_context(|| format!("cannot write {} as a new file", path.display()))?;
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
