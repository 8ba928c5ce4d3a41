//! Where the road is expected to go, from how the vehicle has just moved.

use crate::geometry::{Pose, Vec3};

/// The curve and the grade are averaged over this much travel. The grade needs more, as the body bobs.
const CURVE_M: f64 = 2.0;
const GRADE_M: f64 = 6.0;

/// Once the vehicle moves, its pitch plays no part.
#[derive(Default)]
pub struct Course {
    /// The cosine and the sine of the yaw.
    heading: [f64; 2],
    /// The position and the yaw when the curve was last measured.
    last: Option<(Vec3, f64)>,
    curvature_per_m: f64,
    grade: f64,
}

impl Course {
    pub fn follow(&mut self, frame_from_body: &Pose) {
        let (position_m, (_, pitch_rad, yaw_rad)) =
            (frame_from_body.translation.vector, frame_from_body.rotation.euler_angles());
        self.heading = [yaw_rad.cos(), yaw_rad.sin()];
        let Some((last_m, last_rad)) = self.last else {
            (self.last, self.grade) = (Some((position_m, yaw_rad)), -pitch_rad);
            return;
        };
        let [on_m, _] = self.turned(&(position_m - last_m));
        if on_m.abs() > 0.25 {
            let share = |over_m: f64| (on_m.abs() / over_m).min(1.0);
            let curvature_per_m = ((yaw_rad - last_rad).sin() / on_m).clamp(-0.1, 0.1);
            self.curvature_per_m += (curvature_per_m - self.curvature_per_m) * share(CURVE_M);
            self.grade += ((position_m.z - last_m.z) / on_m - self.grade) * share(GRADE_M);
            self.last = Some((position_m, yaw_rad));
        }
    }

    /// How far a vector goes ahead and to the left.
    pub fn turned(&self, vector: &Vec3) -> [f64; 2] {
        let [cos, sin] = self.heading;
        [cos * vector.x + sin * vector.y, cos * vector.y - sin * vector.x]
    }

    /// How far a point, measured from the body origin, is along the course, to the left of it and above it.
    pub fn locate(&self, from_body_m: &Vec3) -> [f32; 3] {
        let ([x, y], per_m) = (self.turned(from_body_m), self.curvature_per_m);
        let along_m = if per_m.abs() < 1e-6 { x } else { (x * per_m).atan2(1.0 - y * per_m) / per_m };
        // The distance from a circle, in a form that holds as it straightens.
        let bent_m = 2.0 * y - per_m * (x * x + y * y);
        let across_m = bent_m / (1.0 + (1.0 - per_m * bent_m).max(0.0).sqrt());
        [along_m, across_m, from_body_m.z - self.grade * x].map(|value_m| value_m as f32)
    }
}
