//! Cuts a byte stream into frames, however it is split between reads, and finds its place again after garbage.

use super::{Codec, Expected, Fault, Sink};
use crate::geometry::Stamp;

/// A frame that is still unfinished after this long had a false header, and must not hold up what follows.
const PATIENCE_S: f64 = 1.2;
/// Garbage that goes on is reported again this often.
const REPORT_EVERY_S: f64 = 0.5;

/// A silence this long ends a burst of frames.
const PAUSE_S: f64 = 0.02;

/// What the bytes in hand begin with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// A whole, checked frame of this length.
    Frame(usize),
    /// So many bytes that belong on the link but are of no use.
    Filler(usize),
    /// Perhaps a frame, once more has come.
    Partial,
    Garbage,
}

impl Start {
    /// For a frame that says it has `len` bytes.
    pub fn checked(bytes: &[u8], len: usize, is_intact: impl FnOnce(&[u8]) -> bool) -> Self {
        match bytes.get(..len) {
            None => Self::Partial,
            Some(frame) if is_intact(frame) => Self::Frame(len),
            Some(_) => Self::Garbage,
        }
    }

    /// The verdict, unless the bytes begin with `sync` and hold a whole header.
    pub fn before_header(bytes: &[u8], sync: &[u8], header_len: usize) -> Option<Self> {
        if bytes.iter().zip(sync).any(|(byte, wanted)| byte != wanted) {
            Some(Self::Garbage)
        } else {
            (bytes.len() < header_len).then_some(Self::Partial)
        }
    }
}

/// For a device that sends lines of text.
pub fn find_line(bytes: &[u8], is_good: impl FnOnce(&[u8]) -> bool) -> Start {
    match bytes.iter().position(|&byte| byte == b'\n' || !byte.is_ascii()) {
        _ if matches!(bytes[0], b'\r' | b'\n') => Start::Filler(1),
        Some(end) => Start::checked(bytes, end + 1, is_good),
        None => Start::Partial,
    }
}

/// A [`Codec`] that is given whole frames.
pub trait Protocol: Send + 'static {
    /// No frame is longer.
    const LONGEST: usize;
    /// The likely cause of garbage, and the fix.
    const GARBAGE: &'static str;

    /// `bytes` is never empty.
    fn find(&mut self, bytes: &[u8]) -> Start;

    fn on_frame(&mut self, frame: &[u8], now: Stamp, sink: &mut dyn Sink);

    fn on_connect(&mut self, _now: Stamp, _sink: &mut dyn Sink) {}

    fn on_tick(&mut self, _now: Stamp, _sink: &mut dyn Sink) {}

    /// The link has fallen quiet, or the input has ended.
    fn on_pause(&mut self, _sink: &mut dyn Sink) {}

    fn on_close(&mut self, _now: Stamp, _sink: &mut dyn Sink) {}

    fn expected(&self) -> Expected {
        Expected::default()
    }
}

struct Framed<P> {
    protocol: P,
    buffer: Vec<u8>,
    /// When the unfinished frame at the front was first seen.
    waiting_since: Option<Stamp>,
    /// When the present run of garbage was last reported.
    reported: Option<Stamp>,
    /// The last arrival, until the pause after it.
    heard: Option<Stamp>,
}

pub fn framed<P: Protocol>(protocol: P) -> Box<dyn Codec> {
    Box::new(Framed {
        protocol,
        buffer: Vec::with_capacity(2 * P::LONGEST),
        waiting_since: None,
        reported: None,
        heard: None,
    })
}

impl<P: Protocol> Framed<P> {
    fn cut(&mut self, is_last: bool, now: Stamp, sink: &mut dyn Sink) {
        let mut used = 0;
        while used < self.buffer.len() {
            let rest = &self.buffer[used..self.buffer.len().min(used + P::LONGEST)];
            used += match self.protocol.find(rest) {
                Start::Frame(len) => {
                    self.reported = None;
                    sink.frame();
                    self.protocol.on_frame(&rest[..len], now, sink);
                    len
                }
                Start::Filler(len) => len,
                // A recording may end anywhere, which is no fault.
                Start::Partial if is_last => 1,
                Start::Partial
                    if rest.len() < P::LONGEST && now.since(*self.waiting_since.get_or_insert(now)) <= PATIENCE_S =>
                {
                    break;
                }
                Start::Partial | Start::Garbage => {
                    if !is_last && self.reported.is_none_or(|then| now.since(then) > REPORT_EVERY_S) {
                        self.reported = Some(now);
                        sink.fault(Fault::Wrong(P::GARBAGE));
                    }
                    1
                }
            };
            self.waiting_since = None;
        }
        self.buffer.drain(..used);
    }
}

impl<P: Protocol> Codec for Framed<P> {
    fn on_connect(&mut self, now: Stamp, sink: &mut dyn Sink) {
        self.buffer.clear();
        (self.waiting_since, self.reported) = (None, None);
        self.protocol.on_connect(now, sink);
    }

    fn on_bytes(&mut self, bytes: &[u8], now: Stamp, sink: &mut dyn Sink) {
        self.heard = Some(now);
        // Less than one frame is ever left over, so the buffer never grows.
        for piece in bytes.chunks(P::LONGEST) {
            self.buffer.extend_from_slice(piece);
            self.cut(false, now, sink);
        }
    }

    fn on_tick(&mut self, now: Stamp, sink: &mut dyn Sink) {
        if self.heard.take_if(|then| now.since(*then) > PAUSE_S).is_some() {
            self.protocol.on_pause(sink);
        }
        self.protocol.on_tick(now, sink);
    }

    fn on_close(&mut self, now: Stamp, sink: &mut dyn Sink) {
        self.cut(true, now, sink);
        self.protocol.on_pause(sink);
        self.protocol.on_close(now, sink);
    }

    fn expected(&self) -> Expected {
        self.protocol.expected()
    }
}
