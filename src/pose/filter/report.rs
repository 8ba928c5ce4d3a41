//! What the filter says of the vehicle.

use super::covariance::*;
use super::{Filter, Setup, Source};
use crate::geometry::{Geodetic, Pose, Rotation, Vec3, pose_from};
use crate::pose::PoseEstimate;
use crate::pose::frozen::Speed;
use crate::pose::settings::Level;
use crate::protocol::{self, PoseQuality};

/// With roll or pitch less certain than this, sweeps are not laid over each other.
const WORST_TILT_RAD: f64 = 0.03;
/// At the start they also wait until what is left to correct is this small, or for this long.
const SETTLED_TILT_RAD: f64 = 0.003;
const SETTLING_S: f64 = 2.0;
/// Certainty ebbs between updates, which must not make the quality flicker.
const BETWEEN_UPDATES_S: f64 = 0.3;
/// The sigma of an angle that could be anything.
const ANY_ANGLE_RAD: f64 = 1.8;
/// The sigma of roll and pitch where nothing feels gravity: the slope of a steep road.
const ANY_SLOPE_RAD: f64 = 0.05;

impl Filter {
    pub(super) fn note_levelling(&mut self) {
        let state = &self.state;
        if state.sigma_enu(|about| Row::ZERO.with(ATTITUDE, about)).xy().max() > WORST_TILT_RAD {
            self.levelled = None;
        } else if self.levelled.is_none_or(|levelled| levelled > self.now) {
            // Tilt that an accelerometer's bias makes up for does not show, and so will not be corrected soon.
            let showing = |about: Vec3| {
                Row::ZERO
                    .with(ATTITUDE, about)
                    .with(ACCEL_BIAS, state.nav_from_body.inverse() * state.up().cross(&about) / self.gravity_mps2())
            };
            let is_settled = self.is_fresh(Source::Tilt) || state.sigma_enu(showing).xy().max() < SETTLED_TILT_RAD;
            self.levelled =
                if is_settled { Some(self.now) } else { self.levelled.or(Some(self.now.plus_s(SETTLING_S))) };
        }
    }

    /// The speed over the ground, if an IMU carries it.
    pub fn felt_speed(&self) -> Option<Speed> {
        let level_mps = (self.state.nav_from_enu.inverse() * self.state.velocity_at(&Vec3::zeros())).xy();
        self.imu.map(|_| Speed { mps: level_mps.norm(), error_mps: 3.0 * self.state.drift_mps() })
    }

    pub fn first_fix(&self) -> Option<Geodetic> {
        self.earth.map(|earth| earth.frame.origin)
    }

    /// Where `body` is, and `enu_from_body` there.
    pub fn on_earth(&self) -> Option<(Geodetic, Rotation)> {
        let place = self.earth?.frame.to_geodetic(&self.state.position_at(&Vec3::zeros()));
        Some((place, self.state.nav_from_enu.inverse() * self.state.nav_from_body))
    }

    pub fn odom_from_body(&self, setup: &Setup) -> Pose {
        let pose = self.state.odom_from_body();
        match setup.settings.level {
            Level::Road => {
                let heading = Rotation::from_euler_angles(0.0, 0.0, pose.rotation.euler_angles().2);
                pose_from(pose.translation.vector.xy().push(0.0), heading) * self.road_from_body
            }
            Level::Gravity if self.measures_tilt() => pose,
            // The filter follows the road, and the body rides on that.
            Level::Gravity => pose * self.road_from_body,
        }
    }

    /// All but the place on the Earth. `None` while no sensor has said anything of position or motion.
    pub fn estimate(&self, setup: &Setup) -> Option<PoseEstimate> {
        let bits = [
            (Source::Gnss, protocol::Pose::GNSS),
            (Source::Heading, protocol::Pose::HEADING),
            (Source::Ins, protocol::Pose::INS),
            (Source::Attitude, protocol::Pose::INS),
            (Source::Wheels, protocol::Pose::WHEELS),
            (Source::Lidar, protocol::Pose::LIDAR),
            (Source::Ride, protocol::Pose::INCLINOMETER),
            (Source::External, protocol::Pose::EXTERNAL),
        ];
        let imu_bit = if self.imu.is_some() { protocol::Pose::IMU } else { 0 };
        let sources =
            bits.into_iter().filter(|(source, _)| self.is_fresh(*source)).fold(imu_bit, |all, (_, bit)| all | bit);
        if sources == 0 {
            return None;
        }
        let (state, origin) = (&self.state, Vec3::zeros());
        let mut position_sigma_m = state.sigma_enu(|along| state.position_row(&origin, along));
        let mut velocity_sigma_mps = state.sigma_enu(|along| state.velocity_row(&origin, along));
        let mut attitude_sigma_rad = state.sigma_enu(|about| Row::ZERO.with(ATTITUDE, about));
        let is_level_known = self.imu.is_none() || self.levelled.is_some_and(|levelled| levelled <= self.now);
        let lacks_road = setup.settings.level == Level::Road && !self.is_fresh(Source::Ride);
        let is_good = is_level_known
            && !lacks_road
            && self.sure_of_speed.is_some_and(|then| self.now.since(then) <= BETWEEN_UPDATES_S);
        if self.is_fresh(Source::Ins) {
            position_sigma_m = position_sigma_m.sup(&self.stated_position_m);
        }
        if self.is_fresh(Source::Tilt) {
            attitude_sigma_rad = attitude_sigma_rad.sup(&self.stated_attitude_rad);
        } else if self.imu.is_none() {
            attitude_sigma_rad = attitude_sigma_rad.sup(&Vec3::new(ANY_SLOPE_RAD, ANY_SLOPE_RAD, 0.0));
        }
        if !self.has_heading {
            attitude_sigma_rad.z = ANY_ANGLE_RAD;
        }
        if !self.has_heading && self.earth.is_some() {
            let (speed_mps, level) = (state.velocity_mps.xy().norm(), Vec3::new(1.0, 1.0, 0.0));
            let unfixed_s = self.sources[Source::Gnss as usize].used.map_or(0.0, |used| self.now.since(used));
            position_sigma_m += level * (self.unknown_arm_m + speed_mps * unfixed_s);
            velocity_sigma_mps += level * speed_mps;
        }
        Some(PoseEstimate {
            time: self.now,
            quality: if is_good { PoseQuality::Good } else { PoseQuality::Degraded },
            sources,
            odom_from_body: self.odom_from_body(setup),
            velocity_odom_mps: state.odom_from_nav() * state.velocity_at(&origin),
            angular_rate_body_radps: state.rate_body_radps,
            position_sigma_m,
            velocity_sigma_mps,
            attitude_sigma_rad,
            ..PoseEstimate::default()
        })
    }
}
