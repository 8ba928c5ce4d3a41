//! The LMS2xx's telegrams.

use crate::sensors::bytes::Le;
use crate::sensors::framing::Start;

pub const MODE: u8 = 0x20;
pub const STATUS: u8 = 0x31;
pub const VARIANT: u8 = 0x3B;
pub const READ_CONFIGURATION: u8 = 0x74;
pub const WRITE_CONFIGURATION: u8 = 0x77;
/// A reply's code is the command's plus this, and so is the sender's address.
pub const REPLY: u8 = 0x80;
pub const POWER_ON: u8 = 0x90;
pub const REFUSED: u8 = 0x92;
pub const SCAN: u8 = 0xB0;

/// Modes.
pub const INSTALLATION: &[u8] = b"\x00SICK_LMS";
pub const STREAM: u8 = 0x24;
pub const STOP: u8 = 0x25;
pub const STREAM_PARTS: u8 = 0x2A;
/// Each baud rate with the mode that selects it. The first is the one at power-on.
pub const BAUDS: [(u32, u8); 4] = [(9600, 0x42), (38_400, 0x40), (500_000, 0x48), (19_200, 0x41)];

/// Places in the configuration.
pub const AVAILABILITY_AT: usize = 4;
pub const MEASURING_MODE_AT: usize = 5;
pub const UNIT_AT: usize = 6;
pub const RESTART_AT: usize = 10;
pub const WITH_COUNTERS: u8 = 0x02;
pub const MASTER: u8 = 0x42;

pub const LONGEST: usize = 814;

fn checksum(covered: &[u8]) -> [u8; 2] {
    let step = |(sum, previous): (u16, u8), &byte: &u8| {
        ((sum << 1) ^ if sum & 0x8000 == 0 { 0 } else { 0x8005 } ^ u16::from_be_bytes([previous, byte]), byte)
    };
    covered.iter().fold((0, 0), step).0.to_le_bytes()
}

pub fn telegram(address: u8, code: u8, data: &[u8]) -> Vec<u8> {
    let mut bytes = [&[0x02, address][..], &(data.len() as u16 + 1).to_le_bytes(), &[code], data].concat();
    bytes.extend(checksum(&bytes));
    bytes
}

pub fn find(bytes: &[u8], address: u8) -> Start {
    Start::before_header(bytes, &[0x02, address], 4).unwrap_or_else(|| match usize::from(Le(bytes).u16(2)) + 4 {
        end if end == 4 || end + 2 > LONGEST => Start::Garbage,
        end => Start::checked(bytes, end + 2, |frame| frame[end..] == checksum(&frame[..end])),
    })
}
