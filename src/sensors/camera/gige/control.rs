//! GVCP: takes control of a camera, points its stream here, starts it and keeps it alive.

use std::collections::VecDeque;

use super::genicam::{Command, Description, locate};
use super::{GigeSettings, number};
use crate::geometry::Stamp;
use crate::sensors::{Fault, Sink};

const READ_REGISTER: u16 = 0x80;
const WRITE_REGISTER: u16 = 0x82;
const READ_MEMORY: u16 = 0x84;
const PENDING: u64 = 0x89;

const DESCRIPTION_URL: u32 = 0x0200;
const TICK_FREQUENCY: u32 = 0x093C;
const PRIVILEGE: u32 = 0x0A00;
const STREAM_PORT: u32 = 0x0D00;
const PACKET_SIZE: u32 = 0x0D04;
const STREAM_ADDRESS: u32 = 0x0D18;
const CONTROL_ACCESS: u32 = 2;

/// Short enough for the high byte of an answer's length to be zero.
const READ_BYTES: u32 = 240;
const ANSWER_S: f64 = 0.3;
const TRIES: u32 = 5;
/// Cameras let go after about three seconds without one.
const HEARTBEAT_S: f64 = 0.8;

#[derive(Clone, Copy, PartialEq)]
enum Request {
    Write(u32, u32),
    Heartbeat,
    TickFrequency,
    Url,
    /// The piece of the description at an address, and how many bytes are left from there.
    Describe(u32, u32),
}

#[derive(Default)]
pub struct Control {
    pub settings: GigeSettings,
    /// Of the timestamps; 0 until it is known.
    pub tick_hz: u64,
    /// The first has been sent.
    requests: VecDeque<Request>,
    id: u16,
    tries: u32,
    due: Stamp,
    description: Vec<u8>,
    stop: Option<Command>,
    /// What keeps it from starting. The dialogue begins again after a pause.
    trouble: Option<&'static str>,
    is_closed: bool,
}

impl Control {
    pub fn new(settings: GigeSettings) -> Self {
        Self { settings, ..Self::default() }
    }

    pub fn begin(&mut self, now: Stamp, sink: &mut dyn Sink) {
        let (host, port) = sink.local_address();
        (self.trouble, self.is_closed) = (None, false);
        self.description.clear();
        self.requests.clear();
        self.requests.extend([
            Request::Write(PRIVILEGE, CONTROL_ACCESS),
            Request::TickFrequency,
            Request::Write(PACKET_SIZE, self.settings.packet_bytes / 4 * 4),
            Request::Write(STREAM_ADDRESS, host),
            Request::Write(STREAM_PORT, port.into()),
            self.settings.start_register.map_or(Request::Url, |address| Request::Write(address, 1)),
        ]);
        self.send_next(now, sink);
    }

    pub fn close(&mut self, now: Stamp, sink: &mut dyn Sink) {
        self.is_closed = true;
        self.requests.clear();
        self.requests.extend(self.stop.map(|stop| Request::Write(stop.address, stop.value)));
        self.requests.extend([Request::Write(STREAM_PORT, 0), Request::Write(PRIVILEGE, 0)]);
        self.send_next(now, sink);
    }

    pub fn is_closing(&self) -> bool {
        self.is_closed && !self.requests.is_empty()
    }

    fn send_next(&mut self, now: Stamp, sink: &mut dyn Sink) {
        (self.id, self.tries, self.due) = (self.id % u16::MAX + 1, 0, now.plus_s(HEARTBEAT_S));
        self.send(now, sink);
    }

