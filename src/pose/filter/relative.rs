//! Measurements of motion alone: wheels, LiDAR odometry and poses in a frame of the sender's.

use super::covariance::*;
use super::state::Residual;
use super::{DISAGREEING_S, Filter, Source};
use crate::geometry::{Pose, Vec3, pose_from};
use crate::pose::input::stated;
use crate::pose::{Axis, ScanMatch};
use crate::sensors::{LocalPose, WheelMotion};

/// Places among the anchors.
pub const LIDAR: usize = 0;
const EXTERNAL: usize = 1;

impl Filter {
    pub(super) fn on_wheels(&mut self, wheels: &WheelMotion, mount: &Pose) -> Option<&'static str> {
        let sigma = stated(wheels.speed_sigma_mps).unwrap_or(0.02 + 0.01 * wheels.speed_mps.abs()).max(0.002);
        let turning_radps = wheels.yaw_rate_radps.unwrap_or(0.0).abs();
        // A turn on the spot rules out standing still too.
        self.note_speed(wheels.speed_mps.abs() + turning_radps, sigma.min(0.005));
        let (speed_mps, row) = self.state.body_speed(&mount.translation.vector, mount.rotation * Vec3::x());
        let value = wheels.speed_mps * (1.0 + self.state[WHEEL_SCALE]) - speed_mps;
        // With nothing to compare the wheels with, noise alone would drag their scale towards zero.
        let is_checked = [Source::Gnss, Source::Ins, Source::Lidar].into_iter().any(|source| self.is_fresh(source));
        let by_scale = if is_checked || self.imu.is_some() { -speed_mps } else { 0.0 };
        let speed = Residual { value, row: row.with_one(WHEEL_SCALE, by_scale), sigma };
        let is_used = self.update_or_recover(Source::Wheels, &[Some(speed)], Self::doubt_motion);
        if let Some(rate_radps) = wheels.yaw_rate_radps {
            let about = mount.rotation * Vec3::z();
            // Wheels slip in a turn, the same way each time, so anything else that measures it comes first.
            let others = [Source::Lidar, Source::Heading, Source::Attitude, Source::External];
            let is_bettered = self.imu.is_some() || others.into_iter().any(|source| self.is_fresh(source));
            let slip_radps = if is_bettered { 0.02 + 0.3 * rate_radps.abs() } else { 0.02 * rate_radps.abs() };
            let sigma = stated(wheels.yaw_rate_sigma_radps).unwrap_or(0.01).max(0.001) + slip_radps;
            let value = rate_radps - about.dot(&self.state.rate_body_radps);
            if self.imu.is_none() {
                // The wheels may have turned faster than the motion model expects.
                self.state.covariance.widen(&Row::ZERO.with(GYRO_BIAS, about), (value / 3.0).powi(2));
            }
            self.state.update(&[Some(Residual { value, row: Row::ZERO.with(GYRO_BIAS, -about), sigma })]);
        }
        (!is_used && self.is_long_refused(Source::Wheels, DISAGREEING_S))
            .then_some("its speed disagrees with the other sensors")
    }

    pub(super) fn on_match(&mut self, found: &ScanMatch) {
        if let Some(since) = found.since.filter(|&since| Some(since) == self.anchored[LIDAR]) {
            let (moved_m, dt_s) = (found.earlier_from_later.translation.vector.norm(), self.now.since(since).max(1e-3));
            let turned_rad = found.earlier_from_later.rotation.angle();
            self.note_speed(moved_m / dt_s, 0.003 / dt_s);
            // Beside other sensors, errors in the LiDAR's mount and time count as well.
            let is_alone = self.imu.is_none() && !self.is_fresh(Source::Tilt) && !self.is_fresh(Source::Gnss);
            let [shift_m, turn_rad] =
                if is_alone { [0.0; 2] } else { [0.005 + 0.015 * moved_m, 0.0005 + 0.02 * turned_rad] };
            let widen =
                |axes: [Axis; 3], by: f64| axes.map(|axis| Axis { sigma: axis.sigma.map(|sigma| sigma + by), ..axis });
            self.on_step(
                LIDAR,
                &found.earlier_from_later,
                [widen(found.shifts, shift_m), widen(found.turns, turn_rad)],
            );
        }
        self.lidar_is_flat = found.is_flat;
        self.anchor(LIDAR);
    }

    pub(super) fn on_local_pose(&mut self, local: &LocalPose, mount: &Pose) {
        let mut local_from_sensor = local.local_from_sensor;
        if local.has_borrowed_attitude && self.is_fresh(Source::Attitude) {
            // The filter has had the same attitudes, at their own times.
            local_from_sensor.rotation = self.state.nav_from_enu.inverse() * self.state.nav_from_body * mount.rotation;
        } else {
            self.on_tilt(local_from_sensor.rotation * mount.rotation.inverse());
        }
        let local_from_body = local_from_sensor * mount.inverse();
        let tilt_rad = stated(local.attitude_sigma_rad).unwrap_or(0.005);
        (self.stated_attitude_rad.x, self.stated_attitude_rad.y) = (tilt_rad, tilt_rad);
        if let Some(mps) = local.velocity_mps {
            self.note_speed(mps.norm(), 0.02);
            let body_mps = local_from_body.rotation.inverse() * mps;
            let residuals = [0, 1, 2].map(|axis| {
                let (speed_mps, row) = self.state.body_speed(&mount.translation.vector, Vec3::ith(axis, 1.0));
                Some(Residual { value: body_mps[axis] - speed_mps, row, sigma: 0.05 })
            });
            self.update_or_recover(Source::Velocity, &residuals, Self::doubt_motion);
        }
        let last = self.external.replace((local_from_body, local.resets));
        if let Some(((before, _), since)) =
            last.filter(|(_, resets)| *resets == local.resets).zip(self.anchored[EXTERNAL])
        {
            let (step, dt_s) = (before.inverse() * local_from_body, self.now.since(since).max(1e-3));
            let moved_m = step.translation.vector.norm();
            self.note_speed(moved_m / dt_s, 0.001 / dt_s);
            let axes = |sigma| [0, 1, 2].map(|axis| Axis { direction: Vec3::ith(axis, 1.0), sigma: Some(sigma) });
            let jitter_m = stated(local.position_sigma_m).unwrap_or(0.0).clamp(0.003, 0.02);
            let shift_m = if local.velocity_mps.is_some() || self.imu.is_some() { 0.01 + jitter_m } else { jitter_m };
            let turn_rad = if local.has_borrowed_attitude { 0.1 } else { 0.001 + 0.01 * step.rotation.angle() };
            self.on_step(EXTERNAL, &step, [axes(shift_m + 0.005 * moved_m), axes(turn_rad)]);
        }
        self.anchor(EXTERNAL);
    }

    fn on_step(&mut self, anchor: usize, earlier_from_later: &Pose, [shifts, turns]: [[Axis; 3]; 2]) {
        let (state, block) = (&self.state, ANCHORS[anchor]);
        let (earlier, lever) = (state.anchors[anchor], Pose::from(state.lever_m));
        let measured = earlier * lever.inverse() * earlier_from_later * lever;
        let moved_m = state.position_m - earlier.translation.vector;
        let off_m = measured.translation.vector - state.position_m;
        let off_rad = (measured.rotation * state.nav_from_body.inverse()).scaled_axis();
        let mut residuals = [None; 6];
        for (index, (shift, turn)) in shifts.iter().zip(turns).enumerate() {
            let (along, about) = (earlier.rotation * shift.direction, earlier.rotation * turn.direction);
            let row = Row::ZERO.with(ATTITUDE, about).with(block + 3, -about);
            residuals[index] = turn.sigma.map(|sigma| Residual { value: about.dot(&off_rad), row, sigma });
            let row = Row::ZERO.with(POSITION, along).with(block, -along).with(block + 3, along.cross(&moved_m));
            residuals[3 + index] = shift.sigma.map(|sigma| Residual { value: along.dot(&off_m), row, sigma });
        }
        let source = [Source::Lidar, Source::External][anchor];
        let dt_s = self.anchored[anchor].map_or(0.1, |since| self.now.since(since).max(0.01));
        if self.state.update(&residuals) {
            self.mark(source, true);
        } else if !self.mark(source, false)
            && self.is_long_refused(source, self.patience_s())
            && !self.is_fresh(Source::Gnss)
            && !self.is_fresh(Source::Ins)
        {
            // The next step will be believed.
            self.doubt_motion((off_m.norm() / dt_s).min(30.0));
        }
    }

    fn anchor(&mut self, anchor: usize) {
        self.state.anchors[anchor] = pose_from(self.state.position_m, self.state.nav_from_body);
        self.state.covariance.copy_block(ANCHORS[anchor], POSITION);
        self.state.covariance.copy_block(ANCHORS[anchor] + 3, ATTITUDE);
        self.anchored[anchor] = Some(self.now);
    }
}
