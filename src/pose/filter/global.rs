//! Measurements that tie the filter to the Earth: GNSS and ready solutions.

use super::attitude::wrapped;
use super::covariance::*;
use super::state::Residual;
use super::{DISAGREEING_S, Filter, Setup, Source, UNKNOWN_SPEED_MPS};
use crate::geometry::{Geodetic, LocalFrame, Pose, Rotation, Stamp, Vec3, VehicleKind};
use crate::pose::input::{stated, stated_each};
use crate::sensors::{FixQuality, GnssFix, InsSolution};

/// Below this speed the course says too little about the heading.
const COURSE_SPEED_MPS: f64 = 0.5;
/// The vertical and gravity are worked out again after this distance.
const LEVEL_STEP_M: f64 = 10.0;
/// At rest the speed and the acceleration are only noise, which over hours would be taken for a sign of lag.
const LAG_SPEED_MPS: f64 = 0.1;
/// A longer lag between the fixes and the IMU is named in health.
const WORST_LAG_S: f64 = 0.1;
/// Losing the velocity twice within this long puts the heading in doubt.
const RELAPSE_S: f64 = 15.0;

/// Where `nav` lies on the Earth.
#[derive(Clone, Copy)]
pub struct Earth {
    pub frame: LocalFrame,
    pub gravity_mps2: f64,
    levelled_at_m: Vec3,
    /// An earlier fix, for the course of a receiver that gives no velocity.
    trail: (Stamp, Vec3),
}

/// WGS84 normal gravity.
fn gravity_mps2(place: &Geodetic) -> f64 {
    let sin_squared = place.lat_deg.to_radians().sin().powi(2);
    9.780_325_3 * (1.0 + 0.001_931_85 * sin_squared) / (1.0 - 0.006_694_38 * sin_squared).sqrt()
        - 3.086e-6 * place.height_m
}

fn fix_sigma_m(fix: &GnssFix) -> Vec3 {
    let usual_m = match fix.quality {
        FixQuality::RtkFixed => 0.02,
        FixQuality::RtkFloat => 0.3,
        FixQuality::Differential => 0.8,
        _ => 1.5,
    };
    let guess_m = Vec3::new(1.0, 1.0, 2.0) * usual_m * stated(fix.hdop).unwrap_or(1.0).max(1.0);
    stated_each(fix.sigma_m).unwrap_or(guess_m).map(|sigma| sigma.max(0.005))
}

impl Filter {
    pub(super) fn follow_the_vertical(&mut self) {
        let position_m = self.state.position_m;
        if let Some(earth) =
            self.earth.as_mut().filter(|earth| (earth.levelled_at_m - position_m).norm() > LEVEL_STEP_M)
        {
            let (here, before) = (earth.frame.to_geodetic(&position_m), self.state.odom_from_nav());
            self.state.nav_from_enu = earth.frame.origin.ecef_from_enu().inverse() * here.ecef_from_enu();
            // North swings as the meridians converge, and `odom` must not swing with it.
            self.state.odom_yaw_rad += (before * self.state.odom_from_nav().inverse()).scaled_axis().z;
            (earth.gravity_mps2, earth.levelled_at_m) = (gravity_mps2(&here), position_m);
        }
    }

    /// A place in `nav`. The first ties `nav` to the Earth.
    fn locate(&mut self, place: Geodetic, antenna_m: &Vec3, sigma_m: &Vec3) -> Vec3 {
        if let Some(earth) = &self.earth {
            return earth.frame.to_local(place);
        }
        let (frame, zero) = (LocalFrame::new(place), Vec3::zeros());
        self.earth =
            Some(Earth { frame, gravity_mps2: gravity_mps2(&place), levelled_at_m: zero, trail: (self.now, zero) });
        self.state.shift(-self.state.position_at(antenna_m));
        self.state.doubt_position((sigma_m * 10.0).add_scalar(10.0));
        zero
    }

    /// Whether the filter tracks motion by its own sensors, in a direction that it does not yet know.
    fn is_aimless(&self) -> bool {
        let sources = [Source::Wheels, Source::Lidar, Source::External];
        !self.has_heading && (self.imu.is_some() || sources.into_iter().any(|source| self.is_fresh(source)))
    }

    pub(super) fn set_heading(&mut self, turn_rad: f64, sigma_rad: f64) {
        self.state.turn(turn_rad, sigma_rad);
        self.acceleration_mps2 = Rotation::from_scaled_axis(self.state.up() * turn_rad) * self.acceleration_mps2;
        self.state.doubt_position(Vec3::new(3.0, 3.0, 0.0));
        (self.has_heading, self.compass) = (true, Default::default());
    }

    pub(super) fn on_fix(&mut self, fix: &GnssFix, mount: &Pose, setup: &Setup) -> Option<&'static str> {
        // A ready solution has this fix in it already.
        if self.is_fresh(Source::Ins) {
            return None;
        }
        let (antenna_m, mut sigma_m) = (mount.translation.vector, fix_sigma_m(fix));
        let own_height_m =
            || self.earth.map_or(0.0, |earth| earth.frame.to_geodetic(&self.state.position_at(&antenna_m)).height_m);
        let place = Geodetic {
            lat_deg: fix.lat_deg,
            lon_deg: fix.lon_deg,
            height_m: fix.height_m.or(fix.sea_height_m).unwrap_or_else(own_height_m),
        };
        sigma_m.z = if fix.height_m.or(fix.sea_height_m).is_some() { sigma_m.z } else { 1000.0 };
        let position_m = self.locate(place, &antenna_m, &sigma_m);

