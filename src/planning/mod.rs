//! Ways to a goal, in the air and on the ground, and the checks that make the next waypoint safe.

mod goal;
mod settings;

pub use goal::{GoalFrame, check_goal, goal_from};
pub use settings::PlanSettings;
