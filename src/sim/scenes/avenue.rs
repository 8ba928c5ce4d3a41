//! A straight avenue, driven in the lane that is 1.5 m from its right curb and 4.5 m from its left.

use super::{Scene, SceneEntry};
use crate::geometry::Vec3;
use crate::sim::{Scripted, Solid, Surface, World};

pub const ENTRY: SceneEntry =
    SceneEntry { name: "avenue", preset: "bumper-lidar", summary: "an avenue with curbs, a drop and a pothole", build };

const ALONG_M: [f64; 2] = [-30.0, 220.0];
const CURB_M: f64 = 0.15;
/// Where the right sidewalk gives way to a verge below the road.
const VERGE_FROM_M: f64 = 82.0;
const POTHOLE_M: [[f64; 2]; 2] = [[84.0, 1.6], [85.5, 2.8]];

fn build() -> Scene {
    let [start, end] = ALONG_M;
    let [[x0, y0], [x1, y1]] = POTHOLE_M;
    let road = |[x0, y0]: [f64; 2], [x1, y1]: [f64; 2]| Solid::between(Surface::Road, [x0, y0, -1.0], [x1, y1, 0.0]);
    let mut solids = vec![
        road([start, -1.5], [end, y0]),
        road([start, y1], [end, 4.5]),
        road([start, y0], [x0, y1]),
        road([x1, y0], [end, y1]),
        Solid::between(Surface::Hole, [x0, y0, -1.0], [x1, y1, -0.2]),
        Solid::between(Surface::Sidewalk, [start, -1.5, -1.0], [end, -30.0, -CURB_M]),
    ];
    for (curb_m, side) in [(-1.5, -1.0), (4.5, 1.0)] {
        solids.push(Solid::between(
            Surface::Sidewalk,
            [start, curb_m, -1.0],
            [if side > 0.0 { end } else { VERGE_FROM_M }, side * 30.0, CURB_M],
        ));
        for tree in 0..16 {
            let (x_m, y_m) = (start + 15.0 * f64::from(tree), curb_m + 2.0 * side);
            solids.push(Solid::between(Surface::Thing, [x_m, y_m, -CURB_M], [x_m + 0.4, y_m + 0.4 * side, 5.0]));
        }
    }
    let speeds = vec![(0.0, 0.0), (1.0, 0.0), (5.0, 9.0), (10.0, 9.0), (13.5, 0.0)];
    Scene::new(World::new(solids), Scripted { track: |along_m| Vec3::x() * along_m, speeds }, 14.0)
}
