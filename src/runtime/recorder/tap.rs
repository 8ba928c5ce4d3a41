//! Carries a copy of a sensor's bytes from its driver to the recorder, with no lock and no allocation.

use std::io::Read;
use std::sync::Arc;

use rtrb::{Consumer, Producer, RingBuffer};

use crate::geometry::Stamp;
use crate::runtime::status::Status;

/// Each piece follows its time and its length.
const PREFIX_BYTES: usize = 12;

pub struct Tap {
    ring: Producer<u8>,
    status: Arc<Status>,
}

pub struct Spout {
    ring: Consumer<u8>,
    /// The prefix of the piece that is next.
    next: Option<(Stamp, usize)>,
}

pub fn tap(bytes: usize, status: &Arc<Status>) -> (Tap, Spout) {
    let (producer, consumer) = RingBuffer::new(bytes);
    (Tap { ring: producer, status: Arc::clone(status) }, Spout { ring: consumer, next: None })
}

impl Tap {
    /// A piece goes in whole, or is dropped and counted.
    pub fn copy(&mut self, bytes: &[u8], time: Stamp) {
        let prefix = time.0.to_le_bytes().into_iter().chain((bytes.len() as u32).to_le_bytes());
        match self.ring.write_chunk_uninit(PREFIX_BYTES + bytes.len()) {
            Ok(room) => _ = room.fill_from_iter(prefix.chain(bytes.iter().copied())),
            Err(_) => self.status.dropped(time, 1),
        }
    }
}

impl Spout {
    /// The time of the next piece.
    pub fn peek(&mut self) -> Option<Stamp> {
        if self.next.is_none() && !self.ring.is_empty() {
            let (mut time, mut len) = ([0; 8], [0; 4]);
            self.ring.read_exact(&mut time).and_then(|()| self.ring.read_exact(&mut len)).ok()?;
            self.next = Some((Stamp(i64::from_le_bytes(time)), u32::from_le_bytes(len) as usize));
        }
        self.next.map(|(time, _)| time)
    }

    /// Takes the piece that `peek` has found.
    pub fn take(&mut self, bytes: &mut Vec<u8>) -> std::io::Result<()> {
        bytes.resize(self.next.take().map_or(0, |(_, len)| len), 0);
        self.ring.read_exact(bytes)
    }
}
