//! The error-state Kalman filter. It takes inputs in the order of their times, and holds no pointers, so a copy is a
//! checkpoint.

mod attitude;
mod compass;
mod covariance;
mod global;
mod imu;
mod motion;
mod relative;
mod report;
mod sources;
mod state;
mod vehicle;

use self::compass::Compass;
use self::covariance::*;
use self::global::Earth;
use self::imu::Imu;
use self::sources::{DISAGREEING_S, Record, Source};
use self::state::State;
use super::PoseSettings;
use super::input::{Input, Observation};
use crate::geometry::{Pose, Rotation, Stamp, Vec3, VehicleKind};
use crate::sensors::{ImuSample, Reading};

/// An IMU that is silent for longer is done without.
const IMU_SILENCE_S: f64 = 0.3;
/// A source is in use for this long after its last accepted measurement.
const FRESH_S: f64 = 1.3;
/// A longer silence of all sensors is not bridged by the motion model.
const LONGEST_COAST_S: f64 = 5.0;
const UNKNOWN_SPEED_MPS: f64 = 15.0;
/// An IMU is taken up on a sample whose force could be gravity's.
const GRAVITY_FELT_MPS2: std::ops::Range<f64> = 5.0..15.0;

pub struct Setup {
    pub settings: PoseSettings,
    pub vehicle: VehicleKind,
    pub body_from_sensor: Vec<Pose>,
}

#[derive(Clone, Default)]
pub struct Filter {
    has_begun: bool,
    now: Stamp,
    state: State,
    imu: Option<Imu>,
    /// Smoothed, in `nav`.
    acceleration_mps2: Vec3,
    earth: Option<Earth>,
    has_heading: bool,
    compass: Compass,
    /// When the velocity last had to be taken afresh from GNSS.
    recovered: Option<Stamp>,
    sources: [Record; Source::Ride as usize + 1],
    /// When each anchor was set.
    anchored: [Option<Stamp>; 2],
    /// The last external pose of `body`, and its count of resets.
    external: Option<(Pose, u8)>,
    lidar_is_flat: bool,
    road_from_body: Pose,
    /// When the knowledge of vehicles was last applied.
    constrained: Option<Stamp>,
    seen_moving: Option<Stamp>,
    /// From when the first corrections to roll and pitch are over.
    levelled: Option<Stamp>,
    /// When the velocity was last certain enough to accumulate on.
    sure_of_speed: Option<Stamp>,
    still_periods: u8,
    /// The antenna's distance from `body`, in a direction that is unknown until the heading is.
    unknown_arm_m: f64,
    /// What an INS or an autopilot says of its own errors.
    stated_position_m: Vec3,
    stated_attitude_rad: Vec3,
}

impl Filter {
    pub fn time(&self) -> Option<Stamp> {
        self.has_begun.then_some(self.now)
    }

    pub fn has_imu(&self) -> bool {
        self.imu.is_some()
    }

    /// Shrunk towards zero while it is not clearly different from that.
    pub fn gnss_lag_s(&self) -> f64 {
        let (lag_s, variance) =
            (self.state[POSITION_LAG], self.state.covariance.variance(&Row::ZERO.with_one(POSITION_LAG, 1.0)));
        lag_s.powi(3) / (lag_s.powi(2) + 9.0 * variance + 1e-12)
    }

    pub fn is_sound(&self) -> bool {
        let State { position_m, velocity_mps, odom_position_m, covariance, .. } = &self.state;
        position_m.norm() < 1e8
            && odom_position_m.norm() < 1e9
            && velocity_mps.norm() < 2000.0
            && covariance.is_finite()
    }

    /// A filter that knows nothing, but where it is in `odom`.
    pub fn starting_at(odom_from_body: &Pose) -> Self {
        let mut fresh = Self::default();
        fresh.state.odom_position_m = odom_from_body.translation.vector;
        fresh.state.odom_yaw_rad = odom_from_body.rotation.euler_angles().2;
        fresh
    }

