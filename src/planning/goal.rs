//! Goals as people give them, and where they lie in `odom`.

use crate::geometry::Geodetic;
use crate::protocol::{Frame, Goal};
use crate::setting::choice;

const FARTHEST_M: f64 = 1e7;

choice! {
    /// The coordinates of a goal.
    pub enum GoalFrame {
        Odom = "odom",
        /// From the vehicle, as it stands when the goal is taken up.
        Body = "body",
        Map = "map",
        Geodetic = "geodetic",
    }
}

/// A goal from two numbers, which leave the height to the vehicle, or three.
pub fn goal_from(numbers: &[f64], frame: GoalFrame, id: u32) -> Result<Goal, &'static str> {
    let position = match *numbers {
        [x, y] => [x, y, f64::NAN],
        [x, y, z] => [x, y, z],
        _ => return Err("give two or three numbers: x, y and z, or latitude, longitude and height"),
    };
    let frame = match frame {
        GoalFrame::Odom => Frame::Odom,
        GoalFrame::Body => Frame::Body,
        GoalFrame::Map => Frame::Map,
        GoalFrame::Geodetic => Frame::Geodetic,
    };
    let goal = Goal { id, frame, position };
    check_goal(&goal).map(|()| goal)
}

pub fn check_goal(goal: &Goal) -> Result<(), &'static str> {
    let [x, y, z] = goal.position;
    let z = if z.is_nan() { 0.0 } else { z };
    match goal.frame {
        Frame::Geodetic if Geodetic { lat_deg: x, lon_deg: y, height_m: z }.is_plausible() => Ok(()),
        Frame::Geodetic => Err("the goal is not a place on Earth; give latitude, then longitude, in degrees"),
        Frame::Unknown => Err("the goal's frame is not known; give it in odom, body, map or geodetic"),
        _ if [x, y, z].iter().all(|value| value.abs() < FARTHEST_M) => Ok(()),
        _ => Err("the goal must be finite and within 10,000 km; give it in metres"),
    }
}
