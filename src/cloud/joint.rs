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
}

impl Joint {
    pub fn new(settings: &JointSettings) -> Self {
        Self { settings: settings.clone(), angles: VecDeque::with_capacity(CAPACITY) }
    }

    /// Adds a reading, in place of any that are not older than it.
    pub fn push(&mut self, time: Stamp, angle_rad: f64) {
        self.angles.truncate(self.angles.partition_point(|&(then, _)| then < time));
        if self.angles.len() == CAPACITY {
            self.angles.pop_front();
        }
        self.angles.push_back((time, angle_rad));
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
        let turned_rad = (to_rad - from_rad + PI).rem_euclid(TAU) - PI;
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
