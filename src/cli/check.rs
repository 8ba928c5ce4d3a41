//! `clearway check`

use anyhow::{Result, bail};

use super::options::{Options, seconds};
use super::say;
use crate::config::{Config, reference};
use crate::runtime::probe;
use crate::system::Signals;

#[derive(clap::Args)]
pub struct Args {
    /// Print every setting with its default, range and meaning instead
    #[arg(long)]
    reference: bool,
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
    tracing::info!("the config is valid");
    if args.probe {
        return probe_sensors(&config, args.duration, options.json);
    }
    let text = if options.json { serde_json::to_string(&config)? } else { toml::to_string(&config)? };
    Ok(say(text.trim_end())?)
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
