//! Where an emulated device is, and what it would measure there.

use std::sync::{Arc, Mutex, PoisonError};

use super::Defects;
use super::lidar_faults::Shot;
use crate::cloud::JointSettings;
use crate::geometry::{Geodetic, Pose, Rotation, Vec3, pose_from};
use crate::sensors::ImuSample;
use crate::sim::{Noise, Scene};

pub const GEOID_SEPARATION_M: f64 = 54.3;

type Angles = Box<dyn Fn(f64) -> f64 + Send>;

/// The true angle of a joint, which its emulator drives and its laser's emulator follows.
#[derive(Clone, Default)]
pub struct Axle(Arc<Mutex<Option<Angles>>>);

impl Axle {
    /// `angle_rad` must hold for the recent past too, since a scan is made when it ends.
    pub fn follow(&self, angle_rad: impl Fn(f64) -> f64 + Send + 'static) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(Box::new(angle_rad));
    }

    pub fn angle_rad(&self, t_s: f64) -> f64 {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).as_ref().map_or(0.0, |angle_rad| angle_rad(t_s))
    }
}

/// What a navigation filter makes of the motion.
pub struct Solution {
    pub pose: Pose,
    pub place: Geodetic,
    pub velocity_mps: Vec3,
}

impl Solution {
    /// Roll to the right, pitch up, and heading clockwise from north.
    pub fn angles_deg(&self) -> [f64; 3] {
        let (roll, pitch, yaw) = self.pose.rotation.euler_angles();
        [roll.to_degrees(), -pitch.to_degrees(), (90.0 - yaw.to_degrees()).rem_euclid(360.0)]
    }
}

/// The unit vector that is turned so far to the left, and then up.
pub fn direction(angles_deg: [f64; 2]) -> Vec3 {
    let [(left, ahead), (up, level)] = angles_deg.map(|degrees| degrees.to_radians().sin_cos());
    Vec3::new(level * ahead, level * left, up)
}

/// An emulated device's place in a scene.
pub struct Placement {
    pub scene: Arc<Scene>,
    pub body_from_sensor: Pose,
    pub noise: Noise,
    /// A joint's own, or the one that a laser rides on as `joint` says.
    pub axle: Axle,
    pub joint: Option<JointSettings>,
    pub defects: Defects,
    /// When it got stuck, while it is.
    pub stuck_s: Option<f64>,
}

impl Placement {
    pub fn world_from_sensor(&self, t_s: f64) -> Pose {
        let at_rest = self.scene.motion.pose_at(t_s) * self.body_from_sensor;
        self.joint.as_ref().map_or(at_rest, |joint| at_rest * joint.rest_from_sensor(self.axle.angle_rad(t_s)))
    }

    /// Where a point of the world is on the Earth, and `world_from_enu` there.
    pub fn on_earth(&self, position_m: &Vec3) -> (Geodetic, Rotation) {
        let place = self.scene.earth.to_geodetic(position_m);
        (place, self.scene.earth.local_from_enu(place).rotation)
    }

    /// What a perfect IMU would read here, on the round and turning Earth.
    pub fn inertial(&self, t_s: f64) -> ImuSample {
        const EARTH_RADPS: f64 = 7.292_115e-5;
        let (motion, arm_m, pose) =
            (&self.scene.motion, &self.body_from_sensor.translation.vector, self.world_from_sensor(t_s));
        let (place, world_from_enu) = self.on_earth(&pose.translation.vector);
        let (sin_lat, cos_lat) = place.lat_deg.to_radians().sin_cos();
        let gravity_mps2 = world_from_enu * Vec3::z() * 9.780_327 * (1.0 + 0.005_279 * sin_lat * sin_lat);
        let spin_radps = world_from_enu * Vec3::new(0.0, cos_lat, sin_lat) * EARTH_RADPS;
        let coriolis_mps2 = 2.0 * spin_radps.cross(&motion.velocity_mps(t_s, arm_m));
        ImuSample {
            angular_rate_radps: self.body_from_sensor.rotation.inverse() * motion.angular_rate_radps(t_s)
                + pose.rotation.inverse() * spin_radps,
            specific_force_mps2: pose.rotation.inverse()
                * (motion.acceleration_mps2(t_s, arm_m) + gravity_mps2 + coriolis_mps2),
        }
    }

    /// A filter's errors wander slowly, with little noise on top.
    pub fn solution(&mut self, t_s: f64, sigma_m: f64, sigma_deg: f64) -> Solution {
        let truth = self.world_from_sensor(t_s);
        let mut error = |sigma: f64, phase: f64| {
            Vec3::new(0.31, 0.23, 0.17).map(|radps| (radps * t_s + phase).sin()) * sigma
                + self.noise.vector(sigma / 10.0)
        };
        let turn = Rotation::from_scaled_axis(error(sigma_deg.to_radians(), 2.0));
        let pose = pose_from(truth.translation.vector + error(sigma_m, 0.0), turn * truth.rotation);
        let velocity_mps = self.scene.motion.velocity_mps(t_s, &self.body_from_sensor.translation.vector);
        let place = self.scene.earth.to_geodetic(&pose.translation.vector);
        Solution { pose, place, velocity_mps: velocity_mps + self.noise.vector(0.005) }
    }

    /// Along a beam that is turned so far to the left, and then up.
    pub fn range_m(
        &mut self,
        world_from_sensor: &Pose,
        angles_deg: [f64; 2],
        most_m: f32,
        sigma_m: f64,
        t_s: f64,
    ) -> Option<f64> {
        let (origin_m, direction) =
            (world_from_sensor.translation.vector, world_from_sensor.rotation * direction(angles_deg));
        let echo = self.echo(&Shot { origin_m, direction, azimuth_deg: angles_deg[0], t_s }, most_m)?;
        Some(f64::from(echo.range_m) + self.noise.normal(sigma_m))
    }

    /// What a USB adapter and the host's scheduler add: mostly a millisecond or so, and now and then much more.
    pub fn usb_delay_s(&mut self) -> f64 {
        0.0002 + self.noise.0.f64() * if self.noise.0.f64() < 0.1 { 0.016 } else { 0.002 }
    }
}
