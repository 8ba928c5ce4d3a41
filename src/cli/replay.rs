//! `clearway replay`

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde_json::json;

use super::options::{Options, seconds};
use super::recording::{Playlist, Selection};
use super::save_map::SaveMap;
use super::{WATCH_PERIOD_S, check_output, say, usage};
use crate::formats::{RosResults, write_whole};
use crate::geometry::{Vec3, Vehicle};
use crate::protocol::{Header, Message, PoseQuality, Role, decode};
use crate::runtime::{Lockstep, Run};
use crate::system::{Signals, now, sleep_until};
use crate::viewer::{Snapshot, draw};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    selection: Selection,
    /// How many times faster than it was recorded, or `max`
    #[arg(long, value_name = "X", default_value = "1", value_parser = speed)]
    speed: f64,
    /// Stop after this many seconds of the recording
    #[arg(long, value_name = "S", value_parser = seconds)]
    duration: Option<f64>,
    /// Save a picture of the last map
    #[arg(long, value_name = "FILE")]
    png: Option<PathBuf>,
    /// Save the results as standard ROS 2 messages, for Foxglove and RViz
    #[arg(long, value_name = "FILE")]
    mcap: Option<PathBuf>,
    #[command(flatten)]
    map: SaveMap,
}

fn speed(text: &str) -> Result<f64, String> {
    let factor = if text.eq_ignore_ascii_case("max") { Some(f64::INFINITY) } else { text.parse().ok() };
    factor.filter(|factor| *factor >= 0.001).ok_or("give a factor such as 0.5 or 2, or max".into())
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    if options.record.is_some() {
        return Err(usage("--record is for a live run; --mcap saves the results of a replay"));
    }
    for output in args.png.iter().chain(&args.mcap) {
        check_output(output, &args.selection.files)?;
    }
    let playlist = Playlist::open(&args.selection, options)?;
    let (config, mut snapshot) = (&playlist.config, Snapshot::default());
    match &args.mcap {
        Some(path) if args.selection.holds(path) => return Err(usage("--mcap would overwrite the recording")),
        Some(path) => write_whole(path, |file| {
            let mut results = RosResults::new(file);
            snapshot = play(args, &playlist, |header, message| Ok(results.add(header, message.clone())?))?;
            Ok(results.finish().map(drop)?)
        })?,
        None => snapshot = play(args, &playlist, |_, _| Ok(()))?,
    }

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

fn play(args: &Args, playlist: &Playlist, mut see: impl FnMut(&Header, &Message) -> Result<()>) -> Result<Snapshot> {
    let (signals, config, mut snapshot) = (Signals::install()?, &playlist.config, Snapshot::default());
    let (sender, sent) = crossbeam_channel::unbounded();
    let start = |run: Run| {
        let (consumers, sender) = (config.output.open().context("cannot open a socket for output.to")?, sender.clone());
        Lockstep::new(config.clone(), run, move |datagram: &[u8]| {
            // What is sent must not depend on whether the network took it.
            consumers.send(datagram);
            sender.send(decode(datagram)).is_ok()
        })
    };
    let mut gather = || -> Result<()> {
        for (header, message) in sent.try_iter().flatten() {
            see(&header, &message)?;
            snapshot.absorb(&header, message);
        }
        Ok(())
    };
    let mut began = None;
    playlist.play(start, |_, _, played_s| {
        gather()?;
        if signals.should_stop() || args.duration.is_some_and(|seconds| played_s > seconds) {
            return Ok(ControlFlow::Break(()));
        }
        let due = began.get_or_insert_with(now).plus_s(played_s / args.speed);
        while now() < due && !signals.should_stop() {
            sleep_until(due.min(now().plus_s(WATCH_PERIOD_S)));
        }
        Ok(ControlFlow::Continue(()))
    })?;
    gather()?;
    Ok(snapshot)
}
