//! Carries the state forward in time: by the IMU, or without one at a steady speed and rate of turn.

use nalgebra::Matrix3;

use super::covariance::*;
use super::imu::Imu;
use super::{Filter, Setup, Source};
use crate::geometry::{Rotation, Vec3, VehicleKind};

/// Errors older than about this are put right in `map` only.
const ODOM_MEMORY_S: f64 = 2.0;
const GNSS_BIAS_S: f64 = 60.0;
const EARTH_RATE_RADPS: f64 = 7.292_115e-5;
/// The share of vibration that ends up as error, on its own axis and on all three.
const GYRO_VIBRATION_SHARE: f64 = 0.1;
const GYRO_CROSS_SHARE: f64 = 0.003;
const ACCEL_VIBRATION_SHARE: f64 = 0.3;
/// Scale and alignment errors, as noise for each m/s² of acceleration.
const ACCEL_SCALE_NOISE: f64 = 0.005;
/// The noise densities while there are no true samples.
const BLIND_GYRO_NOISE: f64 = 0.03;
const BLIND_ACCEL_NOISE: f64 = 0.5;
/// How fast the biases wander, for each unit of noise density.
const GYRO_WALK_PER_NOISE: f64 = 0.1;
const ACCEL_WALK_PER_NOISE: f64 = 0.2;

impl Filter {
    /// The Earth's rotation in `nav`, as far as its direction is known.
    pub(super) fn earth_rate_radps(&self) -> Vec3 {
        let Some(earth) = self.earth else { return Vec3::zeros() };
        let (sin, cos) = earth.frame.origin.lat_deg.to_radians().sin_cos();
        Vec3::new(0.0, if self.has_heading { cos } else { 0.0 }, sin) * EARTH_RATE_RADPS
    }

    pub(super) fn gravity_mps2(&self) -> f64 {
        self.earth.map_or(9.806_65, |earth| earth.gravity_mps2)
    }

    /// `measured` is the mean rate and force over the step, of which `unseen_s` had no samples.
    pub(super) fn integrate(&mut self, imu: &Imu, measured: [Vec3; 2], dt_s: f64, unseen_s: f64, setup: &Setup) {
        let (earth_rate, gravity_mps2, [gyro, accel]) = (self.earth_rate_radps(), self.gravity_mps2(), measured);
        let state = &mut self.state;
        let scale = state.block(GYRO_SCALE).add_scalar(1.0);
        let offset = state.block(GYRO_BIAS) + state.nav_from_body.inverse() * earth_rate;
        let half_turn = Rotation::from_scaled_axis((gyro.component_mul(&scale) - offset) * (dt_s / 2.0));
        let midway = state.nav_from_body * half_turn;
        let force = midway * (accel - state.block(ACCEL_BIAS));
        let acceleration = force - state.up() * gravity_mps2 - 2.0 * earth_rate.cross(&state.velocity_mps);
        state.rate_body_radps = imu.gyro.newest.component_mul(&scale) - offset;
        state.nav_from_body = Rotation::new_normalize(*(midway * half_turn));
        self.compass.add_thrust(force * dt_s);
        self.acceleration_mps2 += (acceleration - self.acceleration_mps2) * (dt_s / 0.12).min(1.0);
        let moved_m = (state.velocity_mps + acceleration * (dt_s / 2.0)) * dt_s;
        state.velocity_mps += acceleration * dt_s;
        state.travel(moved_m);
        self.fade(dt_s);
        self.couple_position(dt_s);

        let (up, axes) = (self.state.up(), midway.to_rotation_matrix().into_inner());
        let covariance = &mut self.state.covariance;
        covariance.couple(VELOCITY, ATTITUDE, &(-force.cross_matrix() * dt_s));
        covariance.couple(VELOCITY, ACCEL_BIAS, &(-axes * dt_s));
        for (block, gain) in
            [(GYRO_BIAS, -axes * dt_s), (GYRO_SCALE, axes * Matrix3::from_diagonal(&imu.gyro.mean) * dt_s)]
        {
            covariance.couple(ATTITUDE, block, &gain);
            covariance.couple(ODOM_TURN, block, &(up.transpose() * gain));
        }
        let blind = if imu.is_filling() { 1.0 } else { (unseen_s * 4.0).min(1.0) };
        for axis in 0..3 {
            let along: Vec3 = axes.column(axis).into();
            let gyro_density = setup.settings.gyro_noise.powi(2)
                + GYRO_VIBRATION_SHARE * imu.gyro.vibration[axis] * imu.period_s
                + GYRO_CROSS_SHARE * imu.gyro.vibration.sum() * imu.period_s
                + (blind * BLIND_GYRO_NOISE).powi(2);
            let accel_density = setup.settings.accel_noise.powi(2)
                + ACCEL_VIBRATION_SHARE * imu.accel.vibration[axis] * imu.period_s
                + (ACCEL_SCALE_NOISE * self.acceleration_mps2.norm()).powi(2)
                + (blind * BLIND_ACCEL_NOISE).powi(2);
            covariance.widen(&Row::ZERO.with(ATTITUDE, along).with_one(ODOM_TURN, up.dot(&along)), gyro_density * dt_s);
            covariance.widen(&Row::ZERO.with(VELOCITY, along), accel_density * dt_s);
        }
        covariance.add_noise(GYRO_BIAS, 3, (GYRO_WALK_PER_NOISE * setup.settings.gyro_noise).powi(2) * dt_s);
        covariance.add_noise(ACCEL_BIAS, 3, (ACCEL_WALK_PER_NOISE * setup.settings.accel_noise).powi(2) * dt_s);
    }

