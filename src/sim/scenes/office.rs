//! A room with a table that a rover fits under, and a low one that it does not.

use std::f64::consts::PI;

use super::{Scene, SceneEntry};
use crate::geometry::Vec3;
use crate::sim::{Scripted, Solid, Surface, World};

pub const ENTRY: SceneEntry =
    SceneEntry { name: "office", preset: "indoor-rover", summary: "a room with a high table and a low one", build };

fn table([x_m, y_m]: [f64; 2], under_m: f64) -> impl Iterator<Item = Solid> {
    let leg = move |[x, y]: [f64; 2]| {
        Solid::between(Surface::Thing, [x_m + x, y_m + y, 0.0], [x_m + x + 0.06, y_m + y + 0.06, under_m])
    };
    let top = Solid::between(Surface::Thing, [x_m, y_m, under_m], [x_m + 1.6, y_m + 1.1, under_m + 0.05]);
    [[0.0, 0.0], [1.54, 0.0], [0.0, 1.04], [1.54, 1.04]].map(leg).into_iter().chain([top])
}

fn build() -> Scene {
    let thing = |low, high| Solid::between(Surface::Thing, low, high);
    let mut solids = vec![
        Solid::between(Surface::Road, [-2.0, -3.0, -0.3], [8.0, 3.0, 0.0]),
        thing([-2.0, -3.0, 2.6], [8.0, 3.0, 2.8]),
        thing([-2.2, -3.0, 0.0], [-2.0, 3.0, 2.6]),
        thing([8.0, -3.0, 0.0], [8.2, 3.0, 2.6]),
        thing([-2.0, -3.2, 0.0], [8.0, -3.0, 2.6]),
        thing([-2.0, 3.0, 0.0], [8.0, 3.2, 2.6]),
        thing([5.5, -3.0, 0.0], [6.7, -2.4, 1.9]),
    ];
    solids.extend(table([3.0, 1.0], 1.15).chain(table([2.0, -2.2], 0.6)));
    // Past the low table, and under the high one.
    let track = |along_m: f64| Vec3::new(along_m, 0.775 * (1.0 - (PI * (along_m / 2.7).clamp(0.0, 1.0)).cos()), 0.0);
    let speeds = vec![(0.0, 0.0), (6.0, 0.0), (7.0, 0.3), (23.0, 0.3), (24.0, 0.0)];
    Scene::new(World::new(solids), Scripted { track, speeds }, 25.0)
}
