//! The nominal state with its covariance, and how measurements correct it.

use nalgebra::Matrix3;

use super::covariance::*;
use crate::geometry::{Pose, Rotation, Vec3, pose_from};

/// A residual beyond this many sigmas counts for less, and one beyond the gate not at all.
const FULL_WEIGHT_SIGMAS: f64 = 3.0;
const GATE_SIGMAS: f64 = 7.0;

/// One measured number.
#[derive(Clone, Copy)]
pub struct Residual {
    /// Measured less predicted.
    pub value: f64,
    pub row: Row,
    pub sigma: f64,
}

/// The filter's frame, `nav`, is fixed to the Earth and level where the filter started or first had a fix.
#[derive(Clone, Default)]
pub struct State {
    /// The point of the body that position and velocity are those of: where the IMU is.
    pub lever_m: Vec3,
    pub position_m: Vec3,
    pub velocity_mps: Vec3,
    pub nav_from_body: Rotation,
    /// East, north and up where the vehicle now is.
    pub nav_from_enu: Rotation,
    pub rate_body_radps: Vec3,
    pub odom_position_m: Vec3,
    /// The turn about the vertical from east-north-up to `odom`.
    pub odom_yaw_rad: f64,
    /// Corrections to `odom` beyond this go to `map` instead.
    pub odom_limit_m: f64,
    pub anchors: [Pose; 2],
    plain: [f64; STATES - PLAIN],
    pub covariance: Covariance,
}

impl std::ops::Index<usize> for State {
    type Output = f64;

    fn index(&self, state: usize) -> &f64 {
        &self.plain[state - PLAIN]
    }
}

impl std::ops::IndexMut<usize> for State {
    fn index_mut(&mut self, state: usize) -> &mut f64 {
        &mut self.plain[state - PLAIN]
    }
}

impl State {
    pub fn block(&self, block: usize) -> Vec3 {
        Vec3::from_fn(|axis, _| self[block + axis])
    }

    pub fn set_block(&mut self, block: usize, values: Vec3) {
        (0..3).for_each(|axis| self[block + axis] = values[axis]);
    }

    /// East, north or up.
    pub fn enu_axis(&self, axis: usize) -> Vec3 {
        self.nav_from_enu * Vec3::ith(axis, 1.0)
    }

    pub fn up(&self) -> Vec3 {
        self.enu_axis(2)
    }

    pub fn odom_from_nav(&self) -> Rotation {
        Rotation::from_axis_angle(&Vec3::z_axis(), self.odom_yaw_rad) * self.nav_from_enu.inverse()
    }

    pub fn odom_from_body(&self) -> Pose {
        let rotation = self.odom_from_nav() * self.nav_from_body;
        pose_from(self.odom_position_m - rotation * self.lever_m, rotation)
    }

    /// From the tracked point to a point of the body, along the axes of `nav`.
    pub fn arm_m(&self, in_body_m: &Vec3) -> Vec3 {
        self.nav_from_body * (in_body_m - self.lever_m)
    }

    pub fn position_at(&self, in_body_m: &Vec3) -> Vec3 {
        self.position_m + self.arm_m(in_body_m)
    }

    pub fn velocity_at(&self, in_body_m: &Vec3) -> Vec3 {
        self.velocity_mps + (self.nav_from_body * self.rate_body_radps).cross(&self.arm_m(in_body_m))
    }

    pub fn position_row(&self, in_body_m: &Vec3, along: Vec3) -> Row {
        Row::ZERO.with(POSITION, along).with(ATTITUDE, self.arm_m(in_body_m).cross(&along))
    }

    pub fn velocity_row(&self, in_body_m: &Vec3, along: Vec3) -> Row {
        let swing_mps = self.velocity_at(in_body_m) - self.velocity_mps;
        let by_rate = self.nav_from_body.inverse() * self.arm_m(in_body_m).cross(&along);
        Row::ZERO.with(VELOCITY, along).with(ATTITUDE, swing_mps.cross(&along)).with(GYRO_BIAS, -by_rate)
    }

    /// The speed of a point of the body along a direction of the body, and its derivatives.
    pub fn body_speed(&self, in_body_m: &Vec3, direction_body: Vec3) -> (f64, Row) {
        let (along, velocity_mps) = (self.nav_from_body * direction_body, self.velocity_at(in_body_m));
        (along.dot(&velocity_mps), self.velocity_row(in_body_m, along).with(ATTITUDE, along.cross(&velocity_mps)))
    }

    /// One sigma of the velocity in its worst body axis, which an unknown heading does not add to.
    pub fn drift_mps(&self) -> f64 {
        let variance = |axis| self.covariance.variance(&self.body_speed(&self.lever_m, Vec3::ith(axis, 1.0)).1);
        (0..3).map(variance).fold(0.0, f64::max).sqrt()
    }

    /// One sigma east, north and up.
    pub fn sigma_enu(&self, row: impl Fn(Vec3) -> Row) -> Vec3 {
        Vec3::from_fn(|axis, _| self.covariance.variance(&row(self.enu_axis(axis))).sqrt())
    }

