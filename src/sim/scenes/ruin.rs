//! A ruined building: a doorway, a hall with pillars and a fallen slab, a breach above rubble, and a hole at the back.

use super::{Scene, SceneEntry};
use crate::geometry::Rotation;
use crate::sim::{Solid, Surface};

pub const ENTRY: SceneEntry =
    SceneEntry { name: "ruin", preset: "drone", summary: "a ruined building to fly through", build };

const HALF_WIDTH_M: f64 = 16.0;
const HEIGHT_M: f64 = 6.0;

fn thing(low_m: [f64; 3], high_m: [f64; 3]) -> Solid {
    Solid::between(Surface::Thing, low_m, high_m)
}

/// A wall across the building, with an opening between two corners in y and z.
fn pierced(x_m: f64, [y0, z0]: [f64; 2], [y1, z1]: [f64; 2]) -> [Solid; 4] {
    [[-HALF_WIDTH_M, 0.0, y0, HEIGHT_M], [y1, 0.0, HALF_WIDTH_M, HEIGHT_M], [y0, -0.1, y1, z0], [y0, z1, y1, HEIGHT_M]]
        .map(|[y0, z0, y1, z1]| thing([x_m, y0, z0], [x_m + 0.4, y1, z1]))
}

fn build() -> Scene {
    let mut solids = vec![
        Solid::between(Surface::Road, [-40.0, -40.0, -1.0], [60.0, 40.0, 0.0]),
        thing([7.0, -7.4, 0.0], [23.0, -7.0, HEIGHT_M]),
        thing([7.0, 7.0, 0.0], [23.0, 7.4, HEIGHT_M]),
        // What is left of the roof, and what came down.
        thing([7.0, -7.0, 5.0], [12.0, 7.0, 5.3]),
        thing([18.0, -7.0, 5.0], [23.0, 2.0, 5.3]),
        thing([11.0, 2.0, 0.0], [14.0, 7.5, 0.3]).turned(Rotation::from_euler_angles(0.7, 0.0, 0.0), [0.0, 2.0, 0.0]),
        thing([14.0, -5.0, 0.0], [16.5, -1.5, 1.1])
            .turned(Rotation::from_euler_angles(0.1, 0.15, 0.4), [15.0, -3.0, 0.0]),
        thing([19.0, -6.5, 0.0], [19.4, -6.1, 6.0])
            .turned(Rotation::from_euler_angles(-0.5, 0.1, 0.0), [19.0, -6.5, 0.0]),
    ];
    solids.extend(
        [[11.0, -0.5], [11.0, -4.5], [19.0, 0.0], [19.0, 4.5]]
            .map(|[x, y]| thing([x, y, 0.0], [x + 0.5, y + 0.5, 5.0])),
    );
    solids.extend(pierced(7.0, [0.5, 0.0], [3.3, 3.4]));
    solids.extend(pierced(15.0, [-4.6, 1.9], [-1.6, 4.6]));
    solids.extend(pierced(23.0, [0.5, 1.0], [3.5, 3.8]));
    Scene::crossing(solids, [0.0, 0.0, 2.0], [27.0, 0.0, 2.0], 120.0)
}
