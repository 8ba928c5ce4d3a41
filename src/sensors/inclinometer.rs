//! A ride-height inclinometer: four distance sensors that look down at the road from the vehicle's corners.

use super::bytes::Le;
use super::framing::{Protocol, Start, find_line, framed};
use super::timing::FirstBytes;
use super::{Device, DeviceTime, Expected, Family, Fault, Reading, RideHeight, Sink, describe, read_settings};
use crate::geometry::{NS_PER_S, Stamp};
use crate::setting::settings;

settings! {
    /// A board that publishes pitch and roll in degrees, and height in millimetres, over rosserial.
    pub struct InclinometerSettings {
        /// The `Float32MultiArray` topic that holds them.
        topic: String = "DadosInclin".into();
    }
}

settings! {
    /// A board that sends lines of four distances in millimetres: front left, front right, rear left, rear right.
    pub struct DistancesSettings {
        /// From the front pair of sensors to the rear pair.
        length_m: f64 = 3.375, range(0.05, 30);
        /// Between the front sensors, and between the rear ones.
        widths_m: [f64; 2] = [1.055, 0.875], range(0.05, 10);
        /// The four distances at rest on level ground, in millimetres. If left out, the mean of the first 40 lines.
        zero_mm: Option<[f64; 4]> = None, range(1, 5000);
    }
}

pub const ROSSERIAL: Device = Device {
    kind: "inclinometer",
    family: Family::Navigation,
    link: "/dev/ttyACM0",
    side_port: None,
    baud: 57_600,
    silence_s: 0.5,
    settings: describe::<InclinometerSettings>,
    build: |section| Ok(framed(Rosserial { settings: read_settings(section)?, ..Rosserial::default() })),
};

pub const DISTANCES: Device = Device {
    kind: "ride-height",
    settings: describe::<DistancesSettings>,
    build: |section| Ok(framed(Distances { settings: read_settings(section)?, ..Distances::default() })),
    ..ROSSERIAL
};

pub const TOPIC_LIST: u16 = 0;
pub const TIME: u16 = 10;
pub const STOP: u16 = 11;
/// The id that a board gives its first publisher, which a recording may not show it announce.
pub const FIRST_PUBLISHER: u16 = 125;
const ASK_AGAIN_S: f64 = 1.0;
const ZEROING_LINES: u32 = 40;
const STEADY: Expected = Expected { rate_hz: [10.0, 1000.0], limits_rad: None };

fn complement(bytes: &[u8]) -> u8 {
    !bytes.iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte))
}

/// Gives a rosserial frame of up to 248 bytes to `send`.
pub fn write_frame(topic: u16, payload: &[u8], send: impl FnOnce(&[u8])) {
    let (mut frame, len, [low, high]) = ([0; 256], payload.len() as u8, topic.to_le_bytes());
    let end = 7 + payload.len();
    frame[..7].copy_from_slice(&[0xFF, 0xFE, len, 0, !len, low, high]);
    frame[7..end].copy_from_slice(payload);
    frame[end] = complement(&frame[5..end]);
    send(&frame[..=end]);
}

pub fn find_frame(bytes: &[u8]) -> Start {
    Start::before_header(bytes, &[0xFF, 0xFE], 5).unwrap_or_else(|| match complement(&bytes[2..5]) {
        0 => Start::checked(bytes, usize::from(Le(bytes).u16(2)) + 8, |frame| complement(&frame[5..]) == 0),
        _ => Start::Garbage,
    })
}

fn give(ride: RideHeight, time: Stamp, sink: &mut dyn Sink) {
    if ride.is_plausible() {
        sink.reading(DeviceTime::Host(time), Reading::RideHeight(ride));
    } else {
        sink.fault(Fault::Wrong("impossible angles or heights; clean the distance sensors"));
    }
}

#[derive(Default)]
struct Rosserial {
    settings: InclinometerSettings,
    topic_id: Option<u16>,
    /// The last sample, or the last request for the topics.
    heard: Stamp,
    first_bytes: FirstBytes,
}

impl Protocol for Rosserial {
    const LONGEST: usize = 1032;
    const GARBAGE: &'static str = "bytes that are not rosserial frames; check the baud rate";

    fn find(&mut self, bytes: &[u8]) -> Start {
        find_frame(bytes)
    }

