//! What a codec is: bytes and a time in; measurements and bytes to send out.

use super::{DeviceTime, PartialImu, Reading, Scan};
use crate::geometry::{Picture, Stamp};
use crate::setting::{Setting, Shape, settings};

/// The protocol of one device, as a state machine.
pub trait Codec: Send {
    /// The link has opened, or opened again: forget half-read frames and start the device.
    fn on_connect(&mut self, _now: Stamp, _sink: &mut dyn Sink) {}

    /// One datagram, or any piece of a stream. A recording has no device to answer, so data frames must decode
    /// whatever the state of the start-up dialogue.
    fn on_bytes(&mut self, bytes: &[u8], now: Stamp, sink: &mut dyn Sink);

    /// Called every few milliseconds, for time-outs and polling.
    fn on_tick(&mut self, _now: Stamp, _sink: &mut dyn Sink) {}

    /// The input has ended or the process is stopping: give up what is held back, and leave the device safe.
    fn on_close(&mut self, _now: Stamp, _sink: &mut dyn Sink) {}

    /// Whether the link must stay open a little longer for what `on_close` began.
    fn is_closing(&self) -> bool {
        false
    }

    /// Until when the link may be left unread, because nothing that comes sooner is wanted sooner.
    fn can_rest_until(&self) -> Stamp {
        Stamp::default()
    }

    fn expected(&self) -> Expected {
        Expected::default()
    }
}

/// What a healthy device gives, as far as its codec knows by now.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Expected {
    /// The least and the most sweeps a second, or readings of its commonest kind.
    pub rate_hz: [f64; 2],
    /// The angles that a driven joint must stay between.
    pub limits_rad: Option<[f64; 2]>,
}

impl Default for Expected {
    fn default() -> Self {
        Self { rate_hz: [0.9, f64::INFINITY], limits_rad: None }
    }
}

impl Expected {
    pub fn at(rate_hz: f64) -> Self {
        Self { rate_hz: [0.85 * rate_hz, 1.1 * rate_hz], limits_rad: None }
    }
}

/// Stands in for the local address where there is no socket, as in lockstep.
pub const NO_SOCKET: (u32, u16) = (0x7F00_0001, 1);

/// Takes what a codec makes.
pub trait Sink {
    /// Points, whose times count from `time`.
    fn scan(&mut self, time: DeviceTime, scan: &Scan);

    fn reading(&mut self, time: DeviceTime, reading: Reading);

    fn fault(&mut self, fault: Fault);

    /// A camera's image, taken at `time`.
    fn picture(&mut self, _time: DeviceTime, _picture: &Picture) {}

    /// An intact frame has come, whether or not anything is made of it.
    fn frame(&mut self) {}

    /// A reading that is for people to see, and not for the estimator.
    fn aside(&mut self, _time: DeviceTime, _reading: Reading) {}

    fn partial_imu(&mut self, _time: DeviceTime, _partial: PartialImu) {}

    /// States that the device's clock has already reached `time`, for a codec that holds its readings back.
    fn clock(&mut self, _time: DeviceTime) {}

    /// States the UTC of an instant on the device's counter.
    fn utc(&mut self, _time: DeviceTime, _utc_ns: i64) {}

    /// Bytes for the device, written in one piece.
    fn send(&mut self, _bytes: &[u8]) {}

    /// The same, for a device that needs a gap after each byte.
    fn send_slowly(&mut self, bytes: &[u8]) {
        self.send(bytes);
    }

    /// The link's present baud rate, which on connecting is the configured one; 0 if it is not a serial link.
    fn baud(&self) -> u32 {
        0
    }

    /// Changes it, before anything more is sent.
    fn set_baud(&mut self, _baud: u32) {}

    /// The IPv4 address and the port at which the device reaches us, for one that must be told.
    fn local_address(&self) -> (u32, u16) {
        NO_SOCKET
    }

    /// How long so many bytes take to arrive.
    fn wire_s(&self, bytes: usize) -> f64 {
        if self.baud() == 0 { 0.0 } else { 10.0 * bytes as f64 / f64::from(self.baud()) }
    }
}

/// Something wrong with a device or its data. The text gives the likely cause and the fix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Bytes were skipped as corrupt or foreign.
    Wrong(&'static str),
    /// A frame was skipped as old or repeated.
    Stale(&'static str),
    /// Data still flows, with a limit. It stays in health for as long as it is repeated.
    Warning(&'static str),
}

/// What a device gives, which decides where the pipeline sends it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Lidar,
    Navigation,
    /// The angle of a joint that carries a laser.
    Joint,
    Camera,
}

pub type BuildCodec = fn(&toml::Table) -> Result<Box<dyn Codec>, String>;

/// A kind of device.
pub struct Device {
    /// Its name in the config and on the command line.
    pub kind: &'static str,
    pub family: Family,
    /// The link when the config gives none; empty if the user must say.
    pub link: &'static str,
    /// A second UDP port that it sends to while it is on its default link.
    pub side_port: Option<u16>,
    /// The speed of a serial link when the config gives none.
    pub baud: u32,
    /// Longer than this without good data, and it is stale.
    pub silence_s: f64,
    /// Its `device` section in the config: [`describe`] of its settings struct.
    pub settings: fn() -> (Shape, toml::Table),
    /// Makes a codec from that section, or says what is wrong with it.
    pub build: BuildCodec,
}

impl Device {
    /// Whether its frames can be found in a log of its bytes, without the datagrams' bounds.
    pub fn is_stream(&self) -> bool {
        self.baud > 0 || self.link.is_empty()
    }
}

settings! {
    /// For a device that has nothing to set.
    pub struct NoSettings {}
}

/// The shape and the defaults of a settings struct.
pub fn describe<T: Setting + Default + serde::Serialize>() -> (Shape, toml::Table) {
    (T::shape(), toml::Table::try_from(T::default()).unwrap_or_default())
}

pub fn read_settings<T: serde::de::DeserializeOwned>(section: &toml::Table) -> Result<T, String> {
    section.clone().try_into().map_err(|error: toml::de::Error| error.message().to_owned())
}