    fn begin(&mut self, time: Stamp) {
        (self.has_begun, self.now) = (true, time);
        for (first, count, sigma) in [
            (VELOCITY, 3, UNKNOWN_SPEED_MPS),
            (ATTITUDE, 2, 0.003),
            (GNSS_BIAS, 3, 1.0),
            (POSITION_LAG, 1, 0.04),
            (VELOCITY_LAG, 1, 0.08),
            (WHEEL_SCALE, 1, 0.02),
            (TRAVEL_YAW, 2, 0.04),
            (SQUAT, 2, 0.004),
            (AXLE, 1, 0.7),
        ] {
            self.state.covariance.reset(first, count, sigma);
        }
        self.do_without_imu();
    }

    /// Carries the state to the time of an input, which must not be earlier.
    pub fn advance(&mut self, input: &Input, setup: &Setup) {
        if !self.has_begun {
            self.begin(input.time);
        }
        if self.imu.is_some_and(|imu| input.time.since(imu.time) > IMU_SILENCE_S) {
            self.do_without_imu();
        }
        let dt_s = input.time.since(std::mem::replace(&mut self.now, input.time));
        if let Some(mut imu) = self.imu {
            let (before, unseen_s) = (imu, (self.now.since(imu.time) - 2.0 * imu.period_s).max(0.0));
            if let (Observation::Reading(Reading::Imu(sample)), true) = (&input.observation, input.sensor == imu.sensor)
            {
                let body_from_imu = setup.body_from_sensor[imu.sensor].rotation;
                imu.push(
                    self.now,
                    body_from_imu * sample.angular_rate_radps,
                    body_from_imu * sample.specific_force_mps2,
                );
                self.imu = Some(imu);
            }
            // Other inputs may have taken the state part of the way on the earlier sample, which this makes up for.
            let share = (0.5 * imu.time.since(before.time) / dt_s.max(1e-9)).min(50.0);
            let measured =
                [before.gyro.newest.lerp(&imu.gyro.newest, share), before.accel.newest.lerp(&imu.accel.newest, share)];
            if dt_s > 0.0 {
                self.integrate(&imu, measured, dt_s, unseen_s, setup);
            }
        } else if dt_s > 0.0 {
            self.coast(dt_s.min(LONGEST_COAST_S), setup);
            if dt_s > LONGEST_COAST_S {
                self.state.doubt_position(Vec3::repeat((UNKNOWN_SPEED_MPS * dt_s).min(1e4)));
                self.has_heading = false;
            }
        }
        self.follow_the_vertical();
    }

