//! `clearway demo`

use std::io::{IsTerminal, Write};
use std::net::{Ipv4Addr, UdpSocket};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::builder::{PossibleValue, PossibleValuesParser};
use serde_json::json;

use super::listen::describe_health;
use super::options::{Options, seconds};
use super::replay::save_picture;
use super::save_map::SaveMap;
use super::signer::Signer;
use super::{check_output, say, view};
use crate::config::Config;
use crate::geometry::{Stamp, Vec3};
use crate::protocol::{Class, Header, Layer, Message, PathReason, decode};
use crate::runtime::Live;
use crate::sim::scenes::SCENES;
use crate::sim::{Mission, Rig, Scene, Score, Surface, Verdict};
use crate::system::{Signals, bind_udp, now};
use crate::viewer::{Snapshot, Viewer};

/// A vehicle that has arrived is watched this much longer, while it stops.
const BRAKING_S: f64 = 1.5;

#[derive(clap::Args)]
pub struct Args {
    /// What to show [default: the preset's own scene]
    #[arg(value_parser = PossibleValuesParser::new(SCENES.iter().map(|scene| PossibleValue::new(scene.name).help(scene.summary))))]
    scene: Option<String>,
    /// Stop after this many seconds [default: at the scene's end, or at its goal]
    #[arg(long, value_name = "S", value_parser = seconds)]
    duration: Option<f64>,
    /// Where to leave the picture of the last map [default: clearway-demo.png in the folder for temporary files]
    #[arg(long, value_name = "FILE")]
    png: Option<PathBuf>,
    /// The seed of the sensors' noise, and of a steered vehicle's start
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    map: SaveMap,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let (mut config, entry) = options.load_with_scene(args.scene.as_deref())?;
    args.png.iter().try_for_each(|png| check_output(png, &options.config))?;
    let mut scene = (entry.build)();
    let mut mission = Mission::begin(&mut scene, &mut config, args.seed)?;
    let scene = Arc::new(scene);
    tracing::info!("simulating {}; sending to {}", entry.summary, config.output.to.join(", "));

    // The demo watches through a socket of its own, like any other consumer.
    let watcher = bind_udp((Ipv4Addr::LOCALHOST, 0).into(), Ipv4Addr::LOCALHOST)?;
    let mut rig = Rig::new(&config, &scene, args.seed)?;
    let mut config = config.with(&rig.links)?;
    config.output.to.push(watcher.local_addr()?.to_string());
    if config.commands.address().is_ok_and(|address| address.is_some_and(|address| UdpSocket::bind(address).is_err())) {
        config.commands.listen = "127.0.0.1:0".into();
    }
    let signer = Signer::between(&mut config)?;
    let live = Live::start(config.clone())?;
    if let Some(address) = live.command_address {
        tracing::info!("taking commands on {address}");
    }
    // Another demo may have the usual port.
    let serve = |port| anyhow::Ok(Viewer::start(port, config.clone(), view::asker(&config, live.command_address)?)?);
    let viewer = serve(view::PAGE_PORT).or_else(|_| serve(0))?;
    tracing::info!("watch it at http://{}/", viewer.address);

    let start = rig.start();
    let mut trail_m: Vec<Vec3> = Vec::new();
    let mut snapshot =
        watch(&watcher, &live, start, args.duration.unwrap_or(scene.duration_s), options.quiet, |header, message| {
            signer.aim_at(header.run_id);
            viewer.absorb(header, message.clone());
            let (Some(mission), t_s) = (&mut mission, now().since(start)) else { return true };
            mission.hear(header, message, t_s);
            if let Message::Path(path) = message {
                trail_m.push(path.origin_m.into());
            }
            args.duration.is_some() || mission.verdict.arrived_s.is_none_or(|arrived_s| t_s < arrived_s + BRAKING_S)
        })?;
    // The picture shows the way that was taken, and then what is left of the path.
    if let Some(path) = &mut snapshot.path {
        let origin_m = Vec3::from(path.origin_m);
        path.waypoints_m.splice(..0, trail_m.iter().map(|place_m| (place_m - origin_m).cast::<f32>().into()));
    }
    let verdict = mission.map(|mission| mission.verdict);
    if let Some(verdict) = verdict.as_ref().filter(|_| !options.json) {
        say(describe(verdict))?;
    }
    drop(live);
    args.map.save(&snapshot)?;

