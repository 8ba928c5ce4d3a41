//! NovAtel's framing. An ASCII log is turned into its binary form, so that each is read in one place.

use crc::{Algorithm, CRC_32_ISO_HDLC, Crc};

use crate::sensors::FixQuality;
use crate::sensors::bytes::Le;
use crate::sensors::framing::Start;
use crate::sensors::gnss::nmea;

pub const BESTPOS: u16 = 42;
pub const TIME: u16 = 101;
pub const INSPVAS: u16 = 508;
pub const INSPVAX: u16 = 1465;
pub const HEADING: u16 = 971;
pub const RAWIMUS: u16 = 325;
pub const RAWIMUSX: u16 = 1462;
pub const CORRIMUDATA: u16 = 812;
pub const CORRIMUS: u16 = 2264;

const POSITION: &str = "eedddfxfffxffbb";
const VELOCITY_ATTITUDE: &str = "udddddddddde";
/// A log's name, its id, the id of the log that it is read as, and a letter for each field that we use: `d` and `f`
/// for a double and a float; `i` and `u`, `w` and `b` for integers of 4, 2 and 1 bytes; `h` and `n` for 4 bytes and 1 in
/// hexadecimal; `e` for a word; and `x` for 4 bytes that are skipped.
const LOGS: &[(&str, u16, u16, &str)] = &[
    ("BESTPOS", BESTPOS, BESTPOS, POSITION),
    ("BESTGNSSPOS", 1429, BESTPOS, POSITION),
    ("INSPVA", 507, INSPVAS, VELOCITY_ATTITUDE),
    ("INSPVAS", INSPVAS, INSPVAS, VELOCITY_ATTITUDE),
    ("INSPVAX", INSPVAX, INSPVAX, "eedddfddddddfffffffff"),
    ("HEADING", HEADING, HEADING, "eefffff"),
    ("HEADING2", 1335, HEADING, "eefffff"),
    ("TIME", TIME, TIME, "edddubbbbue"),
    ("RAWIMU", 268, RAWIMUS, "udhiiiiii"),
    ("RAWIMUS", RAWIMUS, RAWIMUS, "udhiiiiii"),
    ("RAWIMUX", 1461, RAWIMUSX, "nbwdhiiiiii"),
    ("RAWIMUSX", RAWIMUSX, RAWIMUSX, "nbwdhiiiiii"),
    ("CORRIMUDATA", CORRIMUDATA, CORRIMUDATA, "uddddddd"),
    ("CORRIMUDATAS", 813, CORRIMUDATA, "uddddddd"),
    ("IMURATECORRIMUS", 1362, CORRIMUDATA, "uddddddd"),
    ("CORRIMUS", CORRIMUS, CORRIMUS, "udddddd"),
];

/// The states of an INS whose solution can be used.
pub const HIGH_VARIANCE: u32 = 2;
pub const SOLUTION_GOOD: u32 = 3;
pub const SOLUTION_FREE: u32 = 6;
pub const ALIGNMENT_COMPLETE: u32 = 7;

pub const INS_STATUSES: &[(u32, &str)] = &[
    (0, "INS_INACTIVE"),
    (1, "INS_ALIGNING"),
    (HIGH_VARIANCE, "INS_HIGH_VARIANCE"),
    (HIGH_VARIANCE, "INS_SOLUTION_NOT_GOOD"),
    (SOLUTION_GOOD, "INS_SOLUTION_GOOD"),
    (SOLUTION_FREE, "INS_SOLUTION_FREE"),
    (SOLUTION_FREE, "INS_BAD_GPS_AGREEMENT"),
    (ALIGNMENT_COMPLETE, "INS_ALIGNMENT_COMPLETE"),
    (8, "DETERMINING_ORIENTATION"),
    (9, "WAITING_INITIALPOS"),
    (10, "WAITING_AZIMUTH"),
    (11, "INITIALIZING_BIASES"),
    (12, "MOTION_DETECT"),
    (14, "WAITING_ALIGNMENTORIENTATION"),
];

const POSITION_TYPES: &[(u32, &str, FixQuality)] = &[
    (0, "NONE", FixQuality::None),
    (16, "SINGLE", FixQuality::Single),
    (17, "PSRDIFF", FixQuality::Differential),
    (18, "WAAS", FixQuality::Differential),
    (19, "PROPAGATED", FixQuality::DeadReckoning),
    (32, "L1_FLOAT", FixQuality::RtkFloat),
    (33, "IONOFREE_FLOAT", FixQuality::RtkFloat),
    (34, "NARROW_FLOAT", FixQuality::RtkFloat),
    (48, "L1_INT", FixQuality::RtkFixed),
    (49, "WIDE_INT", FixQuality::RtkFixed),
    (50, "NARROW_INT", FixQuality::RtkFixed),
    (52, "INS_SBAS", FixQuality::Differential),
    (53, "INS_PSRSP", FixQuality::Single),
    (54, "INS_PSRDIFF", FixQuality::Differential),
    (55, "INS_RTKFLOAT", FixQuality::RtkFloat),
    (56, "INS_RTKFIXED", FixQuality::RtkFixed),
    (68, "PPP_CONVERGING", FixQuality::Differential),
    (69, "PPP", FixQuality::RtkFloat),
    (73, "INS_PPP_CONVERGING", FixQuality::Differential),
    (74, "INS_PPP", FixQuality::RtkFloat),
];
/// The good values of a solution's status, and of the status of UTC.
const OTHER_WORDS: [(u32, &str); 2] = [(0, "SOL_COMPUTED"), (1, "VALID")];
/// Stands for any word that is not known.
const UNKNOWN_WORD: u32 = 255;
/// The time status of a receiver that has not found the time.
const TIME_UNKNOWN: u8 = 20;

