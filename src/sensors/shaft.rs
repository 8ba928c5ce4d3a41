//! The encoder of a turning shaft, which sends `P position V speed` at each turn of an LMS200's mirror.

use std::f64::consts::TAU;

use super::framing::{Protocol, Start, find_line, framed};
use super::lms200::TURN_S;
use super::timing::{FirstBytes, Metronome};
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

/// At fewer counts than this from pulse to pulse, rounding leaves the number of pulses in doubt.
const LEAST_COUNTS_PER_PULSE: f64 = 4.0;
/// After more of a turn than this, the way round is in doubt.
const MOST_OF_A_TURN: f64 = 0.45;
/// The message before may have been so many pulses late.
const LATEST_PULSES: f64 = 5.0;

struct Shaft {
    first_bytes: FirstBytes,
    pulses: Metronome,
    /// The last position and speed.
    last: Option<(i32, f64)>,
    /// The way that it turns, while it does.
    is_forward: Option<bool>,
}

impl Default for Shaft {
    fn default() -> Self {
        Self { first_bytes: FirstBytes::default(), pulses: Metronome::new(TURN_S), last: None, is_forward: None }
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
        let arrived = self.first_bytes.time_of(frame, now, sink);
        let (last_position, last_rpm) = self.last.unwrap_or((position, f64::NAN));
        let turned = f64::from((position - last_position + COUNTS / 2).rem_euclid(COUNTS) - COUNTS / 2);
        let per_pulse = (rpm + last_rpm) / 2.0 / 60.0 * TURN_S * f64::from(COUNTS);
        let (is_turning, most_pulses) = (per_pulse > LEAST_COUNTS_PER_PULSE, self.pulses.elapsed(arrived));
        let is_countable = is_turning && most_pulses * per_pulse < MOST_OF_A_TURN * f64::from(COUNTS);
        let pulses = is_countable.then(|| (turned.abs() / per_pulse).round());

        if is_turning && turned.abs() < per_pulse / 2.0 {
            return sink.fault(Fault::Stale("the position repeats while the speed is not zero; check the encoder"));
        }
        // It cannot reverse without slowing down.
        if is_countable && self.is_forward == Some(turned < 0.0) {
            return sink.fault(Fault::Stale("positions come out of order; check the link"));
        }
        if pulses.is_some_and(|pulses| pulses > most_pulses + LATEST_PULSES) {
            self.last = None;
            return sink.fault(Fault::Wrong("the position jumps; check the encoder and its cable"));
        }
        (self.last, self.is_forward) = (Some((position, rpm)), is_countable.then_some(turned > 0.0));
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
