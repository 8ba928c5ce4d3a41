//! Our own recordings as a source.

use std::ops::ControlFlow;
use std::path::PathBuf;

use anyhow::{Context, Result};
use toml::Table;

use super::playlist::{Input, InputSink, Layering, Source, goes_on_after, place_of};
use crate::cli::options::Options;
use crate::config::{Config, recorded_settings};
use crate::formats::{Track, read_recording};
use crate::geometry::Stamp;
use crate::protocol::{Command, Message, Request, decode};

pub struct Own {
    paths: Vec<PathBuf>,
    layering: Layering,
    first_settings: Table,
}

/// With `--preset`, only the sensors are taken from the recording.
fn settings_in(text: &[u8], options: &Options) -> Option<Table> {
    let mut settings = recorded_settings(text)?;
    settings.retain(|key, _| options.preset.is_none() || key == "sensors");
    Some(settings)
}

impl Own {
    pub fn open(paths: Vec<PathBuf>, layering: Layering) -> Result<Self> {
        let mut settings = None;
        read_recording(&paths[0], |track, _, text| {
            settings = settings_in(text, &layering.options).filter(|_| track == Track::Settings);
            Ok(ControlFlow::Break(()))
        })?;
        let first_settings =
            settings.with_context(|| format!("{} is cut off or corrupt at its start", paths[0].display()))?;
        Ok(Self { paths, layering, first_settings })
    }
}

impl Source for Own {
    fn settings(&self) -> Table {
        self.first_settings.clone()
    }

    fn read(&self, config: &Config, take: InputSink) -> Result<()> {
        for path in &self.paths {
            let mut latest = Stamp::default();
            let ending = read_recording(path, |track, time, bytes| {
                let input = match track {
                    Track::Sensor(name) if bytes.is_empty() => place_of(config, name).map(Input::Connected),
                    Track::Sensor(name) => place_of(config, name).map(|sensor| Input::Bytes(sensor, bytes)),
                    // A change of settings is played from its result, so that the replay's own flags stay on top.
                    Track::Commands => match decode(bytes) {
                        Ok((_, Message::Command(Command { request: Request::Set(_), .. }))) => None,
                        _ => Some(Input::Command(bytes)),
                    },
                    Track::Settings => {
                        let settings =
                            settings_in(bytes, &self.layering.options).context("the recorded settings are corrupt")?;
                        Some(Input::Settings(self.layering.over(&settings)?.into()))
                    }
                };
                // Bytes that had waited in the kernel are written after later ones from other sensors.
                latest = latest.max(time);
                input.map_or(Ok(ControlFlow::Continue(())), |input| take(latest, input))
            })?;
            if !goes_on_after(ending, path) {
                break;
            }
        }
        Ok(())
    }
}
