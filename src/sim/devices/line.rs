//! What emulators that hold a dialogue share.

use std::collections::VecDeque;

use super::Channel;
use crate::sensors::framing::Start;

/// A device's side of a stream.
#[derive(Default)]
pub struct Line {
    incoming: Vec<u8>,
    outgoing: VecDeque<(f64, Vec<u8>)>,
    /// The host's baud rate and the device's own. Where either is 0, they cannot differ.
    pub host_baud: u32,
    pub baud: u32,
    /// What the host has done that the real device would not put up with.
    pub complaints: Vec<String>,
}

impl Line {
    fn is_garbled(&self) -> bool {
        self.host_baud != 0 && self.baud != 0 && self.host_baud != self.baud
    }

    /// Queues bytes to arrive at `t_s`, or after those before them.
    pub fn send(&mut self, t_s: f64, bytes: Vec<u8>) {
        let bytes = if self.is_garbled() { bytes.iter().step_by(3).map(|byte| byte | 0xC8).collect() } else { bytes };
        self.outgoing.push_back((self.outgoing.back().map_or(t_s, |(last_s, _)| last_s.max(t_s)), bytes));
    }

    /// The earlier of the next arrival and `own_s`, the device's next measurement.
    pub fn due_s(&self, own_s: f64) -> f64 {
        self.outgoing.front().map_or(own_s, |(t_s, _)| t_s.min(own_s))
    }

    /// Sends the next bytes and says so, if they come before `own_s`.
    pub fn emit_before(&mut self, own_s: f64, send: &mut dyn FnMut(Channel, &[u8])) -> bool {
        let is_due = self.outgoing.front().is_some_and(|(t_s, _)| *t_s <= own_s);
        is_due && self.outgoing.pop_front().map(|(_, bytes)| send(Channel::Main, &bytes)).is_some()
    }

    pub fn complain(&mut self, text: impl Into<String>) {
        let text = text.into();
        if self.complaints.len() < 100 && !self.complaints.contains(&text) {
            self.complaints.push(text);
        }
    }

    /// The whole commands that these bytes complete.
    pub fn frames(&mut self, bytes: &[u8], mut find: impl FnMut(&[u8]) -> Start) -> Vec<Vec<u8>> {
        if !self.is_garbled() {
            self.incoming.extend_from_slice(bytes);
        }
        let mut frames = Vec::new();
        while !self.incoming.is_empty() {
            match find(&self.incoming) {
                Start::Frame(len) => frames.push(self.incoming.drain(..len).collect()),
                Start::Filler(len) => drop(self.incoming.drain(..len)),
                Start::Partial if self.incoming.len() < 1000 => break,
                _ => {
                    self.incoming.remove(0);
                    self.complain("bytes that are no command");
                }
            }
        }
        frames
    }

    /// The same for commands that are lines of text, without their ends.
    pub fn lines(&mut self, bytes: &[u8]) -> Vec<String> {
        let find = |bytes: &[u8]| match bytes.iter().position(|byte| b"\r\n".contains(byte)) {
            Some(0) => Start::Filler(1),
            Some(len) => Start::Frame(len),
            None => Start::Partial,
        };
        self.frames(bytes, find).iter().map(|line| String::from_utf8_lossy(line).into_owned()).collect()
    }
}

/// A payload of little-endian fields.
macro_rules! fields {
    ($($value:expr),+ $(,)?) => {
        [$(&$value.to_le_bytes()[..]),+].concat()
    };
}
pub(super) use fields;

/// Something that a device does at a steady rate.
#[derive(Clone, Copy)]
pub struct Every {
    pub next_s: f64,
    pub period_s: f64,
}

impl Every {
    pub const NEVER: Self = Self { next_s: f64::INFINITY, period_s: f64::INFINITY };

    /// At the multiples of the period after `t_s`.
    pub fn after(t_s: f64, period_s: f64) -> Self {
        Self { next_s: ((t_s / period_s).floor() + 1.0) * period_s, period_s }
    }

    /// Gives the time that is due, and moves on.
    pub fn take(&mut self) -> f64 {
        let t_s = self.next_s;
        self.next_s = ((t_s / self.period_s).round() + 1.0) * self.period_s;
        t_s
    }
}

/// A device's messages by id, each at its own rate.
#[derive(Default)]
pub struct Schedule(pub Vec<(u32, Every)>);

impl Schedule {
    pub fn set(&mut self, id: u32, every: Every) {
        self.0.retain(|(known, _)| *known != id);
        self.0.push((id, every));
    }

    pub fn next_s(&self) -> f64 {
        self.0.iter().map(|(_, every)| every.next_s).fold(f64::INFINITY, f64::min)
    }

    /// The message that is due first, and its time.
    pub fn take(&mut self) -> Option<(u32, f64)> {
        let (id, every) = self.0.iter_mut().min_by(|a, b| a.1.next_s.total_cmp(&b.1.next_s))?;
        Some((*id, every.take()))
    }
}

/// An emulator that answers commands through a [`Line`], and measures at its own times.
pub trait Talker: Send {
    fn line(&mut self) -> &mut Line;

    /// When it next measures; infinite if it is not measuring.
    fn next_s(&self) -> f64;

    /// Queues that measurement on its line.
    fn measure(&mut self);

    fn on_bytes(&mut self, _bytes: &[u8], _t_s: f64) {}
}

struct Talking<T> {
    talker: T,
    due_s: f64,
}

pub fn talking(mut talker: impl Talker + 'static) -> Box<dyn super::Emulator> {
    Box::new(Talking { due_s: due_s(&mut talker), talker })
}

fn due_s(talker: &mut impl Talker) -> f64 {
    let own_s = talker.next_s();
    talker.line().due_s(own_s)
}

impl<T: Talker> super::Emulator for Talking<T> {
    fn due_s(&self) -> f64 {
        self.due_s
    }

    fn emit(&mut self, send: &mut dyn FnMut(Channel, &[u8])) {
        let own_s = self.talker.next_s();
        if !self.talker.line().emit_before(own_s, send) && own_s.is_finite() {
            self.talker.measure();
        }
        self.due_s = due_s(&mut self.talker);
    }

    fn on_bytes(&mut self, bytes: &[u8], t_s: f64) {
        self.talker.on_bytes(bytes, t_s);
        self.due_s = due_s(&mut self.talker);
    }

    fn on_baud(&mut self, baud: u32) {
        self.talker.line().host_baud = baud;
    }

    fn take_complaints(&mut self) -> Vec<String> {
        std::mem::take(&mut self.talker.line().complaints)
    }
}
