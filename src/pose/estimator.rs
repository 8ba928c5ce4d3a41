//! Feeds the filter in the order of time, whatever the order of arrival, and keeps its corrections from jolting `odom`.

use std::collections::VecDeque;

use super::filter::{Filter, Setup};
use super::frozen::{FrozenWatch, Verdict};
use super::input::{Input, Observation};
use super::{PoseEstimate, PoseSettings, ScanMatch};
use crate::geometry::{Geodetic, LocalFrame, Pose, Rotation, Stamp, Vec3, VehicleKind, pose_from};
use crate::protocol::PoseQuality;
use crate::sensors::{Measurement, Reading};

/// The filter is copied this often, so that it can go back for a late input.
const CHECKPOINT_S: f64 = 0.04;
const CHECKPOINTS: usize = 40;
const INPUTS: usize = 4096;
/// How long `odom` takes to absorb most of a correction.
const EASING_S: f64 = 0.3;

pub struct Estimator {
    setup: Setup,
    filter: Filter,
    /// Each has seen the inputs up to its own time, and none after.
    checkpoints: VecDeque<Filter>,
    inputs: VecDeque<Input>,
    frozen: FrozenWatch,
    map: Option<LocalFrame>,
    /// The corrections that `odom` has yet to take, and the time up to which it has eased them in.
    owed: (Vec3, Rotation, Stamp),
    /// The last `odom_from_body` that was given out.
    issued: Pose,
    complaint: Option<(usize, &'static str)>,
}

impl Estimator {
    pub fn new(settings: &PoseSettings, vehicle: VehicleKind, body_from_sensor: Vec<Pose>) -> Self {
        let origin = settings.origin.map(|[lat_deg, lon_deg, height_m]| Geodetic { lat_deg, lon_deg, height_m });
        Self {
            frozen: FrozenWatch::new(body_from_sensor.len()),
            setup: Setup { settings: settings.clone(), vehicle, body_from_sensor },
            filter: Filter::default(),
            checkpoints: VecDeque::with_capacity(CHECKPOINTS),
            inputs: VecDeque::with_capacity(INPUTS),
            map: origin.map(LocalFrame::new),
            owed: Default::default(),
            issued: Pose::identity(),
            complaint: None,
        }
    }

    /// Takes up changed settings and mounts.
    pub fn retune(&mut self, settings: &PoseSettings, body_from_sensor: impl Iterator<Item = Pose>) {
        self.setup.settings.clone_from(settings);
        self.setup.body_from_sensor.iter_mut().zip(body_from_sensor).for_each(|(held, mount)| *held = mount);
    }

    /// Gives the newest pose, if this is a reading that poses are issued on: with an IMU, only its samples are.
    pub fn push(&mut self, measurement: &Measurement) -> Option<PoseEstimate> {
        let Measurement { sensor, time, reading } = *measurement;
        self.take(Input { sensor, time, observation: Observation::Reading(reading) })
    }

    pub fn push_match(&mut self, sensor: usize, found: &ScanMatch) -> Option<PoseEstimate> {
        self.take(Input { sensor, time: found.time, observation: Observation::Match(*found) })
    }

    /// What is wrong with a sensor, by its place in the config's list, as the last input showed.
    pub fn take_complaint(&mut self) -> Option<(usize, &'static str)> {
        self.complaint.take()
    }

    /// How much later than the instant that they describe the GNSS positions are stamped, by the IMU's clock.
    pub fn gnss_lag_s(&self) -> f64 {
        self.filter.gnss_lag_s()
    }

    /// Whether the filter is to see an input.
    fn admits(&mut self, input: &Input) -> bool {
        if input.sensor >= self.setup.body_from_sensor.len() || !input.observation.is_of_use() {
            return false;
        }
        let cause =
            match input.observation.is_plausible().then(|| self.frozen.judge(input, || self.filter.felt_speed())) {
                Some(Verdict::Usable) => return true,
                Some(Verdict::Doubted) => return false,
                Some(Verdict::Frozen) => {
                    "its readings repeat while the vehicle moves, and are left out; power-cycle it"
                }
                None => "its readings are impossible or not numbers, and are left out",
            };
        self.complaint = Some((input.sensor, cause));
        false
    }

    fn take(&mut self, input: Input) -> Option<PoseEstimate> {
        if !self.admits(&input) {
            return None;
        }
        let is_late = self.filter.time().is_some_and(|time| input.time < time);
        if !is_late {
            advance(&mut self.filter, &mut self.checkpoints, &input, &self.setup);
        }
        let before = self.filter.odom_from_body(&self.setup);
        let complaint = if is_late { self.insert_late(input) } else { self.append(input) };
        self.complaint = complaint.map(|cause| (input.sensor, cause));
        if !self.filter.is_sound() {
            self.restart();
            return None;
        }
        if self.filter.has_imu() {
            let (after, (shift, turn, _)) = (self.filter.odom_from_body(&self.setup), &mut self.owed);
            *shift += before.translation.vector - after.translation.vector;
            *turn *= before.rotation * after.rotation.inverse();
        }
        let is_issued = match input.observation {
            Observation::Reading(Reading::Imu(_)) => self.filter.time()? > self.owed.2 || self.inputs.len() == 1,
            Observation::Reading(Reading::RideHeight(_)) => false,
            _ => !self.filter.has_imu(),
        };
        is_issued.then(|| self.issue())?
    }

