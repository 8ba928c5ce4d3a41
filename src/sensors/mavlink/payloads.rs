//! The fields of MAVLink's messages, in our conventions. Places count from the start of the payload.

use nalgebra::Quaternion;

use super::wire::{ATTITUDE, ATTITUDE_QUATERNION, HIGHRES_IMU, LOCAL_POSITION_NED};
use crate::geometry::{Geodetic, Rotation, Vec3, pose_from};
use crate::sensors::bytes::Le;
use crate::sensors::{DeviceTime, FixQuality, GnssFix, LocalPose, axes};

/// A later time in microseconds counts from the Unix epoch, and not from boot.
pub const UNIX_US: u64 = 1_000_000_000_000_000;

/// Frames.
const LOCAL_NED: u8 = 1;
const BODY_NED: u8 = 8;
const BODY_FRD: u8 = 12;
const LOCAL_FRD: u8 = 20;

/// Types of fix.
const NO_FIX: u8 = 1;
const DGPS: u8 = 4;
const RTK_FLOAT: u8 = 5;
const RTK_FIXED: u8 = 6;
const PPP: u8 = 8;

/// A body in north-east-down, given as w, x, y and z.
pub fn quaternion(body: Le, at: usize) -> Option<Rotation> {
    let [x, y, z] = body.three_f32(at + 4);
    let raw = Quaternion::new(body.f32(at).into(), x, y, z);
    ((raw.norm() - 1.0).abs() < 0.1).then(|| Rotation::from_quaternion(raw))
}

pub fn ours(ned_from_frd: Rotation) -> Rotation {
    axes::attitude(ned_from_frd.euler_angles().into())
}

pub fn is_finite(vectors: &[Vec3]) -> bool {
    vectors.iter().all(|vector| vector.sum().is_finite())
}

/// Whether a message has NaN or infinity where it must have a value.
pub fn is_not_a_number(id: u32, body: Le) -> bool {
    let first = match id {
        ATTITUDE | ATTITUDE_QUATERNION | LOCAL_POSITION_NED => 4,
        HIGHRES_IMU => 8,
        _ => return false,
    };
    !is_finite(&[first, first + 12].map(|at| body.three_f32(at).into()))
}

pub fn time_of(microseconds: u64) -> DeviceTime {
    let ns = microseconds.min(1 << 52) as i64 * 1000;
    if microseconds > UNIX_US { DeviceTime::Utc(ns) } else { DeviceTime::Counter(ns) }
}

pub fn place(body: Le, at: usize) -> Option<Geodetic> {
    let [lat_deg, lon_deg, height_m] =
        [(0, 1e7), (4, 1e7), (8, 1e3)].map(|(offset, per)| f64::from(body.i32(at + offset)) / per);
    Some(Geodetic { lat_deg, lon_deg, height_m })
        .filter(|place| place.is_plausible() && (lat_deg, lon_deg) != (0.0, 0.0))
}

pub fn odometry(body: Le) -> Option<LocalPose> {
    let (local_from_frd, position_m) = (quaternion(body, 20)?, axes::enu_from_ned(body.three_f32(8)));
    let velocity = Vec3::from(body.three_f32(36));
    let velocity = if matches!(body.u8(229), BODY_NED | BODY_FRD) { local_from_frd * velocity } else { velocity };
    // A first element of NaN marks the whole covariance as unknown.
    let sigma = |diagonal: [usize; 3]| {
        let variance = diagonal.map(|index| f64::from(body.f32(60 + 4 * index))).iter().sum::<f64>() / 3.0;
        (variance > 0.0 && variance.is_finite() && !body.f32(60).is_nan()).then(|| variance.sqrt())
    };
    (matches!(body.u8(228), LOCAL_NED | LOCAL_FRD) && is_finite(&[position_m])).then(|| LocalPose {
        local_from_sensor: pose_from(position_m, ours(local_from_frd)),
        velocity_mps: is_finite(&[velocity]).then(|| axes::enu_from_ned(velocity.into())),
        position_sigma_m: sigma([0, 6, 11]),
        attitude_sigma_rad: sigma([15, 18, 20]),
        resets: body.u8(230),
        has_borrowed_attitude: false,
    })
}

/// Of GPS_RAW_INT.
pub fn fix(body: Le) -> Option<GnssFix> {
    let quality = match body.u8(28) {
        ..=NO_FIX => return None,
        DGPS => FixQuality::Differential,
        RTK_FLOAT | PPP => FixQuality::RtkFloat,
        RTK_FIXED => FixQuality::RtkFixed,
        _ => FixQuality::Single,
    };
    let Geodetic { lat_deg, lon_deg, height_m: sea_m } = place(body, 8)?;
    let extension_m = |at: usize| Some(f64::from(body.i32(at)) / 1e3).filter(|&metres| metres != 0.0);
    let hundredths =
        |at: usize| Some(body.u16(at)).filter(|&value| value != u16::MAX).map(|value| f64::from(value) / 100.0);
    Some(GnssFix {
        quality,
        lat_deg,
        lon_deg,
        height_m: extension_m(30),
        sea_height_m: Some(sea_m),
        sigma_m: extension_m(34).zip(extension_m(38)).map(|(level, up)| Vec3::new(level, level, up)),
        hdop: hundredths(20),
        satellites: Some(body.u8(29)).filter(|&count| count != u8::MAX),
        velocity_mps: hundredths(24).zip(hundredths(26)).map(|(speed, course)| axes::along_course(speed, course)),
        climb_mps: None,
        velocity_sigma_mps: extension_m(42),
    })
}