        let speed_sigma_mps = stated(fix.velocity_sigma_mps).unwrap_or((0.02 + 0.1 * sigma_m.x).min(0.12)).max(0.02);
        let velocity_mps = fix.velocity_mps.map(|[east, north]| Vec3::new(east, north, fix.climb_mps.unwrap_or(0.0)));
        let course =
            velocity_mps.map(|mps| (mps, speed_sigma_mps)).or_else(|| self.course_by_trail(position_m, sigma_m.x));
        if let Some((mps, sigma_mps)) = course {
            self.note_speed(mps.xy().norm(), sigma_mps);
            self.find_heading(mps, sigma_mps, &antenna_m, setup);
        }
        let direct = velocity_mps.map(|mps| (mps, speed_sigma_mps));
        if let Some((mps, sigma_mps)) = direct.or(course.filter(|_| !self.has_heading)) {
            self.on_velocity(mps, fix.climb_mps.is_some(), sigma_mps, &antenna_m, true, setup);
        }

        // Of the stated error, part is new in each fix and most lasts.
        let white_m = sigma_m.map(|sigma| sigma.min(0.03 + 0.6 * sigma) + 0.005);
        if !self.on_position(position_m, [white_m, sigma_m * 0.8], &antenna_m, Source::Gnss) {
            return self
                .is_long_refused(Source::Gnss, DISAGREEING_S)
                .then_some("its fixes disagree with the other sensors");
        }
        (self.gnss_lag_s().abs() > WORST_LAG_S)
            .then_some("its time is over 0.1 s off the IMU's; set the latency_s of whichever is late")
    }

    fn course_by_trail(&mut self, position_m: Vec3, sigma_m: f64) -> Option<(Vec3, f64)> {
        let trail = &mut self.earth.as_mut()?.trail;
        let dt_s = Some(self.now.since(trail.0)).filter(|dt_s| *dt_s >= (10.0 * sigma_m).clamp(0.19, 0.95))?;
        let moved_m = position_m - std::mem::replace(trail, (self.now, position_m)).1;
        // Most of a poor receiver's error is common to both fixes.
        let sigma_mps = (1.5 * sigma_m).min(0.1 + 0.3 * sigma_m) / dt_s + 0.05 * dt_s;
        (dt_s < 3.0).then(|| (self.state.nav_from_enu.inverse() * moved_m / dt_s, sigma_mps))
    }

    fn find_heading(&mut self, seen_mps: Vec3, sigma_mps: f64, antenna_m: &Vec3, setup: &Setup) {
        let by_thrust = self.imu.and_then(|_| self.compass.add_velocity(self.now, self.state.nav_from_enu * seen_mps));
        let is_told = self.is_fresh(Source::Heading) || self.is_fresh(Source::Attitude);
        if let Some((turn_rad, sigma_rad)) =
            by_thrust.filter(|(turn, _)| !self.has_heading || (turn.abs() > 1.0 && !is_told))
        {
            // The velocity that GNSS gave was right, whichever way the vehicle was thought to face.
            self.set_heading(turn_rad, sigma_rad);
            self.state.velocity_mps = self.state.nav_from_enu * seen_mps;
            self.state.covariance.reset(VELOCITY, 3, 1.0);
            self.state.doubt_tilt(0.05);
            self.reset_imu_errors(setup);
        }
        let speed_mps = seen_mps.xy().norm();
        if self.has_heading || speed_mps < COURSE_SPEED_MPS.max(6.0 * sigma_mps) {
            return;
        }
        let enu_from_nav = self.state.nav_from_enu.inverse();
        let (own_mps, drift_mps) = (enu_from_nav * self.state.velocity_at(antenna_m), self.state.drift_mps());
        let angle_from = |own: Vec3| wrapped(seen_mps.y.atan2(seen_mps.x) - own.y.atan2(own.x));
        if drift_mps < 0.3 * speed_mps && (0.5..2.0).contains(&(own_mps.xy().norm() / speed_mps)) {
            self.set_heading(angle_from(own_mps), (sigma_mps + drift_mps) / speed_mps + 0.05);
        } else if setup.vehicle != VehicleKind::Drone && speed_mps > 2.0 * COURSE_SPEED_MPS {
            // With nothing to say otherwise, it is going forward.
            self.set_heading(
                angle_from(enu_from_nav * self.state.nav_from_body * Vec3::x()),
                sigma_mps / speed_mps + 0.1,
            );
            self.state.velocity_mps = self.state.nav_from_enu * seen_mps;
            self.state.covariance.reset(VELOCITY, 3, 1.0 + 0.1 * speed_mps);
        }
    }

    fn on_velocity(
        &mut self,
        enu_mps: Vec3,
        has_climb: bool,
        sigma_mps: f64,
        at_m: &Vec3,
        may_lag: bool,
        setup: &Setup,
    ) {
        let (speed_mps, is_aimless) = (enu_mps.xy().norm(), self.is_aimless());
        let shows_lag = may_lag && self.imu.is_some() && self.still_periods == 0;
        let lagging_mps2 = if shows_lag { self.acceleration_mps2 } else { Vec3::zeros() };
        let state = &self.state;
        let predicted_mps = state.velocity_at(at_m) - lagging_mps2 * state[VELOCITY_LAG];
        let residuals = [0, 1, 2].map(|axis| {
            let along = state.enu_axis(axis);
            let row = state.velocity_row(at_m, along).with_one(VELOCITY_LAG, -along.dot(&lagging_mps2));
            let sigma = match axis {
                2 => has_climb.then_some(1.5 * sigma_mps)?,
                _ if is_aimless => (speed_mps < 0.1 + 3.0 * sigma_mps).then_some(sigma_mps + 3.0 * speed_mps)?,
                _ => sigma_mps,
            };
            Some(Residual {
                value: enu_mps[axis] - along.dot(&predicted_mps),
                row,
                sigma: sigma + 0.02 * lagging_mps2.norm(),
            })
        });
        let was_lost = self.is_long_refused(Source::Velocity, self.patience_s());
        self.update_or_recover(Source::Velocity, &residuals, Self::doubt_motion);
        // Losing the velocity again and again is what a wrong heading does.
        let is_relapse =
            was_lost && self.recovered.replace(self.now).is_some_and(|then| self.now.since(then) < RELAPSE_S);
        if let Some(imu) =
            self.imu.filter(|_| is_relapse && !self.is_fresh(Source::Heading) && !self.is_fresh(Source::Attitude))
        {
            (self.has_heading, self.recovered) = (false, None);
            self.state.covariance.reset(VELOCITY, 3, UNKNOWN_SPEED_MPS);
            self.state.velocity_mps = Vec3::zeros();
            self.take_up_imu(imu.gyro.mean, imu.accel.mean, setup);
        }
    }

    /// `sigmas_m` are those of the error that is new in each fix, and of the error that lasts.
    fn on_position(&mut self, position_m: Vec3, sigmas_m: [Vec3; 2], at_m: &Vec3, source: Source) -> bool {
        let (is_aimless, is_moving) = (self.is_aimless(), self.was_seen_moving());
        let ([white_m, lasting_m], state) = (sigmas_m, &mut self.state);
        let shows_lag = source == Source::Gnss && self.imu.is_some() && self.has_heading;
        let lagging_mps =
            if shows_lag && state.velocity_mps.norm() > LAG_SPEED_MPS { state.velocity_mps } else { Vec3::zeros() };
        let mut off_m = position_m - state.position_at(at_m) + lagging_mps * state[POSITION_LAG];
        if is_aimless && (is_moving || state.velocity_mps.norm() > 0.2 || state.drift_mps() > 0.5) {
            // The track may point any way, so the fix says where the vehicle is and nothing about how it moves.
            let level_m = off_m - state.up() * state.up().dot(&off_m);
            state.shift(level_m);
            state.doubt_position(Vec3::new(300.0, 300.0, 0.0));
            off_m -= level_m;
        }
        let residuals = [0, 1, 2].map(|axis| {
            let along = state.enu_axis(axis);
            let row = state.position_row(at_m, along).with_one(POSITION_LAG, -along.dot(&lagging_mps));
            Some(Residual {
                value: along.dot(&off_m) - lasting_m[axis] * state[GNSS_BIAS + axis],
                row: row.with_one(GNSS_BIAS + axis, lasting_m[axis]),
                sigma: white_m[axis],
            })
        });
        if !self.has_heading {
            self.unknown_arm_m = at_m.xy().norm();
        }
        self.update_or_recover(source, &residuals, |filter, off_m| {
            filter.state.doubt_position(Vec3::repeat(2.0 * off_m));
            if !filter.is_fresh(Source::Velocity) {
                filter.doubt_motion((off_m / 2.0).min(10.0));
            }
        })
    }

    pub(super) fn on_ins(&mut self, ins: &InsSolution, mount: &Pose, setup: &Setup) {
        if let Some(attitude) = &ins.attitude {
            self.on_attitude(attitude, mount);
        }
        let (at_m, sigma_m) =
            (mount.translation.vector, stated_each(ins.position_sigma_m).unwrap_or(Vec3::repeat(1.0)));
        let position_m = self.locate(ins.position, &at_m, &sigma_m);
        self.stated_position_m = sigma_m;
        if let Some(mps) = ins.velocity_enu_mps {
            self.note_speed(mps.norm(), 0.02);
            self.find_heading(mps, 0.05, &at_m, setup);
            self.on_velocity(mps, true, 0.02, &at_m, false, setup);
        }
        let white_m = sigma_m.map(|sigma| if ins.velocity_enu_mps.is_some() { (0.5 * sigma).max(0.02) } else { 0.02 });
        self.on_position(position_m, [white_m, Vec3::zeros()], &at_m, Source::Ins);
    }
}
