//! One codec per device, and the measurement types. Nothing here opens a port or reads a clock.

mod codec;
mod framing;
mod measurement;
mod nmea;
mod scan;
pub mod stim300;
pub mod velodyne;

pub use codec::{Codec, Device, Family, Fault, NoSettings, Sink, describe, read_settings};
pub use measurement::{
    Attitude, DeviceTime, FixQuality, GnssFix, Heading, ImuSample, InsSolution, JointAngle, LocalPose, Measurement,
    Reading, RideHeight, WheelMotion,
};
pub use scan::{SCAN_POINTS, Scan};

/// Every kind of device that a config can name.
pub const DEVICES: &[&Device] =
    &[&velodyne::VLP16, &velodyne::HDL32E, &velodyne::VLP32C, &nmea::DEVICE, &stim300::DEVICE];

pub fn device(kind: &str) -> Option<&'static Device> {
    DEVICES.iter().copied().find(|device| device.kind == kind)
}

#[cfg(test)]
pub(crate) mod testing;
