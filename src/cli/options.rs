//! The flags that every command takes, and the config that they make.

use std::path::PathBuf;

use anyhow::Result;
use clap::builder::PossibleValuesParser;

use super::usage;
use crate::config::{Config, Override, Sources};
use crate::sensors::{DEVICES, Device, Family};
use crate::sim::scenes::{SCENES, SceneEntry};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Settings (flags beat the file, which beats the preset)")]
pub struct Options {
    /// A config file
    #[arg(long, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The built-in vehicle to start from [default: car]
    #[arg(long, global = true, value_name = "NAME")]
    pub preset: Option<String>,
    /// Any setting, such as terrain.cell_m=0.1; may be repeated
    #[arg(long, global = true, value_name = "KEY=VALUE", value_parser = assignment)]
    pub set: Vec<(String, String)>,
    /// The side of a terrain cell
    #[arg(long, global = true, value_name = "M", allow_negative_numbers = true, alias = "cell")]
    cell_size: Option<String>,
    /// How far the terrain grid reaches
    #[arg(long, global = true, value_name = "M", allow_negative_numbers = true)]
    range: Option<String>,
    /// The highest step that the vehicle may drive over
    #[arg(long, global = true, value_name = "M", allow_negative_numbers = true)]
    max_step: Option<String>,
    /// The steepest slope that it may drive on
    #[arg(long, global = true, value_name = "DEG", allow_negative_numbers = true)]
    max_slope: Option<String>,
    /// The LiDAR's height above the ground
    #[arg(long, global = true, value_name = "M", allow_negative_numbers = true)]
    pub mount_height: Option<String>,
    /// The LiDAR's roll, positive with its right side down
    #[arg(long, global = true, value_name = "DEG", allow_negative_numbers = true)]
    mount_roll: Option<String>,
    /// The LiDAR's pitch, positive with its nose down
    #[arg(long, global = true, value_name = "DEG", allow_negative_numbers = true)]
    mount_pitch: Option<String>,
    /// The LiDAR's yaw, positive to the left
    #[arg(long, global = true, value_name = "DEG", allow_negative_numbers = true)]
    mount_yaw: Option<String>,
    /// Where to send the datagrams; may be repeated
    #[arg(long, global = true, value_name = "HOST:PORT")]
    output: Vec<String>,
    /// The most maps a second
    #[arg(long, global = true, value_name = "HZ", allow_negative_numbers = true)]
    rate: Option<String>,
    /// Where to go: X,Y[,Z] in metres, or LAT,LON[,HEIGHT] with --goal-frame geodetic
    #[arg(long, global = true, value_name = "X,Y[,Z]", allow_hyphen_values = true, value_parser = place)]
    pub goal: Option<Place>,
    /// The coordinates of the goal [default: odom]
    #[arg(long, global = true, value_name = "FRAME", requires = "goal", value_parser = ["odom", "body", "map", "geodetic"])]
    pub goal_frame: Option<String>,
    /// Record the sensors' bytes, the commands and the settings, into a folder or a file ending in .mcap
    #[arg(long, global = true, value_name = "PATH")]
    pub record: Option<String>,
    /// A file with the shared key that commands are signed with
    #[arg(long, global = true, value_name = "FILE")]
    pub key_file: Option<String>,
    /// Print results as JSON
    #[arg(long, global = true, help_heading = "Printing")]
    pub json: bool,
    /// Log errors only
    #[arg(long, global = true, help_heading = "Printing")]
    pub quiet: bool,
}

pub fn assignment(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').ok_or("write KEY=VALUE, such as vehicle.max_step_m=0.1")?;
    Ok((key.into(), value.into()))
}

/// The points of a trajectory, in x and y.
#[derive(Clone)]
pub struct Track(pub Vec<[f64; 2]>);

pub fn track(text: &str) -> Result<Track, String> {
    let point = |pair: &str| pair.split_once(',').and_then(|(x, y)| Some([x.parse().ok()?, y.parse().ok()?]));
    let points: Option<Vec<_>> = text.split([' ', ';']).filter(|pair| !pair.is_empty()).map(point).collect();
    points
        .filter(|points| points.len() > 1)
        .map(Track)
        .ok_or("write two or more points in metres, such as \"0,0 10,0 15,3\"".into())
}

/// Two or three coordinates.
#[derive(Clone)]
pub struct Place(pub Vec<f64>);

pub fn place(text: &str) -> Result<Place, String> {
    let words = text.trim_matches(['[', ']', '(', ')']).split([',', ' ']).filter(|word| !word.is_empty());
    let numbers: Option<Vec<f64>> = words.map(|word| word.parse().ok().filter(|x: &f64| x.is_finite())).collect();
    let place = numbers.filter(|numbers| matches!(numbers.len(), 2 | 3)).map(Place);
    place.ok_or("write two or three numbers, such as 20,-3.5".into())
}

pub fn metres(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|metres| (0.0..1e9).contains(metres)).ok_or("give a length in metres, such as 0.2".into())
}

pub fn seconds(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|seconds| (0.0..1e9).contains(seconds))
        .ok_or("give a number of seconds, such as 2.5".into())
}