    /// Corrects the state by an input of the present time. Gives what is wrong with its sensor, if anything.
    pub fn apply(&mut self, input: &Input, setup: &Setup) -> Option<&'static str> {
        let (mount, mut complaint) = (&setup.body_from_sensor[input.sensor], None);
        match &input.observation {
            Observation::Match(found) => self.on_match(found),
            Observation::Reading(reading) => match reading {
                Reading::Imu(sample) => complaint = self.on_imu(input.sensor, sample, setup),
                Reading::Gnss(fix) => complaint = self.on_fix(fix, mount, setup),
                Reading::Heading(heading) => complaint = self.on_heading(heading, mount),
                Reading::Attitude(attitude) => self.on_attitude(attitude, mount),
                Reading::Ins(ins) => self.on_ins(ins, mount, setup),
                Reading::LocalPose(local) => self.on_local_pose(local, mount),
                Reading::Wheels(wheels) => complaint = self.on_wheels(wheels, mount),
                Reading::RideHeight(ride) => self.on_ride_height(ride, mount),
                Reading::Joint(_) => {}
            },
        }
        self.constrain(setup);
        self.note_levelling();
        if self.state.drift_mps() <= setup.settings.max_drift_mps {
            self.sure_of_speed = Some(self.now);
        }
        complaint
    }

    fn on_imu(&mut self, sensor: usize, sample: &ImuSample, setup: &Setup) -> Option<&'static str> {
        let mount = &setup.body_from_sensor[sensor];
        let (rate_radps, force_mps2) =
            (mount.rotation * sample.angular_rate_radps, mount.rotation * sample.specific_force_mps2);
        if self.imu.is_none() {
            if !GRAVITY_FELT_MPS2.contains(&force_mps2.norm()) {
                return Some("it does not feel gravity, so it is not used; it must give specific force in m/s²");
            }
            self.imu = Some(Imu::new(sensor, self.now, rate_radps, force_mps2));
            self.take_up_imu(rate_radps, force_mps2, setup);
        }
        let imu = self.imu.filter(|imu| imu.sensor == sensor)?;
        if self.state.lever_m != mount.translation.vector {
            self.state.move_lever(mount.translation.vector);
        }
        let is_overturned =
            (self.state.nav_from_body * Vec3::z()).dot(&self.state.up()) < 0.3 && imu.accel.mean.z < 3.0;
        is_overturned
            .then_some("by it the vehicle is on its side or its roof; check mount.roll_deg and mount.pitch_deg")
    }

    fn take_up_imu(&mut self, rate_radps: Vec3, force_mps2: Vec3, setup: &Setup) {
        if !self.is_fresh(Source::Tilt) {
            let state = &mut self.state;
            // Under way, a ground vehicle's own attitude is a better guess than one shaken sample.
            let felt_up = state.nav_from_body * force_mps2;
            if state.velocity_mps.norm() < 1.0 || felt_up.angle(&state.up()) > 0.5 {
                let flip = Rotation::from_scaled_axis(state.nav_from_body * Vec3::x() * std::f64::consts::PI);
                state.nav_from_body =
                    Rotation::rotation_between(&felt_up, &state.up()).unwrap_or(flip) * state.nav_from_body;
            }
            state.doubt_tilt(0.1);
            self.anchored = [None; 2];
        }
        self.reset_imu_errors(setup);
        (self.state.rate_body_radps, self.state.odom_limit_m) = (rate_radps, 0.1);
        (self.acceleration_mps2, self.compass) = Default::default();
    }

    fn reset_imu_errors(&mut self, setup: &Setup) {
        let PoseSettings { gyro_bias_radps, accel_bias_mps2, .. } = setup.settings;
        for (block, sigma) in [(GYRO_BIAS, gyro_bias_radps), (ACCEL_BIAS, accel_bias_mps2), (GYRO_SCALE, 0.01)] {
            self.state.set_block(block, Vec3::zeros());
            self.state.covariance.reset(block, 3, sigma);
        }
    }

    fn do_without_imu(&mut self) {
        let rate_radps = self.imu.take().map_or(Vec3::zeros(), |imu| imu.gyro.mean);
        self.state.set_block(GYRO_BIAS, -rate_radps);
        self.state.covariance.reset(GYRO_BIAS, 2, 0.03);
        self.state.covariance.reset(GYRO_BIAS + 2, 1, 0.3);
        self.state.odom_limit_m = f64::INFINITY;
    }

    /// Whether a sensor follows the body as it rocks on its springs.
    fn measures_tilt(&self) -> bool {
        let has_lidar =
            self.anchored[relative::LIDAR].is_some_and(|time| self.now.since(time) <= FRESH_S) && !self.lidar_is_flat;
        self.imu.is_some() || has_lidar || self.is_fresh(Source::Tilt)
    }

    /// Admits that the velocity is off, and so perhaps the attitude that led to it.
    fn doubt_motion(&mut self, off_mps: f64) {
        self.state.covariance.add_noise(VELOCITY, 3, off_mps * off_mps);
        if self.imu.is_some() {
            self.state.doubt_tilt((0.03 * off_mps).min(0.3));
        }
        self.state.turn(0.0, (0.05 * off_mps).min(0.3));
    }
}