    /// Tracks another point of the body.
    pub fn move_lever(&mut self, lever_m: Vec3) {
        let (arm_m, shift_body_m) = (self.arm_m(&lever_m), lever_m - self.lever_m);
        self.odom_position_m += self.odom_from_nav() * arm_m;
        (self.position_m, self.velocity_mps) = (self.position_m + arm_m, self.velocity_at(&lever_m));
        self.anchors.iter_mut().for_each(|anchor| anchor.translation.vector += anchor.rotation * shift_body_m);
        self.covariance.couple(POSITION, ATTITUDE, &-arm_m.cross_matrix());
        self.lever_m = lever_m;
    }

    /// Moves the vehicle in `nav` and in `odom` alike.
    pub fn travel(&mut self, by_m: Vec3) {
        self.position_m += by_m;
        self.odom_position_m += self.odom_from_nav() * by_m;
    }

    /// Moves the vehicle in `nav`, and not in `odom`.
    pub fn shift(&mut self, by_m: Vec3) {
        self.position_m += by_m;
        self.anchors.iter_mut().for_each(|anchor| anchor.translation.vector += by_m);
    }

    /// Turns the vehicle about the vertical in `nav`, and not in `odom`, to a heading that is good to `sigma_rad`.
    pub fn turn(&mut self, by_rad: f64, sigma_rad: f64) {
        let up = self.up();
        let turn = Rotation::from_scaled_axis(up * by_rad);
        (self.nav_from_body, self.velocity_mps) = (turn * self.nav_from_body, turn * self.velocity_mps);
        self.odom_yaw_rad -= by_rad;
        let mut direction = Row::ZERO.with(ATTITUDE, up).with(VELOCITY, up.cross(&self.velocity_mps));
        for (anchor, block) in self.anchors.iter_mut().zip(ANCHORS) {
            anchor.append_rotation_wrt_point_mut(&turn, &self.position_m.into());
            direction =
                direction.with(block, up.cross(&(anchor.translation.vector - self.position_m))).with(block + 3, up);
        }
        let change = turn.to_rotation_matrix().matrix() - Matrix3::identity();
        for block in [POSITION, VELOCITY, ATTITUDE, ODOM_SHIFT].into_iter().chain((ANCHORS[0]..PLAIN).step_by(3)) {
            self.covariance.couple(block, block, &change);
        }
        self.covariance.widen(&direction, sigma_rad * sigma_rad);
    }

    /// Admits that the whole recent track may be off, east, north and up, without doubting its shape.
    pub fn doubt_position(&mut self, sigma_m: Vec3) {
        for axis in 0..3 {
            let along = self.enu_axis(axis);
            let direction = Row::ZERO.with(POSITION, along).with(ANCHORS[0], along).with(ANCHORS[1], along);
            self.covariance.widen(&direction, sigma_m[axis].powi(2));
        }
    }

    pub fn doubt_tilt(&mut self, sigma_rad: f64) {
        for axis in 0..2 {
            self.covariance.widen(&Row::ZERO.with(ATTITUDE, self.enu_axis(axis)), sigma_rad * sigma_rad);
        }
    }

    fn sigmas_off(&self, residual: &Residual) -> f64 {
        residual.value.abs() / (self.covariance.variance(&residual.row) + residual.sigma.powi(2)).sqrt()
    }

    pub fn agrees(&self, residual: &Residual) -> bool {
        self.sigmas_off(residual) <= FULL_WEIGHT_SIGMAS
    }

    /// Applies the parts of one measurement; or none, and gives false, if any is an outlier.
    pub fn update(&mut self, residuals: &[Option<Residual>]) -> bool {
        if !residuals.iter().flatten().all(|residual| self.sigmas_off(residual) <= GATE_SIGMAS) {
            return false;
        }
        let mut error = Row::ZERO;
        for residual in residuals.iter().flatten() {
            let (gain, value) = (self.covariance.times(&residual.row), residual.value - residual.row.dot(&error));
            let variance = gain.dot(&residual.row).max(0.0) + residual.sigma.powi(2);
            let variance = variance * (value.abs() / variance.sqrt() / FULL_WEIGHT_SIGMAS).max(1.0);
            error.add(&gain, value / variance);
            self.covariance.widen(&gain, -1.0 / variance);
        }
        self.correct(&error);
        true
    }

    fn correct(&mut self, error: &Row) {
        let turned = |rotation: Rotation, block| {
            Rotation::new_normalize(*(Rotation::from_scaled_axis(error.block(block)) * rotation))
        };
        if error.block(ODOM_SHIFT).norm() <= self.odom_limit_m {
            self.odom_position_m += self.odom_from_nav() * error.block(ODOM_SHIFT);
            self.odom_yaw_rad += error.0[ODOM_TURN];
        }
        self.odom_yaw_rad -= self.up().dot(&error.block(ATTITUDE));
        self.position_m += error.block(POSITION);
        self.velocity_mps += error.block(VELOCITY);
        self.nav_from_body = turned(self.nav_from_body, ATTITUDE);
        self.rate_body_radps -= error.block(GYRO_BIAS);
        for (anchor, block) in self.anchors.iter_mut().zip(ANCHORS) {
            *anchor = pose_from(anchor.translation.vector + error.block(block), turned(anchor.rotation, block + 3));
        }
        self.plain.iter_mut().zip(&error.0[PLAIN..]).for_each(|(value, error)| *value += error);
    }
}
