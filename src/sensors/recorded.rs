//! Sensors whose data a recording holds already decoded, as those of ROS and KITTI do. They have no link.

use super::{Codec, Device, Family, NoSettings, Sink, describe};
use crate::geometry::Stamp;

pub const LIDAR: Device = Device {
    kind: "recorded-lidar",
    family: Family::Lidar,
    link: "",
    side_port: None,
    baud: 0,
    silence_s: 1.5,
    settings: describe::<NoSettings>,
    build: |_| Ok(Box::new(NoBytes)),
};

pub const NAVIGATION: Device = Device { kind: "recorded-navigation", family: Family::Navigation, ..LIDAR };

pub fn is_recorded(device: &Device) -> bool {
    [LIDAR.kind, NAVIGATION.kind].contains(&device.kind)
}

struct NoBytes;

impl Codec for NoBytes {
    fn on_bytes(&mut self, _bytes: &[u8], _now: Stamp, _sink: &mut dyn Sink) {}
}
