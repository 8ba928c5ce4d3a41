//! GNSS receivers, whose one port may carry NMEA, UBX and RTCM together.

pub mod nmea;
pub mod ubx;
mod ubx_imu;

use crc::{CRC_24_LTE_A, Crc};

use self::nmea::Sentences;
use self::ubx::Packets;
use super::framing::{Protocol, Start, framed};
use super::{Device, Family, Fault, NoSettings, Sink, describe, read_settings};
use crate::geometry::Stamp;
use crate::setting::settings;

settings! {
    /// A u-blox receiver. Its NMEA is used for as long as it sends no UBX solution.
    pub struct UbxSettings {
        /// Switch on the messages that are needed, until its next power cycle.
        configure: bool = true;
        /// Ask for the samples of its IMU too.
        imu: bool = false;
    }
}

pub const NMEA: Device = Device {
    kind: "nmea",
    family: Family::Navigation,
    link: "/dev/ttyACM0",
    side_port: None,
    baud: 115_200,
    silence_s: 2.5,
    settings: describe::<NoSettings>,
    build: |_| Ok(framed(Receiver { sentences: Sentences::default(), packets: None })),
};

pub const UBX: Device = Device {
    kind: "ubx",
    settings: describe::<UbxSettings>,
    build: |section| {
        Ok(framed(Receiver { sentences: Sentences::default(), packets: Some(Packets::new(read_settings(section)?)) }))
    },
    ..NMEA
};

pub const NO_FIX: Fault = Fault::Warning("no fix; check the antenna and its view of the sky");

struct Receiver {
    sentences: Sentences,
    packets: Option<Packets>,
}

/// Corrections on their way to or from the receiver.
fn find_rtcm(bytes: &[u8]) -> Start {
    static CRC: Crc<u32> = Crc::<u32>::new(&CRC_24_LTE_A);
    match *bytes {
        [_, high @ 0..4, low, ..] => {
            Start::checked(bytes, usize::from(u16::from_be_bytes([high, low])) + 6, |frame| CRC.checksum(frame) == 0)
        }
        [_] | [_, 0..4] => Start::Partial,
        _ => Start::Garbage,
    }
}

impl Protocol for Receiver {
    const LONGEST: usize = 8200;
    const GARBAGE: &'static str = "bytes that are not NMEA, UBX or RTCM; check the baud rate";

    fn find(&mut self, bytes: &[u8]) -> Start {
        match bytes[0] {
            b'$' => nmea::find(bytes),
            0xB5 => ubx::find(bytes),
            0xD3 => find_rtcm(bytes),
            b'\r' | b'\n' => Start::Filler(1),
            _ => Start::Garbage,
        }
    }

    fn on_frame(&mut self, frame: &[u8], now: Stamp, sink: &mut dyn Sink) {
        match (frame[0], &mut self.packets) {
            (b'$', packets) if !packets.as_ref().is_some_and(Packets::is_solving) => {
                self.sentences.on_sentence(frame, now, sink);
            }
            (0xB5, Some(packets)) => {
                packets.on_packet(frame, now, sink);
                if packets.is_solving() {
                    self.sentences.discard();
                }
            }
            (0xB5, None) if !self.sentences.has_begun() => {
                sink.fault(Fault::Stale("it sends UBX; set the kind to ubx"))
            }
            _ => {}
        }
    }

    fn on_connect(&mut self, now: Stamp, sink: &mut dyn Sink) {
        self.sentences = Sentences::default();
        self.packets.iter_mut().for_each(|packets| packets.start(now, sink));
    }

    fn on_tick(&mut self, now: Stamp, sink: &mut dyn Sink) {
        self.packets.iter_mut().for_each(|packets| packets.on_tick(now, sink));
    }

    fn on_pause(&mut self, sink: &mut dyn Sink) {
        self.sentences.flush(sink);
        self.packets.iter_mut().for_each(|packets| packets.flush(sink));
    }
}