pub fn quality(position_type: u32) -> FixQuality {
    POSITION_TYPES.iter().find(|(code, ..)| *code == position_type).map_or(FixQuality::Single, |(.., quality)| *quality)
}

fn code_of(word: &str) -> u32 {
    let position_types = POSITION_TYPES.iter().map(|&(code, word, _)| (code, word));
    let mut words = INS_STATUSES.iter().copied().chain(position_types).chain(OTHER_WORDS);
    words.find(|(_, known)| *known == word).map_or(UNKNOWN_WORD, |(code, _)| code)
}

pub fn checksum(covered: &[u8]) -> u32 {
    static CRC: Crc<u32> = Crc::<u32>::new(&Algorithm { init: 0, xorout: 0, ..CRC_32_ISO_HDLC });
    CRC.checksum(covered)
}

pub fn find(bytes: &[u8]) -> Start {
    // Text runs to its own end, unless something that cannot be in it comes first.
    let text_end = |end: u8, others: &[u8]| {
        let stop =
            bytes[1..].iter().position(|byte| *byte == end || others.contains(byte) || !(b' '..0x7F).contains(byte));
        stop.map(|len| (bytes[1 + len] == end).then_some(1 + len))
    };
    match bytes[0] {
        0xAA => Start::before_header(bytes, &[0xAA, 0x44], 12).unwrap_or_else(|| {
            let len = match (bytes[2], usize::from(bytes[3])) {
                (0x12, header_len @ 28..) => header_len + usize::from(Le(bytes).u16(8)),
                (0x13, body_len) => 12 + body_len,
                _ => return Start::Garbage,
            };
            Start::checked(bytes, len + 4, |frame| checksum(frame) == 0)
        }),
        b'#' | b'%' => match text_end(b'*', b"#%") {
            None => Start::Partial,
            Some(None) => Start::Garbage,
            Some(Some(star)) => Start::checked(bytes, star + 9, |frame| {
                let stated = str::from_utf8(&frame[star + 1..]).ok().and_then(|hex| u32::from_str_radix(hex, 16).ok());
                star > 1 && stated == Some(checksum(&frame[1..star]))
            }),
        },
        // A reply to a command, or the port's prompt.
        first @ (b'<' | b'[') => match text_end(if first == b'<' { b'\r' } else { b']' }, b"#%$") {
            None => Start::Partial,
            Some(None) => Start::Garbage,
            Some(Some(end)) if bytes.starts_with(b"<ERROR") => Start::Frame(end + 1),
            Some(Some(end)) => Start::Filler(end + 1),
        },
        b'$' => nmea::find(bytes),
        b'\r' | b'\n' => Start::Filler(1),
        _ => Start::Garbage,
    }
}

pub struct Log<'a> {
    pub id: u16,
    /// False until the receiver has found the time.
    pub is_timed: bool,
    pub week: u16,
    pub seconds: f64,
    pub body: Le<'a>,
}

fn width(letter: u8) -> usize {
    match letter {
        b'b' | b'n' => 1,
        b'w' => 2,
        b'd' => 8,
        _ => 4,
    }
}

/// `None` for a frame that is no log of use to us. `scratch` takes the body of an ASCII one.
pub fn read<'a>(frame: &'a [u8], scratch: &'a mut [u8; 128]) -> Option<Log<'a>> {
    let raw = Le(frame);
    let (is_timed, week, milliseconds, body) = match *frame {
        // The top bit marks the reply to a command.
        [0xAA, _, 0x12, header_len, _, _, ..0x80, ..] => {
            (raw.u8(13) != TIME_UNKNOWN, raw.u16(14), raw.u32(16), &frame[header_len.into()..frame.len() - 4])
        }
        [0xAA, _, 0x13, ..] => (true, raw.u16(6), raw.u32(8), &frame[12..frame.len() - 4]),
        [b'#' | b'%', ..] => return read_text(frame, scratch),
        _ => return None,
    };
    let &(_, _, id, fields) = LOGS.iter().find(|(_, id, ..)| *id == raw.u16(4))?;
    let is_whole = body.len() >= fields.bytes().map(width).sum();
    is_whole.then_some(Log { id, is_timed, week, seconds: f64::from(milliseconds) / 1000.0, body: Le(body) })
}

fn read_text<'a>(frame: &[u8], body: &'a mut [u8; 128]) -> Option<Log<'a>> {
    let (header, values) = str::from_utf8(&frame[1..frame.len() - 9]).ok()?.split_once(';')?;
    let (mut header, mut values) = (header.split(','), values.split(','));
    // A log of the second receiver in the box has `_1` after its name, and is not ours.
    let name = header.next()?.strip_suffix('A')?;
    let &(_, _, id, fields) = LOGS.iter().find(|(known, ..)| *known == name)?;
    let is_timed = frame[0] == b'%' || header.nth(3)? != "UNKNOWN";
    let (week, seconds) = (header.next()?.parse().ok()?, header.next()?.parse().ok()?);
    let mut len = 0;
    for letter in fields.bytes() {
        let value = values.next()?;
        let bits: u64 = match letter {
            b'd' => value.parse::<f64>().ok()?.to_bits(),
            b'f' => value.parse::<f32>().ok()?.to_bits().into(),
            b'h' | b'n' => u64::from_str_radix(value, 16).ok()?,
            b'e' => code_of(value).into(),
            b'x' => 0,
            _ => value.parse::<i64>().ok()? as u64,
        };
        body[len..len + width(letter)].copy_from_slice(&bits.to_le_bytes()[..width(letter)]);
        len += width(letter);
    }
    Some(Log { id, is_timed, week, seconds, body: Le(&body[..len]) })
}