    fn send(&mut self, now: Stamp, sink: &mut dyn Sink) {
        let (command, address, value) = match self.requests.front() {
            None => return,
            Some(&Request::Write(address, value)) => (WRITE_REGISTER, address, value),
            Some(Request::Heartbeat) => (READ_REGISTER, PRIVILEGE, 0),
            Some(Request::TickFrequency) => (READ_MEMORY, TICK_FREQUENCY, 8),
            Some(Request::Url) => (READ_MEMORY, DESCRIPTION_URL, READ_BYTES),
            Some(&Request::Describe(address, left)) => (READ_MEMORY, address, left.min(READ_BYTES).next_multiple_of(4)),
        };
        let len = if command == READ_REGISTER { 4 } else { 8 };
        let words = [0x4201_0000 | u32::from(command), len << 16 | u32::from(self.id), address, value];
        sink.send(&words.map(u32::to_be_bytes).as_flattened()[..8 + len as usize]);
        (self.tries, self.due) = (self.tries + 1, now.plus_s(ANSWER_S));
    }

    pub fn on_tick(&mut self, now: Stamp, sink: &mut dyn Sink) {
        if now < self.due || self.is_closed {
            return;
        }
        if self.trouble.is_some() || self.tries >= TRIES {
            self.begin(now, sink);
        } else if self.requests.is_empty() {
            // The frequency is asked for each time, so that any part of a recording has it.
            self.requests.extend([Request::Heartbeat, Request::TickFrequency]);
            self.send_next(now, sink);
        } else {
            self.send(now, sink);
        }
    }

    pub fn on_answer(&mut self, bytes: &[u8], now: Stamp, sink: &mut dyn Sink) {
        let (is_done, kind) = (number(bytes, 0, 2) == 0, number(bytes, 2, 2));
        if is_done && kind == u64::from(READ_MEMORY + 1) && number(bytes, 8, 4) == u64::from(TICK_FREQUENCY) {
            self.tick_hz = number(bytes, 12, 8);
        }
        if bytes.len() < 8 || number(bytes, 6, 2) != u64::from(self.id) {
            return;
        }
        if kind == PENDING {
            self.due = now.plus_s(ANSWER_S + number(bytes, 10, 2) as f64 / 1000.0);
            return;
        }
        let Some(request) = self.requests.pop_front() else { return };
        if let (Err(trouble), false) = (self.follow(request, is_done, &bytes[8..]), self.is_closed) {
            sink.fault(Fault::Wrong(trouble));
            self.trouble = Some(trouble);
            self.requests.clear();
        }
        self.send_next(now, sink);
    }

    /// Queues what an answer leads to.
    fn follow(&mut self, request: Request, is_done: bool, body: &[u8]) -> Result<(), &'static str> {
        const UNREADABLE: &str = "how to start the camera is not understood from its description; set start_register";
        let memory = body.get(4..).unwrap_or_default();
        match request {
            // Without it, images are timed by their arrival.
            Request::TickFrequency => {}
            Request::Write(PRIVILEGE, _) if !is_done => return Err("another program controls the camera; close it"),
            Request::Write(PACKET_SIZE, _) if !is_done => return Err("the camera refuses this packet_bytes"),
            _ if !is_done => return Err("the camera refuses to stream; check its settings with its maker's program"),
            Request::Write(..) => {}
            Request::Heartbeat if number(body, 0, 4) & 3 == 0 => return Err("the camera has restarted or let go"),
            Request::Heartbeat => {}
            Request::Url => {
                self.requests.push_back(locate(memory).map(|(at, len)| Request::Describe(at, len)).ok_or(UNREADABLE)?)
            }
            Request::Describe(address, left) => {
                self.description.extend(memory.iter().take(left as usize));
                if left > READ_BYTES {
                    self.requests.push_back(Request::Describe(address.wrapping_add(READ_BYTES), left - READ_BYTES));
                    return Ok(());
                }
                let description = Description::new(&std::mem::take(&mut self.description)).ok_or(UNREADABLE)?;
                let start = description.command("AcquisitionStart").ok_or(UNREADABLE)?;
                self.stop = description.command("AcquisitionStop");
                self.requests.push_back(Request::Write(start.address, start.value));
            }
        }
        Ok(())
    }
}
