//! What is known of vehicles: they stand still, keep to the ground, and do not slide sideways.

use super::covariance::*;
use super::state::Residual;
use super::{Filter, Setup, Source};
use crate::geometry::{Pose, Rotation, Vec3, VehicleKind, pose_from};
use crate::sensors::RideHeight;

/// How often this knowledge is applied. Its errors last, so more often would count them twice.
const PERIOD_S: f64 = 0.095;
/// An idling engine shakes the accelerometers less than this, and a road more.
const IDLE_MPS2: f64 = 0.25;

impl Filter {
    /// Notes a speed that a sensor measured, which rules out standing still if it is clearly above zero.
    pub(super) fn note_speed(&mut self, speed_mps: f64, sigma_mps: f64) {
        if speed_mps > 4.0 * sigma_mps {
            self.seen_moving = Some(self.now);
        }
    }

    pub(super) fn on_ride_height(&mut self, ride: &RideHeight, mount: &Pose) {
        let rotation = Rotation::from_euler_angles(ride.roll_rad, ride.pitch_rad, 0.0);
        let (.., yaw_rad) = mount.rotation.euler_angles();
        let rotation = Rotation::from_euler_angles(0.0, 0.0, yaw_rad) * rotation * mount.rotation.inverse();
        let heave_m = ride.height_m - (rotation * mount.translation.vector).z;
        self.road_from_body = pose_from(Vec3::new(0.0, 0.0, heave_m), rotation);
        self.mark(Source::Ride, true);
    }

    pub(super) fn constrain(&mut self, setup: &Setup) {
        if self.constrained.is_some_and(|last| self.now.since(last) < PERIOD_S) {
            return;
        }
        self.constrained = Some(self.now);
        let is_led = self.is_fresh(Source::Ins) && self.is_fresh(Source::Tilt) || self.is_fresh(Source::External);
        if is_led || self.stand_still() {
            return;
        }
        self.stay_upright(setup);
        if setup.vehicle != VehicleKind::Drone && setup.settings.no_slip {
            self.follow_the_wheels(setup);
        }
    }

    pub(super) fn was_seen_moving(&self) -> bool {
        self.seen_moving.is_some_and(|then| self.now.since(then) < 1.1)
    }

    fn stand_still(&mut self) -> bool {
        let Some(imu) = self.imu else { return false };
        let (state, drift_mps) = (&self.state, self.state.drift_mps());
        let rate_radps =
            imu.gyro.mean - state.block(GYRO_BIAS) - state.nav_from_body.inverse() * self.earth_rate_radps();
        let tilt_rad = state.sigma_enu(|about| Row::ZERO.with(ATTITUDE, about)).xy().max();
        // With no idea of its speed it waits, to give the other sensors time to object.
        let is_slow = match drift_mps > 3.0 {
            true => self.now.since(imu.began) > 1.2 && self.seen_moving.is_none(),
            false => state.velocity_mps.norm() < (0.05 + 3.0 * drift_mps).min(0.7),
        };
        let is_quiet = imu.accel.spread < IDLE_MPS2.powi(2)
            && rate_radps.norm() < 0.02
            && self.acceleration_mps2.xy().norm()
                < 0.02 + 0.5 * imu.accel.spread.sqrt() + if tilt_rad > 0.03 { 1.0 } else { 0.0 };
        if !is_slow || !is_quiet || imu.is_filling() || self.was_seen_moving() {
            self.still_periods = 0;
            return false;
        }
        self.still_periods = self.still_periods.saturating_add(1);
        if self.still_periods < 3 {
            return false;
        }
        let axes = [0, 1, 2].map(|axis| Vec3::ith(axis, 1.0));
        let at_rest = axes.map(|along| {
            Some(Residual { value: -along.dot(&state.velocity_mps), row: Row::ZERO.with(VELOCITY, along), sigma: 0.02 })
        });
        let unturning = [0, 1, 2].map(|axis| {
            let sigma = 3e-4 + 0.4 * imu.gyro.vibration[axis].sqrt();
            Some(Residual { value: rate_radps[axis], row: Row::ZERO.with(GYRO_BIAS, axes[axis]), sigma })
                .filter(|residual| state.agrees(residual))
        });
        self.state.update(&unturning);
        self.state.update(&at_rest)
    }

