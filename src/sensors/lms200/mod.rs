//! The SICK LMS200 and its family.

mod dialogue;
pub mod telegram;

use self::dialogue::Dialogue;
use self::telegram::*;
use super::bytes::Le;
use super::framing::{Protocol, Start, framed};
use super::scan::REPEATED_SCAN;
use super::timing::{FirstBytes, Metronome};
use super::{Device, DeviceTime, Expected, Family, Fault, Scan, Sink, describe, read_settings};
use crate::geometry::{Point, Stamp};
use crate::setting::{choice, settings};

choice! {
    /// The unit of the ranges.
    pub enum Unit {
        Centimetres = "cm",
        Millimetres = "mm",
    }
}

settings! {
    /// An LMS200. `sync_master`, `counters` and `unit` are kept in its memory, which is written only if it differs.
    pub struct Lms200Settings {
        /// The angle between beams: 1, 0.5 or 0.25. At 0.25, whole scans cover 100° and not 180°.
        step_deg: f64 = 0.5, range(0.25, 1);
        /// Have each turn of the mirror sent by itself, over 180° at any step. It needs 500000 baud.
        partial_scans: bool = false;
        /// Make it give a pulse at each turn of its mirror, for a shaft encoder or a second laser.
        sync_master: bool = false;
        /// Make it number its scans, so that they are timed rightly however late they arrive.
        counters: bool = false;
        /// `mm` reaches 8 m and `cm` 80 m. As it is, if left out.
        unit: Option<Unit> = None;
    }
}

impl Lms200Settings {
    fn span_deg(&self) -> u8 {
        if self.step_deg == 0.25 && !self.partial_scans { 100 } else { 180 }
    }
}

pub const DEVICE: Device = Device {
    kind: "lms200",
    family: Family::Lidar,
    link: "/dev/ttyUSB0",
    side_port: None,
    baud: 38_400,
    silence_s: 1.0,
    settings: describe::<Lms200Settings>,
    build: |section| {
        let settings: Lms200Settings = read_settings(section)?;
        if ![0.25, 0.5, 1.0].contains(&settings.step_deg) {
            return Err("step_deg must be 1, 0.5 or 0.25".into());
        }
        let (dialogue, range_bits, first_bytes, last_turn, wire_s, scan) = Default::default();
        let mirror = Metronome::new(TURN_S);
        Ok(framed(Lms200 { settings, dialogue, range_bits, first_bytes, mirror, last_turn, wire_s, scan }))
    },
};

/// One turn of the mirror, in which it measures every whole degree.
pub const TURN_S: f64 = 0.013_32;

struct Lms200 {
    settings: Lms200Settings,
    dialogue: Dialogue,
    /// How many bits of a value are the range, once that is known.
    range_bits: Option<u32>,
    first_bytes: FirstBytes,
    mirror: Metronome,
    last_turn: Option<u8>,
    /// How long the last scan took to send.
    wire_s: f64,
    scan: Scan,
}

fn range_bits(measuring_mode: u8) -> u32 {
    match measuring_mode {
        3 | 4 => 14,
        5 | 6 | 0x0F => 15,
        _ => 13,
    }
}

