//! The replies of SCIP 2.0: an echo of the command, a status, lines of data and an empty line.

use crate::sensors::framing::Start;

/// A command's letters, the characters of each range, and whether an intensity follows it.
const SCAN_COMMANDS: [(&[u8; 2], usize, bool); 10] = [
    (b"GD", 3, false),
    (b"MD", 3, false),
    (b"GS", 2, false),
    (b"MS", 2, false),
    (b"GE", 3, true),
    (b"ME", 3, true),
    (b"HD", 3, false),
    (b"ND", 3, false),
    (b"HE", 3, true),
    (b"NE", 3, true),
];
const OTHER_COMMANDS: [&[u8; 2]; 12] =
    [b"VV", b"PP", b"II", b"BM", b"QT", b"RS", b"RT", b"SC", b"SS", b"TM", b"CR", b"HS"];
const LONGEST_ECHO: usize = 40;

pub fn check_character(line: &[u8]) -> u8 {
    (line.iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte)) & 0x3F) + 0x30
}

/// A line without its check character, if that is right.
pub fn checked(line: &[u8]) -> Option<&[u8]> {
    line.split_last().filter(|(check, rest)| **check == check_character(rest)).map(|(_, rest)| rest)
}

pub fn number(characters: &[u8]) -> u32 {
    characters.iter().fold(0, |value, character| value << 6 | u32::from(character.wrapping_sub(0x30) & 0x3F))
}

pub fn decimal(digits: &[u8]) -> Option<u32> {
    str::from_utf8(digits).ok()?.parse().ok()
}

/// What a scan command asks for.
#[derive(Clone, Copy)]
pub struct Request {
    pub first_step: u32,
    pub last_step: u32,
    pub cluster: u32,
    pub range_characters: usize,
    pub has_intensity: bool,
}

impl Request {
    pub fn read(echo: &[u8]) -> Option<Self> {
        let &(_, range_characters, has_intensity) =
            SCAN_COMMANDS.iter().find(|(letters, ..)| echo.starts_with(*letters))?;
        let (first_step, last_step) = (decimal(echo.get(2..6)?)?, decimal(echo.get(6..10)?)?);
        let cluster = decimal(echo.get(10..12)?)?.max(1);
        (first_step <= last_step).then_some(Self { first_step, last_step, cluster, range_characters, has_intensity })
    }
}

pub fn lines(reply: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    reply.split(|&byte| byte == b'\n').take_while(|line| !line.is_empty())
}

pub fn find(bytes: &[u8]) -> Start {
    let Some(letters) = bytes.first_chunk::<2>() else { return Start::Partial };
    let is_scan = SCAN_COMMANDS.iter().any(|(known, ..)| *known == letters);
    if !is_scan && !OTHER_COMMANDS.contains(&letters) {
        return if letters[0] == b'\n' { Start::Filler(1) } else { Start::Garbage };
    }
    let mut len = 0;
    for (index, whole) in bytes.split_inclusive(|&byte| byte == b'\n').enumerate() {
        len += whole.len();
        let line = whole.strip_suffix(b"\n");
        let is_possible = match (index, line) {
            (0, _) => {
                let parameters = whole[2..].split(|byte| b";\n".contains(byte)).next().unwrap_or_default();
                whole.len() <= LONGEST_ECHO
                    && (parameters.iter().all(u8::is_ascii_digit) || b"IP2.0".starts_with(parameters))
            }
            (_, None) => whole.len() < 100,
            // A unit that is still in SCIP 1.1 gives a status of one character.
            (1, Some(status)) => status.len() == 1 || status.len() <= 3 && checked(status).is_some() || status == b"00",
            (_, Some([])) => return Start::Frame(len),
            // Real units get the check characters of their text wrong.
            (_, Some(line)) if is_scan => line.len() <= 65 && checked(line).is_some(),
            (_, Some(line)) => line.is_ascii() && Request::read(line).is_none(),
        };
        if !is_possible {
            return Start::Garbage;
        }
    }
    Start::Partial
}
