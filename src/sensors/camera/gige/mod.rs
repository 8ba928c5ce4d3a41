//! GigE Vision cameras. One socket carries both the control dialogue (GVCP) and the stream (GVSP).
//!
//! The camera streams as it is set up: exposure, triggers and the pixel format come from its own saved settings.

mod control;
mod genicam;
mod stream;

use self::control::Control;
use self::stream::Stream;
use super::{Optics, V4L2};
use crate::geometry::Stamp;
use crate::sensors::{Codec, Device, DeviceTime, Sink, describe, read_settings};
use crate::setting::settings;

pub const CONTROL_PORT: u16 = 3956;

settings! {
    /// A GigE Vision camera.
    pub struct GigeSettings {
        /// Its lens.
        optics: Optics = Optics::default();
        /// The size of the stream's packets. Raise it to about 8000 where the network takes jumbo frames.
        packet_bytes: u32 = 1400, range(576, 9000);
        /// If its clock is synchronised, how far that is ahead of UTC: 37 with PTP. If left out, it runs free.
        ahead_of_utc_s: Option<f64> = None, range(-100, 100);
        /// The address of the register that starts it when 1 is written, if its own description is not understood.
        start_register: Option<u32> = None;
    }
}

pub const DEVICE: Device = Device {
    kind: "gige",
    link: "",
    settings: describe::<GigeSettings>,
    build: |section| Ok(Box::new(Gige { control: Control::new(read_settings(section)?), stream: Stream::default() })),
    ..V4L2
};

struct Gige {
    control: Control,
    stream: Stream,
}

/// A big-endian number. Bytes past the end read as zero.
fn number(bytes: &[u8], at: usize, len: usize) -> u64 {
    (at..at + len).fold(0, |value, at| value << 8 | u64::from(bytes.get(at).copied().unwrap_or(0)))
}

impl Codec for Gige {
    fn on_connect(&mut self, now: Stamp, sink: &mut dyn Sink) {
        self.control.begin(now, sink);
    }

    fn on_bytes(&mut self, bytes: &[u8], now: Stamp, sink: &mut dyn Sink) {
        // A stream packet has its kind here, and an answer the high byte of its length, which is kept short.
        if number(bytes, 4, 1) == 0 {
            return self.control.on_answer(bytes, now, sink);
        }
        let Control { tick_hz, settings, .. } = &self.control;
        let time_of = |ticks: u64| {
            let ns =
                (u128::from(ticks) * 1_000_000_000).checked_div((*tick_hz).into()).and_then(|ns| ns.try_into().ok());
            match (ns.filter(|&ns| ns > 0), settings.ahead_of_utc_s) {
                (Some(ns), Some(ahead_s)) => DeviceTime::Utc(Stamp(ns).plus_s(-ahead_s).0),
                (Some(ns), None) => DeviceTime::Counter(ns),
                (None, _) => DeviceTime::Host(now),
            }
        };
        self.stream.on_packet(bytes, time_of, sink);
    }

    fn on_tick(&mut self, now: Stamp, sink: &mut dyn Sink) {
        self.control.on_tick(now, sink);
    }

    fn on_close(&mut self, now: Stamp, sink: &mut dyn Sink) {
        self.control.close(now, sink);
    }

    fn is_closing(&self) -> bool {
        self.control.is_closing()
    }
}
