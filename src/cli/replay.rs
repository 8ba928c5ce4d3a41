//! `clearway replay`

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, anyhow, bail};
use serde_json::json;

use super::options::{Options, seconds, sensor_kinds};
use super::save_map::SaveMap;
use super::{recording, say};
use crate::config::Config;
use crate::geometry::{Stamp, Vec3, Vehicle};
use crate::protocol::{PoseQuality, Role, decode};
use crate::runtime::{Lockstep, Run};
use crate::sensors::device;
use crate::system::{Signals, now, sleep_until};
use crate::viewer::{Snapshot, draw};

/// A longer silence in the recording is cut to this.
const LONGEST_PAUSE_S: f64 = 5.0;
/// A longer step back is a break in the recording, and what follows is played on from there.
const JITTER_S: f64 = 0.05;

#[derive(clap::Args)]
pub struct Args {
    /// Recordings, played one after the other: pcap or pcapng, or with --sensor a log of its bytes
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// The one sensor in the recording; without this, the config says which sensor has which port
    #[arg(long, value_name = "KIND", value_parser = sensor_kinds())]
    sensor: Option<String>,
    /// How many times faster than it was recorded, or `max`
    #[arg(long, value_name = "X", default_value = "1", value_parser = speed)]
    speed: f64,
    /// Stop after this many seconds of the recording
    #[arg(long, value_name = "S", value_parser = seconds)]
    duration: Option<f64>,
    /// Save a picture of the last map
    #[arg(long, value_name = "FILE")]
    png: Option<PathBuf>,
    #[command(flatten)]
    map: SaveMap,
}

fn speed(text: &str) -> Result<f64, String> {
    let factor = if text == "max" { Some(f64::INFINITY) } else { text.parse().ok() };
    factor.filter(|factor| *factor >= 0.001).ok_or("give a factor such as 0.5 or 2, or max".into())
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let config = match args.sensor.as_deref().and_then(device) {
        Some(device) => options.load_for(device)?,
        None => options.load()?,
    };
    let snapshot = play(args, &config)?;
    let health = snapshot.health.clone().unwrap_or_default();
    let sensors: Vec<_> = health.components.iter().filter(|component| component.role == Role::Sensor).collect();
    if sensors.iter().all(|sensor| sensor.good == 0) {
        bail!("the recording holds no good data for these sensors; is --sensor, or the config, right for it?");
    }
    args.map.save(&snapshot)?;
    if let Some(path) = &args.png {
        save_picture(&snapshot, &config.vehicle, path)?;
    }
    let maps = snapshot.tiles.iter().map(|tile| tile.update).max().unwrap_or(0);
    let speed_kmh = snapshot
        .pose
        .filter(|pose| pose.quality == PoseQuality::Good)
        .map(|pose| 3.6 * Vec3::from(pose.velocity_mps.map(f64::from)).norm());
    if options.json {
        return Ok(say(
            json!({ "seconds": health.uptime_s, "maps": maps, "speed_kmh": speed_kmh, "components": health.components }),
        )?);
    }
    say(format_args!("{:.2} s replayed, {maps} maps sent to {}", health.uptime_s, config.output.to.join(", ")))?;
    if let Some(speed_kmh) = speed_kmh {
        say(format_args!("speed at the end: {speed_kmh:.1} km/h"))?;
    }
    for sensor in sensors {
        say(format_args!("{}: {} good, {} wrong, {} stale", sensor.name, sensor.good, sensor.wrong, sensor.stale))?;
    }
    Ok(())
}

pub fn save_picture(snapshot: &Snapshot, vehicle: &Vehicle, path: &Path) -> Result<()> {
    draw(snapshot, vehicle).context("no map was made, so there is no picture")?.save_png(path)
}

fn play(args: &Args, config: &Config) -> Result<Snapshot> {
    let (signals, snapshot) = (Signals::install()?, Arc::new(Mutex::new(Snapshot::default())));
    let start = |run: Run| {
        let (consumers, snapshot) =
            (config.output.open().context("cannot open a socket for output.to")?, Arc::clone(&snapshot));
        Lockstep::new(config.clone(), run, move |datagram: &[u8]| {
            if let (Ok((header, message)), Ok(mut snapshot)) = (decode(datagram), snapshot.lock()) {
                snapshot.absorb(&header, message);
            }
            // What is sent must not depend on whether the network took it.
            consumers.send(datagram);
            true
        })
    };
    let (mut playing, began, mut is_over) = (None, now(), false);
    let (mut last, mut played) = (Stamp::default(), Stamp::default());
    for path in &args.files {
        recording::read(path, config, |chunk| {
            let (pipeline, first) = match &mut playing {
                Some(playing) => playing,
                None => {
                    let id = u64::from(crc32fast::hash(chunk.bytes)) << 32 ^ chunk.time.0 as u64;
                    (last, played) = (chunk.time, chunk.time);
                    playing.insert((start(Run { id, start: chunk.time, is_replay: true })?, chunk.time))
                }
            };
            let step_s = chunk.time.since(std::mem::replace(&mut last, chunk.time));
            played = played.plus_s(if step_s < -JITTER_S { JITTER_S } else { step_s.min(LONGEST_PAUSE_S) });
            is_over = signals.should_stop() || args.duration.is_some_and(|seconds| played.since(*first) > seconds);
            if is_over {
                return Ok(ControlFlow::Break(()));
            }
            sleep_until(began.plus_s(played.since(*first) / args.speed));
            pipeline.feed(chunk.sensor, chunk.bytes, played);
            Ok(ControlFlow::Continue(()))
        })?;
        if is_over {
            break;
        }
    }
    playing.into_iter().for_each(|(pipeline, _)| pipeline.finish());
    snapshot.lock().map(|snapshot| snapshot.clone()).map_err(|_| anyhow!("the replay failed"))
}
