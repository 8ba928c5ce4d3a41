//! What the estimator gives.

use crate::geometry::{Geodetic, Pose, Rotation, Stamp, Vec3, pose_from};
use crate::protocol::{self, PoseQuality};

#[derive(Clone, Copy, Debug, Default)]
pub struct PoseEstimate {
    pub time: Stamp,
    pub quality: PoseQuality,
    /// The bits of [`protocol::Pose`].
    pub sources: u16,
    pub odom_from_body: Pose,
    pub velocity_odom_mps: Vec3,
    pub angular_rate_body_radps: Vec3,
    pub map_from_odom: Pose,
    /// Where `body` is on the Earth.
    pub position: Option<Geodetic>,
    /// The origin of `map`.
    pub origin: Option<Geodetic>,
    pub position_sigma_m: Vec3,
    pub velocity_sigma_mps: Vec3,
    pub attitude_sigma_rad: Vec3,
}

impl PoseEstimate {
    /// `odom_from_body` at a nearby time, if the vehicle keeps its speed and its rate of turn.
    pub fn predict(&self, time: Stamp) -> Pose {
        let dt_s = time.since(self.time);
        let rotation = self.odom_from_body.rotation;
        let half_turn = Rotation::from_scaled_axis(rotation * self.angular_rate_body_radps * (dt_s / 2.0));
        let position = self.odom_from_body.translation.vector + half_turn * self.velocity_odom_mps * dt_s;
        pose_from(position, half_turn * half_turn * rotation)
    }

    pub fn message(&self) -> protocol::Pose {
        let triple = |place: Option<Geodetic>| place.map_or([f64::NAN; 3], |at| [at.lat_deg, at.lon_deg, at.height_m]);
        let single = |vector: Vec3| vector.cast::<f32>().into();
        let [lat_deg, lon_deg, height_m] = triple(self.position);
        protocol::Pose {
            quality: self.quality,
            sources: self.sources,
            position_m: self.odom_from_body.translation.vector.into(),
            orientation: self.odom_from_body.rotation.coords.into(),
            velocity_mps: single(self.velocity_odom_mps),
            angular_rate_radps: single(self.angular_rate_body_radps),
            map_from_odom_m: self.map_from_odom.translation.vector.into(),
            map_from_odom_orientation: self.map_from_odom.rotation.coords.into(),
            lat_deg,
            lon_deg,
            height_m,
            origin: triple(self.origin),
            position_sigma_m: single(self.position_sigma_m),
            velocity_sigma_mps: single(self.velocity_sigma_mps),
            attitude_sigma_rad: single(self.attitude_sigma_rad),
        }
    }
}
