//! Where a flight's pictures come from.

use std::collections::{BTreeMap, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};

use super::Args;
use super::photos::timed_images;
use crate::camera::Intrinsics;
use crate::cli::options::Options;
use crate::cli::recording::RosCamera;
use crate::cli::usage;
use crate::config::Config;
use crate::formats::{KittiCamera, read_image};
use crate::geometry::{Picture, Pose, Stamp};
use crate::runtime::Camera;
use crate::sensors::Family;

/// The key of a camera whose pictures do not come through the pipeline. It is no sensor's place in the config.
pub const OUTSIDE: usize = usize::MAX;

pub enum Source {
    Recorded(Arc<Picture>),
    File(PathBuf),
}

/// A camera, and its pictures that have yet to be used.
pub struct Roll {
    pub camera: Camera,
    pub pictures: VecDeque<(Stamp, Source)>,
}

impl Roll {
    fn new(camera: Camera, files: Vec<(Stamp, PathBuf)>) -> Self {
        Self { camera, pictures: files.into_iter().map(|(time, path)| (time, Source::File(path))).collect() }
    }
}

impl Source {
    pub fn develop(&self, camera: &Camera) -> Result<(Arc<Picture>, Intrinsics)> {
        match self {
            Self::Recorded(picture) => camera.develop(Arc::clone(picture)).context("a recorded picture cannot be used"),
            Self::File(path) => camera
                .develop(Arc::new(read_image(path)?.into()))
                .with_context(|| format!("cannot use {}", path.display())),
        }
    }
}

/// The flight's cameras by their places in the config, and the ROS topic that feeds the one [`OUTSIDE`] it.
pub fn cameras(
    args: &Args,
    options: &Options,
    path: &Path,
    config: &Config,
) -> Result<(BTreeMap<usize, Roll>, Option<RosCamera>)> {
    let of = |family: Family| config.sensors().enumerate().filter(move |(_, sensor)| sensor.device.family == family);
    let lidars: Vec<_> = of(Family::Lidar).map(|(_, lidar)| lidar.settings.mount.body_from_sensor()).collect();
    let body_from_lidar = lidars.first().with_context(|| format!("{} has no LiDAR", path.display()))?;
    let roll = |(index, sensor)| Ok((index, Roll::new(Camera::of(sensor)?, Vec::new())));
    let own: BTreeMap<_, _> = of(Family::Camera).map(roll).collect::<Result<_>>()?;
    let only = own.values().next().filter(|_| own.len() == 1).map(|roll| roll.camera.clone());
    let outside = |camera, files| [(OUTSIDE, Roll::new(camera, files))].into();

    if let Some(folder) = &args.images {
        let camera = only.map(Ok).or_else(|| camera_in_file(options));
        let camera =
            camera.ok_or_else(|| usage("--images needs one camera in the config, for its mount and intrinsics"))??;
        return Ok((outside(camera, timed_images(folder)?), None));
    }
    if let Some(kitti) = KittiCamera::open(path)? {
        let camera = Camera::new(body_from_lidar * kitti.lidar_from_optical, kitti.intrinsics);
        return Ok((outside(camera, kitti.images), None));
    }
    let Some(ros) = RosCamera::find(path, args.image_topic.as_deref())? else { return Ok((own, None)) };
    let recorded = only.map_or_else(|| recorded_camera(&ros, &lidars), Ok);
    match recorded.map(Ok).or_else(|lack| camera_in_file(options).ok_or(lack)) {
        Ok(camera) => {
            tracing::info!("colouring from {}", ros.topic);
            Ok((outside(camera?, Vec::new()), Some(ros)))
        }
        Err(lack) => {
            tracing::warn!(
                "{} is left out: {lack}; a camera in the config can give its mount and intrinsics",
                ros.topic
            );
            Ok((own, None))
        }
    }
}

/// The camera as the recording describes it. It is placed by way of the LiDAR if it can be, since flags may move that.
fn recorded_camera(ros: &RosCamera, body_from_lidars: &[Pose]) -> Result<Camera, &'static str> {
    let by_lidar = ros.lidar_from_optical.filter(|_| body_from_lidars.len() == 1).map(|own| body_from_lidars[0] * own);
    let body_from_optical = by_lidar.or(ros.base_from_optical).ok_or("TF does not place its frame")?;
    Ok(Camera::new(body_from_optical, ros.intrinsics.ok_or("it has no calibrated camera_info")?))
}

/// The one camera of the config file. A recording's config leaves out the sensors that it has no data of.
fn camera_in_file(options: &Options) -> Option<Result<Camera>> {
    let config = options.config.as_ref().and_then(|_| options.load().ok())?;
    let cameras: Vec<_> = config.sensors().filter(|sensor| sensor.device.family == Family::Camera).collect();
    if let [camera] = cameras[..] { Some(Camera::of(camera)) } else { None }
}