    fn on_frame(&mut self, frame: &[u8], now: Stamp, sink: &mut dyn Sink) {
        let payload = &frame[7..frame.len() - 1];
        let body = Le(payload);
        // The three values end the message, after a layout of any length and their count.
        let at = payload.len().saturating_sub(12);
        match Le(frame).u16(5) {
            TIME => {
                let [seconds, nanoseconds] = [now.0 / NS_PER_S, now.0 % NS_PER_S].map(|part| u64::from(part as u32));
                write_frame(TIME, &(seconds | nanoseconds << 32).to_le_bytes(), |frame| sink.send(frame));
            }
            TOPIC_LIST => {
                let name = payload.get(6..).and_then(|rest| rest.get(..body.u32(2) as usize)).unwrap_or_default();
                let wanted = self.settings.topic.trim_start_matches('/').as_bytes();
                if name.strip_prefix(b"/").unwrap_or(name) == wanted {
                    self.topic_id = Some(body.u16(0));
                } else if self.topic_id.is_none() && body.u16(0) == FIRST_PUBLISHER {
                    // No board publishes on this one.
                    self.topic_id = Some(STOP);
                }
            }
            topic if topic == self.topic_id.unwrap_or(FIRST_PUBLISHER) && at >= 12 && body.u32(at - 4) == 3 => {
                self.heard = now;
                let [pitch_deg, roll_deg, height_mm] = [0, 4, 8].map(|offset| f64::from(body.f32(at + offset)));
                let ride = RideHeight {
                    roll_rad: roll_deg.to_radians(),
                    pitch_rad: pitch_deg.to_radians(),
                    height_m: height_mm / 1e3,
                };
                give(ride, self.first_bytes.time_of(frame, now, sink), sink);
            }
            _ if self.topic_id == Some(STOP) => {
                sink.fault(Fault::Stale("the board publishes other topics; set device.topic to the right one"));
            }
            _ => {}
        }
    }

    fn on_connect(&mut self, now: Stamp, sink: &mut dyn Sink) {
        (self.topic_id, self.heard) = (None, now);
        write_frame(TOPIC_LIST, &[], |frame| sink.send(frame));
    }

    fn on_tick(&mut self, now: Stamp, sink: &mut dyn Sink) {
        if now.since(self.heard) > ASK_AGAIN_S {
            self.on_connect(now, sink);
        }
    }

    fn on_close(&mut self, _now: Stamp, sink: &mut dyn Sink) {
        write_frame(STOP, &[], |frame| sink.send(frame));
    }

    fn expected(&self) -> Expected {
        STEADY
    }
}

#[derive(Default)]
struct Distances {
    settings: DistancesSettings,
    /// Kept through a reconnection, when the vehicle may be moving.
    mean_mm: [f64; 4],
    lines: u32,
    first_bytes: FirstBytes,
}

fn distances_mm(line: &[u8]) -> Option<[f64; 4]> {
    let mut words = str::from_utf8(line).ok()?.split([' ', ',', ';', '\t', '\r', '\n']).filter(|word| !word.is_empty());
    let mut next = || words.next()?.parse().ok().filter(|mm| (1.0..5000.0).contains(mm));
    let [a, b, c, d]: [f64; 4] = [next()?, next()?, next()?, next()?];
    // A line has no checksum, but a body does not twist by this much, as it would seem to with a digit lost.
    (words.next().is_none() && ((a - b) - (c - d)).abs() < 150.0).then_some([a, b, c, d])
}

impl Protocol for Distances {
    const LONGEST: usize = 64;
    const GARBAGE: &'static str =
        "lines that are not four distances in millimetres; check the baud rate and the sensors";

    fn find(&mut self, bytes: &[u8]) -> Start {
        find_line(bytes, |line| distances_mm(line).is_some())
    }

    fn on_frame(&mut self, frame: &[u8], now: Stamp, sink: &mut dyn Sink) {
        let Some(mm) = distances_mm(frame) else { return };
        if self.lines < ZEROING_LINES {
            self.lines += 1;
            self.mean_mm.iter_mut().zip(mm).for_each(|(mean, mm)| *mean += (mm - *mean) / f64::from(self.lines));
        }
        let zero_mm = self.settings.zero_mm.unwrap_or(self.mean_mm);
        let [front_left, front_right, rear_left, rear_right]: [f64; 4] =
            std::array::from_fn(|at| (mm[at] - zero_mm[at]) / 1e3);
        let ride = RideHeight {
            roll_rad: ((front_left - front_right + rear_left - rear_right)
                / self.settings.widths_m.iter().sum::<f64>())
            .atan(),
            pitch_rad: ((rear_left + rear_right - front_left - front_right) / (2.0 * self.settings.length_m)).atan(),
            height_m: mm.iter().sum::<f64>() / 4e3,
        };
        give(ride, self.first_bytes.time_of(frame, now, sink), sink);
    }

    fn expected(&self) -> Expected {
        STEADY
    }
}
