//! `clearway calibrate mount`

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use nalgebra::Vector3;
use serde_json::json;

use crate::cli::options::{Options, sensor_kinds};
use crate::cli::{recording, say, usage};
use crate::config::{Config, Sensor};
use crate::formats::{Capture, read_cloud};
use crate::geometry::{Points, Stamp, Vec3};
use crate::sensors::{DeviceTime, Family, Fault, Reading, Scan, Sink, device};
use crate::system::now;
use crate::terrain::{GroundPlane, is_in_reach};

const ENOUGH_POINTS: usize = 300_000;
const FITTED_POINTS: usize = 20_000;
const LISTEN_S: f64 = 3.0;

#[derive(clap::Args)]
pub struct Args {
    /// A cloud in the sensor's frame, or a capture. Without one, the LiDAR itself is listened to
    file: Option<PathBuf>,
    /// The kind of LiDAR, if it is not the config's
    #[arg(long, value_name = "KIND", value_parser = sensor_kinds())]
    sensor: Option<String>,
    /// The LiDAR's name in the config, if there are several
    #[arg(long)]
    name: Option<String>,
}

#[derive(Default)]
struct Gathered(Vec<Vector3<f32>>);

impl Sink for Gathered {
    fn scan(&mut self, _time: DeviceTime, scan: &Scan) {
        self.0.extend(scan.points().map(|point| Vector3::from(point.xyz)).filter(is_in_reach));
    }

    fn reading(&mut self, _time: DeviceTime, _reading: Reading) {}

    fn fault(&mut self, _fault: Fault) {}
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let mut config = match args.sensor.as_deref().and_then(device) {
        Some(device) => options.load_for(device)?,
        None => options.load()?,
    };
    let lidars =
        config.sensors().filter(|sensor| sensor.device.family == Family::Lidar).map(|sensor| sensor.name.to_owned());
    let chosen: Vec<_> = lidars.filter(|name| args.name.as_ref().is_none_or(|wanted| wanted == name)).collect();
    let [name] = &chosen[..] else { return Err(usage("give --name with the name of one LiDAR in the config")) };
    config.sensors.retain(|other, _| other == name);
    let sensor = config.sensors().next().context("no sensor")?;
    let mut points = match &args.file {
        Some(path) => from_file(path, &config, sensor, args.sensor.is_some())?,
        None => from_sensor(sensor)?,
    };
    fastrand::Rng::with_seed(1).shuffle(&mut points);
    points.truncate(FITTED_POINTS);

    // The configured mount says which way to look. Only if there is next to nothing there is it turned over.
    let sensor_from_body = sensor.settings.mount.body_from_sensor().rotation.inverse();
    let (up, left) = (sensor_from_body * Vec3::z(), sensor_from_body * Vec3::y());
    let [expected, flipped] = [up, -up].map(|up| GroundPlane::find_underfoot(&mut points, up, left, 50.0));
    let plane = expected.filter(|plane| flipped.is_none_or(|other| other.share < 4.0 * plane.share)).or(flipped);
    let plane =
        plane.context("no ground was found; stand on open, level ground, and set the mount to within 45° first")?;
    let mount = plane.mount(&sensor.settings.mount);
    if options.json {
        return Ok(say(json!({
            "sensor": name, "height_m": mount.z_m, "roll_deg": mount.roll_deg, "pitch_deg": mount.pitch_deg,
            "rms_m": plane.rms_m, "ground_share": plane.share,
        }))?);
    }
    say(format_args!(
        "# The ground holds {:.0}% of the points, to {:.3} m RMS. It cannot show x, y or yaw.",
        100.0 * plane.share,
        plane.rms_m
    ))?;
    Ok(say(format_args!(
        "[sensors.{name}.mount]\nz_m = {:.3}\nroll_deg = {:.2}\npitch_deg = {:.2}",
        mount.z_m, mount.roll_deg, mount.pitch_deg
    ))?)
}

fn from_file(path: &Path, config: &Config, sensor: Sensor, is_recording: bool) -> Result<Vec<Vector3<f32>>> {
    if !is_recording && Capture::open(path)?.is_none() {
        let mut cloud = Points::default();
        read_cloud(path, &mut cloud)?;
        return Ok((0..cloud.len()).map(|index| Vector3::from(cloud.xyz(index))).filter(is_in_reach).collect());
    }
    let (mut codec, mut gathered) = (sensor.codec().map_err(usage)?, Gathered::default());
    codec.on_connect(Stamp::default(), &mut gathered);
    recording::read(path, config, |chunk| {
        codec.on_bytes(chunk.bytes, chunk.time, &mut gathered);
        Ok(if gathered.0.len() < ENOUGH_POINTS { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
    })?;
    Ok(gathered.0)
}

/// Only listens, which is all that a LiDAR on UDP needs.
fn from_sensor(sensor: Sensor) -> Result<Vec<Vector3<f32>>> {
    let (mut codec, mut gathered) = (sensor.codec().map_err(usage)?, Gathered::default());
    let mut link = sensor.link().map_err(usage)?.open().map_err(|error| anyhow!(error))?;
    let (end, mut buffer) = (now().plus_s(LISTEN_S), vec![0; 1 << 16]);
    codec.on_connect(now(), &mut gathered);
    while now() < end && gathered.0.len() < ENOUGH_POINTS {
        if let Some(received) = link.read(&mut buffer, Duration::from_millis(100))? {
            codec.on_bytes(&buffer[..received.len], received.arrived, &mut gathered);
        }
    }
    if gathered.0.is_empty() {
        bail!("no points came from {} in {LISTEN_S} s; try `clearway check --probe`, or give a recording", sensor.name);
    }
    Ok(gathered.0)
}
