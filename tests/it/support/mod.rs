//! What the tests share.

mod allocations;
mod captures;
pub mod kitti;
pub mod labels;
mod maps;
mod process;
pub mod solids;

use std::path::PathBuf;
use std::sync::Arc;

pub use allocations::allocations;
pub use captures::{record, record_scene, write_pcap, write_pcapng};
use clearway::internals::config::{Config, Override, Sources};
use clearway::internals::geometry::{Pose, Rotation, pose_from};
use clearway::internals::sim::Scene;
use clearway::internals::sim::scenes::SCENES;
pub use maps::{save_picture, score_terrain};
pub use process::{Consumer, Running, clearway, exclusive, fails, succeeds};

/// A path in the folder of real recordings.
pub fn data(relative: &str) -> PathBuf {
    let folder = std::env::var_os("CLEARWAY_DATA").expect("set CLEARWAY_DATA to the folder of real recordings");
    let path = PathBuf::from(folder).join(relative);
    assert!(path.exists(), "{} is missing", path.display());
    path
}

/// A preset with some settings changed.
pub fn config(preset: &str, settings: &[(&str, &str)]) -> Config {
    let overrides = settings.iter().map(|(key, value)| Override::new("test", key, value)).collect();
    Sources { preset: Some(preset.into()), overrides, ..Sources::default() }.load().unwrap()
}

pub fn scene(name: &str) -> Arc<Scene> {
    Arc::new((SCENES.iter().find(|scene| scene.name == name).unwrap().build)())
}

/// The `odom_from_body` of a pose message.
pub fn pose_in(message: &clearway::protocol::Pose) -> Pose {
    pose_from(message.position_m.into(), Rotation::new_normalize(message.orientation.into()))
}

/// The rows of a CSV text without quotes, each by column name.
pub fn csv(text: &str) -> Vec<std::collections::HashMap<&str, &str>> {
    let mut lines = text.lines();
    let header: Vec<_> = lines.next().unwrap().split(',').collect();
    lines.map(|line| header.iter().copied().zip(line.split(',')).collect()).collect()
}