    let picture = args.png.clone().unwrap_or_else(|| std::env::temp_dir().join("clearway-demo.png"));
    let has_map = !snapshot.tiles.is_empty() || !snapshot.boundaries.is_empty();
    match has_map {
        true => save_picture(&snapshot, &config.vehicle, &picture)?,
        false => tracing::warn!("no map was made, so there is no picture"),
    }
    let score = score(&scene, &config, &snapshot, start);
    let shares = [Surface::Road, Surface::Sidewalk, Surface::Thing].map(|truth| score.share(truth, Class::Drivable));
    if options.json {
        let ([road, sidewalk, things], png) = (shares, has_map.then(|| picture.to_string_lossy()));
        let shares = json!({ "road": road, "sidewalk": sidewalk, "things": things });
        say(json!({ "scene": entry.name, "png": png, "drivable_share": shares, "mission": verdict }))?;
    } else if has_map {
        say_result(shares, &picture)?;
    }
    Ok(())
}

/// `shares` are those of the road, the sidewalk and the obstacles that are marked drivable.
fn say_result(shares: [f64; 3], picture: &Path) -> std::io::Result<()> {
    if shares.iter().all(|share| share.is_finite()) {
        let [road, sidewalk, things] = shares.map(|share| 100.0 * share);
        say(format_args!(
            "Marked drivable, of what was seen: {road:.1}% of the road, {sidewalk:.1}% of the sidewalk, \
             {things:.1}% of the obstacles."
        ))?;
    }
    say(format_args!("The map is in {}: green is drivable, grey other ground, red obstacle.", picture.display()))
}

fn describe(Verdict { arrived_s, travelled_m, closest_m, wheel_step_m, short_m, .. }: &Verdict) -> String {
    let end = arrived_s
        .map_or(format!("Stopped {short_m:.1} m from the scene's goal"), |t_s| format!("Arrived in {t_s:.1} s"));
    let gap = match wheel_step_m {
        _ if *closest_m <= 0.0 => "and it COLLIDED".into(),
        Some(step_m) => format!("and a wheel took a STEP of {step_m:+.2} m"),
        None => format!("never nearer than {closest_m:.2} m to anything"),
    };
    format!("{end}, after {travelled_m:.1} m steered by the datagrams alone, {gap}.")
}

/// Gathers the datagrams under a status line until the time is up, or `goes_on` says no to one.
fn watch(
    socket: &UdpSocket,
    live: &Live,
    start: Stamp,
    duration_s: f64,
    is_quiet: bool,
    mut goes_on: impl FnMut(&Header, &Message) -> bool,
) -> Result<Snapshot> {
    let (signals, mut terminal) = (Signals::install()?, std::io::stderr());
    // On a terminal the line is rewritten in place, with the cursor left at its start for any log line.
    let (period_s, before, after) = if terminal.is_terminal() { (0.1, "\x1b[K", "\r") } else { (1.0, "", "\n") };
    let (mut snapshot, mut buffer, mut next_s) = (Snapshot::default(), [0; 2048], period_s);
    socket.set_read_timeout(Some(Duration::from_millis(20)))?;
    while now().since(start) < duration_s && !signals.should_stop() {
        live.check()?;
        if let Ok(Ok((header, message))) = socket.recv(&mut buffer).map(|len| decode(&buffer[..len])) {
            if !goes_on(&header, &message) {
                break;
            }
            snapshot.absorb(&header, message);
        }
        if now().since(start) >= next_s && !is_quiet {
            let _ = write!(terminal, "{before}{next_s:5.1} s  {}{after}", status(&snapshot));
            next_s += period_s;
        }
    }
    let _ = write!(terminal, "{before}");
    Ok(snapshot)
}

fn status(snapshot: &Snapshot) -> String {
    let speed_kmh = snapshot.pose.map_or(0.0, |pose| Vec3::from(pose.velocity_mps.map(f64::from)).norm() * 3.6);
    let drivable = snapshot
        .tiles
        .iter()
        .flat_map(|tile| tile.cells().filter(|(_, class)| *class == Class::Drivable).map(|_| tile.cell_m));
    let area_m2 = drivable.fold(0.0, |sum, [x, y]| sum + x * y);
    let age_ms = f64::from(snapshot.tiles_header.age_us) / 1000.0;
    let health = snapshot.health.as_ref().map(describe_health).unwrap_or_default();
    let is_yielding = snapshot.path.as_ref().is_some_and(|path| path.reason == PathReason::Yielding);
    let note = if is_yielding { "  yielding" } else { "" };
    format!("{speed_kmh:3.0} km/h  {area_m2:4.0} m² drivable  map {age_ms:4.1} ms old  health {health:.26}{note}")
}

fn score(scene: &Scene, config: &Config, snapshot: &Snapshot, start: Stamp) -> Score {
    let world_from_odom =
        snapshot.pose.and_then(|pose| scene.world_from_odom(&pose)).unwrap_or(scene.motion.pose_at(0.0));
    let (mut score, t_s) = (Score::default(), Stamp(snapshot.tiles_header.time_ns).since(start));
    for tile in snapshot.tiles.iter().filter(|tile| tile.layer == Layer::Terrain) {
        score.add(scene, tile, &world_from_odom, t_s, config.vehicle.height_m);
    }
    score
}
