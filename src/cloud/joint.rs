//! A laser on a turning or sweeping joint: each beam takes the joint's angle at its own time.

use std::collections::VecDeque;
use std::f64::consts::{PI, TAU};

use crate::geometry::{Affine, Pose, Rotation, Stamp, Vec3};
use crate::sensors::Scan;
use crate::sensors::lms200::TURN_S;
use crate::setting::settings;

settings! {
    /// The joint that carries a laser. The laser's mount is where it sits with the joint at zero.
    pub struct JointSettings {
        /// The name of the sensor that gives the joint's angle. None, for a laser that is fixed.
        sensor: String = String::new();
        /// What it turns about, counter-clockwise as its angle grows, in the laser's frame.
        axis: [f64; 3] = [0.0, 1.0, 0.0], range(-1, 1);
        /// A point on that axis, in the laser's frame.
        pivot_m: [f64; 3] = [0.0; 3], range(-5, 5);
        /// The joint's reading when the laser sits as its mount says.
        zero_deg: f64 = 0.0, range(-360, 360);
        /// An LMS200's sync pulse triggers the readings, so that each scan starts at one of them.
        synchronised: bool = false;
        /// Give each beam its own angle. If false, a whole scan takes the angle at its middle.
        interpolate: bool = true;
    }
}

impl JointSettings {
    /// Where the laser is at a reading, in the frame that it has at zero.
    pub fn rest_from_sensor(&self, angle_rad: f64) -> Pose {
        let turn = Vec3::from(self.axis).normalize() * (angle_rad - self.zero_deg.to_radians());
        Pose::rotation_wrt_point(Rotation::from_scaled_axis(turn), self.pivot_m.into())
    }
}

const CAPACITY: usize = 512;
/// Readings further apart are not bridged: at 300 rpm, more would leave the way round in doubt.
const LONGEST_GAP_S: f64 = 0.095;

/// The recent angles of one joint.
pub struct Joint {
    settings: JointSettings,
    angles: VecDeque<(Stamp, f64)>,
    travel: Travel,
}

/// How a joint has moved so far.
#[derive(Default)]
struct Travel {
    /// Its angle from where it began, unwrapped, and the least and the greatest that this has been.
    angle_rad: f64,
    span_rad: [f64; 2],
    /// How far it has turned either way, and how long that took without its pauses.
    total_rad: f64,
    moving_s: f64,
}

impl Travel {
    fn add(&mut self, turned_rad: f64, took_s: f64) {
        self.angle_rad += turned_rad;
        self.span_rad = [self.span_rad[0].min(self.angle_rad), self.span_rad[1].max(self.angle_rad)];
        self.total_rad += turned_rad.abs();
        self.moving_s += if turned_rad == 0.0 { 0.0 } else { took_s };
    }

    fn revisit_s(&self) -> f64 {
        let span_rad = self.span_rad[1] - self.span_rad[0];
        // A joint that sweeps to and fro must go there and back. One that has gone well past a turn goes round.
        let cycle_rad = if span_rad > 1.5 * TAU { TAU } else { 2.0 * span_rad };
        if self.total_rad > 0.0 { cycle_rad * self.moving_s / self.total_rad } else { 0.0 }
    }
}

/// The shorter way from one angle to another.
fn turn_rad(from_rad: f64, to_rad: f64) -> f64 {
    (to_rad - from_rad + PI).rem_euclid(TAU) - PI
}

impl Joint {
    pub fn new(settings: &JointSettings) -> Self {
        Self { settings: settings.clone(), angles: VecDeque::with_capacity(CAPACITY), travel: Travel::default() }
    }

    /// Adds a reading, in place of any that are not older than it.
    pub fn push(&mut self, time: Stamp, angle_rad: f64) {
        self.angles.truncate(self.angles.partition_point(|&(then, _)| then < time));
        if self.angles.len() == CAPACITY {
            self.angles.pop_front();
        }
        if let Some(&(then, from_rad)) = self.angles.back()
            && time.since(then) <= LONGEST_GAP_S
            && (angle_rad - from_rad).is_finite()
        {
            self.travel.add(turn_rad(from_rad, angle_rad), time.since(then));
        }
        self.angles.push_back((time, angle_rad));
    }

