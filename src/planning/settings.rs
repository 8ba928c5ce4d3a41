//! The planner's settings.

use super::{GoalFrame, goal_from};
use crate::protocol::Goal;
use crate::setting::settings;

settings! {
    /// The way to a goal.
    pub struct PlanSettings {
        /// Whether goals are taken. A drone plans on the 3D map; others on the terrain grid, or else the indoor one.
        enabled: bool = true;
        /// A goal to start with: x, y and z, or latitude, longitude and height. Without the third, the vehicle keeps its height.
        goal: Option<Vec<f64>> = None;
        /// The coordinates of that goal. `body` is from where the vehicle starts.
        goal_frame: GoalFrame = GoalFrame::Odom;
    }
}

impl PlanSettings {
    pub fn first_goal(&self) -> Result<Option<Goal>, &'static str> {
        self.goal.as_ref().map(|numbers| goal_from(numbers, self.goal_frame, 0)).transpose()
    }
}
