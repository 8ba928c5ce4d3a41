//! The room round the start that is taken as free, and the rules that end that.

use super::sight::Room;
use super::{Hull, PlanSettings};
use crate::geometry::{Stamp, Vehicle, VehicleKind};
use crate::pose::{LONGEST_POSE_GAP_S, PoseEstimate};

/// Whoever starts the vehicle vouches for its blind zone, and the map then records whatever else is there. So the room
/// holds only for as long as that map does, and it is never granted twice.
#[derive(Clone, Copy, Debug, Default)]
pub enum AssumedRoom {
    #[default]
    AwaitingPose,
    Granted {
        room: Room,
        last_good_pose: Stamp,
    },
    Ended,
}

impl AssumedRoom {
    pub fn room(&self) -> Option<Room> {
        match self {
            Self::Granted { room, .. } => Some(*room),
            _ => None,
        }
    }

    /// To be told of every good pose, goal or no goal.
    pub fn follow(&mut self, pose: &PoseEstimate, settings: &PlanSettings, vehicle: &Vehicle) {
        let centre_m = pose.odom_from_body.translation.vector;
        *self = match *self {
            Self::AwaitingPose => {
                let half_height_m =
                    if vehicle.kind == VehicleKind::Drone { settings.assume_free_height_m } else { f64::INFINITY };
                let room = Room { centre_m, radius_m: settings.assume_free_m, half_height_m };
                Self::Granted { room, last_good_pose: pose.time }
            }
            Self::Granted { room, last_good_pose } => {
                let reach_m = Hull::of(vehicle).reach_m() + 3.0 * settings.clearance_m;
                let has_left = (centre_m - room.centre_m).xy().norm() > room.radius_m + reach_m;
                let was_lost_for_long = pose.time.since(last_good_pose) > LONGEST_POSE_GAP_S;
                if has_left || was_lost_for_long {
                    Self::Ended
                } else {
                    Self::Granted { room, last_good_pose: pose.time }
                }
            }
            Self::Ended => Self::Ended,
        };
    }

    /// What was seen solid in the room is unknown once the map is wiped, and must not then count as free.
    pub fn on_map_wiped(&mut self) {
        if let Self::Granted { .. } = self {
            *self = Self::Ended;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Pose;

    #[test]
    fn the_room_ends_for_good_when_it_is_left_the_pose_is_long_lost_or_the_map_is_wiped() {
        let (settings, vehicle) = (PlanSettings { assume_free_m: 5.0, ..PlanSettings::default() }, Vehicle::default());
        // The time and the place of the second pose, whether the map is wiped before it, and whether the room holds.
        for (t_s, x_m, is_wiped, holds) in [
            (0.1, 0.0, false, true),
            (2.9, 8.0, false, true),
            (3.1, 0.0, false, false),
            (0.1, 9.0, false, false),
            (0.1, 0.0, true, false),
        ] {
            let mut assumed = AssumedRoom::default();
            for (index, (t_s, x_m)) in [(0.0, 0.0), (t_s, x_m), (t_s + 0.1, 0.0)].into_iter().enumerate() {
                let odom_from_body = Pose::translation(x_m, 0.0, 0.0);
                let pose = PoseEstimate { time: Stamp::from_s(t_s), odom_from_body, ..PoseEstimate::default() };
                assumed.follow(&pose, &settings, &vehicle);
                if is_wiped && index == 0 {
                    assumed.on_map_wiped();
                }
            }
            assert_eq!(assumed.room().is_some(), holds, "{t_s} s, {x_m} m, wiped: {is_wiped}");
        }
    }
}
