//! Writes chunk by chunk, so that a file is readable up to its last chunk even if it is never closed.

use std::collections::BTreeMap;
use std::io::{self, Write};

use super::*;

/// What a file holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum McapKind {
    /// A recording of ours, in this format version. Raw sensor bytes hardly pack, so they are left as they are.
    Recording(&'static str),
    /// ROS 2 messages, packed with LZ4.
    Ros2,
}

pub struct McapChannel<'a> {
    pub topic: &'a str,
    pub encoding: &'a str,
    /// The name and the definition of a ROS 2 type.
    pub schema: Option<(&'a str, &'a str)>,
    pub metadata: &'a [(&'a str, &'a str)],
}

/// The fields of a record, in order.
#[derive(Default)]
struct Record(Vec<u8>);

impl Record {
    fn raw(mut self, bytes: impl AsRef<[u8]>) -> Self {
        self.0.extend_from_slice(bytes.as_ref());
        self
    }

    fn u16(self, value: u16) -> Self {
        self.raw(value.to_le_bytes())
    }

    fn u32(self, value: u32) -> Self {
        self.raw(value.to_le_bytes())
    }

    fn u64s(self, values: &[u64]) -> Self {
        values.iter().fold(self, |record, value| record.raw(value.to_le_bytes()))
    }

    fn sized(self, bytes: impl AsRef<[u8]>) -> Self {
        self.u32(bytes.as_ref().len() as u32).raw(bytes)
    }

    fn map(self, entries: &[(&str, &str)]) -> Self {
        self.sized(entries.iter().fold(Self::default(), |map, (key, value)| map.sized(key).sized(value)).0)
    }

    /// Appends it to `out`, with `tail` as its last field.
    fn put(self, opcode: u8, tail: &[u8], out: &mut Vec<u8>) {
        out.push(opcode);
        out.extend(((self.0.len() + tail.len()) as u64).to_le_bytes());
        out.extend(self.0);
        out.extend_from_slice(tail);
    }
}

fn record() -> Record {
    Record::default()
}

pub struct McapWriter<W> {
    sink: W,
    kind: McapKind,
    /// Bytes given to the sink, and those that wait for it.
    written: u64,
    pending: Vec<u8>,
    /// The records of the open chunk, and by channel the time and the place of each message in it.
    chunk: Vec<u8>,
    places: BTreeMap<u16, Vec<[u64; 2]>>,
    /// The groups of the summary: schemas, channels, chunk indexes and metadata indexes.
    summary: [Vec<u8>; 4],
    /// Messages, by channel.
    counts: Vec<u64>,
    schemas: u16,
    chunks: u32,
    span_ns: Option<[u64; 2]>,
}

impl<W: Write> McapWriter<W> {
    pub fn new(sink: W, kind: McapKind) -> Self {
        let (mut pending, mut summary) = (MAGIC.to_vec(), <[Vec<u8>; 4]>::default());
        let profile = if kind == McapKind::Ros2 { "ros2" } else { "" };
        record().sized(profile).sized(concat!("clearway ", env!("CARGO_PKG_VERSION"))).put(HEADER, &[], &mut pending);
        if let McapKind::Recording(version) = kind {
            let start = pending.len() as u64;
            record().sized(OWN_METADATA).map(&[(VERSION_KEY, version)]).put(METADATA, &[], &mut pending);
            let index = record().u64s(&[start, pending.len() as u64 - start]).sized(OWN_METADATA);
            index.put(METADATA_INDEX, &[], &mut summary[3]);
        }
        let (written, chunk, places, counts, schemas, chunks, span_ns) = Default::default();
        Self { sink, kind, written, pending, chunk, places, summary, counts, schemas, chunks, span_ns }
    }

    /// Channels are numbered from 0.
    pub fn add_channel(&mut self, channel: &McapChannel) -> u16 {
        let (id, mut schema_id) = (self.counts.len() as u16, 0);
        self.counts.push(0);
        let [schemas, channels, ..] = &mut self.summary;
        if let Some((name, definition)) = channel.schema {
            self.schemas += 1;
            schema_id = self.schemas;
            for out in [&mut self.chunk, schemas] {
                record().u16(schema_id).sized(name).sized("ros2msg").sized(definition).put(SCHEMA, &[], out);
            }
        }
        for out in [&mut self.chunk, channels] {
            let named = record().u16(id).u16(schema_id).sized(channel.topic).sized(channel.encoding);
            named.map(channel.metadata).put(CHANNEL, &[], out);
        }
        id
    }

