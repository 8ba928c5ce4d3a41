//! A town street with curbs, parked cars and a pothole, and a car that steers round the pothole.

use super::{Scene, SceneEntry};
use crate::geometry::Vec3;
use crate::sim::{Scripted, Solid, Surface, World};

pub const ENTRY: SceneEntry =
    SceneEntry { name: "street", preset: "car", summary: "a street with curbs, parked cars and a pothole", build };

const ALONG_M: [f64; 2] = [-60.0, 160.0];
const HALF_WIDTH_M: f64 = 4.5;
const CURB_M: f64 = 0.13;
const POTHOLE_M: [[f64; 2]; 2] = [[50.0, -2.0], [51.4, -0.8]];

fn parked_car(x_m: f64, y_m: f64) -> impl Iterator<Item = Solid> {
    let part = move |low: [f64; 3], high: [f64; 3]| {
        Solid::between(Surface::Thing, [x_m + low[0], y_m + low[1], low[2]], [x_m + high[0], y_m + high[1], high[2]])
    };
    let wheel = move |[x, y]: [f64; 2]| part([x, y, 0.0], [x + 0.6, y + 0.2, 0.6]);
    let wheels = [[0.5, -0.9], [0.5, 0.7], [3.1, -0.9], [3.1, 0.7]].map(wheel);
    [part([0.0, -0.9, 0.22], [4.2, 0.9, 0.9]), part([0.7, -0.8, 0.9], [3.0, 0.8, 1.45])].into_iter().chain(wheels)
}

fn build() -> Scene {
    let ([start, end], [[hole_x0, hole_y0], [hole_x1, hole_y1]]) = (ALONG_M, POTHOLE_M);
    let slab = |surface, low: [f64; 2], high: [f64; 2], top_m| {
        Solid::between(surface, [low[0], low[1], -1.0], [high[0], high[1], top_m])
    };
    let mut solids = vec![
        slab(Surface::Road, [start, -HALF_WIDTH_M], [hole_x0, HALF_WIDTH_M], 0.0),
        slab(Surface::Road, [hole_x1, -HALF_WIDTH_M], [end, HALF_WIDTH_M], 0.0),
        slab(Surface::Road, [hole_x0, -HALF_WIDTH_M], [hole_x1, hole_y0], 0.0),
        slab(Surface::Road, [hole_x0, hole_y1], [hole_x1, HALF_WIDTH_M], 0.0),
        slab(Surface::Hole, POTHOLE_M[0], POTHOLE_M[1], -0.2),
    ];
    for side in [-1.0, 1.0] {
        solids.push(slab(Surface::Sidewalk, [start, side * HALF_WIDTH_M], [end, side * 30.0], CURB_M));
        for block in 0..9 {
            let (x_m, setback_m) = (start + 24.0 * f64::from(block) + 5.0 * side, 8.0 + f64::from(block % 3));
            solids.push(Solid::between(Surface::Thing, [x_m, side * setback_m, 0.0], [x_m + 18.0, side * 20.0, 7.0]));
            solids.push(Solid::between(Surface::Thing, [x_m + 4.0, side * 5.2, 0.0], [x_m + 4.2, side * 5.4, 5.0]));
        }
    }
    for (x_m, y_m) in
        [(8.0, 3.45), (14.0, 3.45), (24.0, -3.45), (33.0, 3.45), (66.0, -3.45), (72.0, 3.45), (80.0, -3.45)]
    {
        solids.extend(parked_car(x_m, y_m));
    }
    let track = |along_m: f64| Vec3::new(along_m, -1.0 + 1.9 * (-((along_m - 50.0) / 12.0).powi(2)).exp(), 0.0);
    let speeds = vec![(0.0, 0.0), (1.0, 0.0), (5.0, 7.0), (9.5, 7.0), (13.5, 0.0)];
    Scene::new(World::new(solids), Scripted { track, speeds }, 14.0)
}
