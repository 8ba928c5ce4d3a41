//! Measurements of the way that the vehicle faces: headings, and the attitudes of other filters.

use super::covariance::*;
use super::state::Residual;
use super::{DISAGREEING_S, Filter, Source};
use crate::geometry::{Pose, Rotation, Vec3};
use crate::pose::input::{stated, stated_each};
use crate::sensors::{Attitude, Heading};

pub(super) fn wrapped(angle_rad: f64) -> f64 {
    angle_rad.sin().atan2(angle_rad.cos())
}

impl Filter {
    pub(super) fn on_heading(&mut self, heading: &Heading, mount: &Pose) -> Option<&'static str> {
        let baseline = self.state.nav_from_enu.inverse() * self.state.nav_from_body * mount.rotation * Vec3::x();
        let level = baseline.xy().norm_squared();
        if level < 0.1 || self.is_fresh(Source::Ins) && self.is_fresh(Source::Attitude) {
            return None;
        }
        let about = self.state.nav_from_enu
            * Vec3::new(-baseline.x * baseline.z / level, -baseline.y * baseline.z / level, 1.0);
        let value = wrapped(heading.yaw_rad - baseline.y.atan2(baseline.x));
        let is_used = self.on_yaw(value, about, stated(heading.sigma_rad).unwrap_or(0.005).max(0.001), Source::Heading);
        (!is_used && self.is_long_refused(Source::Heading, DISAGREEING_S))
            .then_some("its heading disagrees with the other sensors; check mount.yaw_deg")
    }

    fn on_yaw(&mut self, value: f64, about: Vec3, sigma: f64, source: Source) -> bool {
        let residual = |value| [Some(Residual { value, row: Row::ZERO.with(ATTITUDE, about), sigma })];
        if self.has_heading && value.abs() < 0.7 && self.state.update(&residual(value)) {
            return self.mark(source, true);
        }
        if self.has_heading && !self.mark(source, false) && !self.is_long_refused(source, self.patience_s()) {
            return false;
        }
        self.set_heading(value, 0.3);
        let is_used = self.state.update(&residual(0.0));
        self.mark(source, is_used)
    }

    /// Follows the roll and pitch of another filter's attitude, whatever its heading. Gives the heading's residual.
    pub(super) fn on_tilt(&mut self, level_from_body: Rotation) -> f64 {
        let off = level_from_body * (self.state.nav_from_enu.inverse() * self.state.nav_from_body).inverse();
        let yaw_rad = wrapped(2.0 * off.k.atan2(off.w));
        let tilt = (Rotation::from_axis_angle(&Vec3::z_axis(), -yaw_rad) * off).scaled_axis();
        if self.sources[Source::Tilt as usize].used.is_none() {
            self.state.nav_from_body =
                Rotation::from_scaled_axis(self.state.nav_from_enu * tilt) * self.state.nav_from_body;
            self.state.doubt_tilt(0.05);
            self.mark(Source::Tilt, true);
            return self.on_tilt(level_from_body);
        }
        let sigma = if self.imu.is_some() { 0.002 } else { 0.0003 };
        let residuals = [0, 1].map(|axis| {
            Some(Residual { value: tilt[axis], row: Row::ZERO.with(ATTITUDE, self.state.enu_axis(axis)), sigma })
        });
        self.update_or_recover(Source::Tilt, &residuals, |filter, off_rad| filter.state.doubt_tilt(off_rad));
        yaw_rad
    }

    /// Another filter's errors last, so it is followed closely and its sigma is passed on as it is.
    pub(super) fn on_attitude(&mut self, attitude: &Attitude, mount: &Pose) {
        let yaw_rad = self.on_tilt(attitude.enu_from_sensor * mount.rotation.inverse());
        let sigma_rad = stated_each(attitude.sigma_rad).unwrap_or(Vec3::new(0.005, 0.005, 0.03));
        self.stated_attitude_rad = Vec3::new(sigma_rad.xy().max(), sigma_rad.xy().max(), sigma_rad.z);
        if !self.is_fresh(Source::Heading) {
            let sigma = if self.imu.is_some() { sigma_rad.z.max(0.002) } else { 0.0005 };
            self.on_yaw(yaw_rad, self.state.up(), sigma, Source::Attitude);
        }
    }
}
