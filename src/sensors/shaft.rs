//! The encoder of a turning shaft, which sends `P position V speed` at each turn of an LMS200's mirror.

use std::f64::consts::TAU;

use super::framing::{Protocol, Start, find_line, framed};
use super::lms200::TURN_S;
use super::timing::Metronome;
use super::{Device, DeviceTime, Expected, Family, Fault, JointAngle, NoSettings, Reading, Sink, describe};
use crate::geometry::Stamp;

pub const DEVICE: Device = Device {
    kind: "shaft",
    family: Family::Joint,
    link: "/dev/ttyUSB1",
    side_port: None,
    baud: 115_200,
    silence_s: 0.5,
    settings: describe::<NoSettings>,
    build: |_| Ok(framed(Shaft::default())),
};

pub const COUNTS: i32 = 2048;

struct Shaft {
    pulses: Metronome,
    /// The last position and speed.
    last: Option<(i32, f64)>,
}

impl Default for Shaft {
    fn default() -> Self {
        Self { pulses: Metronome::new(TURN_S), last: None }
    }
}

fn position_and_rpm(line: &[u8]) -> Option<(i32, f64)> {
    let (position, rpm) = str::from_utf8(line).ok()?.strip_prefix('P')?.split_once('V')?;
    let position = position.trim().parse().ok().filter(|position| (0..COUNTS).contains(position))?;
    Some((position, rpm.trim().parse::<u16>().ok().filter(|&rpm| rpm < 1000)?.into()))
}

impl Protocol for Shaft {
    const LONGEST: usize = 24;
    const GARBAGE: &'static str = "lines that are not `P position V speed`; check the baud rate";

    fn find(&mut self, bytes: &[u8]) -> Start {
        find_line(bytes, |line| position_and_rpm(line).is_some())
    }

    /// Messages have no number, but the distance turned says how many pulses have passed, however late it comes.
    fn on_frame(&mut self, frame: &[u8], now: Stamp, sink: &mut dyn Sink) {
        let Some((position, rpm)) = position_and_rpm(frame) else { return };
        let arrived = now.plus_s(-sink.wire_s(frame.len()));
        let (last_position, last_rpm) = self.last.replace((position, rpm)).unwrap_or((position, f64::NAN));
        let turned = f64::from((position - last_position + COUNTS / 2).rem_euclid(COUNTS) - COUNTS / 2);
        let per_pulse = (rpm + last_rpm) / 2.0 / 60.0 * TURN_S * f64::from(COUNTS);
        let most_pulses = self.pulses.elapsed(arrived);
        let is_countable = per_pulse > 4.0 && most_pulses * per_pulse < 0.45 * f64::from(COUNTS);
        let pulses = is_countable.then(|| (turned.abs() / per_pulse).round());
        if pulses == Some(0.0) {
            return sink.fault(Fault::Stale("the position repeats while the speed is not zero; check the encoder"));
        }
        if pulses.is_some_and(|pulses| pulses > most_pulses + 5.0) {
            self.last = None;
            return sink.fault(Fault::Wrong("the position jumps; check the encoder and its cable"));
        }
        let time = self.pulses.beat(pulses.map(|pulses| pulses as u32), arrived);
        let rate_radps = pulses.map(|_| (rpm * TAU / 60.0).copysign(turned));
        let angle = JointAngle { angle_rad: f64::from(position) * TAU / f64::from(COUNTS), rate_radps };
        sink.reading(DeviceTime::Host(time), Reading::Joint(angle));
    }

    fn on_connect(&mut self, _now: Stamp, _sink: &mut dyn Sink) {
        *self = Self::default();
    }

    fn expected(&self) -> Expected {
        Expected::at(1.0 / TURN_S)
    }
}
