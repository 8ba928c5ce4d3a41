//! A street whose right lane is blocked by a lorry, and a goal farther along that lane than the map reaches.

use super::{Scene, SceneEntry};
use crate::sim::{Solid, Surface};

pub const ENTRY: SceneEntry =
    SceneEntry { name: "lane", preset: "car", summary: "a blocked lane to drive round", build };

const HALF_WIDTH_M: f64 = 4.5;
const LANE_M: f64 = -2.2;

fn build() -> Scene {
    let thing = |low, high| Solid::between(Surface::Thing, low, high);
    let mut solids = vec![
        Solid::between(Surface::Road, [-60.0, -HALF_WIDTH_M, -1.0], [120.0, HALF_WIDTH_M, 0.0]),
        thing([16.0, -4.3, 0.0], [16.3, -0.4, 1.0]),
        thing([19.0, -3.6, 0.0], [26.0, -1.1, 3.2]),
        thing([37.0, 2.5, 0.0], [41.2, 4.3, 1.4]),
    ];
    for side in [-1.0, 1.0] {
        solids.push(Solid::between(Surface::Sidewalk, [-60.0, side * HALF_WIDTH_M, -1.0], [120.0, side * 8.0, 0.13]));
        solids.push(thing([-60.0, side * 8.0, 0.0], [120.0, side * 12.0, 7.0]));
    }
    Scene::crossing(solids, [0.0, LANE_M, 0.0], [45.0, LANE_M, 0.0], 60.0)
}
