//! Text files as editors and spreadsheets save them.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::input::{in_units, read_bytes};

/// Bounds what a reader may keep for one line.
pub(super) const MOST_LINE_BYTES: usize = 1_000_000;

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in LF.
///
/// Bytes of other encodings become U+FFFD, which is harmless in a comment. The error's root cause leaves out the path.
pub fn read_text(path: &Path, most_bytes: u64) -> Result<String> {
    let read = || {
        let text = decode(read_bytes(path, most_bytes, check_start)?);
        if let Some(index) = text.lines().position(|line| line.len() > MOST_LINE_BYTES) {
            bail!("line {} is over the limit of {}", index + 1, in_units(MOST_LINE_BYTES as u64));
        }
        Ok(text)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

fn check_start(start: &[u8]) -> Result<()> {
    match start {
        [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => {
            bail!("it is a spreadsheet, a document or a ZIP archive; save it as CSV or plain text")
        }
        [0x1F, 0x8B, ..] => bail!("it is packed with gzip; unpack it first"),
        [b'{', b'\\', b'r', b't', b'f', ..] => bail!("it was saved as rich text; save it as plain text"),
        _ => ensure!(
            !decode(start.into()).contains('\0'),
            "it is not text in UTF-8 or UTF-16; is it the right file, and was all of it written?"
        ),
    }
    Ok(())
}

fn decode(bytes: Vec<u8>) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit))
            .map(|read| read.unwrap_or(char::REPLACEMENT_CHARACTER))
            .collect()
    };
    let mut text: String = match bytes[..] {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into()),
    };
    text.drain(..text.len() - text.trim_start_matches('\u{FEFF}').len());
    for line_end in ["\r\n", "\r"] {
        if text.contains('\r') {
            text = text.replace(line_end, "\n");
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn every_usual_encoding_gives_the_same_text() {
        for saved in ["a = 1\r\n# 5°\r\n", "\u{FEFF}a = 1\r# 5°\r"] {
            let utf16 = |unit: fn(u16) -> [u8; 2]| saved.encode_utf16().flat_map(unit).collect::<Vec<_>>();
            for bytes in [saved.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
                assert_eq!(decode(bytes), "a = 1\n# 5°\n");
            }
        }
    }
}