    fn append(&mut self, input: Input) -> Option<&'static str> {
        self.make_room();
        self.inputs.push_back(input);
        self.filter.apply(&input, &self.setup)
    }

    fn insert_late(&mut self, input: Input) -> Option<&'static str> {
        self.make_room();
        let usable = self.checkpoints.partition_point(|saved| saved.time() < Some(input.time));
        if usable == 0 {
            let late_s = self.filter.time()?.since(input.time);
            return (late_s > 1.0).then_some("its readings come over a second late; check its clock and latency_s");
        }
        self.checkpoints.truncate(usable);
        self.filter.clone_from(&self.checkpoints[usable - 1]);
        let place = self.inputs.partition_point(|held| held.time <= input.time);
        self.inputs.insert(place, input);
        let (first, mut complaint) = (self.inputs.partition_point(|held| Some(held.time) <= self.filter.time()), None);
        for (index, held) in self.inputs.iter().enumerate().skip(first) {
            advance(&mut self.filter, &mut self.checkpoints, held, &self.setup);
            let found = self.filter.apply(held, &self.setup);
            complaint = if index == place { found } else { complaint };
        }
        complaint
    }

    fn make_room(&mut self) {
        if self.inputs.len() == INPUTS {
            let lost = self.inputs.pop_front().map(|input| input.time);
            self.checkpoints.drain(..self.checkpoints.partition_point(|saved| saved.time() < lost));
        }
    }

    /// Starts afresh from the last pose that was given out, since any other would make `odom` jump.
    fn restart(&mut self) {
        self.filter = Filter::starting_at(&self.issued);
        // That pose has the corrections in it that were still owed.
        self.owed = (Vec3::zeros(), Rotation::identity(), self.owed.2);
        self.checkpoints.clear();
        self.inputs.clear();
    }

    fn issue(&mut self) -> Option<PoseEstimate> {
        let mut estimate = self.filter.estimate(&self.setup)?;
        let (shift, turn, eased) = &mut self.owed;
        let kept = (-estimate.time.since(std::mem::replace(eased, estimate.time)).max(0.0) / EASING_S).exp();
        // Nothing is laid on a pose that is not good, so its attitude may as well be right at once.
        let kept_turn = if estimate.quality == PoseQuality::Good { kept } else { 0.0 };
        (*shift, *turn) = (*shift * kept, Rotation::from_scaled_axis(turn.scaled_axis() * kept_turn));
        let exact = estimate.odom_from_body;
        estimate.odom_from_body = pose_from(exact.translation.vector + *shift, *turn * exact.rotation);
        self.issued = estimate.odom_from_body;
        if let Some((place, enu_from_body)) = self.filter.on_earth() {
            let map = *self.map.get_or_insert_with(|| LocalFrame::new(self.filter.first_fix().unwrap_or(place)));
            // `odom` is level here, so only a turn about the vertical lies between it and east-north-up.
            let ahead = (enu_from_body * exact.rotation.inverse()) * Vec3::x();
            let enu_from_odom = Rotation::from_axis_angle(&Vec3::z_axis(), ahead.y.atan2(ahead.x));
            let rotation = map.origin.ecef_from_enu().inverse() * place.ecef_from_enu() * enu_from_odom;
            let position = map.to_local(place) - rotation * estimate.odom_from_body.translation.vector;
            (estimate.map_from_odom, estimate.position) = (pose_from(position, rotation), Some(place));
            estimate.origin = Some(map.origin);
        }
        Some(estimate)
    }
}

/// Brings the filter to the time of an input, and saves it first if that is due.
fn advance(filter: &mut Filter, checkpoints: &mut VecDeque<Filter>, input: &Input, setup: &Setup) {
    if let Some(time) = filter.time().filter(|&time| time < input.time)
        && checkpoints.back().and_then(Filter::time).is_none_or(|saved| time.since(saved) >= CHECKPOINT_S)
    {
        if checkpoints.len() == CHECKPOINTS {
            checkpoints.pop_front();
        }
        checkpoints.push_back(filter.clone());
    }
    filter.advance(input, setup);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sensors::WheelMotion;

    #[test]
    fn a_restart_carries_on_from_the_last_pose() {
        let mut estimator = Estimator::new(&PoseSettings::default(), VehicleKind::Car, vec![Pose::identity()]);
        let mut poses = Vec::new();
        for tick in 0..200 {
            // The second restart comes before there is a checkpoint.
            if [150, 151].contains(&tick) {
                estimator.restart();
            }
            let speed_mps = 10.0 + 0.001 * f64::from(tick);
            let wheels = WheelMotion { speed_mps, yaw_rate_radps: Some(0.2), ..WheelMotion::default() };
            let time = Stamp::from_s(0.02 * f64::from(tick));
            let estimate = estimator.push(&Measurement { sensor: 0, time, reading: Reading::Wheels(wheels) });
            poses.extend(estimate.map(|estimate| estimate.odom_from_body));
        }
        assert!(poses.len() > 190 && poses[poses.len() - 1].translation.vector.norm() > 35.0);
        for step in poses.windows(2).map(|pair| pair[0].inverse() * pair[1]) {
            assert!(step.translation.vector.norm() < 0.25 && step.rotation.angle() < 0.01, "{step}");
        }
    }
}
