//! A low flight along a lane between painted houses and poles.

use super::{Scene, SceneEntry};
use crate::geometry::Vec3;
use crate::sim::{Scripted, Solid, Surface, World};

pub const ENTRY: SceneEntry =
    SceneEntry { name: "village", preset: "drone", summary: "a flight with a camera past painted houses", build };

/// What it changes in its preset.
pub const SETTINGS: &[(&str, &str)] = &[("sensors.camera.enabled", "true")];

fn build() -> Scene {
    let mut solids = vec![
        Solid::between(Surface::Road, [-60.0, -3.0, -1.0], [120.0, 3.0, 0.0]),
        Solid::between(Surface::Sidewalk, [-60.0, -60.0, -1.0], [120.0, -3.0, 0.0]),
        Solid::between(Surface::Sidewalk, [-60.0, 3.0, -1.0], [120.0, 60.0, 0.0]),
    ];
    for (x_m, side) in (0..12).map(|house| (6.0 * f64::from(house), if house % 2 == 0 { 1.0 } else { -1.0 })) {
        solids.push(Solid::between(Surface::Thing, [x_m, 8.0 * side, 0.0], [x_m + 8.0, 15.0 * side, 6.0]));
        solids.push(Solid::between(Surface::Thing, [x_m + 1.0, 4.0 * side, 0.0], [x_m + 1.3, 4.3 * side, 7.0]));
    }
    let speeds = vec![(0.0, 0.0), (1.0, 0.0), (3.0, 3.0), (13.0, 3.0), (15.0, 0.0)];
    let track = |along_m: f64| Vec3::new(along_m, 1.0 - (along_m / 8.0).cos(), 2.5);
    Scene::new(World::new(solids), Scripted { track, speeds }, 16.0)
}