    /// Keeps roll and pitch from running away while nothing else holds them.
    fn stay_upright(&mut self, setup: &Setup) {
        let (state, is_lost) = (&self.state, self.state.drift_mps() > 2.0);
        let (up_body, sigmas) = match self.imu {
            _ if self.is_fresh(Source::Tilt) => return,
            // While the heading is being found from accelerations, they must not be taken for tilt.
            Some(imu) if is_lost => (
                imu.accel.mean.try_normalize(1.0).unwrap_or(Vec3::z()),
                [if self.is_fresh(Source::Gnss) { 3.0 } else { 0.3 }; 2],
            ),
            Some(_) => return,
            None if self.measures_tilt() => (Vec3::z(), [0.5; 2]),
            None => (Vec3::z(), [0.03, 0.15]),
        };
        let off_rad = (state.nav_from_body * up_body).cross(&state.up());
        let residuals = [0, 1].map(|axis| {
            let about = state.nav_from_body * Vec3::ith(axis, 1.0);
            let about = about - state.up() * about.dot(&state.up());
            Some(Residual { value: about.dot(&off_rad), row: Row::ZERO.with(ATTITUDE, about), sigma: sigmas[axis] })
        });
        self.state.update(&residuals);
        if self.imu.is_none()
            && setup.vehicle == VehicleKind::Car
            && !self.is_fresh(Source::Lidar)
            && !self.is_fresh(Source::Wheels)
        {
            // A car cannot turn without rolling.
            let (value, sigma) = (-self.state.rate_body_radps.z, 0.002 + 0.3 * self.state.velocity_mps.norm());
            self.state.update(&[Some(Residual { value, row: Row::ZERO.with(GYRO_BIAS, -Vec3::z()), sigma })]);
        }
    }

    fn follow_the_wheels(&mut self, setup: &Setup) {
        // A LiDAR's mount is often unknown, and it measures these speeds itself.
        let by_lidar =
            self.imu.is_none() && self.sources[Source::Lidar as usize].used.is_some() && !self.is_fresh(Source::Wheels);
        let by_gnss_alone = self.imu.is_none() && !self.has_heading && !self.is_fresh(Source::Wheels);
        let (state, origin) = (&self.state, Vec3::zeros());
        let [(ahead_mps, ahead), (left_mps, left), (up_mps, up)] =
            [0, 1, 2].map(|axis| state.body_speed(&origin, Vec3::ith(axis, 1.0)));
        let (mut sideways, mut upward) = (
            Residual { value: -left_mps, row: left, sigma: 0.02 + 0.005 * ahead_mps.abs() },
            Residual { value: -up_mps, row: up, sigma: 0.02 + 0.005 * ahead_mps.abs() },
        );
        if let Some(imu) = self.imu {
            let (felt, turning_radps) = (state.nav_from_body.inverse() * self.acceleration_mps2, imu.gyro.mean.z);
            let ride_pitch_rad = self.is_fresh(Source::Ride).then(|| self.road_from_body.rotation.euler_angles().1);
            let squat_mps2 = if ride_pitch_rad.is_some() { 0.0 } else { felt.x };
            let yaw_rad = state[TRAVEL_YAW] + state[SLIP] * felt.y;
            let pitch_rad = state[TRAVEL_PITCH] + state[SQUAT] * squat_mps2 + ride_pitch_rad.unwrap_or(0.0);
            sideways.value += yaw_rad * ahead_mps + state[AXLE] * turning_radps;
            sideways.row = left
                .with_one(TRAVEL_YAW, -ahead_mps)
                .with_one(SLIP, -felt.y * ahead_mps)
                .with_one(AXLE, -turning_radps);
            sideways.row.add(&ahead, -yaw_rad);
            upward.value += pitch_rad * ahead_mps;
            upward.row = up.with_one(TRAVEL_PITCH, -ahead_mps).with_one(SQUAT, -squat_mps2 * ahead_mps);
            upward.row.add(&ahead, -pitch_rad);
            let skid_mps = if setup.vehicle == VehicleKind::Rover { 0.2 } else { 0.1 } * turning_radps.abs();
            sideways.sigma = 0.07 + skid_mps + 0.003 * ahead_mps.abs();
            upward.sigma = 0.07 + 0.003 * ahead_mps.abs();
        }
        if !by_lidar && !by_gnss_alone {
            self.state.update(&[Some(sideways), Some(upward)]);
        } else if !by_lidar || self.lidar_is_flat {
            self.state.update(&[Some(upward)]);
        }
    }
}
