//! The recent poses, so that each point can be placed by the pose at its own time.

use std::collections::VecDeque;

use super::PoseEstimate;
use crate::geometry::{Pose, Stamp, interpolate};
use crate::protocol::PoseQuality;

const CAPACITY: usize = 2048;
/// The longest that a pose is carried forward, or bridged to the next.
const REACH_S: f64 = 0.35;

pub struct PoseHistory {
    poses: VecDeque<PoseEstimate>,
}

impl Default for PoseHistory {
    fn default() -> Self {
        Self { poses: VecDeque::with_capacity(CAPACITY) }
    }
}

impl PoseHistory {
    /// Adds a pose, in place of any that are not older than it.
    pub fn push(&mut self, estimate: PoseEstimate) {
        self.poses.truncate(self.poses.partition_point(|pose| pose.time < estimate.time));
        if self.poses.len() == CAPACITY {
            self.poses.pop_front();
        }
        self.poses.push_back(estimate);
    }

    pub fn newest(&self) -> Option<&PoseEstimate> {
        self.poses.back()
    }

    /// `odom_from_body`, if it is known well enough at that time to accumulate on.
    pub fn at(&self, time: Stamp) -> Option<Pose> {
        let is_usable =
            |pose: &&PoseEstimate| pose.quality == PoseQuality::Good && time.since(pose.time).abs() <= REACH_S;
        let next = self.poses.partition_point(|pose| pose.time <= time);
        let before = next.checked_sub(1).and_then(|index| self.poses.get(index)).filter(is_usable);
        match (before, self.poses.get(next).filter(is_usable)) {
            (Some(a), Some(b)) => {
                Some(interpolate(&a.odom_from_body, &b.odom_from_body, time.since(a.time) / b.time.since(a.time)))
            }
            (before, after) => Some(before.or(after)?.predict(time)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Vec3;

    #[test]
    fn interpolates_between_poses_and_predicts_only_a_little_past_them() {
        let mut history = PoseHistory::default();
        for t_s in [1.0, 1.1] {
            history.push(PoseEstimate {
                time: Stamp::from_s(t_s),
                quality: PoseQuality::Good,
                odom_from_body: Pose::translation(10.0 * t_s, 0.0, 0.0),
                velocity_odom_mps: Vec3::new(10.0, 0.0, 0.0),
                ..PoseEstimate::default()
            });
        }
        let x_mm = |t_s| history.at(Stamp::from_s(t_s)).map(|pose| (pose.translation.x * 1e3).round());
        assert_eq!([x_mm(1.025), x_mm(1.3), x_mm(2.0), x_mm(0.0)], [Some(10_250.0), Some(13_000.0), None, None]);
    }
}
