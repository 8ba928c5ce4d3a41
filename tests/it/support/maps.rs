//! Looks at the last map that a bench has sent.

use std::path::Path;

use clearway::internals::geometry::{Pose, Vehicle};
use clearway::internals::sim::{Bench, Scene, Score};
use clearway::internals::viewer::{Snapshot, draw};
use clearway::protocol::Layer;

pub fn score_terrain(snapshot: &Snapshot, vehicle: &Vehicle, scene: &Scene, world_from_odom: &Pose) -> Score {
    let (mut score, t_s) = (Score::default(), Bench::scene_time_s(&snapshot.tiles_header));
    for tile in snapshot.tiles.iter().filter(|tile| tile.layer == Layer::Terrain) {
        score.add(scene, tile, world_from_odom, t_s, vehicle.height_m);
    }
    score
}

/// Draws it into the folder that CLEARWAY_PICTURES names, if that is set.
pub fn save_picture(snapshot: &Snapshot, vehicle: &Vehicle, name: &str) {
    let Some(folder) = std::env::var_os("CLEARWAY_PICTURES") else { return };
    if let Some(picture) = draw(snapshot, vehicle) {
        picture.save_png(&Path::new(&folder).join(name).with_extension("png")).unwrap();
    }
}
