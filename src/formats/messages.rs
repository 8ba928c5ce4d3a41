//! What MCAP files and ROS 1 bags have in common: timed messages on named topics, in chunks that may be compressed.

use std::fs::File;
use std::io::{BufReader, Read};
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::{mcap, rosbag};
use crate::geometry::Stamp;

/// The largest record or chunk, packed or unpacked.
pub(super) const MOST_RECORD_BYTES: u64 = 1 << 30;

#[derive(Clone, Debug, Default)]
pub struct Topic {
    pub name: String,
    /// Such as `sensor_msgs/msg/Imu`.
    pub type_name: String,
    /// Such as `cdr` or `ros1`.
    pub encoding: String,
}

pub struct Entry<'a> {
    pub topic: &'a Topic,
    pub logged: Stamp,
    pub published: Stamp,
    pub data: &'a [u8],
}

pub type EntrySink<'a> = &'a mut dyn FnMut(Entry) -> Result<ControlFlow<()>>;

/// Why reading ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Whole,
    /// The sink has had enough.
    Stopped,
    /// A record is cut off or corrupt. All before it were read.
    CutShort,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Container {
    /// One of ours, with its format version.
    Recording(String),
    Ros,
}

/// `None` if the file is neither MCAP nor a bag.
pub fn container_of(path: &Path) -> Result<Option<Container>> {
    let mut start = Vec::new();
    if path.is_file() {
        let read = File::open(path).and_then(|file| file.take(4096).read_to_end(&mut start));
        read.with_context(|| format!("cannot read {}", path.display()))?;
    }
    if start.starts_with(b"SQLite format 3") {
        bail!("{} is a ROS 2 bag in SQLite; turn it into MCAP with `ros2 bag convert`", path.display());
    }
    Ok(match start.strip_prefix(mcap::MAGIC) {
        Some(records) => Some(mcap::format_version(records).map_or(Container::Ros, Container::Recording)),
        None => start.starts_with(b"#ROSBAG V").then_some(Container::Ros),
    })
}

/// Gives each message in file order. It needs no index, so a file that was never closed is read too.
pub fn read_messages(path: &Path, take: EntrySink) -> Result<Ending> {
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    let (mut file, mut magic) = (BufReader::with_capacity(1 << 16, file), Vec::new());
    fill(&mut file, mcap::MAGIC.len() as u64, &mut magic);
    if magic == mcap::MAGIC {
        mcap::read(&mut file, take)
    } else if magic == b"#ROSBAG " && fill(&mut file, 5, &mut magic) && magic == b"V2.0\n" {
        rosbag::read(&mut file, take)
    } else {
        bail!("{} is neither MCAP nor a ROS 1 bag of format 2.0", path.display())
    }
}

/// Reads exactly `len` bytes. The buffer grows only as they come, so a lying length costs no memory.
pub(super) fn fill(source: &mut dyn Read, len: u64, buffer: &mut Vec<u8>) -> bool {
    buffer.clear();
    len <= MOST_RECORD_BYTES && source.take(len).read_to_end(buffer).is_ok_and(|read| read as u64 == len)
}

/// `None` if the chunk is corrupt.
pub(super) fn unpack(compression: &[u8], mut packed: &[u8], len: u64) -> Result<Option<Vec<u8>>> {
    let mut chunk = Vec::new();
    let is_whole = match compression {
        b"" | b"none" => fill(&mut packed, len, &mut chunk),
        b"lz4" => fill(&mut lz4_flex::frame::FrameDecoder::new(packed), len, &mut chunk),
        b"bz2" => fill(&mut bzip2::read::BzDecoder::new(packed), len, &mut chunk),
        b"zstd" => {
            ruzstd::decoding::StreamingDecoder::new(packed).is_ok_and(|mut stream| fill(&mut stream, len, &mut chunk))
        }
        other => bail!("chunks packed with \"{:.20}\" cannot be read; use lz4, zstd or bz2", other.escape_ascii()),
    };
    Ok(is_whole.then_some(chunk))
}

/// Takes little-endian fields off the front of a record.
pub(super) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_le_bytes)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_le_bytes)
    }

    /// Bytes after their 32-bit length.
    pub fn sized(&mut self) -> Option<&'a [u8]> {
        let len = self.u32()?;
        self.0.split_off(..len as usize)
    }

    pub fn text(&mut self) -> Option<String> {
        self.sized().map(printable)
    }
}

/// A name from a file, which is safe to log.
pub(super) fn printable(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(256)]).chars().filter(|letter| !letter.is_control()).collect()
}
