//! What the estimator takes: readings, and the matches of LiDAR odometry.

use crate::geometry::{Geodetic, Pose, Rotation, Stamp, Vec3};
use crate::sensors::{Attitude, FixQuality, Reading};

/// A direction, and how well something is known along or about it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Axis {
    pub direction: Vec3,
    /// `None` if the scene does not pin it down.
    pub sigma: Option<f64>,
}

/// How `body` moved between two sweeps. The axes are in the earlier `body`.
#[derive(Clone, Copy, Debug, Default)]
pub struct ScanMatch {
    pub time: Stamp,
    /// The time of the earlier sweep; `None` if there is none, so that this one only starts a chain.
    pub since: Option<Stamp>,
    pub earlier_from_later: Pose,
    pub shifts: [Axis; 3],
    pub turns: [Axis; 3],
    /// From a level 2D laser, which says nothing of height, roll and pitch.
    pub is_flat: bool,
}

impl ScanMatch {
    /// Whether the scene leaves open a direction that the sensor could have measured.
    pub fn is_ambiguous(&self) -> bool {
        let pinned = self.shifts.iter().chain(&self.turns).filter(|axis| axis.sigma.is_some()).count();
        self.since.is_some() && pinned < if self.is_flat { 3 } else { 6 }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Observation {
    Reading(Reading),
    Match(ScanMatch),
}

#[derive(Clone, Copy, Debug)]
pub struct Input {
    pub sensor: usize,
    pub time: Stamp,
    pub observation: Observation,
}

const FASTEST_MPS: f64 = 600.0;
const FASTEST_RADPS: f64 = 100.0;

fn is_within(vector: &Vec3, limit: f64) -> bool {
    vector.iter().all(|value| value.abs() <= limit)
}

fn is_rotation(rotation: &Rotation) -> bool {
    (rotation.norm() - 1.0).abs() < 1e-3
}

fn is_pose(pose: &Pose) -> bool {
    is_rotation(&pose.rotation) && is_within(&pose.translation.vector, 1e8)
}

/// A stated sigma, unless it is one of the ways in which devices say that they have none.
pub fn stated(sigma: Option<f64>) -> Option<f64> {
    sigma.filter(|sigma| *sigma > 0.0 && *sigma < 1e6)
}

pub fn stated_each(sigma: Option<Vec3>) -> Option<Vec3> {
    sigma.filter(|sigma| sigma.iter().all(|&sigma| stated(Some(sigma)).is_some()))
}

impl Observation {
    /// Whether it says anything about the pose.
    pub fn is_of_use(&self) -> bool {
        match self {
            Self::Reading(Reading::Gnss(fix)) => fix.quality >= FixQuality::Single,
            Self::Reading(Reading::Ins(solution)) => solution.usable,
            Self::Reading(Reading::Joint(_)) => false,
            _ => true,
        }
    }

    /// Whether a vehicle could have measured it. False for NaN.
    pub fn is_plausible(&self) -> bool {
        let is_speed = |mps: f64| mps.abs() <= FASTEST_MPS;
        let is_velocity = |mps: Option<Vec3>| mps.is_none_or(|mps| is_within(&mps, FASTEST_MPS));
        let is_attitude = |attitude: &Attitude| is_rotation(&attitude.enu_from_sensor);
        let reading = match self {
            Self::Match(found) => return is_pose(&found.earlier_from_later),
            Self::Reading(reading) => reading,
        };
        match reading {
            Reading::Imu(imu) => {
                is_within(&imu.angular_rate_radps, FASTEST_RADPS) && is_within(&imu.specific_force_mps2, 1000.0)
            }
            Reading::Gnss(fix) => {
                let height_m = fix.height_m.or(fix.sea_height_m).unwrap_or(0.0);
                Geodetic { lat_deg: fix.lat_deg, lon_deg: fix.lon_deg, height_m }.is_plausible()
                    && fix.velocity_mps.into_iter().flatten().chain(fix.climb_mps).all(is_speed)
            }
            Reading::Heading(heading) => heading.yaw_rad.abs() < 100.0,
            Reading::Attitude(attitude) => is_attitude(attitude),
            Reading::Ins(ins) => {
                ins.position.is_plausible() && is_velocity(ins.velocity_enu_mps) && ins.attitude.iter().all(is_attitude)
            }
            Reading::LocalPose(local) => is_pose(&local.local_from_sensor) && is_velocity(local.velocity_mps),
            Reading::Wheels(wheels) => {
                is_speed(wheels.speed_mps) && wheels.yaw_rate_radps.is_none_or(|rate| rate.abs() <= FASTEST_RADPS)
            }
            Reading::RideHeight(ride) => ride.is_plausible(),
            Reading::Joint(_) => true,
        }
    }
}
