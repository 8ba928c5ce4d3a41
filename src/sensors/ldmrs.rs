//! The four-layer SICK LD-MRS.

use std::f32::consts::TAU;

use super::bytes::Le;
use super::framing::{Protocol, Start, framed};
use super::scan::REPEATED_SCAN;
use super::{Device, DeviceTime, Expected, Family, Fault, Scan, Sink, describe, read_settings};
use crate::geometry::{NS_PER_S, Point, Stamp};
use crate::setting::settings;

settings! {
    /// An LD-MRS. What differs from these is changed at the start, until its next power cycle.
    pub struct LdmrsSettings {
        /// Scans a second: 12.5, 25 or 50.
        rate_hz: f64 = 50.0, range(12.5, 50);
        /// How far it scans to the left.
        left_deg: f64 = 50.0, range(1, 50);
        /// How far it scans to the right.
        right_deg: f64 = 50.0, range(1, 60);
        /// The layers to use, from 0 for the lowest.
        layers: Vec<u8> = vec![0, 1, 2, 3], range(0, 3);
        /// The most echoes of one shot to use, nearest first.
        echoes: u8 = 3, range(1, 3);
        /// Use the echoes that it flags as rain, dust or dirt on its window.
        clutter: bool = true;
    }
}

pub const DEVICE: Device = Device {
    kind: "ldmrs",
    family: Family::Lidar,
    link: "",
    side_port: None,
    baud: 0,
    silence_s: 0.5,
    settings: describe::<LdmrsSettings>,
    build: |section| {
        let settings: LdmrsSettings = read_settings(section)?;
        if ![12.5, 25.0, 50.0].contains(&settings.rate_hz) {
            return Err("rate_hz must be 12.5, 25 or 50".into());
        }
        Ok(framed(Ldmrs { settings, ..Ldmrs::default() }))
    },
};

pub const MAGIC: [u8; 4] = [0xAF, 0xFE, 0xC0, 0xC2];
pub const HEADER_BYTES: usize = 24;
pub const SCAN: u16 = 0x2202;
pub const COMMAND: u16 = 0x2010;
pub const REPLY: u16 = 0x2020;
const ERRORS: u16 = 0x2030;
pub const SET: u16 = 0x10;
pub const GET: u16 = 0x11;
pub const START: u16 = 0x20;
pub const REFUSED: u16 = 0x8000;
pub const OUTPUT_MASK: u16 = 0x1012;
pub const START_ANGLE: u16 = 0x1100;
pub const END_ANGLE: u16 = 0x1101;
pub const FREQUENCY: u16 = 0x1102;
pub const RESOLUTION: u16 = 0x1104;
pub const TICKS_PER_DEG: f64 = 32.0;
pub const ELEVATIONS_DEG: [f32; 4] = [-1.2, -0.4, 0.4, 1.2];

const TICKS_PER_TURN: u16 = 11_520;
/// No beam points farther to either side.
const WIDEST_TICKS: u16 = 2000;
const SCAN_HEADER_BYTES: usize = 44;
const RECORD_BYTES: usize = 10;
/// Bits of a scan's status, and of an echo's flags.
const MIRROR_AT_SPEED: u16 = 0x08;
const CLUTTER_OR_DIRT: u8 = 0x0A;
/// A whole turn of the mirror at its slowest.
const LONGEST_SCAN_S: f32 = 0.08;
const REPLY_S: f64 = 1.0;
/// Its motor takes several seconds to change speed, and there is no point in starting it again meanwhile.
const RESTART_S: f64 = 4.0;

pub fn message(kind: u16, payload: &[u8]) -> Vec<u8> {
    [&MAGIC[..], &[0; 4], &(payload.len() as u32).to_be_bytes(), &[0; 2], &kind.to_be_bytes(), &[0; 8], payload]
        .concat()
}

pub fn kind_of(frame: &[u8]) -> u16 {
    Le(frame).u16(14).swap_bytes()
}

