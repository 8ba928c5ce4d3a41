//! Damage that looks for the structure of a file: its counts, its floats, its words and its lines.

use std::ops::Range;

use fastrand::Rng;

const WORDS: [&str; 20] = [
    "0",
    "-1",
    "1",
    "3",
    "255",
    "65536",
    "99999",
    "2147483647",
    "4294967296",
    "18446744073709551615",
    "0.5",
    "1e-300",
    "1e9",
    "1e308",
    "-1e308",
    "nan",
    "inf",
    "",
    "1,5",
    "é\"",
];
const FLOATS: [f64; 11] = [0.0, -1.0, 1e-30, 1e-320, 9e3, 1e9, 3e38, -3e38, 1e308, f64::INFINITY, f64::NAN];

pub fn damaged(whole: &[u8], random: &mut Rng) -> Vec<u8> {
    let (mut bytes, is_text) = (whole.to_vec(), whole.is_ascii());
    for _ in 0..[1, 1, 2, 4][random.usize(..4)] {
        // Half of the damage goes near the start, where the headers are.
        let share = if is_text || random.bool() { random.f64() } else { random.f64().powi(4) };
        let at = (share * bytes.len() as f64) as usize;
        let piece = at..bytes.len().min(at + random.usize(1..9));
        match random.u8(..if is_text { 10 } else { 16 }) {
            _ if piece.is_empty() => {}
            0 => bytes.truncate(at),
            1 => bytes[piece].fill([0, 0xFF, 0x7F, 0x80][random.usize(..4)]),
            2 => drop(bytes.splice(piece.clone(), bytes[piece].repeat(random.usize(..20)))),
            3 => bytes[at] ^= 1 << random.u8(..8),
            4 => {
                let line = run_from(&bytes, at, |byte| byte != b'\n');
                let copy = [&bytes[line.clone()], b"\n"].concat().repeat(2 * random.usize(..2));
                bytes.splice(line, copy);
            }
            5..10 => {
                let number = run_from(&bytes, at, |byte| byte.is_ascii_digit() || byte == b'.');
                bytes.splice(number, WORDS[random.usize(..WORDS.len())].bytes());
            }
            10..13 => lie_about_a_count(&mut bytes, at, random),
            _ => spoil_a_float(&mut bytes, at, random),
        }
    }
    bytes
}

/// The whole run of such bytes that is at `at`, or is the next after it.
fn run_from(bytes: &[u8], at: usize, is_in: impl Fn(u8) -> bool) -> Range<usize> {
    let Some(inside) = (at..bytes.len()).find(|&index| is_in(bytes[index])) else { return at..at };
    let start = (0..inside).rfind(|&index| !is_in(bytes[index])).map_or(0, |index| index + 1);
    start..(inside..bytes.len()).find(|&index| !is_in(bytes[index])).unwrap_or(bytes.len())
}

/// The next place from `at` on whose bytes are as `is_wanted` would have them.
fn find<const N: usize>(bytes: &mut [u8], at: usize, is_wanted: impl Fn([u8; N]) -> bool) -> Option<&mut [u8; N]> {
    let skipped = bytes[at..].windows(N).position(|window| is_wanted(window.try_into().unwrap()))?;
    bytes[at + skipped..].first_chunk_mut()
}

/// A count is a small number, in either byte order.
fn lie_about_a_count(bytes: &mut [u8], at: usize, random: &mut Rng) {
    let (len, is_big_endian) = (bytes.len() as u32, random.u8(..4) == 0);
    let ordered = |value: u32| if is_big_endian { value.swap_bytes() } else { value };
    if let Some(field) = find(bytes, at, |field| (1..=len).contains(&ordered(u32::from_le_bytes(field)))) {
        let old = ordered(u32::from_le_bytes(*field));
        let lies = [0, old - 1, old + 1, 2 * old, len, 0xFFFF, 1 << 24, i32::MAX as u32, u32::MAX];
        *field = ordered(lies[random.usize(..lies.len())]).to_le_bytes();
    }
}

/// A float is what has the size of a measurement when it is read as one.
fn spoil_a_float(bytes: &mut [u8], at: usize, random: &mut Rng) {
    let (value, is_usual) = (FLOATS[random.usize(..FLOATS.len())], |value: f64| (1e-4..1e7).contains(&value.abs()));
    if random.bool() {
        find(bytes, at, |field| is_usual(f64::from_le_bytes(field)))
            .into_iter()
            .for_each(|field| *field = value.to_le_bytes());
    } else if let Some(field) = find(bytes, at, |field| is_usual(f32::from_le_bytes(field).into())) {
        *field = (value as f32).to_le_bytes();
    }
}