    pub(super) fn coast(&mut self, dt_s: f64, setup: &Setup) {
        let is_drone = setup.vehicle == VehicleKind::Drone;
        // Where nothing measures roll and pitch they are the road's, which change slowly.
        let tilt_noise = if self.measures_tilt() { 0.5 } else { 0.02 };
        let (rate_noise, speed_noise) = match is_drone {
            true => (Vec3::repeat(1.0), Vec3::repeat(1.5)),
            false => (
                Vec3::new(tilt_noise, tilt_noise, 0.5),
                Vec3::new(if setup.vehicle == VehicleKind::Car { 1.5 } else { 0.7 }, 0.7, tilt_noise.max(0.1)),
            ),
        };
        // A rate that nothing measures is not believed for long.
        let is_turn_measured = self.measures_tilt() || self.is_fresh(Source::Wheels) || self.is_fresh(Source::Lidar);
        for (axis, memory_s) in [1.0, 1.0, if is_turn_measured { 20.0 } else { 3.0 }].into_iter().enumerate() {
            let kept = (-dt_s / memory_s).exp();
            self.state[GYRO_BIAS + axis] *= kept;
            self.state.covariance.scale(GYRO_BIAS + axis, 1, kept);
        }
        self.fade(dt_s);
        self.glide(dt_s / 2.0, !is_drone);
        let (state, unseen) = (&mut self.state, dt_s.powi(3) / 12.0);
        for axis in 0..3 {
            let (along, up) = (state.nav_from_body * Vec3::ith(axis, 1.0), state.up());
            let (rate_density, speed_density) = (rate_noise[axis].powi(2), speed_noise[axis].powi(2));
            let covariance = &mut state.covariance;
            covariance.add_noise(GYRO_BIAS + axis, 1, rate_density * dt_s);
            covariance.widen(&Row::ZERO.with(VELOCITY, along), speed_density * dt_s);
            // What a single kick at the middle of the step leaves out of white noise.
            covariance
                .widen(&Row::ZERO.with(ATTITUDE, along).with_one(ODOM_TURN, up.dot(&along)), rate_density * unseen);
            covariance.widen(&Row::ZERO.with(POSITION, along).with(ODOM_SHIFT, along), speed_density * unseen);
        }
        self.glide(dt_s / 2.0, !is_drone);
    }

    fn glide(&mut self, dt_s: f64, steers: bool) {
        let state = &mut self.state;
        state.rate_body_radps = -state.block(GYRO_BIAS);
        let turn = Rotation::from_scaled_axis(state.nav_from_body * state.rate_body_radps * dt_s);
        let (before_mps, gain) = (state.velocity_mps, -state.nav_from_body.to_rotation_matrix().into_inner() * dt_s);
        state.nav_from_body = Rotation::new_normalize(*(turn * state.nav_from_body));
        state.velocity_mps = if steers { turn * before_mps } else { before_mps };
        let moved_m = (before_mps + state.velocity_mps) * (dt_s / 2.0);
        state.travel(moved_m);
        self.couple_position(dt_s / 2.0);
        let (up, state) = (self.state.up(), &mut self.state);
        if steers {
            state.covariance.couple(VELOCITY, VELOCITY, &(turn.to_rotation_matrix().matrix() - Matrix3::identity()));
            state.covariance.couple(VELOCITY, GYRO_BIAS, &(-state.velocity_mps.cross_matrix() * gain));
        }
        state.covariance.couple(ATTITUDE, GYRO_BIAS, &gain);
        state.covariance.couple(ODOM_TURN, GYRO_BIAS, &(up.transpose() * gain));
        self.couple_position(dt_s / 2.0);
    }

    fn couple_position(&mut self, dt_s: f64) {
        let (up, step) = (self.state.up(), Matrix3::identity() * dt_s);
        let sideways_m = up.cross(&self.state.velocity_mps) * dt_s;
        let covariance = &mut self.state.covariance;
        covariance.couple(POSITION, VELOCITY, &step);
        covariance.couple(ODOM_SHIFT, VELOCITY, &step);
        // In `odom` the heading is off only by what it has lately drifted.
        covariance.couple(ODOM_SHIFT, ATTITUDE, &(-sideways_m * up.transpose()));
        covariance.couple(ODOM_SHIFT, ODOM_TURN, &sideways_m);
    }

    /// Lets the slow states wander, and old errors pass from `odom` to `map`.
    fn fade(&mut self, dt_s: f64) {
        let (state, kept) = (&mut self.state, (-dt_s / GNSS_BIAS_S).exp());
        state.set_block(GNSS_BIAS, state.block(GNSS_BIAS) * kept);
        let covariance = &mut state.covariance;
        covariance.scale(GNSS_BIAS, 3, kept);
        covariance.add_noise(GNSS_BIAS, 3, 1.0 - kept * kept);
        covariance.scale(ODOM_SHIFT, 4, (-dt_s / ODOM_MEMORY_S).exp());
        covariance.add_noise(POSITION_LAG, 2, 3e-4_f64.powi(2) * dt_s);
        covariance.add_noise(WHEEL_SCALE, 3, 1e-4_f64.powi(2) * dt_s);
    }
}