pub fn find(bytes: &[u8]) -> Start {
    Start::before_header(bytes, &MAGIC, HEADER_BYTES).unwrap_or_else(|| match Le(bytes).u32(8).swap_bytes() as usize {
        len if len > Ldmrs::LONGEST - HEADER_BYTES => Start::Garbage,
        // There is no checksum, but a message that was cut short has the next one's magic in it.
        len => Start::checked(bytes, HEADER_BYTES + len, |frame| !frame[1..].windows(4).any(|four| four == MAGIC)),
    })
}

#[derive(Default)]
struct Ldmrs {
    settings: LdmrsSettings,
    /// The parameter in hand; then their number while starting it, and more once that is done.
    step: usize,
    /// The last command or scan.
    busy: Stamp,
    was_refused: bool,
    last_scan: Option<(u16, i64)>,
    scan: Scan,
}

fn ntp_ns(time: u64) -> i64 {
    (time >> 32) as i64 * NS_PER_S + (((time & 0xFFFF_FFFF) * NS_PER_S as u64) >> 32) as i64
}

fn complaint(body: Le) -> Option<&'static str> {
    [
        (0, 0x0300, "it is too hot or too cold to measure"),
        (0, 0x000C, "its scan buffer overflows; narrow its angles or lower device.rate_hz"),
        (2, 0x0030, "it reports a bad configuration; reset it to its factory settings"),
        (0, 0xFFFF, "it reports an internal error; power-cycle it"),
        (2, 0xFFFF, "it reports an internal error; power-cycle it"),
        (4, 0x0018, "it is nearly too hot or too cold"),
        (4, 0x0080, "it cannot follow its sync input"),
        (6, 0x0002, "its Ethernet output is blocked, so scans are lost; check the network and the computer's load"),
        (6, 0x0030, "it was sent something that it did not understand"),
        (4, 0xFFFF, "it reports an internal warning"),
        (6, 0x0040, "it reports a memory fault"),
    ]
    .into_iter()
    .find_map(|(at, bits, text)| (body.u16(at) & bits != 0).then_some(text))
}

impl Ldmrs {
    fn parameters(&self) -> [(u16, u16); 5] {
        let ticks = |degrees: f64| (degrees * TICKS_PER_DEG) as i16 as u16;
        [
            // Constant resolution comes first, since only it suits every rate.
            (RESOLUTION, 1),
            (FREQUENCY, (self.settings.rate_hz * 256.0) as u16),
            (START_ANGLE, ticks(self.settings.left_deg)),
            (END_ANGLE, ticks(-self.settings.right_deg)),
            (OUTPUT_MASK, 0xFFEE),
        ]
    }

    fn command(&mut self, words: &[u16], now: Stamp, sink: &mut dyn Sink) {
        self.busy = now;
        sink.send(&message(COMMAND, &words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>()));
    }

    /// Each parameter is read first: old firmware that refuses a write reports an error ever after.
    fn go_to(&mut self, step: usize, now: Stamp, sink: &mut dyn Sink) {
        self.step = step;
        match self.parameters().get(step) {
            Some(&(index, _)) => self.command(&[GET, 0, index], now, sink),
            None if step == self.parameters().len() => self.command(&[START, 0], now, sink),
            None => {}
        }
    }

    fn on_reply(&mut self, body: Le, now: Stamp, sink: &mut dyn Sink) {
        let (id, is_refused) = (body.u16(0) & !REFUSED, body.u16(0) & REFUSED != 0);
        match (id, self.parameters().get(self.step)) {
            (GET, Some(&(index, _))) if !is_refused && body.u16(2) != index => {}
            (GET, Some(&(index, wanted))) if !is_refused && body.u16(4) != wanted => {
                self.command(&[SET, 0, index, wanted, 0], now, sink);
            }
            (GET | SET, Some(_)) | (START, None) => {
                self.was_refused |= is_refused && id == SET;
                self.go_to(self.step + 1, now, sink);
            }
            _ => {}
        }
    }

