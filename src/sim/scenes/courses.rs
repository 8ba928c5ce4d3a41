//! Short courses, each with one thing that a terrain map must get right.

use super::{Scene, SceneEntry};
use crate::geometry::{Rotation, Vec3};
use crate::sim::{Scripted, Solid, Surface, World};

const fn entry(name: &'static str, summary: &'static str, build: fn() -> Scene) -> SceneEntry {
    SceneEntry { name, preset: "car", summary, build }
}

pub const HOLE: SceneEntry = entry("hole", "a walled yard with a pit, a bottomless ditch and a drop", hole);
pub const CLIMB: SceneEntry = entry("climb", "a climb of 12% between curbs", || hill(0.12));
pub const DESCENT: SceneEntry = entry("descent", "a descent of 10% between curbs", || hill(-0.1));
pub const SIGNPOST: SceneEntry = entry("signpost", "a signpost, a speed bump, a gantry and a barrier arm", signpost);
pub const CROSSING: SceneEntry = entry("crossing", "two cars that cross ahead, and a crate that stays", crossing);

const HALF_WIDTH_M: f64 = 4.0;
const CURB_M: f64 = 0.12;

fn slab(surface: Surface, [x0, y0]: [f64; 2], [x1, y1]: [f64; 2], top_m: f64) -> Solid {
    Solid::between(surface, [x0, y0, top_m - 0.5], [x1, y1, top_m])
}

/// A level stretch between curbs. A negative height is a drop.
fn road([from_m, to_m]: [f64; 2], [left_curb_m, right_curb_m]: [f64; 2]) -> [Solid; 3] {
    [
        slab(Surface::Road, [from_m, -HALF_WIDTH_M], [to_m, HALF_WIDTH_M], 0.0),
        slab(Surface::Sidewalk, [from_m, HALF_WIDTH_M], [to_m, 40.0], left_curb_m),
        slab(Surface::Sidewalk, [from_m, -40.0], [to_m, -HALF_WIDTH_M], right_curb_m),
    ]
}

/// Posts along the way, which LiDAR odometry can hold on to.
fn posts(height_m: impl Fn(f64) -> f64) -> impl Iterator<Item = Solid> {
    (-3..9).map(move |post| {
        let (x_m, y_m) = (9.0 * f64::from(post), if post % 2 == 0 { 7.0 } else { 11.0 });
        Solid::between(Surface::Thing, [x_m, y_m, height_m(x_m) - 0.3], [x_m + 1.0, y_m + 1.0, height_m(x_m) + 4.0])
    })
}

/// From rest to 4 m/s and to rest again, over 18 m.
fn drive(
    solids: impl IntoIterator<Item = Solid>,
    height_m: impl Fn(f64) -> f64 + Copy + Send + Sync + 'static,
) -> Scene {
    let track = move |along_m: f64| Vec3::new(along_m, 0.0, height_m(along_m));
    let speeds = vec![(0.0, 0.0), (0.5, 0.0), (2.5, 4.0), (5.0, 4.0), (7.0, 0.0)];
    Scene::new(World::new(solids.into_iter().chain(posts(height_m)).collect()), Scripted { track, speeds }, 8.0)
}

fn hole() -> Scene {
    let yard = |low, high| slab(Surface::Road, low, high, 0.0);
    let solids = [
        // The yard ends in a drop at y = -6, and has a ditch from x = 26 to 27.5.
        yard([-40.0, -6.0], [14.0, 40.0]),
        yard([14.0, -6.0], [16.0, 2.0]),
        slab(Surface::Hole, [14.0, 2.0], [16.0, 4.0], -0.3),
        yard([14.0, 4.0], [16.0, 40.0]),
        yard([16.0, -6.0], [26.0, 40.0]),
        Solid::between(Surface::Sidewalk, [27.5, -6.0, -0.02], [70.0, 40.0, 0.0]),
        Solid::between(Surface::Thing, [-40.0, 13.0, 0.0], [70.0, 13.5, 2.5]),
    ];
    drive(solids, |_| 0.0)
}

/// The slope sets in over eight metres, in stretches of one.
fn hill(slope: f64) -> Scene {
    const FOOT_M: f64 = 6.0;
    const BEND_M: f64 = 8.0;
    let height_m = move |x_m: f64| {
        let bent_m = (x_m - FOOT_M).clamp(0.0, BEND_M);
        slope * (bent_m * bent_m / BEND_M / 2.0 + (x_m - FOOT_M - BEND_M).max(0.0))
    };
    let joints: Vec<_> =
        [-40.0].into_iter().chain((0..=8).map(|metre| FOOT_M + f64::from(metre))).chain([80.0]).collect();
    let stretch = |pair: &[f64]| {
        let (run_m, rise_m) = (pair[1] - pair[0], height_m(pair[1]) - height_m(pair[0]));
        road([pair[0] - 0.01, pair[0] + run_m.hypot(rise_m) + 0.01], [CURB_M, CURB_M.copysign(slope)]).map(|level| {
            let mut tilted =
                level.turned(Rotation::from_euler_angles(0.0, -rise_m.atan2(run_m), 0.0), [pair[0], 0.0, 0.0]);
            tilted.world_from_solid.translation.z += height_m(pair[0]);
            tilted
        })
    };
    drive(joints.windows(2).flat_map(stretch), height_m)
}

fn signpost() -> Scene {
    let thing = |low, high| Solid::between(Surface::Thing, low, high);
    // The bump is 8 cm high and 3.6 m long, in slices.
    let bump = (1..=16).map(|slice| {
        let half_m = 1.8 * (1.0 - f64::from(slice - 1) / 16.0).sqrt();
        slab(Surface::Road, [26.0 - half_m, -HALF_WIDTH_M], [26.0 + half_m, HALF_WIDTH_M], 0.005 * f64::from(slice))
    });
    let things = [
        thing([12.0, 2.4, 0.0], [12.08, 2.48, 2.2]),
        thing([12.0, 2.0, 1.5], [12.04, 2.9, 2.2]),
        thing([15.0, -5.0, 3.0], [16.0, 5.0, 3.6]),
        thing([17.0, -4.0, 0.9], [17.7, -1.6, 1.1]),
    ];
    // The curbs are high enough that the bump is no ramp onto them.
    drive(road([-40.0, 80.0], [0.18; 2]).into_iter().chain(bump).chain(things), |_| 0.0)
}

fn crossing() -> Scene {
    let parts = [([0.0, 0.0, 0.25], [1.8, 4.2, 0.9]), ([0.1, 0.8, 0.9], [1.7, 3.0, 1.45])];
    let car = |[lane_m, tail_m]: [f64; 2]| {
        parts.map(|([x0, y0, z0], [x1, y1, z1])| Solid {
            velocity_mps: Vec3::new(0.0, 6.0, 0.0),
            ..Solid::between(Surface::Thing, [lane_m + x0, tail_m + y0, z0], [lane_m + x1, tail_m + y1, z1])
        })
    };
    let rest = [
        slab(Surface::Road, [-100.0, -120.0], [140.0, 120.0], 0.0),
        Solid::between(Surface::Thing, [19.0, -2.6, 0.0], [19.8, -1.8, 0.4]),
    ];
    Scene { duration_s: 12.0, ..drive([[30.0, -24.0], [26.0, -54.0]].into_iter().flat_map(car).chain(rest), |_| 0.0) }
}
