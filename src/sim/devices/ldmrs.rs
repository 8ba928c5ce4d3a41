//! An LD-MRS that starts idle, set to 12.5 Hz and focused resolution.

use std::collections::BTreeMap;

use super::Placement;
use super::line::{Every, Line, Talker, fields};
use crate::sensors::bytes::Le;
use crate::sensors::ldmrs::*;

const RANGE_SIGMA_M: f64 = 0.03;
const MAX_RANGE_M: f32 = 80.0;
const DELAY_S: f64 = 0.002;
/// Its clock at the scene's time 0.
const UPTIME_S: f64 = 140.0;
/// The two upper layers begin further to the right.
const UPPER_START_TICKS: i16 = 1112;

pub struct Ldmrs {
    placement: Placement,
    line: Line,
    parameters: BTreeMap<u16, u16>,
    scans: Every,
    number: u16,
}

impl Ldmrs {
    pub fn new(placement: Placement) -> Self {
        let parameters =
            [(RESOLUTION, 0), (FREQUENCY, 3200), (START_ANGLE, 1600), (END_ANGLE, -1920i16 as u16), (OUTPUT_MASK, 0)];
        Self { placement, line: Line::default(), parameters: parameters.into(), scans: Every::NEVER, number: 0 }
    }

    fn period_s(&self) -> f64 {
        256.0 / f64::from(self.parameters[&FREQUENCY])
    }

    fn set(&mut self, index: u16, value: u32) -> bool {
        let mut new = self.parameters.clone();
        let is_valid = new.insert(index, value as u16).is_some()
            && value <= 0xFFFF
            && [3200, 6400, 12_800].contains(&new[&FREQUENCY])
            && (new[&RESOLUTION] == 1 || new[&FREQUENCY] == 3200)
            && (-1920..new[&START_ANGLE] as i16).contains(&(new[&END_ANGLE] as i16))
            && new[&START_ANGLE] as i16 <= 1600
            && new[&OUTPUT_MASK] != 0xFFFF;
        if is_valid {
            self.parameters = new;
        }
        is_valid
    }
}

fn ntp(t_s: f64) -> u64 {
    ((t_s + UPTIME_S) * 4_294_967_296.0) as u64
}

impl Talker for Ldmrs {
    fn line(&mut self) -> &mut Line {
        &mut self.line
    }

    fn next_s(&self) -> f64 {
        self.scans.next_s
    }

    fn measure(&mut self) {
        let [first, last] = [START_ANGLE, END_ANGLE].map(|index| self.parameters[&index] as i16);
        let (end_s, tick_s) = (self.scans.take(), self.period_s() / 11_520.0);
        let (sensed_s, clock_s) = (self.placement.sensed_s(end_s), self.placement.clock_s(end_s));
        let before_end_s = |ticks: i16| f64::from(ticks - last) * tick_s;
        let time_s = |ticks: i16| sensed_s - before_end_s(ticks);
        let mut records = Vec::new();
        for (shot, ticks) in (last..=first).rev().step_by(8).enumerate() {
            let pose = self.placement.world_from_sensor(time_s(ticks));
            for layer in [0, 1]
                .map(|layer| layer + 2 * (shot % 2))
                .into_iter()
                .filter(|&layer| layer < 2 || ticks <= UPPER_START_TICKS)
            {
                let angles_deg = [f64::from(ticks) / TICKS_PER_DEG, ELEVATIONS_DEG[layer].into()];
                if let Some(range_m) =
                    self.placement.range_m(&pose, angles_deg, MAX_RANGE_M, RANGE_SIGMA_M, time_s(ticks))
                {
                    records.extend(fields![layer as u16, ticks, (range_m * 100.0).round() as u16, 120u16, 0u16]);
                }
            }
        }
        self.number = self.number.wrapping_add(1);
        let count = (records.len() / 10) as u16;
        let header = fields![
            self.number,
            0x030Bu16,
            0u16,
            ntp(clock_s - before_end_s(first)),
            ntp(clock_s),
            11_520u16,
            first,
            last,
            count
        ];
        self.line.send(end_s + DELAY_S, message(SCAN, &[header, vec![0; 14], records].concat()));
    }

    fn on_bytes(&mut self, bytes: &[u8], t_s: f64) {
        for frame in self.line.frames(bytes, find) {
            let body = Le(&frame[HEADER_BYTES..]);
            let (id, index) = (body.u16(0), body.u16(4));
            let reply = match (kind_of(&frame), id, body.0.len()) {
                (COMMAND, GET, 6) if self.parameters.contains_key(&index) => {
                    fields![id, index, self.parameters[&index], 0u16]
                }
                (COMMAND, SET, 10) if self.set(index, body.u32(6)) => fields![id],
                (COMMAND, START, 4) => {
                    self.scans = Every::after(t_s + 0.05, self.period_s());
                    fields![id]
                }
                _ => {
                    self.line.complain(format!("command {id:#x} for {index:#x} is refused"));
                    fields![id | REFUSED]
                }
            };
            self.line.send(t_s + DELAY_S, message(REPLY, &reply));
        }
    }
}
