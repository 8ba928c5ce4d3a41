//! One codec per device, and the measurement types. Nothing here opens a port or reads a clock.

mod axes;
pub mod bytes;
pub mod camera;
mod codec;
pub mod epos2;
mod external;
pub mod framing;
pub mod gnss;
pub mod inclinometer;
pub mod ldmrs;
pub mod lms200;
pub mod mavlink;
mod measurement;
pub mod novatel;
pub mod recorded;
mod repeats;
mod scan;
pub mod shaft;
pub mod stim300;
#[cfg(feature = "internals")]
pub mod testing;
mod timing;
pub mod urg;
pub mod velodyne;

pub use codec::{Codec, Device, Expected, Family, Fault, NO_SOCKET, NoSettings, Sink, describe, read_settings};
pub use external::takes_commands;
pub use measurement::{
    Attitude, DeviceTime, FixQuality, GnssFix, Heading, ImuSample, InsSolution, JointAngle, LocalPose, Measurement,
    PartialImu, Reading, RideHeight, WheelMotion,
};
pub use repeats::{Repeat, Repeats};
pub use scan::Scan;

/// Every kind of device that a config can name.
pub const DEVICES: &[&Device] = &[
    &velodyne::VLP16,
    &velodyne::HDL32E,
    &velodyne::VLP32C,
    &ldmrs::DEVICE,
    &lms200::DEVICE,
    &urg::DEVICE,
    &shaft::DEVICE,
    &epos2::DEVICE,
    &gnss::NMEA,
    &gnss::UBX,
    &novatel::DEVICE,
    &stim300::DEVICE,
    &mavlink::DEVICE,
    &inclinometer::ROSSERIAL,
    &inclinometer::DISTANCES,
    &external::WHEELS,
    &external::POSE,
    &camera::gige::DEVICE,
    &camera::V4L2,
    &camera::FOLDER,
];

pub fn device(kind: &str) -> Option<&'static Device> {
    DEVICES.iter().copied().chain([&recorded::LIDAR, &recorded::NAVIGATION]).find(|device| device.kind == kind)
}
