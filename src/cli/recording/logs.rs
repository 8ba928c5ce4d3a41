//! Logs of one sensor's bytes: plain, with a header of comments as gpsd's have, or a MAVLink `.tlog`.

use std::io::{self, BufRead, BufReader, Read};
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::{Context, Result};

use super::tally::Scout;
use super::{Chunk, Pace};
use crate::config::Sensor;
use crate::formats::open_file;
use crate::geometry::Stamp;
use crate::sensors::mavlink::wire::frame_len;

/// Shorter than any frame with a time in it, so that no piece holds the ends of two epochs.
const PIECE_BYTES: usize = 16;
/// For a device without a baud rate.
const NETWORK_BAUD: u32 = 10_000_000;
/// A record of a `.tlog` is a time and a frame.
const LONGEST_RECORD_BYTES: usize = 8 + 280;
const READ_BYTES: u64 = 1 << 16;
/// No device sends so many zeros in a row. A power cut can leave any number.
const MOST_ZEROS: usize = 1_000_000;
/// With a start bit and a stop bit.
const BITS_PER_BYTE: f64 = 10.0;

pub fn read(
    path: &Path,
    sensor: Sensor,
    pace: Pace,
    mut take: impl FnMut(Chunk) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let unreadable = || format!("cannot read {}", path.display());
    let mut file = BufReader::new(open_file(path).with_context(unreadable)?.0);
    skip_comments(&mut file).with_context(unreadable)?;
    let begins_with_record = record(file.fill_buf().with_context(unreadable)?).is_some();
    let is_tlog =
        sensor.device.kind == "mavlink" && (begins_with_record || path.extension().is_some_and(|end| end == "tlog"));
    let baud =
        Some(sensor.settings.baud.unwrap_or(sensor.device.baud)).filter(|&baud| baud > 0).unwrap_or(NETWORK_BAUD);
    let mut scout = (pace == Pace::Device && !is_tlog).then(|| Scout::new(sensor));

    let (mut buffer, mut used, mut zeros, mut time) = (Vec::new(), 0, 0, Stamp::default());
    loop {
        if buffer.len() - used < LONGEST_RECORD_BYTES {
            buffer.drain(..std::mem::take(&mut used));
            let len = file.by_ref().take(READ_BYTES).read_to_end(&mut buffer).with_context(unreadable)?;
            zeros = if buffer.iter().all(|&byte| byte == 0) { zeros + len } else { 0 };
            if zeros > MOST_ZEROS {
                tracing::warn!("{}: it goes on with over 1 MB of zeros; all before them was read", path.display());
                return Ok(());
            }
        }
        let rest = &buffer[used..];
        let bytes = match record(rest).filter(|_| is_tlog) {
            _ if rest.is_empty() => return Ok(()),
            Some((logged, frame)) => {
                (time, used) = (logged, used + 8);
                frame
            }
            None if is_tlog => &rest[..1],
            None => {
                // It has no times: bytes are taken to have come back to back, until the device's clock says more.
                let piece = &rest[..rest.len().min(if pace == Pace::Device { PIECE_BYTES } else { 4 * PIECE_BYTES })];
                scout.iter_mut().for_each(|scout| scout.feed(piece, time));
                let shown = scout.as_ref().and_then(|scout| scout.tally.time);
                time = shown.unwrap_or(time.plus_s(BITS_PER_BYTE * piece.len() as f64 / f64::from(baud))).max(time);
                piece
            }
        };
        used += bytes.len();
        if take(Chunk { sensor: 0, time, bytes })?.is_break() {
            return Ok(());
        }
    }
}

/// NovAtel's ASCII logs begin with `#` too, but then have a name in capitals and a comma.
fn skip_comments(file: &mut impl BufRead) -> io::Result<()> {
    while let [b'#', rest @ ..] = file.fill_buf()? {
        let name =
            rest.iter().take_while(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit() || **byte == b'_').count();
        let is_text = rest
            .iter()
            .take_while(|&&byte| byte != b'\n')
            .all(|byte| !byte.is_ascii_control() || b"\t\r".contains(byte));
        if !is_text || name > 0 && rest.get(name) == Some(&b',') {
            break;
        }
        file.skip_until(b'\n')?;
    }
    Ok(())
}

/// The time and the frame of a `.tlog` record.
fn record(bytes: &[u8]) -> Option<(Stamp, &[u8])> {
    let (microseconds, rest) = bytes.split_first_chunk()?;
    let microseconds = Some(u64::from_be_bytes(*microseconds)).filter(|&us| us < 1 << 52)?;
    Some((Stamp(microseconds as i64 * 1000), rest.get(..frame_len(rest)?)?))
}
