//! Plays any kind of recording into a pipeline in lockstep.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use toml::Table;

use super::kitti::Kitti;
use super::own::Own;
use super::ros::Ros;
use crate::cli::options::{Options, sensor_kinds};
use crate::cli::usage;
use crate::config::{Config, Layers, SensorSettings};
use crate::formats::{Container, Ending, KittiDrive, container_of, files_in};
use crate::geometry::{Mount, Points, Pose, Stamp};
use crate::runtime::{Lockstep, Run};
use crate::sensors::{Device, Reading, device};

/// A longer silence in the recording is cut to this.
const LONGEST_PAUSE_S: f64 = 5.0;
/// A longer step back is a break in the recording, and what follows is played on from there.
const JITTER_S: f64 = 0.05;

/// The arguments that say what to play.
#[derive(clap::Args)]
pub struct Selection {
    /// Played one after the other: our own MCAP, ROS 2 MCAP, ROS 1 bags, pcap or pcapng, a folder of those or of
    /// KITTI's, or with --sensor a log of its bytes
    #[arg(value_name = "FILE", required = true)]
    pub files: Vec<PathBuf>,
    /// The one sensor in a capture or a log; without this, the config says which sensor has which port
    #[arg(long, value_name = "KIND", value_parser = sensor_kinds())]
    sensor: Option<String>,
    /// Use only this topic of a ROS recording; may be repeated [default: the LiDARs, and one of each other kind]
    #[arg(long, value_name = "NAME")]
    topic: Vec<String>,
}

impl Selection {
    /// Each of its files or folders on its own.
    pub fn each(&self) -> impl Iterator<Item = (&Path, Self)> {
        let alone =
            |file: &PathBuf| Self { files: vec![file.clone()], sensor: self.sensor.clone(), topic: self.topic.clone() };
        self.files.iter().map(move |file| (file.as_path(), alone(file)))
    }

    /// Whether that file is, or is in, one of the recordings.
    pub fn holds(&self, path: &Path) -> bool {
        let mut given = self.files.iter().filter_map(|file| file.canonicalize().ok());
        path.canonicalize().is_ok_and(|path| given.any(|file| path == file || path.parent() == Some(&file)))
    }
}

