//! How the simulated vehicle moves.

use crate::geometry::{Pose, Rotation, Vec3, pose_from};

/// The step of the numerical derivatives.
const STEP_S: f64 = 0.002;

/// The true `world_from_body`, where the world is east-north-up.
pub trait Motion: Send + Sync {
    fn pose_at(&self, t_s: f64) -> Pose;

    /// Of a point fixed to the body, along the world's axes.
    fn velocity_mps(&self, t_s: f64, in_body_m: &Vec3) -> Vec3 {
        let at = |t_s| self.pose_at(t_s).transform_point(&(*in_body_m).into());
        (at(t_s + STEP_S) - at(t_s - STEP_S)) / (2.0 * STEP_S)
    }

    /// Of a point fixed to the body, along the world's axes, without gravity.
    fn acceleration_mps2(&self, t_s: f64, in_body_m: &Vec3) -> Vec3 {
        (self.velocity_mps(t_s + STEP_S, in_body_m) - self.velocity_mps(t_s - STEP_S, in_body_m)) / (2.0 * STEP_S)
    }

    /// About the body's axes.
    fn angular_rate_radps(&self, t_s: f64) -> Vec3 {
        (self.pose_at(t_s - STEP_S).rotation.inverse() * self.pose_at(t_s + STEP_S).rotation).scaled_axis()
            / (2.0 * STEP_S)
    }
}

impl<F: Fn(f64) -> Pose + Send + Sync> Motion for F {
    fn pose_at(&self, t_s: f64) -> Pose {
        self(t_s)
    }
}

/// A drive along a smooth track, facing along it.
pub struct Scripted<Track> {
    /// The position after a distance in metres.
    pub track: Track,
    /// Times, rising from 0, and the speeds then. The speed changes smoothly in between, and holds outside.
    pub speeds: Vec<(f64, f64)>,
}

impl<Track> Scripted<Track> {
    fn distance_m(&self, t_s: f64) -> f64 {
        let (Some(first), Some(last)) = (self.speeds.first(), self.speeds.last()) else { return 0.0 };
        let leg_m = |pair: &[(f64, f64)]| {
            let ((from_s, from_mps), (to_s, to_mps)) = (pair[0], pair[1]);
            let share = ((t_s - from_s) / (to_s - from_s)).clamp(0.0, 1.0);
            // The integral of a smoothstep.
            (to_s - from_s) * (from_mps * share + (to_mps - from_mps) * share.powi(3) * (1.0 - share / 2.0))
        };
        first.1 * t_s.min(0.0) + self.speeds.windows(2).map(leg_m).sum::<f64>() + last.1 * (t_s - last.0).max(0.0)
    }
}

impl<Track: Fn(f64) -> Vec3 + Send + Sync> Motion for Scripted<Track> {
    fn pose_at(&self, t_s: f64) -> Pose {
        let distance_m = self.distance_m(t_s);
        let ahead = (self.track)(distance_m + 0.05) - (self.track)(distance_m - 0.05);
        let rotation = Rotation::from_euler_angles(0.0, -ahead.z.atan2(ahead.xy().norm()), ahead.y.atan2(ahead.x));
        pose_from((self.track)(distance_m), rotation)
    }
}