pub fn sensor_kinds() -> PossibleValuesParser {
    PossibleValuesParser::new(DEVICES.iter().filter(|device| device.family != Family::Camera).map(|device| device.kind))
}

impl Options {
    pub fn load(&self) -> Result<Config> {
        self.with_mount_flags(&self.sources().load()?)
    }

    /// The config and a scene, of which each chooses the other if that is not given.
    pub fn load_with_scene(&self, name: Option<&str>) -> Result<(Config, &'static SceneEntry)> {
        let named = SCENES.iter().find(|scene| Some(scene.name) == name);
        let preset = self.preset.clone().or(named.filter(|_| self.config.is_none()).map(|scene| scene.preset.into()));
        let own = named.filter(|scene| self.config.is_none() && preset.as_deref() == Some(scene.preset));
        let changes = own.iter().flat_map(|scene| scene.settings()).map(|&(key, value)| (key.into(), value.into()));
        let config = Self { preset, set: changes.chain(self.set.clone()).collect(), ..self.clone() }.load()?;
        let entry = named.or(SCENES.iter().find(|scene| scene.preset == config.preset)).unwrap_or(&SCENES[0]);
        Ok((config, entry))
    }

    /// The config with `device` as its only sensor: the one of that kind, or else in the place of one of its family.
    pub fn load_for(&self, device: &Device) -> Result<Config> {
        let mut config = self.sources().load()?;
        let same_kind = config.sensors().find(|sensor| sensor.device.kind == device.kind);
        let found = same_kind.or_else(|| config.sensors().find(|sensor| sensor.device.family == device.family));
        let (name, mut sensor) = found
            .map_or((device.kind.into(), Default::default()), |found| (found.name.to_owned(), found.settings.clone()));
        if sensor.kind != device.kind {
            (sensor.kind, sensor.link, sensor.baud, sensor.from) = (device.kind.into(), None, None, None);
            if found.is_some_and(|found| (found.device.settings)().1 != (device.settings)().1) {
                sensor.device.clear();
            }
        }
        sensor.joint = Default::default();
        config.sensors = [(name, sensor)].into();
        self.with_mount_flags(&config)
    }

    pub fn sources(&self) -> Sources {
        // The plain flags go in here too, so that one can put right a value of the file's that would be refused.
        Sources { preset: self.preset.clone(), file: self.config.clone(), overrides: self.general_overrides() }
    }

    pub fn with_mount_flags(&self, config: &Config) -> Result<Config> {
        Ok(config.with(&self.mount_overrides(config)?)?)
    }

    /// What `--set` and the plain flags say, but for the mount.
    pub fn general_overrides(&self) -> Vec<Override> {
        let outputs = (!self.output.is_empty()).then(|| toml::Value::from(self.output.clone()).to_string());
        let goal = self.goal.as_ref().map(|Place(numbers)| format!("{numbers:?}"));
        // A frame in the file belongs to the goal in the file.
        let goal_frame = goal.as_ref().map(|_| self.goal_frame.clone().unwrap_or("odom".into()));
        let [record, key_file] =
            [&self.record, &self.key_file].map(|path| path.clone().map(|path| toml::Value::from(path).to_string()));
        let plain = [
            ("--cell-size", "terrain.cell_m", &self.cell_size),
            ("--range", "terrain.range_m", &self.range),
            ("--max-step", "vehicle.max_step_m", &self.max_step),
            ("--max-slope", "vehicle.max_slope_deg", &self.max_slope),
            ("--output", "output.to", &outputs),
            ("--rate", "output.rate_hz", &self.rate),
            ("--goal", "plan.goal", &goal),
            ("--goal-frame", "plan.goal_frame", &goal_frame),
            ("--record", "record.to", &record),
            ("--key-file", "commands.key_file", &key_file),
        ];
        let given =
            plain.into_iter().filter_map(|(flag, key, value)| Some(Override::new(flag, key, value.as_deref()?)));
        self.set.iter().map(|(key, value)| Override::new("--set", key, value)).chain(given).collect()
    }

    /// What the mount flags say about the config's one LiDAR.
    pub fn mount_overrides(&self, config: &Config) -> Result<Vec<Override>> {
        let flags = [
            ("--mount-height", "z_m", &self.mount_height),
            ("--mount-roll", "roll_deg", &self.mount_roll),
            ("--mount-pitch", "pitch_deg", &self.mount_pitch),
            ("--mount-yaw", "yaw_deg", &self.mount_yaw),
        ];
        let lidars: Vec<_> = config.sensors().filter(|sensor| sensor.device.family == Family::Lidar).collect();
        let given = flags.into_iter().filter_map(|(flag, key, value)| Some((flag, key, value.as_deref()?)));
        given
            .map(|(flag, key, value)| match lidars[..] {
                [lidar] => Ok(Override::new(flag, &format!("sensors.{}.mount.{key}", lidar.name), value)),
                _ => Err(usage(format!(
                    "{flag} needs exactly one LiDAR, and there are {}; use --set sensors.NAME.mount.{key}={value}",
                    lidars.len()
                ))),
            })
            .collect()
    }
}