    /// Adds a message to the open chunk.
    pub fn add(&mut self, channel: u16, logged_ns: u64, published_ns: u64, data: &[u8]) {
        let count = &mut self.counts[usize::from(channel)];
        self.places.entry(channel).or_default().push([logged_ns, self.chunk.len() as u64]);
        record().u16(channel).u32(*count as u32).u64s(&[logged_ns, published_ns]).put(MESSAGE, data, &mut self.chunk);
        *count += 1;
    }

    pub fn open_chunk_bytes(&self) -> usize {
        self.chunk.len()
    }

    /// About how large the file would be if it were finished now.
    pub fn size_bytes(&self) -> u64 {
        let index_bytes = 16 * self.places.values().map(Vec::len).sum::<usize>();
        self.position() + (self.chunk.len() + index_bytes + self.summary.iter().map(Vec::len).sum::<usize>()) as u64
    }

    pub fn written_bytes(&self) -> u64 {
        self.written
    }

    pub fn sink(&self) -> &W {
        &self.sink
    }

    fn position(&self) -> u64 {
        self.written + self.pending.len() as u64
    }

    fn close_chunk(&mut self) -> io::Result<()> {
        let times = || self.places.values().flatten().map(|&[time, _]| time);
        let span_ns = times().min().zip(times().max()).map(<[u64; 2]>::from);
        let [first, last] = span_ns.unwrap_or_default();
        self.span_ns = self.span_ns.map(|[a, b]| span_ns.map_or([a, b], |_| [a.min(first), b.max(last)])).or(span_ns);

        let (compression, packed) = if self.kind == McapKind::Ros2 {
            let mut encoder = lz4_flex::frame::FrameEncoder::new(Vec::new());
            encoder.write_all(&self.chunk)?;
            ("lz4", &encoder.finish()?)
        } else {
            ("", &self.chunk)
        };
        let (start, len, packed_len) = (self.position(), self.chunk.len() as u64, packed.len() as u64);
        let head = record().u64s(&[first, last, len]).u32(crc32fast::hash(&self.chunk)).sized(compression);
        head.u64s(&[packed_len]).put(CHUNK, packed, &mut self.pending);

        // Where each channel's messages are in the chunk, and then where all that is in the file.
        let (end, mut offsets) = (self.position(), record());
        for (channel, places) in std::mem::take(&mut self.places) {
            offsets = offsets.u16(channel).u64s(&[self.position()]);
            let entries = record().u64s(places.as_flattened());
            record().u16(channel).sized(entries.0).put(MESSAGE_INDEX, &[], &mut self.pending);
        }
        let index = record().u64s(&[first, last, start, end - start]).sized(offsets.0).u64s(&[self.position() - end]);
        index.sized(compression).u64s(&[packed_len, len]).put(CHUNK_INDEX, &[], &mut self.summary[2]);
        self.chunks += 1;
        self.chunk.clear();
        Ok(())
    }

    /// Closes the open chunk, and hands it to the sink.
    pub fn flush(&mut self) -> io::Result<()> {
        if !self.chunk.is_empty() {
            self.close_chunk()?;
        }
        self.sink.write_all(&self.pending)?;
        self.written = self.position();
        self.pending.clear();
        self.sink.flush()
    }

    /// Adds the summary, which lets other tools seek.
    pub fn finish(mut self) -> io::Result<W> {
        self.flush()?;
        // A checksum of 0 means none; each chunk has its own.
        record().u32(0).put(DATA_END, &[], &mut self.pending);
        let summary_start = self.position();
        self.pending.extend(self.summary.concat());

        // The counts of messages, schemas, channels, attachments, metadata and chunks.
        let by_channel = self.counts.iter().zip(0..).fold(record(), |map, (&count, id)| map.u16(id).u64s(&[count]));
        let totals = record().u64s(&[self.counts.iter().sum()]).u16(self.schemas).u32(self.counts.len() as u32);
        let totals = totals.u32(0).u32(u32::from(!self.summary[3].is_empty())).u32(self.chunks);
        totals.u64s(&self.span_ns.unwrap_or_default()).sized(by_channel.0).put(STATISTICS, &[], &mut self.pending);
        record().u64s(&[summary_start, 0]).u32(0).put(FOOTER, &[], &mut self.pending);
        self.pending.extend(MAGIC);
        self.flush()?;
        Ok(self.sink)
    }
}
