//! The MCAP container, as far as it takes to read any file in order and to write an indexed one.

mod read;
mod write;

pub(super) use read::{format_version, read};
pub use write::{McapChannel, McapKind, McapWriter};

pub(super) const MAGIC: &[u8] = b"\x89MCAP0\r\n";

/// The metadata record, and its key, that mark a recording of ours. It follows the header.
const OWN_METADATA: &str = "clearway";
const VERSION_KEY: &str = "format_version";

const HEADER: u8 = 0x01;
const FOOTER: u8 = 0x02;
const SCHEMA: u8 = 0x03;
const CHANNEL: u8 = 0x04;
const MESSAGE: u8 = 0x05;
const CHUNK: u8 = 0x06;
const MESSAGE_INDEX: u8 = 0x07;
const CHUNK_INDEX: u8 = 0x08;
const STATISTICS: u8 = 0x0B;
const METADATA: u8 = 0x0C;
const METADATA_INDEX: u8 = 0x0D;
const DATA_END: u8 = 0x0F;
