//! An EPOS2 in profile position mode, with a joint that follows it exactly.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use super::Placement;
use super::line::{Line, Talker};
use crate::sensors::epos2::Epos2Settings;
use crate::sensors::epos2::objects::*;
use crate::sensors::epos2::wire::{Frame, READ, REPLY, WRITE, Wire};

const REPLY_S: f64 = 0.001;
const NO_SUCH_OBJECT: u32 = 0x0602_0000;

/// From rest to rest, in counts.
#[derive(Clone, Copy, Default)]
struct Move {
    start_s: f64,
    from: f64,
    to: f64,
    speed: f64,
    ramp: f64,
}

impl Move {
    fn position(self, t_s: f64) -> f64 {
        let distance = (self.to - self.from).abs();
        if distance == 0.0 {
            return self.to;
        }
        let top = self.speed.min((distance * self.ramp).sqrt());
        let (ramp_s, braking_s) = (top / self.ramp, distance / top);
        let t_s = (t_s - self.start_s).clamp(0.0, braking_s + ramp_s);
        let gone =
            |t_s: f64| if t_s < ramp_s { self.ramp * t_s.max(0.0).powi(2) / 2.0 } else { top * (t_s - ramp_s / 2.0) };
        self.from + (gone(t_s) - gone(t_s - braking_s)).copysign(self.to - self.from)
    }
}

pub struct Epos2 {
    placement: Placement,
    settings: Epos2Settings,
    line: Line,
    wire: Wire,
    objects: BTreeMap<u32, i32>,
    /// Which limits have been read back since they were written.
    verified: [bool; 2],
    is_enabled: bool,
    moving: Move,
}

impl Epos2 {
    pub fn new(placement: Placement, settings: Epos2Settings) -> Self {
        let unset = [CONTROL, MODE, TARGET, SPEED_LIMIT, SPEED, RAMPS[0], RAMPS[1]].map(|object| (object, 0));
        let objects = unset.into_iter().chain(LIMITS.into_iter().zip([i32::MIN, i32::MAX])).collect();
        let (wire, (line, verified, is_enabled, moving)) = (Wire::new(settings.interface), Default::default());
        Self { placement, settings, line, wire, objects, verified, is_enabled, moving }
    }

    fn go(&mut self, to: Option<i32>, t_s: f64) {
        let (before, per_turn) = (self.moving, f64::from(self.settings.counts_per_turn));
        let counts = |object| f64::from(self.objects[&object].max(1)) / 60.0 / self.settings.gear_ratio * per_turn;
        let from = before.position(t_s);
        let moving =
            Move { start_s: t_s, from, to: to.map_or(from, f64::from), speed: counts(SPEED), ramp: counts(RAMPS[0]) };
        self.moving = moving;
        self.placement
            .axle
            .follow(move |t_s| if t_s < moving.start_s { before } else { moving }.position(t_s) / per_turn * TAU);
    }

    fn control(&mut self, word: i32, t_s: f64) {
        let (old, target, [low, high]) =
            (self.objects[&CONTROL], self.objects[&TARGET], LIMITS.map(|limit| self.objects[&limit]));
        self.is_enabled = word & ENABLE == ENABLE && (self.is_enabled || old & SHUT_DOWN == SHUT_DOWN);
        if !self.is_enabled {
            self.go(None, t_s);
        } else if self.verified != [true; 2] || low == i32::MIN || high == i32::MAX {
            self.line.complain("it was enabled before its limits were written and read back");
        } else if word & !old & 0x10 != 0 {
            if word & 0x40 != 0 || self.objects[&MODE] != 1 || !(low..=high).contains(&target) {
                return self.line.complain("a move that is not absolute and within its limits");
            }
            self.go(Some(target), t_s);
        }
    }

    fn obey(&mut self, frame: Frame, t_s: f64) -> Option<Frame> {
        let (address, value) = frame.values();
        let (object, position) = (address & 0xFF_FFFF, self.moving.position(self.placement.sensed_s(t_s)));
        let limit = LIMITS.iter().position(|&limit| limit == object);
        let answer = match (frame.opcode, object, value) {
            (READ, STATUS, None) => Some(if self.is_enabled { 0x37 } else { 0x40 }),
            (READ, POSITION, None) => Some(position.round() as i32),
            (READ, ACTIVE_MODE, None) => Some(self.objects[&MODE]),
            (READ, _, None) => Some(*self.objects.get(&object)?),
            (WRITE, _, Some(value)) => {
                if *self.objects.get(&object)? != value as i32 && limit.is_some() && self.is_enabled {
                    self.line.complain("its limits were changed while it ran");
                }
                if object == CONTROL {
                    self.control(value as i32, t_s);
                }
                self.objects.insert(object, value as i32);
                None
            }
            _ => return None,
        };
        limit.into_iter().for_each(|which| self.verified[which] = answer.is_some());
        Some(Frame::new(REPLY, 0, answer.map(|value| value as u32)))
    }
}

impl Talker for Epos2 {
    fn line(&mut self) -> &mut Line {
        &mut self.line
    }

    fn next_s(&self) -> f64 {
        f64::INFINITY
    }

    fn measure(&mut self) {}

    fn on_bytes(&mut self, bytes: &[u8], t_s: f64) {
        let mut out = Vec::new();
        for &byte in bytes {
            match self.wire.receive(byte, &mut |bytes| out.extend_from_slice(bytes)) {
                Ok(Some(request)) => {
                    let reply = self.obey(request, t_s).unwrap_or_else(|| {
                        self.line.complain(format!("{request:x?} is refused"));
                        Frame::new(REPLY, NO_SUCH_OBJECT, None)
                    });
                    self.wire.send(reply, &mut |bytes| out.extend_from_slice(bytes));
                }
                Ok(None) => {}
                Err(_) => self.line.complain("a corrupt frame"),
            }
        }
        if !out.is_empty() {
            self.line.send(t_s + REPLY_S, out);
        }
    }
}
