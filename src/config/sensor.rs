//! The settings that every sensor has.

use super::{Config, ConfigError};
use crate::cloud::JointSettings;
use crate::geometry::Mount;
use crate::sensors::camera::{V4L2, VideoSettings, gige};
use crate::sensors::{Codec, Device, Family, read_settings};
use crate::setting::settings;
use crate::system::{Address, LinkSpec, resolve};

settings! {
    /// One sensor.
    pub struct SensorSettings {
        /// The kind of device.
        kind: String = String::new();
        /// Whether it is used.
        enabled: bool = true;
        /// How it is reached: `udp://ADDRESS:PORT` to listen on, `tcp://HOST:PORT` to dial, a serial port's path, or for a camera `gige://HOST`, a video device or a folder. The kind's usual one if left out.
        link: Option<String> = None;
        /// The speed of a serial link. The kind's usual one if left out.
        baud: Option<u32> = None, range(300, 4_000_000);
        /// A second UDP port to listen on, or 0 for none. If left out, the kind's own while the link has its usual port.
        side_port: Option<u16> = None, range(0, 65_535);
        /// The sensor's IP address, to refuse datagrams from any other.
        from: Option<String> = None;
        /// The fixed delay from a measurement to its first byte, which is taken off its time.
        latency_s: f64 = 0.0, range(-1, 1);
        /// Where it sits.
        mount: Mount = Mount::default();
        /// The joint that it rides on, if it is a laser that turns or sweeps.
        joint: JointSettings = JointSettings::default();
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
        if self.device.family == Family::Camera {
            return Ok(LinkSpec { address: self.camera_address(text)?, from: None, side_port: None, baud: 0 });
        }
        if text.is_empty() && self.device.link.is_empty() {
            return Err("this kind of device must be dialled; give its address as tcp://HOST:PORT".into());
        }
        let from = self.settings.from.as_deref().map(|from| {
            from.parse().map_err(|_| format!("`from` is {from:?}; give the sensor's IP address alone, without a port"))
        });
        let address = text.parse()?;
        match address {
            Address::Udp(_) => {}
            _ if !self.device.is_stream() => {
                return Err(format!("a {} sends UDP; write udp://ADDRESS:PORT", self.device.kind));
            }
            _ if from.is_some() => return Err("`from` is only for a udp:// link; remove it".into()),
            Address::Serial(_) if self.device.baud == 0 => {
                return Err(format!("a {} has no serial port", self.device.kind));
            }
            _ => {}
        }
        let has_usual_port = text.rsplit(':').next() == self.device.link.rsplit(':').next();
        let side_port = self.settings.side_port.or(self.device.side_port.filter(|_| has_usual_port));
        Ok(LinkSpec {
            address,
            from: from.transpose()?,
            side_port: side_port.filter(|&port| port != 0),
            baud: self.baud(),
        })
    }

    fn camera_address(&self, text: &str) -> Result<Address, String> {
        if self.device.kind == gige::DEVICE.kind {
            let host = text.strip_prefix("gige://").ok_or("give the camera's address as gige://HOST")?;
            let address =
                resolve(&if host.contains(':') { host.into() } else { format!("{host}:{}", gige::CONTROL_PORT) })?;
            address.is_ipv4().then_some(Address::Gige(address)).ok_or("GigE Vision needs an IPv4 address".into())
        } else if text.is_empty() || text.contains("://") {
            Err(format!("give a path, such as {}", self.device.link))
        } else if self.device.kind == V4L2.kind {
            Ok(Address::Video(text.into(), read_settings::<VideoSettings>(&self.settings.device)?.size))
        } else {
            Ok(Address::Folder(text.into()))
        }
    }

    /// 0 if its link is not a serial one.
    pub fn baud(&self) -> u32 {
        let is_serial = !self.settings.link.as_deref().unwrap_or(self.device.link).contains("://");
        if is_serial { self.settings.baud.unwrap_or(self.device.baud) } else { 0 }
    }

    pub fn codec(&self) -> Result<Box<dyn Codec>, String> {
        (self.device.build)(&self.settings.device)
    }
}

impl Config {
    /// The link of each sensor. A config may be valid without them, until they are to be opened.
    pub fn links(&self) -> Result<Vec<LinkSpec>, ConfigError> {
        let link = |sensor: Sensor| {
            sensor.link().map_err(|error| ConfigError(format!("sensors.{}.link: {error}", sensor.name)))
        };
        self.sensors().map(link).collect()
    }

    /// The place in the list of the sensor that gives the angle of this one's joint.
    pub fn joint_of(&self, sensor: Sensor) -> Result<Option<usize>, String> {
        let joint = &sensor.settings.joint;
        let place = self.sensors().position(|other| other.name == joint.sensor && other.device.family == Family::Joint);
        match place {
            _ if joint.sensor.is_empty() => Ok(None),
            _ if sensor.device.family != Family::Lidar => Err("only a laser can ride on a joint".into()),
            _ if joint.axis.iter().all(|part| part.abs() < 0.1) => {
                Err("its axis is too short; write one such as [0, 1, 0]".into())
            }
            None => {
                Err(format!("{:?} is not an enabled shaft or epos2; name one, or write sensor = \"\"", joint.sensor))
            }
            Some(_) => Ok(place),
        }
    }
}