/// What a recording gives. A sensor is named by its place in the config's list.
pub(super) enum Input<'a> {
    Bytes(usize, &'a [u8]),
    /// Its link has been opened.
    Connected(usize),
    /// A whole sweep, whose times count from so many seconds ago.
    Sweep(usize, f64, &'a Points),
    /// A reading of so many seconds ago.
    Reading(usize, f64, Reading),
    Command(&'a [u8]),
    Settings(Box<Config>),
}

pub(super) type InputSink<'a> = &'a mut dyn FnMut(Stamp, Input) -> Result<ControlFlow<()>>;

/// One kind of recording.
pub(super) trait Source {
    /// The settings that come with it, its sensors among them.
    fn settings(&self) -> Table;

    fn read(&self, config: &Config, take: InputSink) -> Result<()>;
}

pub struct Playlist {
    /// What the recording says, under the file and the flags.
    pub config: Config,
    source: Box<dyn Source>,
}

impl Playlist {
    pub fn open(selection: &Selection, options: &Options) -> Result<Self> {
        let found = identify(&selection.files)?;
        if !selection.topic.is_empty() && !matches!(found, Found::Files(_, Some(Container::Ros))) {
            return Err(usage("--topic is for ROS recordings, and this is not one"));
        }
        let layering = || Layering::new(options);
        let (source, layering): (Box<dyn Source>, _) = match found {
            Found::Kitti(drives) => (Box::new(Kitti(drives)), layering()?),
            Found::Files(paths, Some(Container::Ros)) => (Box::new(Ros::survey(paths, &selection.topic)?), layering()?),
            Found::Files(paths, Some(Container::Recording(_))) => {
                let layering = layering()?;
                (Box::new(Own::open(paths, layering.clone())?), layering)
            }
            Found::Files(paths, None) => {
                let device = selection.sensor.as_deref().and_then(device);
                let config = device.map_or_else(|| options.load(), |device| options.load_for(device))?;
                return Ok(Self { config, source: Box::new(Captures(paths)) });
            }
        };
        if selection.sensor.is_some() {
            tracing::info!("the recording names its own sensors, so --sensor is not needed");
        }
        Ok(Self { config: layering.over(&source.settings())?, source })
    }

    /// Makes a pipeline with `start` at the first input, feeds it and finishes it. Before each input, `pace` is given
    /// the pipeline, that input's time and the seconds played so far; it may wait, feed more, or end the play.
    pub fn play(
        &self,
        mut start: impl FnMut(Run) -> Result<Lockstep>,
        mut pace: impl FnMut(&mut Lockstep, Stamp, f64) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let (mut playing, mut last, mut played) = (None, Stamp::default(), Stamp::default());
        self.source.read(&self.config, &mut |time, input| {
            let (pipeline, first) = match &mut playing {
                Some(playing) => playing,
                None => {
                    // The same input gives the same run id.
                    let bytes = if let Input::Bytes(_, bytes) = input { bytes } else { b"decoded" };
                    let id = u64::from(crc32fast::hash(bytes)) << 32 ^ time.0 as u64;
                    (last, played) = (time, time);
                    playing.insert((start(Run { id, start: time, is_replay: true })?, time))
                }
            };
            let step_s = time.since(std::mem::replace(&mut last, time));
            played = played.plus_s(if step_s < -JITTER_S { JITTER_S } else { step_s.min(LONGEST_PAUSE_S) });
            if pace(pipeline, played, played.since(*first))?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
            pipeline.advance(played);
            match input {
                Input::Bytes(sensor, bytes) => pipeline.feed(sensor, bytes, played),
                Input::Connected(sensor) => pipeline.reconnect(sensor),
                Input::Sweep(sensor, age_s, points) => pipeline.feed_sweep(sensor, played.plus_s(-age_s), points),
                Input::Reading(sensor, age_s, reading) => pipeline.feed_reading(sensor, played.plus_s(-age_s), reading),
                Input::Command(datagram) => pipeline.command(datagram),
                Input::Settings(config) => pipeline.retune(*config),
            }
            Ok(ControlFlow::Continue(()))
        })?;
        playing.into_iter().for_each(|(pipeline, _)| pipeline.finish());
        Ok(())
    }
}

enum Found {
    Kitti(Vec<KittiDrive>),
    Files(Vec<PathBuf>, Option<Container>),
}

fn identify(given: &[PathBuf]) -> Result<Found> {
    let (mut paths, mut drives) = (Vec::new(), Vec::new());
    for path in given {
        let mut listed = ["mcap", "bag", "pcap", "pcapng", "db3"].iter().map(|extension| files_in(path, extension));
        if !path.is_dir() {
            paths.push(path.clone());
        } else if let Some(files) = listed.find(|files| !files.is_empty()) {
            // A crash just as a file was begun leaves it empty.
            paths.extend(files.into_iter().filter(|file| file.metadata().is_ok_and(|found| found.len() > 0)));
        } else if let Some(drive) = KittiDrive::open(path)? {
            drives.push(drive);
        } else {
            bail!("{} holds no MCAP files, bags, captures or KITTI clouds", path.display());
        }
    }
    let kinds = paths.iter().map(|path| container_of(path)).collect::<Result<Vec<_>>>()?;
    match kinds.first() {
        None if !drives.is_empty() => Ok(Found::Kitti(drives)),
        None => bail!("the recordings are empty"),
        Some(kind) if drives.is_empty() && kinds.iter().all(|other| other == kind) => {
            Ok(Found::Files(paths, kind.clone()))
        }
        Some(_) => Err(usage("these are not all recordings of one kind; check their names, or replay them one by one")),
    }
}

/// The preset, then a recording's settings, then the file and the flags.
#[derive(Clone)]
pub(super) struct Layering {
    layers: Layers,
    pub options: Options,
}

impl Layering {
    fn new(options: &Options) -> Result<Self> {
        Ok(Self { layers: options.sources().read()?, options: options.clone() })
    }

    pub fn over(&self, recorded: &Table) -> Result<Config> {
        self.options.with_mount_flags(&self.layers.load_over(Some(recorded))?)
    }
}

/// The `sensors` section for decoded data, from the name, the kind and the mount of each.
pub(super) fn sensor_section<'a>(sensors: impl IntoIterator<Item = (&'a str, &'a Device, Pose)>) -> toml::Value {
    let entry = |(name, device, body_from_sensor): (&str, &Device, Pose)| {
        let [x_m, y_m, z_m] = body_from_sensor.translation.vector.into();
        let [roll_deg, pitch_deg, yaw_deg] =
            <[f64; 3]>::from(body_from_sensor.rotation.euler_angles()).map(f64::to_degrees);
        let mount = Mount { x_m, y_m, z_m, roll_deg, pitch_deg, yaw_deg };
        let settings = SensorSettings { kind: device.kind.into(), mount, ..SensorSettings::default() };
        (name.to_owned(), Table::try_from(settings).unwrap_or_default().into())
    };
    Table::from_iter(sensors.into_iter().map(entry)).into()
}

/// `None` if that sensor is switched off.
pub(super) fn place_of(config: &Config, name: &str) -> Option<usize> {
    config.sensors().position(|sensor| sensor.name == name)
}

/// Says whether to go on to the next file.
pub(super) fn goes_on_after(ending: Ending, path: &Path) -> bool {
    if let Some(complaint) = ending.complaint() {
        tracing::warn!("{}: {complaint}; all before that was read", path.display());
    }
    ending != Ending::Stopped
}

struct Captures(Vec<PathBuf>);

impl Source for Captures {
    fn settings(&self) -> Table {
        Table::new()
    }

    fn read(&self, config: &Config, take: InputSink) -> Result<()> {
        let mut flow = ControlFlow::Continue(());
        for path in &self.0 {
            super::read(path, config, |chunk| {
                flow = take(chunk.time, Input::Bytes(chunk.sensor, chunk.bytes))?;
                Ok(flow)
            })?;
            if flow.is_break() {
                break;
            }
        }
        Ok(())
    }
}