    fn on_scan(&mut self, payload: &[u8], sink: &mut dyn Sink) -> Result<(), Fault> {
        const CORRUPT: Fault = Fault::Wrong("scans with impossible contents; check the network");
        let body = Le(payload);
        let records =
            payload.get(SCAN_HEADER_BYTES..).and_then(|rest| rest.get(..RECORD_BYTES * usize::from(body.u16(28))));
        let (records, start_ns) = (records.ok_or(CORRUPT)?.chunks_exact(RECORD_BYTES).map(Le), ntp_ns(body.u64(6)));
        let duration_s = Stamp(ntp_ns(body.u64(14))).since(Stamp(start_ns)) as f32;
        let (first, last) = (body.i16(24), body.i16(26));
        let is_possible = |record: Le| record.u8(0) & 0xCC == 0 && record.i16(2).unsigned_abs() <= WIDEST_TICKS;
        if body.u16(22) != TICKS_PER_TURN || first <= last || !records.clone().all(is_possible) {
            return Err(CORRUPT);
        }
        if body.u16(2) & MIRROR_AT_SPEED == 0 {
            return Err(Fault::Warning("its mirror has not reached its speed; give it a few seconds"));
        }
        if self.last_scan.replace((body.u16(0), start_ns)) == Some((body.u16(0), start_ns)) {
            return Err(REPEATED_SCAN);
        }
        // Its clock can be set in the middle of a scan.
        let duration_s = if (0.0..LONGEST_SCAN_S).contains(&duration_s) { duration_s } else { 0.0 };
        let (time, elevations) = (DeviceTime::Counter(start_ns), ELEVATIONS_DEG.map(|deg| deg.to_radians().sin_cos()));
        self.scan.begin(duration_s);
        for record in records {
            let (ring, echo, is_clutter) = (record.u8(0) & 3, record.u8(0) >> 4, record.u8(1) & CLUTTER_OR_DIRT != 0);
            let is_wanted = self.settings.layers.contains(&ring) && echo < self.settings.echoes;
            if record.u16(4) == 0 || !is_wanted || is_clutter && !self.settings.clutter {
                continue;
            }
            let (ticks, range_m) = (f32::from(record.i16(2)), f32::from(record.u16(4)) / 100.0);
            let ((left, ahead), (up, level)) =
                ((ticks * TAU / f32::from(TICKS_PER_TURN)).sin_cos(), elevations[usize::from(ring)]);
            let share = ((f32::from(first) - ticks) / (f32::from(first) - f32::from(last))).clamp(0.0, 1.0);
            let (xyz, intensity) =
                ([level * ahead, level * left, up].map(|part| part * range_m), (record.u16(6) / 2).min(255) as u8);
            self.scan.add(Point { xyz, t_s: share * duration_s, intensity, ring }, time, sink);
        }
        self.scan.end(time, sink);
        Ok(())
    }
}

impl Protocol for Ldmrs {
    const LONGEST: usize = 65_536;
    const GARBAGE: &'static str = "bytes that are not LD-MRS messages; check the address, and that the port is 12002";

    fn find(&mut self, bytes: &[u8]) -> Start {
        find(bytes)
    }

    fn on_frame(&mut self, frame: &[u8], now: Stamp, sink: &mut dyn Sink) {
        let payload = &frame[HEADER_BYTES..];
        match kind_of(frame) {
            SCAN => {
                if self.step > self.parameters().len() {
                    self.busy = now;
                }
                if self.was_refused {
                    sink.fault(Fault::Warning(
                        "it refused a setting, and runs with its own; check the rate and angles",
                    ));
                }
                self.on_scan(payload, sink).unwrap_or_else(|fault| sink.fault(fault));
            }
            REPLY => self.on_reply(Le(payload), now, sink),
            ERRORS => complaint(Le(payload)).into_iter().for_each(|text| sink.fault(Fault::Warning(text))),
            _ => {}
        }
    }

    fn on_connect(&mut self, now: Stamp, sink: &mut dyn Sink) {
        (self.was_refused, self.last_scan) = (false, None);
        self.go_to(0, now, sink);
    }

    fn on_tick(&mut self, now: Stamp, sink: &mut dyn Sink) {
        let is_starting = self.step <= self.parameters().len();
        if is_starting && now.since(self.busy) > REPLY_S {
            self.go_to(self.step, now, sink);
        } else if now.since(self.busy) > RESTART_S {
            self.on_connect(now, sink);
        }
    }

    fn expected(&self) -> Expected {
        Expected::at(self.settings.rate_hz)
    }
}
