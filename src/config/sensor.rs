//! The settings that every sensor has.

use crate::geometry::Mount;
use crate::sensors::{Codec, Device};
use crate::setting::settings;
use crate::system::LinkSpec;

settings! {
    /// One sensor.
    pub struct SensorSettings {
        /// The kind of device.
        kind: String = String::new();
        /// Whether it is used.
        enabled: bool = true;
        /// How it is reached: `udp://ADDRESS:PORT` to listen on, or a serial port's path. The kind's usual one if left out.
        link: Option<String> = None;
        /// The speed of a serial link. The kind's usual one if left out.
        baud: Option<u32> = None, range(300, 4_000_000);
        /// A second UDP port to listen on, or 0 for none. If left out, the kind's own while the link has its usual port.
        side_port: Option<u16> = None, range(0, 65_535);
        /// The fixed delay from a measurement to its first byte, which is taken off its time.
        latency_s: f64 = 0.0, range(-1, 1);
        /// Where it sits.
        mount: Mount = Mount::default();
        /// The settings of its kind.
        device: toml::Table = toml::Table::new();
    }
}

/// A sensor of a checked config.
#[derive(Clone, Copy)]
pub struct Sensor<'a> {
    pub name: &'a str,
    pub settings: &'a SensorSettings,
    pub device: &'static Device,
}

impl Sensor<'_> {
    pub fn link(&self) -> Result<LinkSpec, String> {
        let text = self.settings.link.as_deref().unwrap_or(self.device.link);
        let has_usual_port = text.rsplit(':').next() == self.device.link.rsplit(':').next();
        let side_port = self.settings.side_port.or(self.device.side_port.filter(|_| has_usual_port));
        Ok(LinkSpec {
            address: text.parse()?,
            side_port: side_port.filter(|&port| port != 0),
            baud: self.settings.baud.unwrap_or(self.device.baud),
        })
    }

    pub fn codec(&self) -> Result<Box<dyn Codec>, String> {
        (self.device.build)(&self.settings.device)
    }
}
