//! A roofless maze with corridors 4 m wide, whose straightest way to the goal is a dead end.

use super::{Scene, SceneEntry};
use crate::sim::{Solid, Surface};

pub const ENTRY: SceneEntry =
    SceneEntry { name: "maze", preset: "drone", summary: "a maze with a dead end to fly through", build };

const HEIGHT_M: f64 = 5.0;
/// From x and y, to x and y.
const WALLS_M: [[f64; 4]; 11] = [
    [-4.0, -8.0, 18.0, -8.0],
    [-4.0, 8.0, 18.0, 8.0],
    [-4.0, -8.0, -4.0, 8.0],
    [18.0, -8.0, 18.0, 8.0],
    [4.0, 2.0, 4.0, 8.0],
    [4.0, -4.0, 4.0, -2.0],
    [4.0, -4.0, 8.0, -4.0],
    [8.0, -4.0, 8.0, 8.0],
    [12.0, -8.0, 12.0, -2.0],
    [12.0, 2.0, 12.0, 8.0],
    [12.0, 2.0, 14.0, 2.0],
];

fn build() -> Scene {
    let wall = |[x0, y0, x1, y1]: [f64; 4]| {
        Solid::between(Surface::Thing, [x0 - 0.15, y0 - 0.15, 0.0], [x1 + 0.15, y1 + 0.15, HEIGHT_M])
    };
    let mut solids = Vec::from(WALLS_M.map(wall));
    solids.push(Solid::between(Surface::Road, [-40.0, -40.0, -1.0], [60.0, 40.0, 0.0]));
    Scene::crossing(solids, [0.0, 0.0, 2.0], [15.5, 5.5, 2.0], 120.0)
}
