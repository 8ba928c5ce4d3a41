//! Tells new data from what a frozen device, or a loop in the network, gives again.
//!
//! Only what is certain from the data alone is judged here. A fix or a wheel speed may rightly stand still, so those
//! are left to the estimator, which knows whether the vehicle does.

use std::collections::VecDeque;

use super::{DeviceTime, ImuSample, Reading, Scan};
use crate::geometry::{Picture, Stamp};

/// More than the pieces of the longest scan, and than the readings of the longest burst.
const REMEMBERED: usize = 32;
/// A source that has never given this many different scans or pictures has no noise, as in a simulator.
const LEAST_VARIETY: usize = 4;
/// With fewer points, two real scans could be the same.
const LEAST_POINTS: usize = 16;
/// For this long after a repeated scan, those with too few points to judge are taken for its other pieces.
const SAME_SCAN_S: f64 = 0.5;
/// Noise changes one of an IMU's six values much sooner than this.
const LONGEST_STEADY_IMU_S: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeat {
    /// It came before, with the same time.
    Copy,
    /// The same, from a device that may rightly do so.
    Redundant,
    /// Its time is new, and its values are not.
    Frozen,
}

/// The last few distinct things of some kind.
struct Recent<T>(VecDeque<T>);

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self(VecDeque::with_capacity(REMEMBERED))
    }
}

impl<T: PartialEq> Recent<T> {
    /// Remembers it too.
    fn has_seen(&mut self, item: T) -> bool {
        let is_known = self.0.contains(&item);
        if !is_known {
            self.0.truncate(REMEMBERED - 1);
            self.0.push_front(item);
        }
        is_known
    }
}

/// What one device has lately given.
#[derive(Default)]
pub struct Repeats {
    readings: Recent<(DeviceTime, Reading)>,
    times: Recent<DeviceTime>,
    /// Fingerprints of scans or pictures.
    contents: Recent<u64>,
    /// When a scan was last found repeated, unless a new one has come since.
    scan_repeated: Option<Stamp>,
    /// The IMU's last sample, and when that first came.
    imu: Option<(ImuSample, Stamp)>,
}

impl Repeats {
    pub fn of_reading(&mut self, time: DeviceTime, reading: &Reading, now: Stamp) -> Option<Repeat> {
        if !matches!(time, DeviceTime::Host(_)) && self.readings.has_seen((time, *reading)) {
            // NMEA headings have no time of their own, and may come faster than the fixes that date them.
            return Some(if matches!(reading, Reading::Heading(_)) { Repeat::Redundant } else { Repeat::Copy });
        }
        let Reading::Imu(sample) = *reading else { return None };
        let (_, since) = *self.imu.insert(self.imu.filter(|(last, _)| *last == sample).unwrap_or((sample, now)));
        (now.since(since) > LONGEST_STEADY_IMU_S).then_some(Repeat::Frozen)
    }

    pub fn of_scan(&mut self, scan: &Scan, now: Stamp) -> Option<Repeat> {
        if scan.len() >= LEAST_POINTS {
            let bits = |(x, y): (&f32, &f32)| u64::from(x.to_bits()) << 32 | u64::from(y.to_bits());
            let fingerprint = scan.x[..scan.len()].iter().zip(&scan.y).map(bits).fold(0, u64::wrapping_add);
            self.scan_repeated = self.is_known(fingerprint).then_some(now);
        }
        self.scan_repeated.filter(|then| now.since(*then) < SAME_SCAN_S).map(|_| Repeat::Frozen)
    }

    pub fn of_picture(&mut self, picture: &Picture) -> Option<Repeat> {
        self.is_known(crc32fast::hash(&picture.bytes).into()).then_some(Repeat::Frozen)
    }

    /// Whether a device states a time again, which must not be taken for a step of its clock.
    pub fn has_stated(&mut self, time: DeviceTime) -> bool {
        self.times.has_seen(time)
    }

    fn is_known(&mut self, fingerprint: u64) -> bool {
        self.contents.has_seen(fingerprint) && self.contents.0.len() >= LEAST_VARIETY
    }
}
