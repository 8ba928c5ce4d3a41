//! Goals as people give them, and where they lie in `odom`.

use crate::geometry::{Geodetic, LocalFrame, Vec3};
use crate::pose::PoseEstimate;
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

/// A goal, and the pose when it was taken up, which fixes a goal in `body` and a height that was left out.
pub struct Anchor {
    pub goal: Goal,
    pub first: PoseEstimate,
}

impl Anchor {
    /// Goals on the Earth move in `odom` as the GNSS corrects it. `None` while there has been no fix.
    pub fn in_odom(&self, pose: &PoseEstimate) -> Option<Vec3> {
        let ([x, y, z], start) = (self.goal.position, self.first.odom_from_body);
        let given = Vec3::new(x, y, if z.is_nan() { 0.0 } else { z });
        let from_map = |place: Vec3| pose.map_from_odom.inverse_transform_point(&place.into()).coords;
        let mut place = match self.goal.frame {
            Frame::Body => {
                // Level, so that a drone's lean does not tilt it.
                let (sin, cos) = start.rotation.euler_angles().2.sin_cos();
                start.translation.vector + Vec3::new(cos * x - sin * y, sin * x + cos * y, given.z)
            }
            Frame::Map => pose.origin.map(|_| from_map(given))?,
            Frame::Geodetic => {
                let (earth, here) = (LocalFrame::new(pose.origin?), pose.position?);
                let height_m = if z.is_nan() { here.height_m } else { z };
                let mut place = from_map(earth.to_local(Geodetic { lat_deg: x, lon_deg: y, height_m }));
                // A far goal lies below the horizon, which is no reason to descend.
                place.z = pose.odom_from_body.translation.z + height_m - here.height_m;
                place
            }
            _ => given,
        };
        if z.is_nan() {
            place.z = start.translation.z;
        }
        Some(place)
    }
}
