//! A Maxon EPOS2 that sweeps a laser. It is only ever given absolute targets within limits that it holds itself.

pub mod objects;
mod settings;
pub mod wire;

use std::collections::VecDeque;
use std::f64::consts::TAU;

use self::objects::*;
pub use self::settings::Epos2Settings;
use self::settings::MARGIN_DEG;
use self::wire::{Frame, READ, REPLY, WRITE, Wire};
use super::{Codec, Device, DeviceTime, Expected, Family, Fault, JointAngle, Reading, Sink, describe, read_settings};
use crate::geometry::Stamp;

pub const DEVICE: Device = Device {
    kind: "epos2",
    family: Family::Joint,
    link: "/dev/ttyUSB0",
    side_port: None,
    baud: 1_000_000,
    silence_s: 0.5,
    settings: describe::<Epos2Settings>,
    build: |section| Ok(Box::new(Epos2::new(read_settings(section)?)?)),
};

const POLL_S: f64 = 0.008;
const REPLY_S: f64 = 0.25;
/// How long a move may take to begin, and how far a reading's time may be off.
const SLACK_S: f64 = 0.03;
/// So many counts are surely a move.
const LEAST_MOVE: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Request {
    Write(u32, i32),
    /// Reads an object that must have this value.
    Verify(u32, i32),
    /// Reads the lower limit, which a power cycle resets.
    Recognise,
    Status,
    Position,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Meeting,
    Configuring,
    Sweeping,
    /// Until the program is restarted by someone who has looked at the machine.
    Halted(&'static str),
}

struct Epos2 {
    settings: Epos2Settings,
    bounds_deg: [f64; 2],
    wire: Wire,
    phase: Phase,
    queue: VecDeque<Request>,
    pending: Option<(Request, Stamp)>,
    polled: Stamp,
    /// Whether it has been given our limits, and whether it has been enabled, since the program started.
    was_configured: bool,
    has_run: bool,
    /// Which end it is heading for, once it has been told.
    heading: Option<usize>,
    /// The last position that was believed, and when it first came.
    position: Option<(i32, Stamp)>,
    is_stopping: bool,
}

impl Epos2 {
    fn new(settings: Epos2Settings) -> Result<Self, String> {
        Ok(Self {
            bounds_deg: settings.bounds_deg()?,
            wire: Wire::new(settings.interface),
            settings,
            phase: Phase::Meeting,
            queue: VecDeque::with_capacity(32),
            pending: None,
            polled: Stamp::default(),
            was_configured: false,
            has_run: false,
            heading: None,
            position: None,
            is_stopping: false,
        })
    }

    fn limits(&self) -> [i32; 2] {
        self.bounds_deg.map(|degrees| self.settings.counts(degrees))
    }

    fn end(&self, which: usize) -> i32 {
        self.settings.counts(self.bounds_deg[which] + [MARGIN_DEG, -MARGIN_DEG][which])
    }

    fn plan(&mut self, phase: Phase, requests: &[Request]) {
        self.phase = phase;
        self.queue.clear();
        self.queue.extend(requests);
    }

    fn halt(&mut self, cause: &'static str) {
        if !matches!(self.phase, Phase::Halted(_)) {
            self.plan(Phase::Halted(cause), &[Request::Write(CONTROL, QUICK_STOP)]);
        }
    }

    /// Whatever was under way is in doubt, so it all begins again.
    fn restart(&mut self) {
        (self.pending, self.heading, self.position) = (None, None, None);
        match self.phase {
            phase @ Phase::Halted(_) => self.plan(phase, &[Request::Write(CONTROL, QUICK_STOP)]),
            // Replies have no numbers, but one to a write cannot pass for one to a read. So a harmless write and
            // then a read shake off any that are still on their way.
            _ => {
                let speed = self.settings.rpm(self.settings.speed_degps);
                self.plan(Phase::Meeting, &[Request::Write(SPEED, speed), Request::Recognise, Request::Status]);
            }
        }
    }

    fn configure(&mut self, is_faulty: bool) {
        use Request::*;
        let ([low, high], speed) = (self.limits(), self.settings.rpm(self.settings.speed_degps));
        let ramp = self.settings.rpm(self.settings.acceleration_degps2);
        let requests = [
            Write(CONTROL, 0),
            Write(CONTROL, CLEAR_FAULT),
            Write(MODE, PROFILE_POSITION),
            Write(LIMITS[0], low),
            Write(LIMITS[1], high),
            Write(SPEED_LIMIT, speed),
            Write(SPEED, speed),
            Write(RAMPS[0], ramp),
            Write(RAMPS[1], ramp),
            Verify(LIMITS[0], low),
            Verify(LIMITS[1], high),
            Verify(ACTIVE_MODE, PROFILE_POSITION),
            Position,
        ];
        self.plan(Phase::Configuring, &requests[if is_faulty { 0 } else { 2 }..]);
    }

    /// What is wrong with a position, given the one before and the move that is under way.
    fn doubt(&mut self, position: i32, time: Stamp) -> Option<Fault> {
        let Epos2Settings { speed_degps, acceleration_degps2, counts_per_turn, .. } = self.settings;
        let (last, since) = *self.position.get_or_insert((position, time));
        let deg = |counts: f64| counts * 360.0 / f64::from(counts_per_turn);
        let (moved_deg, least_deg) = (deg((f64::from(position) - f64::from(last)).abs()), deg(LEAST_MOVE));
        if moved_deg > least_deg + 2.0 * speed_degps * (time.since(since) + SLACK_S) {
            // It may be the reply to another request.
            self.restart();
            return Some(Fault::Wrong("the position jumps; check the encoder and the link"));
        }
        if position != last {
            self.position = Some((position, time));
            return None;
        }
        let least_move_s = least_deg / speed_degps + (2.0 * least_deg / acceleration_degps2).sqrt();
        (time.since(since) > 2.0 * least_move_s + SLACK_S).then_some(Fault::Stale(
            "the position repeats during a move; check the encoder, and that the joint is free",
        ))
    }

    fn on_position(&mut self, position: i32) {
        use Request::Write;
        let [low, high] = self.limits();
        if !(low..=high).contains(&position) {
            return self.halt("the joint is outside its limits; centre it, power-cycle the controller and restart");
        }
        if self.phase == Phase::Configuring {
            (self.was_configured, self.has_run) = (true, true);
            self.plan(Phase::Sweeping, &[Write(TARGET, position), Write(CONTROL, SHUT_DOWN), Write(CONTROL, ENABLE)]);
        }
        let near = self.settings.counts(MARGIN_DEG / 2.0).max(1);
        let next = match self.heading {
            None => usize::from(position - low <= high - position),
            Some(which) if (position - self.end(which)).abs() <= near => 1 - which,
            Some(_) => return,
        };
        if self.phase == Phase::Sweeping {
            self.heading = Some(next);
            // A move begins as the bit for a new target rises.
            self.queue.extend([Write(TARGET, self.end(next)), Write(CONTROL, ENABLE), Write(CONTROL, MOVE_NOW)]);
        }
    }

    fn on_reply(&mut self, frame: Frame, now: Stamp, sink: &mut dyn Sink) {
        let Some((request, sent)) = self.pending.filter(|_| frame.opcode == REPLY) else { return };
        let (error, value) = frame.values();
        if error == 0 && matches!(request, Request::Write(..)) == value.is_some() {
            return sink.fault(Fault::Stale("replies are late or repeated; shorten the USB adapter's latency timer"));
        }
        let value = value.unwrap_or(0) as i32;
        self.pending = None;
        match (request, self.phase) {
            (Request::Write(CONTROL, QUICK_STOP), _) => self.is_stopping = false,
            // Its own speed limit may be in the way until ours is written.
            (Request::Write(SPEED, _), Phase::Meeting) => {}
            _ if error != 0 => {
                self.halt("the controller refused a request; check device.node and the speed, and restart")
            }
            (Request::Verify(ACTIVE_MODE, wanted), _) if value & 0xFF == wanted => {}
            (Request::Verify(_, wanted), _) if value != wanted => {
                self.halt("the controller did not keep its limits or its mode, so the motor stays off");
            }
            (Request::Recognise, _) if self.was_configured && value != self.limits()[0] => {
                // That also cleared any fault, and the motor has not run since.
                self.has_run = false;
                if !self.settings.keeps_position {
                    self.halt(
                        "the controller lost power, and its zero with it; centre the joint, power-cycle it and restart",
                    );
                }
            }
            // A true fault has stopped the motor already, and is still there once stray replies are shaken off.
            (Request::Status, Phase::Sweeping) if value & (FAULT | ENABLED) != ENABLED => self.restart(),
            (Request::Status, _) if value & FAULT != 0 && self.has_run => {
                self.halt("the controller reports a fault, and the motor is stopped; check that the joint is free, and restart");
            }
            (Request::Status, Phase::Meeting) => self.configure(value & FAULT != 0),
            (Request::Position, _) => {
                let angle_rad = f64::from(value) * TAU / f64::from(self.settings.counts_per_turn);
                // It answers at once, and any further delay is on the way back.
                let time = sent.plus_s((now.since(sent) / 2.0).min(0.001 + sink.wire_s(10)));
                if let Some(fault) = self.doubt(value, time) {
                    return sink.fault(fault);
                }
                sink.reading(DeviceTime::Host(time), Reading::Joint(JointAngle { angle_rad, rate_radps: None }));
                self.on_position(value);
            }
            _ => {}
        }
    }

    fn send_next(&mut self, now: Stamp, sink: &mut dyn Sink) {
        if self.pending.is_some() {
            return;
        }
        if self.queue.is_empty() && self.phase == Phase::Sweeping && now.since(self.polled) >= POLL_S {
            self.polled = now;
            self.queue.extend([Request::Status, Request::Position]);
        }
        let Some(request) = self.queue.pop_front() else { return };
        let (object, value) = match request {
            Request::Write(object, value) => (object, Some(value as u32)),
            Request::Verify(object, _) => (object, None),
            Request::Recognise => (LIMITS[0], None),
            Request::Status => (STATUS, None),
            Request::Position => (POSITION, None),
        };
        self.pending = Some((request, now));
        let frame =
            Frame::new(if value.is_some() { WRITE } else { READ }, object | u32::from(self.settings.node) << 24, value);
        self.wire.send(frame, &mut |bytes| sink.send(bytes));
    }
}

impl Codec for Epos2 {
    fn on_connect(&mut self, now: Stamp, sink: &mut dyn Sink) {
        self.restart();
        self.send_next(now, sink);
    }

    fn on_bytes(&mut self, bytes: &[u8], now: Stamp, sink: &mut dyn Sink) {
        let mut is_garbled = false;
        for &byte in bytes {
            match self.wire.receive(byte, &mut |bytes| sink.send(bytes)) {
                Ok(Some(frame)) => self.on_reply(frame, now, sink),
                Ok(None) => {}
                Err(_) => is_garbled = true,
            }
        }
        if is_garbled {
            sink.fault(Fault::Wrong("bytes that are not EPOS2 replies; check device.interface and the baud rate"));
        }
        self.send_next(now, sink);
    }

    fn on_tick(&mut self, now: Stamp, sink: &mut dyn Sink) {
        if self.pending.is_some_and(|(_, sent)| now.since(sent) > REPLY_S) {
            self.restart();
        }
        if let Phase::Halted(cause) = self.phase {
            sink.fault(Fault::Warning(cause));
        }
        self.send_next(now, sink);
    }

    fn on_close(&mut self, now: Stamp, sink: &mut dyn Sink) {
        self.is_stopping = !matches!(self.phase, Phase::Halted(_));
        self.halt("it has been stopped");
        self.send_next(now, sink);
    }

    fn is_closing(&self) -> bool {
        self.is_stopping
    }

    fn expected(&self) -> Expected {
        Expected { rate_hz: [20.0, 200.0], limits_rad: Some(self.bounds_deg.map(f64::to_radians)) }
    }
}
