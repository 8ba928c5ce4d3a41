//! An LMS200 on RS-422 as it leaves the factory: at 9600 baud, in millimetres, and no sync master.

use super::Placement;
use super::line::{Every, Line, Talker, fields};
use crate::sensors::lms200::TURN_S;
use crate::sensors::lms200::telegram::*;

const RANGE_SIGMA_M: f64 = 0.008;
const REPLY_S: f64 = 0.02;
const NO_ECHO: u16 = 0x1FFF;

pub struct Lms200 {
    placement: Placement,
    line: Line,
    configuration: [u8; 34],
    is_unlocked: bool,
    span_deg: u16,
    /// Turns of the mirror in a whole scan.
    turns: u16,
    is_partial: bool,
    /// The ends of the scans that are sent.
    scans: Every,
    telegrams: u8,
}

impl Lms200 {
    pub fn new(placement: Placement) -> Self {
        let (mut line, mut configuration) = (Line::default(), [0; 34]);
        line.baud = BAUDS[0].0;
        (configuration[UNIT_AT], configuration[9], configuration[RESTART_AT]) = (1, 2, 2);
        let (is_unlocked, is_partial) = (false, false);
        Self {
            placement,
            line,
            configuration,
            is_unlocked,
            span_deg: 180,
            turns: 2,
            is_partial,
            scans: Every::NEVER,
            telegrams: 0,
        }
    }

    fn sent_turns(&self) -> u16 {
        if self.is_partial { 1 } else { self.turns }
    }

    fn wire_s(&self, values: u16) -> f64 {
        f64::from(2 * values + 12) * 10.0 / f64::from(self.line.baud)
    }

    fn reply(&mut self, t_s: f64, code: u8, data: &[u8]) {
        self.line.send(t_s, telegram(REPLY, code, &[data, &[0x10]].concat()));
    }

    fn obey(&mut self, code: u8, data: &[u8], t_s: f64) -> Option<Vec<u8>> {
        Some(match (code, data) {
            (MODE, &[mode @ (STREAM | STREAM_PARTS)]) => {
                (self.is_partial, self.is_unlocked) = (mode == STREAM_PARTS, false);
                // Scans are skipped while the one before is still being sent.
                let scan_s = f64::from(self.sent_turns()) * TURN_S;
                let period_s = (self.wire_s(self.span_deg * self.sent_turns() + 1) / scan_s).ceil() * scan_s;
                self.scans = Every::after(t_s + REPLY_S + scan_s, period_s);
                vec![0]
            }
            (MODE, [STOP] | INSTALLATION) => {
                (self.scans, self.is_unlocked) = (Every::NEVER, data == INSTALLATION);
                vec![0]
            }
            (MODE, [mode]) if BAUDS.iter().any(|(_, known)| known == mode) => vec![0],
            (READ_CONFIGURATION, []) => self.configuration.into(),
            (WRITE_CONFIGURATION, _) if self.is_unlocked => {
                if data == self.configuration {
                    self.line.complain("its memory was written with what it already held");
                }
                self.configuration = data.try_into().ok()?;
                [&[1], data].concat()
            }
            (VARIANT, &[span_deg @ (100 | 180), 0, step @ (25 | 50 | 100), 0]) => {
                (self.span_deg, self.turns) = (span_deg.into(), 100 / u16::from(step));
                [&[1], data].concat()
            }
            _ => return None,
        })
    }
}

impl Talker for Lms200 {
    fn line(&mut self) -> &mut Line {
        &mut self.line
    }

    fn next_s(&self) -> f64 {
        self.scans.next_s
    }

    fn measure(&mut self) {
        let (end_s, turns) = (self.scans.take(), self.sent_turns());
        let (turn, is_millimetres) = ((end_s / TURN_S).round() as u64, self.configuration[UNIT_AT] == 1);
        let quarters = if self.is_partial { (turn % u64::from(self.turns)) as u16 * (4 / self.turns) } else { 0 };
        let count = self.span_deg * turns + u16::from(quarters == 0);
        let unit_m = if is_millimetres { 0.001 } else { 0.01 };
        let mut data =
            fields![count | quarters << 11 | u16::from(self.is_partial) << 13 | u16::from(is_millimetres) << 14];
        let sensed_s = self.placement.sensed_s(end_s);
        for index in 0..count {
            let angle_deg =
                f64::from(90 - self.span_deg / 2) + f64::from(quarters) / 4.0 + f64::from(index) / f64::from(turns);
            let t_s = sensed_s + (f64::from(index % turns) - f64::from(turns) + angle_deg / 360.0) * TURN_S;
            let pose = self.placement.world_from_sensor(t_s);
            let range_m =
                self.placement.range_m(&pose, [angle_deg - 90.0, 0.0], 8100.0 * unit_m as f32, RANGE_SIGMA_M, t_s);
            data.extend(range_m.map_or(NO_ECHO, |range_m| (range_m / unit_m).round() as u16).to_le_bytes());
        }
        self.telegrams = self.telegrams.wrapping_add(1);
        if self.configuration[AVAILABILITY_AT] & WITH_COUNTERS != 0 {
            data.extend([turn as u8, self.telegrams]);
        }
        let arrival_s = end_s + self.wire_s(count) + self.placement.usb_delay_s();
        self.reply(arrival_s, SCAN, &data);
    }

    fn on_bytes(&mut self, bytes: &[u8], t_s: f64) {
        for frame in self.line.frames(bytes, |bytes| find(bytes, 0)) {
            let (code, data) = (frame[4], &frame[5..frame.len() - 2]);
            self.line.send(t_s + 0.001, vec![0x06]);
            match self.obey(code, data, t_s) {
                Some(answer) => self.reply(t_s + REPLY_S, code + REPLY, &answer),
                None => {
                    self.line.complain(format!("command {code:#x} is refused"));
                    self.reply(t_s + REPLY_S, REFUSED, &[]);
                }
            }
            if let Some((baud, _)) = BAUDS.iter().find(|(_, mode)| code == MODE && data == [*mode]) {
                self.line.baud = *baud;
            }
        }
    }
}
