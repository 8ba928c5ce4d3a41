//! The scenes that `demo` can show.

mod avenue;
mod courses;
mod lane;
mod maze;
mod office;
mod ruin;
mod street;
mod town;
mod village;
mod window;
mod yard;

use super::{Motion, Solid, World};
use crate::geometry::{Geodetic, LocalFrame, NS_PER_S, Pose, Vec3};

/// A world, and a vehicle's way through it.
pub struct Scene {
    pub world: World,
    pub motion: Box<dyn Motion>,
    /// Where the world lies on the Earth.
    pub earth: LocalFrame,
    /// The UTC of time 0.
    pub start_utc_ns: i64,
    pub duration_s: f64,
    /// Where the vehicle is to go when the pipeline steers it, in place of `motion`.
    pub goal_m: Option<Vec3>,
}

impl Scene {
    pub fn new(world: World, motion: impl Motion + 'static, duration_s: f64) -> Self {
        Self {
            world,
            motion: Box::new(motion),
            earth: LocalFrame::new(Geodetic { lat_deg: 40.63, lon_deg: -8.66, height_m: 70.0 }),
            // Two seconds before the new year of 2026, so that every run crosses the hour, the day and the year.
            start_utc_ns: 1_767_225_598 * NS_PER_S,
            duration_s,
            goal_m: None,
        }
    }

    /// A scene whose vehicle stands still unless it is steered.
    fn crossing(solids: Vec<Solid>, start_m: [f64; 3], goal_m: [f64; 3], duration_s: f64) -> Self {
        Self { goal_m: Some(goal_m.into()), ..Self::new(World::new(solids), move |_| Pose::from(start_m), duration_s) }
    }
}

pub struct SceneEntry {
    pub name: &'static str,
    /// The vehicle that it is made for.
    pub preset: &'static str,
    pub summary: &'static str,
    pub build: fn() -> Scene,
}

impl SceneEntry {
    /// What it changes in its preset.
    pub fn settings(&self) -> &'static [(&'static str, &'static str)] {
        if self.name == village::ENTRY.name { village::SETTINGS } else { &[] }
    }
}

/// The first scene of each preset is that preset's default.
pub const SCENES: &[SceneEntry] = &[
    town::ENTRY,
    street::ENTRY,
    courses::HOLE,
    courses::CLIMB,
    courses::DESCENT,
    courses::SIGNPOST,
    courses::CROSSING,
    avenue::ENTRY,
    yard::ENTRY,
    office::ENTRY,
    window::ENTRY,
    maze::ENTRY,
    ruin::ENTRY,
    lane::ENTRY,
    village::ENTRY,
];
