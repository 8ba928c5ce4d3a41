//! The header and checksum around every message.

use std::fmt;

use super::wire::{Wire, Writer, as_hex, record};
use super::{Boundary, Cloud, Command, Grid, Health, Objects, Obstacles, Path, Pose, Reply};

/// No datagram is longer, so none is fragmented on Ethernet or in a VPN.
pub const MAX_DATAGRAM_BYTES: usize = 1400;
/// Changes only if a reader of the present version would misread a datagram.
pub const VERSION: u8 = 1;

const MAGIC: &[u8; 4] = b"CLWY";
/// The magic, the version, the type and the payload's length.
const PREFIX_BYTES: usize = 8;
const HEADER_BYTES: usize = 48;
pub(super) const CHECKSUM_BYTES: usize = 4;

record! {
    /// Who sent a message, and how old its data is.
    #[derive(Copy)]
    pub struct Header {
        /// New each time the sender starts. Frames and sequence numbers do not carry over.
        #[serde(serialize_with = "as_hex")]
        run_id: u64,
        /// Counts the datagrams of this type in this run, and wraps.
        sequence: u32,
        /// [`Header::REPLAY`], or 0.
        flags: u32,
        /// When the data was measured, on the sender's monotonic clock.
        time_ns: i64,
        /// The same instant since the Unix epoch; 0 if no sensor has given UTC.
        utc_ns: i64,
        /// How old the data was when this was sent.
        age_us: u32,
        /// The age at which the data stops being valid.
        valid_us: u32,
    }
}

impl Header {
    /// The data comes from a recording, not from the vehicle's sensors.
    pub const REPLAY: u32 = 1;

    /// How long after its arrival the message may be used.
    pub fn remaining_us(&self) -> u32 {
        self.valid_us.saturating_sub(self.age_us)
    }
}

/// The body of a datagram. Only the messages of this module can be one.
pub trait Payload: Wire {
    /// The type byte.
    const TYPE: u8;
}

macro_rules! messages {
    ($($name:ident = $code:literal,)+) => {
        /// Any message.
        #[derive(Clone, Debug, PartialEq, serde::Serialize)]
        #[serde(tag = "type", rename_all = "snake_case")]
        #[non_exhaustive]
        #[allow(missing_docs, clippy::large_enum_variant)]
        pub enum Message {
            $($name($name),)+
        }

        $(impl Payload for $name {
            const TYPE: u8 = $code;
        })+

        fn read_message(code: u8, mut payload: &[u8]) -> Result<Message, DecodeError> {
            match code {
                $($code => $name::read(&mut payload).map(Message::$name).ok_or(DecodeError::Malformed),)+
                _ => Err(DecodeError::UnknownType(code)),
            }
        }
    };
}

messages! {
    Pose = 1,
    Grid = 2,
    Boundary = 3,
    Obstacles = 4,
    Path = 5,
    Cloud = 6,
    Health = 7,
    Reply = 8,
    Objects = 9,
    Command = 128,
}

/// An encoded message. It lives on the stack, and gets its header last so that the age in it is true.
#[derive(Clone, Debug)]
pub struct Datagram {
    bytes: [u8; MAX_DATAGRAM_BYTES],
    len: usize,
}

impl Datagram {
    /// Encodes a message, if it fits.
    pub fn new<P: Payload>(payload: &P) -> Result<Self, TooLong> {
        let mut bytes = [0; MAX_DATAGRAM_BYTES];
        let mut out = Writer { buffer: &mut bytes, len: HEADER_BYTES };
        payload.write(&mut out);
        let payload_len = out.len - HEADER_BYTES;
        let len = out.len + CHECKSUM_BYTES;
        if len > MAX_DATAGRAM_BYTES {
            return Err(TooLong { bytes: len });
        }
        out.len = 0;
        out.put(MAGIC);
        out.put(&[VERSION, P::TYPE]);
        (payload_len as u16).write(&mut out);
        Ok(Self { bytes, len })
    }

    /// The [`Payload::TYPE`] of the message.
    pub fn message_type(&self) -> u8 {
        self.bytes[5]
    }

    /// Writes the header and the checksum, and gives the bytes to send.
    pub fn seal(&mut self, header: &Header) -> &[u8] {
        header.write(&mut Writer { buffer: &mut self.bytes, len: PREFIX_BYTES });
        let (covered, checksum) = self.bytes[..self.len].split_at_mut(self.len - CHECKSUM_BYTES);
        checksum.copy_from_slice(&crc32fast::hash(covered).to_le_bytes());
        &self.bytes[..self.len]
    }
}

/// Checks and reads one datagram. Fields beyond those known are skipped.
pub fn decode(bytes: &[u8]) -> Result<(Header, Message), DecodeError> {
    let Some(&[version, code, len_low, len_high]) = bytes.strip_prefix(MAGIC).and_then(<[u8]>::first_chunk) else {
        return Err(DecodeError::Foreign);
    };
    if version != VERSION {
        return Err(DecodeError::UnknownVersion(version));
    }
    let covered_len = HEADER_BYTES + usize::from(u16::from_le_bytes([len_low, len_high]));
    match bytes.split_at_checked(covered_len) {
        Some((covered, checksum)) if checksum == crc32fast::hash(covered).to_le_bytes() => {
            let header = Header::read(&mut &covered[PREFIX_BYTES..]).ok_or(DecodeError::Malformed)?;
            Ok((header, read_message(code, &covered[HEADER_BYTES..])?))
        }
        _ => Err(DecodeError::Corrupt),
    }
}

/// Why bytes were not read as a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecodeError {
    /// The magic is missing.
    Foreign,
    /// The version is not [`VERSION`].
    UnknownVersion(u8),
    /// The length or the checksum is wrong.
    Corrupt,
    /// A type from a later release, to be skipped.
    UnknownType(u8),
    /// The payload ends before its last field.
    Malformed,
}

impl fmt::Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Foreign => write!(f, "not a Clearway datagram"),
            Self::UnknownVersion(version) => write!(f, "protocol version {version}, where {VERSION} is spoken"),
            Self::Corrupt => write!(f, "wrong length or checksum"),
            Self::UnknownType(code) => write!(f, "unknown message type {code}"),
            Self::Malformed => write!(f, "the payload ends before its last field"),
        }
    }
}

impl std::error::Error for DecodeError {}

/// A message that does not fit a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooLong {
    bytes: usize,
}

impl fmt::Display for TooLong {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "the message needs {} bytes, and a datagram holds {MAX_DATAGRAM_BYTES}", self.bytes)
    }
}

impl std::error::Error for TooLong {}
