//! A paved yard with a hole, a raised walk, a ramp and a signpost, crossed at a walking pace.

use super::{Scene, SceneEntry};
use crate::geometry::{Rotation, Vec3};
use crate::sim::{Scripted, Solid, Surface, World};

pub const ENTRY: SceneEntry = SceneEntry {
    name: "yard",
    preset: "spinning-laser",
    summary: "a yard with a hole, a curb, a ramp and a signpost",
    build,
};

fn build() -> Scene {
    let slab = |surface, [x0, y0]: [f64; 2], [x1, y1]: [f64; 2], top_m| {
        Solid::between(surface, [x0, y0, -1.0], [x1, y1, top_m])
    };
    let solids = vec![
        slab(Surface::Road, [-30.0, -30.0], [50.0, -4.0], 0.0),
        slab(Surface::Road, [-30.0, -2.5], [50.0, 5.0], 0.0),
        slab(Surface::Road, [-30.0, -4.0], [14.0, -2.5], 0.0),
        slab(Surface::Road, [15.5, -4.0], [50.0, -2.5], 0.0),
        slab(Surface::Hole, [14.0, -4.0], [15.5, -2.5], -0.4),
        slab(Surface::Sidewalk, [-30.0, 5.0], [50.0, 30.0], 0.15),
        slab(Surface::Road, [24.0, -2.0], [36.0, 3.0], 0.0)
            .turned(Rotation::from_euler_angles(0.0, -0.08, 0.0), [24.0, 0.0, 0.0]),
        Solid::between(Surface::Thing, [17.0, 3.0, 0.0], [17.12, 3.12, 2.6]),
        Solid::between(Surface::Thing, [16.98, 2.75, 2.0], [17.0, 3.35, 2.6]),
        Solid::between(Surface::Thing, [-10.0, 9.0, 0.0], [40.0, 18.0, 12.0]),
    ];
    let speeds = vec![(0.0, 0.0), (2.0, 0.0), (4.0, 1.4), (11.0, 1.4), (13.0, 0.0)];
    Scene::new(World::new(solids), Scripted { track: |along_m| Vec3::x() * along_m, speeds }, 14.0)
}
