//! The street again, for a car that steers itself, with someone who crosses in front of it.

use super::{Scene, SceneEntry, street};
use crate::geometry::Vec3;
use crate::sim::{Solid, Surface, World};

pub const ENTRY: SceneEntry =
    SceneEntry { name: "town", preset: "car", summary: "a drive down a street that someone crosses", build };

/// The walker comes out from between two houses on the right, and would meet a car that did not wait.
const CROSSING_M: f64 = 29.8;
const WALKING_MPS: f64 = 1.1;
const MEETS_S: f64 = 11.5;
/// By then the walker has gone into a house on the left.
const INDOORS_S: f64 = 20.0;

fn build() -> Scene {
    let (street, y_m) = ((street::ENTRY.build)(), -1.0 - WALKING_MPS * MEETS_S);
    let walker = Solid {
        velocity_mps: Vec3::y() * WALKING_MPS,
        during_s: f64::NEG_INFINITY..INDOORS_S,
        ..Solid::between(Surface::Thing, [CROSSING_M, y_m, 0.0], [CROSSING_M + 0.5, y_m + 0.4, 1.8])
    };
    let world = World::new(street.world.solids.into_iter().chain([walker]).collect());
    Scene { world, goal_m: Some(Vec3::new(42.0, -1.0, 0.0)), duration_s: 40.0, ..street }
}
