//! Finds a sensor whose readings stand still while the vehicle does not.
//!
//! The filter gives way to a source that goes on disagreeing with it, so it must never see such readings.

use super::input::{Input, Observation};
use crate::geometry::{Stamp, Vec3};
use crate::sensors::Reading;

/// Two speeds that differ by more than this, and by more than both may be off, contradict each other.
const DIFFERENT_MPS: f64 = 0.25;
/// How far a speed from GNSS, an INS or LiDAR odometry may be off; and a wheel's, as a share.
const MEASURED_ERROR_MPS: f64 = 0.25;
const WHEEL_ERROR: f64 = 0.05;
/// How far a measured speed may lag, and for how long it is evidence.
const LAG_S: f64 = 0.2;
const EVIDENCE_S: f64 = 1.3;
/// At this speed, no road is so smooth that the body's angles hold for this long.
const SHAKING_MPS: f64 = 2.0;
const SHAKING_S: f64 = 1.0;
/// A coarse or slow sensor repeats itself for a while. That loses nothing, and is not named.
const NOTICE_S: f64 = 1.0;

const KINDS: usize = 7;

/// A speed over the ground, and how far it may be off.
#[derive(Clone, Copy)]
pub struct Speed {
    pub mps: f64,
    pub error_mps: f64,
}

impl Speed {
    fn contradicts(self, claimed_mps: f64) -> bool {
        (self.mps - claimed_mps).abs() > DIFFERENT_MPS + self.error_mps + WHEEL_ERROR * claimed_mps
    }
}

/// The last reading of one kind from one sensor.
#[derive(Clone, Copy)]
struct Held {
    values: [f64; 4],
    since: Stamp,
    is_frozen: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Usable,
    /// A repeat that is left out.
    Doubted,
    /// The same, for so long that the sensor is at fault.
    Frozen,
}

pub struct FrozenWatch {
    /// By sensor, then by kind.
    held: Vec<[Option<Held>; KINDS]>,
    /// The newest speed from a reading that was no repeat, and from LiDAR odometry.
    measured: Option<(Stamp, Speed)>,
    matched: Option<(Stamp, Speed)>,
}

/// A reading's place among the kinds, and the values that any motion would change.
fn values(reading: &Reading) -> Option<(usize, [f64; 4])> {
    Some(match reading {
        Reading::Gnss(fix) => {
            let [east, north] = fix.velocity_mps.unwrap_or_default();
            (0, [fix.lat_deg, fix.lon_deg, east, north])
        }
        Reading::Ins(ins) => {
            let velocity_mps = ins.velocity_enu_mps.unwrap_or_default();
            (1, [ins.position.lat_deg, ins.position.lon_deg, velocity_mps.x, velocity_mps.y])
        }
        Reading::LocalPose(local) => (2, local.local_from_sensor.translation.vector.push(0.0).into()),
        Reading::Wheels(wheels) => (3, [wheels.speed_mps, wheels.yaw_rate_radps.unwrap_or(0.0), 0.0, 0.0]),
        Reading::RideHeight(ride) => (4, [ride.roll_rad, ride.pitch_rad, ride.height_m, 0.0]),
        Reading::Attitude(attitude) => (5, attitude.enu_from_sensor.coords.into()),
        Reading::Heading(heading) => (6, [heading.yaw_rad, 0.0, 0.0, 0.0]),
        Reading::Imu(_) | Reading::Joint(_) => return None,
    })
}

fn stated_speed(reading: &Reading) -> Option<Speed> {
    let measured = |mps: Vec3| Speed { mps: mps.xy().norm(), error_mps: MEASURED_ERROR_MPS };
    match reading {
        Reading::Gnss(fix) => fix.velocity_mps.map(|[east, north]| measured(Vec3::new(east, north, 0.0))),
        Reading::Ins(ins) => ins.velocity_enu_mps.map(measured),
        Reading::LocalPose(local) => local.velocity_mps.map(measured),
        Reading::Wheels(wheels) => Some(Speed { mps: wheels.speed_mps.abs(), error_mps: 0.0 }),
        _ => None,
    }
}

impl FrozenWatch {
    pub fn new(sensors: usize) -> Self {
        Self { held: vec![[None; KINDS]; sensors], measured: None, matched: None }
    }

    /// `felt` gives the speed that the filter has from an IMU.
    pub fn judge(&mut self, input: &Input, felt: impl Fn() -> Option<Speed>) -> Verdict {
        let reading = match &input.observation {
            Observation::Reading(reading) => reading,
            Observation::Match(found) => {
                if let Some(since) = found.since.filter(|&since| since < found.time && !found.is_ambiguous()) {
                    let mps = found.earlier_from_later.translation.vector.norm() / found.time.since(since);
                    self.matched = Some((since, Speed { mps, error_mps: MEASURED_ERROR_MPS }));
                }
                return Verdict::Usable;
            }
        };
        let Some((kind, values)) = values(reading) else { return Verdict::Usable };
        let Some(mut held) = self.held[input.sensor][kind].filter(|held| held.values == values) else {
            self.held[input.sensor][kind] = Some(Held { values, since: input.time, is_frozen: false });
            self.measured = stated_speed(reading).map(|speed| (input.time, speed)).or(self.measured);
            return Verdict::Usable;
        };
        // Once the vehicle has moved, a stuck place stays wrong. A stuck speed is right again when the true one is.
        let stays_frozen = held.is_frozen && !matches!(reading, Reading::Wheels(_));
        held.is_frozen = stays_frozen || self.is_contradicted(reading, held.since, input.time, felt());
        self.held[input.sensor][kind] = Some(held);
        // What else a frozen sensor repeats, such as a receiver's heading, is no better.
        match self.held[input.sensor].iter().flatten().any(|held| held.is_frozen) {
            false => Verdict::Usable,
            true if input.time.since(held.since) < NOTICE_S => Verdict::Doubted,
            true => Verdict::Frozen,
        }
    }

    /// Whether a reading cannot truly have held from `since` to `now`.
    fn is_contradicted(&self, reading: &Reading, since: Stamp, now: Stamp, felt: Option<Speed>) -> bool {
        let meanwhile = |seen: Option<(Stamp, Speed)>| {
            seen.filter(|(time, _)| time.since(since) > LAG_S && now.since(*time) < EVIDENCE_S).map(|(_, speed)| speed)
        };
        let (measured, matched) = (meanwhile(self.measured), meanwhile(self.matched));
        let contradicts = |speed: Option<Speed>, mps: f64| speed.is_some_and(|speed| speed.contradicts(mps));
        match reading {
            Reading::Gnss(_) | Reading::Ins(_) | Reading::LocalPose(_) => {
                [stated_speed(reading), measured, felt].into_iter().any(|speed| contradicts(speed, 0.0))
            }
            // Passing traffic can make a LiDAR think that a parked vehicle moves, so there the IMU must say so too.
            Reading::Wheels(wheels) => {
                let mps = wheels.speed_mps.abs();
                contradicts(measured, mps) || contradicts(matched, mps) && (mps > 0.0 || contradicts(felt, mps))
            }
            Reading::RideHeight(_) | Reading::Attitude(_) => {
                now.since(since) > SHAKING_S && measured.or(felt).is_some_and(|speed| speed.mps > SHAKING_MPS)
            }
            _ => false,
        }
    }
}
