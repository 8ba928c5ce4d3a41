//! MAVLink's framing, versions 1 and 2.

use crc::{CRC_16_MCRF4XX, Crc};

use crate::sensors::bytes::Le;
use crate::sensors::framing::Start;

pub const HEARTBEAT: u32 = 0;
pub const SYSTEM_TIME: u32 = 2;
pub const GPS_RAW_INT: u32 = 24;
pub const ATTITUDE: u32 = 30;
pub const ATTITUDE_QUATERNION: u32 = 31;
pub const LOCAL_POSITION_NED: u32 = 32;
pub const GLOBAL_POSITION_INT: u32 = 33;
pub const COMMAND_LONG: u32 = 76;
pub const COMMAND_ACK: u32 = 77;
pub const HIGHRES_IMU: u32 = 105;
pub const ODOMETRY: u32 = 331;
/// The command that sets a message's interval.
pub const SET_INTERVAL: u16 = 511;

const V1: u8 = 0xFE;
const V2: u8 = 0xFD;

/// The byte that a message's definition adds to its CRC.
fn extra(id: u32) -> Option<u8> {
    Some(match id {
        HEARTBEAT => 50,
        SYSTEM_TIME => 137,
        GPS_RAW_INT => 24,
        ATTITUDE => 39,
        ATTITUDE_QUATERNION => 246,
        LOCAL_POSITION_NED => 185,
        GLOBAL_POSITION_INT => 104,
        COMMAND_LONG => 152,
        COMMAND_ACK => 143,
        HIGHRES_IMU => 93,
        ODOMETRY => 91,
        _ => return None,
    })
}

fn checksum(covered: &[u8], extra: u8) -> [u8; 2] {
    static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MCRF4XX);
    let mut digest = CRC.digest();
    digest.update(covered);
    digest.update(&[extra]);
    digest.finalize().to_le_bytes()
}

#[derive(Clone, Copy, Default)]
pub struct Header {
    pub is_v1: bool,
    pub sequence: u8,
    pub system: u8,
    pub component: u8,
    pub id: u32,
}

impl Header {
    /// With the payload, which reads as zeros past its end just as version 2 means it to.
    pub fn read(frame: &[u8]) -> (Self, Le<'_>) {
        let (raw, is_v1) = (Le(frame), frame[0] == V1);
        let (at, id, payload_at) = if is_v1 { (2, raw.u8(5).into(), 6) } else { (4, raw.u32(7) & 0xFF_FFFF, 10) };
        let header = Self { is_v1, sequence: raw.u8(at), system: raw.u8(at + 1), component: raw.u8(at + 2), id };
        (header, Le(frame.get(payload_at..payload_at + usize::from(raw.u8(1))).unwrap_or_default()))
    }

    /// Gives the frame of a message to `send`.
    pub fn write(self, payload: &[u8], send: impl FnOnce(&[u8])) {
        let (Self { sequence, system, component, .. }, [low, middle, high, _]) = (self, self.id.to_le_bytes());
        let header: &[u8] = match self.is_v1 {
            true => &[V1, payload.len() as u8, sequence, system, component, low],
            false => &[V2, payload.len() as u8, 0, 0, sequence, system, component, low, middle, high],
        };
        let (mut frame, end) = ([0; 267], header.len() + payload.len());
        frame[..header.len()].copy_from_slice(header);
        frame[header.len()..end].copy_from_slice(payload);
        let sum = checksum(&frame[1..end], extra(self.id).unwrap_or(0));
        frame[end..end + 2].copy_from_slice(&sum);
        send(&frame[..end + 2]);
    }
}

/// The length that the frame at the front claims, if one may begin there.
pub fn frame_len(bytes: &[u8]) -> Option<usize> {
    match *bytes {
        [V1, len, ..] => Some(usize::from(len) + 8),
        [V2, len, is_signed @ 0..2, ..] => Some(usize::from(len) + 12 + 13 * usize::from(is_signed)),
        _ => None,
    }
}

/// Finds the frames that we know. Others cannot be checked, so they are searched through and not jumped over.
#[derive(Default)]
pub struct Finder {
    /// Bytes that are left of such a frame, and so are no garbage.
    foreign: usize,
    is_in_step: bool,
}

impl Finder {
    pub fn find(&mut self, bytes: &[u8]) -> Start {
        let header_len = if bytes[0] == V1 { 6 } else { 10 };
        if matches!(bytes[0], V1 | V2) && bytes.len() < header_len {
            return Start::Partial;
        }
        if let Some(len) = frame_len(bytes) {
            let end = header_len + usize::from(bytes[1]);
            let verdict = extra(Header::read(bytes).0.id).map(|extra| {
                Start::checked(bytes, len, |frame| frame[end..end + 2] == checksum(&frame[1..end], extra))
            });
            match verdict {
                Some(Start::Partial) => return Start::Partial,
                Some(frame @ Start::Frame(_)) => {
                    (self.foreign, self.is_in_step) = (0, true);
                    return frame;
                }
                None if self.foreign == 0 && self.is_in_step => self.foreign = len,
                _ => {}
            }
        }
        self.is_in_step = self.foreign > 0;
        self.foreign = self.foreign.saturating_sub(1);
        if self.is_in_step { Start::Filler(1) } else { Start::Garbage }
    }
}
