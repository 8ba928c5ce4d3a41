//! A field with a wall across it, and a drone that flies through a window in the wall.

use super::{Scene, SceneEntry};
use crate::geometry::Vec3;
use crate::sim::{Scripted, Solid, Surface, World};

pub const ENTRY: SceneEntry =
    SceneEntry { name: "window", preset: "drone", summary: "a wall with a window to fly through", build };

const FLIGHT_M: f64 = 2.5;

fn build() -> Scene {
    let wall = |[y0, z0]: [f64; 2], [y1, z1]: [f64; 2]| Solid::between(Surface::Thing, [12.0, y0, z0], [12.3, y1, z1]);
    let solids = vec![
        Solid::between(Surface::Road, [-40.0, -40.0, -1.0], [60.0, 40.0, 0.0]),
        wall([-12.0, 0.0], [0.5, 6.0]),
        wall([3.5, 0.0], [12.0, 6.0]),
        wall([0.5, 0.0], [3.5, 1.2]),
        wall([0.5, 3.8], [3.5, 6.0]),
        Solid::between(Surface::Thing, [20.0, -5.0, 0.0], [23.0, -2.0, 4.0]),
        Solid::between(Surface::Thing, [5.0, 6.0, 0.0], [5.5, 6.5, 7.0]),
    ];
    let track = |along_m: f64| Vec3::new(along_m, 2.0 * (-((along_m - 12.0) / 6.0).powi(2)).exp(), FLIGHT_M);
    let speeds = vec![(0.0, 0.0), (1.0, 0.0), (3.0, 2.0), (11.0, 2.0), (13.0, 0.0)];
    Scene {
        goal_m: Some(Vec3::new(18.0, -2.0, FLIGHT_M)),
        ..Scene::new(World::new(solids), Scripted { track, speeds }, 40.0)
    }
}
