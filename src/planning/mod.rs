//! Ways to a goal, in the air and on the ground, and the checks that make the next waypoint safe.

mod air;
mod assumed;
mod course;
mod forecast;
mod goal;
mod ground;
mod hull;
mod navigator;
mod route;
mod router;
mod settings;
mod sight;
mod steering;
#[cfg(test)]
mod tests;
mod traffic;
mod way;
mod yielding;

pub use air::Air;
pub use course::{Course, Query, Waypoint};
pub use goal::{Anchor, GoalFrame, check_goal, goal_from};
pub use ground::{Ground, flatten};
pub use hull::Hull;
pub use navigator::{Navigator, Surroundings};
pub use route::{corners, length_m};
pub use settings::{PlanSettings, Planner};
