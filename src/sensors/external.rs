//! Wheel odometry and poses from the user's own programs, as datagrams of our protocol.

use nalgebra::Quaternion;

use super::{
    Attitude, Codec, Device, DeviceTime, Family, Fault, InsSolution, LocalPose, NoSettings, Reading, Sink, WheelMotion,
    describe,
};
use crate::geometry::{Geodetic, Rotation, Stamp, Vec3, pose_from};
use crate::protocol::{ExternalPose, Frame, Message, Request, WheelOdometry, decode};

pub const WHEELS: Device = Device {
    kind: "wheel-odometry",
    family: Family::Navigation,
    link: "udp://127.0.0.1:17602",
    side_port: None,
    baud: 0,
    silence_s: 1.0,
    settings: describe::<NoSettings>,
    build: |_| Ok(Box::new(External::default())),
};

pub const POSE: Device = Device { kind: "external-pose", link: "udp://127.0.0.1:17603", ..WHEELS };

/// Whether a device's datagrams are commands of our protocol, and so are guarded like those.
pub fn takes_commands(device: &Device) -> bool {
    [WHEELS.kind, POSE.kind].contains(&device.kind)
}

/// A time further back than this is a clock that has restarted, and not a datagram that was overtaken.
const REORDERING_S: f64 = 1.0;
/// Wheels that say more are using other units.
const FASTEST_MPS: f32 = 150.0;
const FASTEST_RADPS: f64 = 50.0;

#[derive(Default)]
struct External {
    /// The sender and the time of the last wheel odometry, and of the last pose.
    last: [Option<(u64, Stamp)>; 2],
}

fn sigma(stated: f32) -> Option<f64> {
    (stated > 0.0 && stated.is_finite()).then_some(stated.into())
}

fn wheels(odometry: WheelOdometry) -> Option<Reading> {
    let yaw_rate_radps = Some(f64::from(odometry.yaw_rate_radps)).filter(|rate| !rate.is_nan());
    let is_sane =
        odometry.speed_mps.abs() < FASTEST_MPS && yaw_rate_radps.is_none_or(|rate| rate.abs() < FASTEST_RADPS);
    is_sane.then_some(Reading::Wheels(WheelMotion {
        speed_mps: odometry.speed_mps.into(),
        speed_sigma_mps: sigma(odometry.speed_sigma_mps),
        yaw_rate_radps,
        yaw_rate_sigma_radps: sigma(odometry.yaw_rate_sigma_radps),
    }))
}

fn pose(pose: ExternalPose) -> Option<Reading> {
    let raw = Quaternion::from(pose.orientation);
    let rotation = ((raw.norm() - 1.0).abs() < 0.01).then(|| Rotation::from_quaternion(raw))?;
    let (position_sigma_m, attitude_sigma_rad) = (sigma(pose.position_sigma_m), sigma(pose.attitude_sigma_rad));
    let [lat_deg, lon_deg, height_m] = pose.position;
    let place = Geodetic { lat_deg, lon_deg, height_m };
    match pose.frame {
        Frame::Odom if Vec3::from(pose.position).norm() < 1e8 => Some(Reading::LocalPose(LocalPose {
            local_from_sensor: pose_from(pose.position.into(), rotation),
            velocity_mps: None,
            position_sigma_m,
            attitude_sigma_rad,
            resets: pose.resets,
            has_borrowed_attitude: false,
        })),
        Frame::Geodetic if place.is_plausible() => Some(Reading::Ins(InsSolution {
            usable: true,
            status: "external",
            position: place,
            position_sigma_m: position_sigma_m.map(Vec3::repeat),
            attitude: Some(Attitude { enu_from_sensor: rotation, sigma_rad: attitude_sigma_rad.map(Vec3::repeat) }),
            ..InsSolution::default()
        })),
        _ => None,
    }
}

impl External {
    fn read(&mut self, datagram: &[u8], sink: &mut dyn Sink) -> Result<(), Fault> {
        let Ok((header, Message::Command(command))) = decode(datagram) else {
            return Err(Fault::Wrong("datagrams that are not Clearway commands; see docs/protocol.md"));
        };
        let (slot, reading) = match command.request {
            Request::WheelOdometry(odometry) => (0, wheels(odometry)),
            Request::ExternalPose(external) => (1, pose(external)),
            _ => return Err(Fault::Wrong("commands that are not measurements; send those to commands.listen")),
        };
        let reading =
            reading.ok_or(Fault::Wrong("impossible values; check the units, the frame and the quaternion"))?;
        let time = Stamp(header.time_ns);
        // Told even for a datagram that is refused, since its clock may have been set back.
        sink.clock(DeviceTime::Counter(time.plus_s(f64::from(header.age_us) * 1e-6).0));
        let is_old =
            |(run_id, last): (u64, Stamp)| run_id == header.run_id && (0.0..REORDERING_S).contains(&last.since(time));
        if self.last[slot].is_some_and(is_old) || (1..header.age_us).contains(&header.valid_us) {
            return Err(Fault::Stale(
                "measurements are expired, repeated or out of order; does the header's time_ns advance?",
            ));
        }
        self.last[slot] = Some((header.run_id, time));
        sink.reading(DeviceTime::Counter(time.0), reading);
        Ok(())
    }
}

impl Codec for External {
    fn on_bytes(&mut self, datagram: &[u8], _now: Stamp, sink: &mut dyn Sink) {
        self.read(datagram, sink).unwrap_or_else(|fault| sink.fault(fault));
    }
}
