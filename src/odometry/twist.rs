//! Steady motion.

use nalgebra::Rotation3;

use crate::geometry::{Pose, Rotation, Vec3, pose_from};

/// `turn * vector`, spelt out because nalgebra's product is not always inlined into the loops over points.
#[inline(always)]
pub fn turned(turn: &Rotation3<f64>, vector: &Vec3) -> Vec3 {
    let [a, b, c] = &turn.matrix().data.0;
    let row = |row: usize| a[row] * vector.x + b[row] * vector.y + c[row] * vector.z;
    Vec3::new(row(0), row(1), row(2))
}

/// A velocity and a rate of turn, along the moving frame's own axes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Twist {
    pub mps: Vec3,
    pub radps: Vec3,
}

impl Twist {
    /// What makes this move in this time.
    pub fn of(earlier_from_later: &Pose, dt_s: f64) -> Self {
        let turn = earlier_from_later.rotation.scaled_axis();
        let chord_m = Rotation::from_scaled_axis(-turn / 2.0) * earlier_from_later.translation.vector;
        if dt_s > 0.0 { Self { mps: chord_m / dt_s, radps: turn / dt_s } } else { Self::default() }
    }

    pub fn after(&self, dt_s: f64) -> Pose {
        let half_turn = Rotation::from_scaled_axis(self.radps * (dt_s / 2.0));
        pose_from(half_turn * self.mps * dt_s, half_turn * half_turn)
    }

    pub fn less(&self, other: &Self) -> Self {
        Self { mps: self.mps - other.mps, radps: self.radps - other.radps }
    }

    /// Where a point that was seen `dt_s` from now is in the frame of now, to first order.
    #[inline(always)]
    pub fn carry(&self, point_m: &Vec3, dt_s: f64) -> Vec3 {
        point_m + (self.mps + self.radps.cross(point_m)) * dt_s
    }
}