impl Lms200 {
    fn on_scan(&mut self, data: &[u8], arrived: Stamp, sink: &mut dyn Sink) -> Result<(), Fault> {
        const UNKNOWN: Fault = Fault::Wrong("scans of a length that no LMS2xx setting gives");
        let word = Le(data).u16(0);
        let count = usize::from(word & 0x3FF);
        let (values, counters) = data.get(2..).and_then(|rest| rest.split_at_checked(2 * count)).ok_or(UNKNOWN)?;
        let values = values.chunks_exact(2).map(|value| Le(value).u16(0));
        // The first angle, and how many turns of the mirror are interlaced.
        let (first_deg, turns): (f32, u16) = match (word & 0x2000 != 0, count) {
            (true, 180 | 181) => (f32::from(word >> 11 & 3) / 4.0, 1),
            (false, 181 | 361) => (0.0, count as u16 / 180),
            (false, 101 | 201 | 401) => (40.0, count as u16 / 100),
            _ => return Err(UNKNOWN),
        };
        let turn = counters.first().copied();
        let beats =
            turn.zip(std::mem::replace(&mut self.last_turn, turn)).map(|(new, old)| u32::from(new.wrapping_sub(old)));
        if beats == Some(0) {
            return Err(REPEATED_SCAN);
        }
        let start = self.mirror.beat(beats, arrived).plus_s(-f64::from(turns) * TURN_S);
        // A recording may not show the measuring mode, but the error codes fill the range's bits with ones.
        let shown = [15, 14]
            .into_iter()
            .find(|bits| values.clone().any(|value| (1..10).contains(&((1 << bits) - i32::from(value)))));
        self.range_bits = self.range_bits.or(shown);
        let mask = (1u16 << self.range_bits.unwrap_or(13)) - 1;
        let (time, unit_m) = (DeviceTime::Host(start), [0.01, 0.001, 0.1, 0.1][usize::from(word >> 14)]);
        self.scan.begin((f32::from(turns) - 0.5) * TURN_S as f32);
        for (index, range) in
            (0u16..).zip(values.map(|value| value & mask)).filter(|(_, range)| (1..mask - 8).contains(range))
        {
            let (angle_deg, range_m) = (first_deg + f32::from(index) / f32::from(turns), f32::from(range) * unit_m);
            let (ahead, right) = angle_deg.to_radians().sin_cos();
            let t_s = (f32::from(index % turns) + angle_deg / 360.0) * TURN_S as f32;
            self.scan.add(
                Point { xyz: [range_m * ahead, -range_m * right, 0.0], t_s, intensity: 0, ring: 0 },
                time,
                sink,
            );
        }
        self.scan.end(time, sink);
        Ok(())
    }
}

impl Protocol for Lms200 {
    const LONGEST: usize = LONGEST;
    const GARBAGE: &'static str =
        "telegrams fail their CRC; check the cable, and that the adapter can do the baud rate";

    fn find(&mut self, bytes: &[u8]) -> Start {
        match *bytes {
            // It acknowledges a command, or does not, with one byte. A reply or its absence tells as much.
            [0x06 | 0x15, ..] => Start::Filler(1),
            // It may have been given an address of its own.
            [_, address @ REPLY..=0x84, ..] => find(bytes, address),
            _ => find(bytes, REPLY),
        }
    }

    fn on_frame(&mut self, frame: &[u8], now: Stamp, sink: &mut dyn Sink) {
        let [_, _, _, _, code, ref data @ .., status, _, _] = *frame else { return };
        self.dialogue.on_reply(code, data, &self.settings, now, sink);
        match (status & 7, status & 0x80) {
            (4.., _) => return sink.fault(Fault::Warning("it reports a fatal error; power-cycle it")),
            (3, _) => sink.fault(Fault::Warning("it reports an error; power-cycle it")),
            (_, 1..) => sink.fault(Fault::Warning("its window is dirty; clean it")),
            (2, _) => sink.fault(Fault::Warning("it reports a warning; check its window and its temperature")),
            _ => {}
        }
        let mode_at = match code.wrapping_sub(REPLY) {
            STATUS => 101,
            READ_CONFIGURATION => MEASURING_MODE_AT,
            WRITE_CONFIGURATION => MEASURING_MODE_AT + 1,
            _ if code == SCAN => {
                self.wire_s = sink.wire_s(frame.len());
                let arrived = self.first_bytes.time_of(frame, now, sink);
                return self.on_scan(data, arrived, sink).unwrap_or_else(|fault| sink.fault(fault));
            }
            _ => return,
        };
        self.range_bits = data.get(mode_at).copied().map(range_bits).or(self.range_bits);
    }

    fn on_connect(&mut self, now: Stamp, sink: &mut dyn Sink) {
        (self.range_bits, self.last_turn) = (None, None);
        self.dialogue.connect(&self.settings, now, sink);
    }

    fn on_tick(&mut self, now: Stamp, sink: &mut dyn Sink) {
        self.dialogue.on_tick(&self.settings, now, sink);
    }

    fn on_close(&mut self, _now: Stamp, sink: &mut dyn Sink) {
        sink.send_slowly(&telegram(0, MODE, &[STOP]));
    }

    fn expected(&self) -> Expected {
        let scan_s = if self.settings.partial_scans { TURN_S } else { TURN_S / self.settings.step_deg };
        // A slow link skips scans.
        Expected { rate_hz: [0.8 / scan_s.max(1.1 * self.wire_s), 1.1 / scan_s], limits_rad: None }
    }
}
