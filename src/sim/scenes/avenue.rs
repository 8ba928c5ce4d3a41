//! A straight avenue, driven in the lane that is 1.5 m from its right curb and 4.5 m from its left.

use super::{Scene, SceneEntry};
use crate::geometry::Vec3;
use crate::sim::{Scripted, Solid, Surface, World};

pub const ENTRY: SceneEntry =
    SceneEntry { name: "avenue", preset: "bumper-lidar", summary: "an avenue between two curbs", build };

const ALONG_M: [f64; 2] = [-30.0, 220.0];
const CURB_M: f64 = 0.15;

fn build() -> Scene {
    let [start, end] = ALONG_M;
    let mut solids = vec![Solid::between(Surface::Road, [start, -1.5, -1.0], [end, 4.5, 0.0])];
    for (curb_m, side) in [(-1.5, -1.0), (4.5, 1.0)] {
        solids.push(Solid::between(Surface::Sidewalk, [start, curb_m, -1.0], [end, side * 30.0, CURB_M]));
        for tree in 0..16 {
            let (x_m, y_m) = (start + 15.0 * f64::from(tree), curb_m + 2.0 * side);
            solids.push(Solid::between(Surface::Thing, [x_m, y_m, 0.0], [x_m + 0.4, y_m + 0.4 * side, 5.0]));
        }
    }
    let speeds = vec![(0.0, 0.0), (1.0, 0.0), (5.0, 9.0), (10.0, 9.0), (13.5, 0.0)];
    Scene::new(World::new(solids), Scripted { track: |along_m| Vec3::x() * along_m, speeds }, 14.0)
}
