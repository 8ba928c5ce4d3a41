//! What MCAP files and ROS 1 bags have in common: timed messages on named topics, in chunks that may be compressed.

use std::io::{BufReader, Read};
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::input::in_units;
use super::{mcap, open_file, rosbag};
use crate::geometry::Stamp;

/// The largest record or chunk, packed or unpacked.
const MOST_RECORD_BYTES: u64 = 500_000_000;
/// A later time is damage. It is cut to this, which leaves a [`Stamp`] room to count on.
pub(super) const LATEST_NS: u64 = 1 << 62;
/// Holds the header and the metadata of a recording of ours.
const START_BYTES: u64 = 4096;
const LONGEST_NAME_BYTES: usize = 256;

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
    /// The same for a record that says it is over the limit.
    TooLarge,
}

impl Ending {
    /// What the user should know, if the rest of the file was lost.
    pub fn complaint(self) -> Option<String> {
        match self {
            Self::Whole | Self::Stopped => None,
            Self::CutShort => Some("it was not closed, or a part is corrupt".into()),
            Self::TooLarge => {
                Some(format!("a record is corrupt, or over the limit of {}", in_units(MOST_RECORD_BYTES)))
            }
        }
    }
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
    let read = open_file(path).and_then(|(file, _)| Ok(file.take(START_BYTES).read_to_end(&mut start)?));
    read.with_context(|| format!("cannot read {}", path.display()))?;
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
    let (file, _) = open_file(path).with_context(|| format!("cannot read {}", path.display()))?;
    let (mut file, mut bytes) = (BufReader::with_capacity(1 << 16, file), Vec::new());
    let _ = fill(&mut file, mcap::MAGIC.len() as u64, &mut bytes);
    if bytes == mcap::MAGIC {
        mcap::read(&mut file, take)
    } else if bytes == b"#ROSBAG " && fill(&mut file, 5, &mut bytes).is_ok() && bytes == b"V2.0\n" {
        rosbag::read(&mut file, take)
    } else {
        bail!("{} is neither MCAP nor a ROS 1 bag of format 2.0", path.display())
    }
}

/// Reads exactly `len` bytes. The buffer grows only as they come, so a lying length costs no memory.
pub(super) fn fill(source: &mut dyn Read, len: u64, buffer: &mut Vec<u8>) -> Result<(), Ending> {
    buffer.clear();
    if len > MOST_RECORD_BYTES {
        return Err(Ending::TooLarge);
    }
    let is_whole = source.take(len).read_to_end(buffer).is_ok_and(|read| read as u64 == len);
    if is_whole { Ok(()) } else { Err(Ending::CutShort) }
}

/// No more than `len` bytes are unpacked, whatever the data holds. The inner error says why the chunk is lost.
pub(super) fn unpack(compression: &[u8], mut packed: &[u8], len: u64) -> Result<Result<Vec<u8>, Ending>> {
    let mut chunk = Vec::new();
    let filled = match compression {
        b"" | b"none" => fill(&mut packed, len, &mut chunk),
        b"lz4" => fill(&mut lz4_flex::frame::FrameDecoder::new(packed), len, &mut chunk),
        b"bz2" => fill(&mut bzip2::read::BzDecoder::new(packed), len, &mut chunk),
        b"zstd" => match ruzstd::decoding::StreamingDecoder::new(packed) {
            Ok(mut stream) => fill(&mut stream, len, &mut chunk),
            Err(_) => Err(Ending::CutShort),
        },
        other => bail!("chunks packed with {:.20} cannot be read; use lz4, zstd or bz2", printable(other)),
    };
    Ok(filled.map(|()| chunk))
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
    String::from_utf8_lossy(&bytes[..bytes.len().min(LONGEST_NAME_BYTES)])
        .chars()
        .filter(|letter| !letter.is_control())
        .collect()
}
