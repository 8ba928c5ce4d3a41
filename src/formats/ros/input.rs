//! The sensor messages of ROS 1 and 2, as our own measurements. ROS's units and axes are ours already.

use super::cdr::Reader;
use super::cloud::{laser_scan, point_cloud};
use crate::formats::{Entry, Topic};
use crate::geometry::{Points, Pose, Stamp, Vec3};
use crate::sensors::{FixQuality, GnssFix, ImuSample, LocalPose, Reading};

const MOST_TRANSFORMS: usize = 10_000;

/// In the order in which a recording's topics are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RosKind {
    Cloud,
    Scan,
    Imu,
    Fix,
    Odometry,
    Transforms,
}

impl RosKind {
    pub fn of(topic: &Topic) -> Option<Self> {
        Some(match (topic.type_name.split('/').next()?, topic.type_name.rsplit('/').next()?) {
            ("sensor_msgs", "PointCloud2") => Self::Cloud,
            ("sensor_msgs", "LaserScan") => Self::Scan,
            ("sensor_msgs", "Imu") => Self::Imu,
            ("sensor_msgs", "NavSatFix") => Self::Fix,
            ("nav_msgs", "Odometry") => Self::Odometry,
            ("tf2_msgs", "TFMessage") | ("tf", "tfMessage") => Self::Transforms,
            _ => return None,
        })
    }
}

pub struct Transform {
    pub time: Stamp,
    pub parent: String,
    pub child: String,
    pub parent_from_child: Pose,
}

pub enum RosBody {
    /// Their times count from the message's.
    Points(Points),
    Reading(Reading),
    Transforms(Vec<Transform>),
}

pub struct RosMessage {
    /// The message's own stamp, or the time that it was logged if it has none.
    pub time: Stamp,
    /// The frame of the sensor.
    pub frame: String,
    pub body: RosBody,
}

/// `None` if it is malformed.
pub fn decode_ros(kind: RosKind, entry: &Entry) -> Option<RosMessage> {
    let reader = &mut Reader::new(&entry.topic.encoding, entry.data)?;
    let (stamp, mut frame) = if kind == RosKind::Transforms { Default::default() } else { reader.header()? };
    let mut time = if stamp.0 == 0 { entry.logged } else { stamp };
    let body = match kind {
        RosKind::Cloud | RosKind::Scan => {
            let (points, start_s) = if kind == RosKind::Cloud { point_cloud(reader)? } else { laser_scan(reader)? };
            time = time.plus_s(start_s);
            RosBody::Points(points)
        }
        RosKind::Imu => RosBody::Reading(imu(reader)?),
        RosKind::Fix => RosBody::Reading(fix(reader)?),
        RosKind::Odometry => {
            frame = reader.frame()?;
            RosBody::Reading(Reading::LocalPose(LocalPose { local_from_sensor: reader.pose()?, ..Default::default() }))
        }
        RosKind::Transforms => RosBody::Transforms(reader.list(MOST_TRANSFORMS, |reader| {
            let (time, parent) = reader.header()?;
            Some(Transform { time, parent, child: reader.frame()?, parent_from_child: reader.pose()? })
        })?),
    };
    Some(RosMessage { time, frame, body })
}

fn imu(reader: &mut Reader) -> Option<Reading> {
    let _orientation_and_covariance = reader.f64s::<13>()?;
    let (angular_rate_radps, _covariance) = (reader.vector()?, reader.f64s::<9>()?);
    Some(Reading::Imu(ImuSample { angular_rate_radps, specific_force_mps2: reader.vector()? }))
}

fn fix(reader: &mut Reader) -> Option<Reading> {
    let (status, _service) = (i8::from_le_bytes(reader.number()?), reader.number::<2>()?);
    let ([lat_deg, lon_deg, height_m], covariance) = (reader.f64s()?, reader.f64s::<9>()?);
    let has_covariance = reader.number()? != [0];
    Some(Reading::Gnss(GnssFix {
        quality: match status {
            ..0 => FixQuality::None,
            0 => FixQuality::Single,
            _ => FixQuality::Differential,
        },
        lat_deg,
        lon_deg,
        height_m: Some(height_m).filter(|height_m| height_m.is_finite()),
        sigma_m: has_covariance.then(|| Vec3::from([0, 4, 8].map(|index| covariance[index].sqrt()))),
        ..GnssFix::default()
    }))
}