    /// The longest that it takes to come back to an angle, as it has moved so far.
    pub fn revisit_s(&self) -> f64 {
        self.travel.revisit_s()
    }

    /// When a scan that seems to start at `time` really did.
    fn start(&self, time: Stamp) -> Stamp {
        let next = self.angles.partition_point(|&(then, _)| then < time);
        match self.angles.get(next).filter(|_| self.settings.synchronised) {
            // The pulse's own reading may have been lost, but pulses are evenly spaced.
            Some(&(pulse, _)) => pulse.plus_s((time.since(pulse) / TURN_S).round() * TURN_S),
            None => time,
        }
    }

    /// Whether the reading that closes this scan has come.
    pub fn has_passed(&self, time: Stamp, scan: &Scan) -> bool {
        self.angles.back().is_some_and(|&(newest, _)| newest > self.start(time).plus_s(scan.duration_s.into()))
    }

    fn angle_rad(&self, time: Stamp) -> Option<f64> {
        let next = self.angles.partition_point(|&(then, _)| then <= time);
        let (&(from, from_rad), &(to, to_rad)) = (self.angles.get(next.checked_sub(1)?)?, self.angles.get(next)?);
        let turned_rad = turn_rad(from_rad, to_rad);
        (to.since(from) <= LONGEST_GAP_S).then(|| from_rad + turned_rad * time.since(from) / to.since(from))
    }

    /// Moves a scan's points into the laser's frame at zero, and gives where the laser ended up. `None`, with the
    /// scan spoilt, if the angle is not known throughout.
    pub fn straighten(&self, time: Stamp, scan: &mut Scan) -> Option<Pose> {
        let start = self.start(time);
        let pose_at = |t_s: f32| Some(self.settings.rest_from_sensor(self.angle_rad(start.plus_s(t_s.into()))?));
        for index in 0..scan.len() {
            let pose = pose_at(if self.settings.interpolate { scan.t_s[index] } else { scan.duration_s / 2.0 })?;
            [scan.x[index], scan.y[index], scan.z[index]] =
                Affine::new(&pose).apply([scan.x[index], scan.y[index], scan.z[index]]);
        }
        pose_at(scan.duration_s)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Point;

    #[test]
    fn a_shaft_comes_back_in_a_turn_and_a_swept_joint_in_a_sweep_there_and_back() {
        let revisit_ms = |angle_rad: fn(f64) -> f64| {
            let mut joint = Joint::new(&JointSettings::default());
            (0..2000)
                .map(|step| f64::from(step) / 100.0)
                .for_each(|t_s| joint.push(Stamp::from_s(t_s), angle_rad(t_s)));
            (joint.revisit_s() * 1000.0).round()
        };
        assert_eq!(revisit_ms(|t_s| (t_s * TAU / 1.5) % TAU), 1500.0);
        assert_eq!(revisit_ms(|t_s| ((t_s - 2.0).max(0.0) % 8.0 - 4.0).abs() * 0.5), 8000.0);
        assert_eq!(revisit_ms(|_| 1.0), 0.0);
    }

    #[test]
    fn a_beam_takes_the_angle_at_its_time_across_the_wrap_but_not_across_a_gap() {
        let settings = JointSettings { axis: [0.0, 0.0, 1.0], pivot_m: [-1.0, 0.0, 0.0], ..JointSettings::default() };
        let mut joint = Joint::new(&settings);
        for (t_s, angle_rad) in [(0.0, TAU - 0.1), (0.02, 0.3), (0.5, 1.0)] {
            joint.push(Stamp::from_s(t_s), angle_rad);
        }
        let mut scan = Scan::default();
        scan.begin(0.01);
        scan.push(Point { xyz: [1.0, 0.0, 0.0], t_s: 0.01, ..Point::default() });
        assert!(joint.straighten(Stamp::from_s(0.1), &mut scan.clone()).is_none());
        assert!(joint.straighten(Stamp(0), &mut scan).is_some());
        assert!((scan.y[0] - 2.0 * 0.1f32.sin()).abs() < 1e-5 && (scan.x[0] + 1.0 - 2.0 * 0.1f32.cos()).abs() < 1e-5);
    }
}
