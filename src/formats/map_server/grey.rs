//! A map's image: PGM or PNG.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::MOST_CELLS;
use crate::formats::image::{PNG_MAGIC, open_png};
use crate::formats::input::read_bytes;
use crate::geometry::TILE_CELLS;

/// A PGM in text takes up to four bytes a pixel.
const MOST_BYTES: u64 = 300_000_000;
const BINARY_PGM: &[u8] = b"P5";
const TEXT_PGM: &[u8] = b"P2";

pub struct Greys {
    pub width: usize,
    /// From the top row down; `None` where one is transparent.
    pub pixels: Vec<Option<u8>>,
}

pub fn read_greys(path: &Path) -> Result<Greys> {
    let bytes = read_bytes(path, MOST_BYTES, |start| {
        let is_known = [PNG_MAGIC, BINARY_PGM, TEXT_PGM].iter().any(|magic| start.starts_with(magic));
        is_known.then_some(()).context("it is neither a PGM nor a PNG")
    })?;
    if bytes.starts_with(PNG_MAGIC) { from_png(&bytes) } else { from_pgm(&bytes) }
}

fn checked_count(width: usize, height: usize) -> Result<usize> {
    let [columns, rows] = [width, height].map(|cells| cells.max(TILE_CELLS));
    ensure!(
        width.min(height) > 0 && columns.saturating_mul(rows) <= MOST_CELLS,
        "it has {width} x {height} pixels, and the limit is {} million",
        MOST_CELLS / 1_000_000
    );
    Ok(width * height)
}

fn from_png(bytes: &[u8]) -> Result<Greys> {
    let (mut reader, [width, height]) = open_png(bytes)?;
    let channels = reader.output_color_type().0.samples();
    let mut samples = vec![0; checked_count(width, height)? * channels];
    reader.next_frame(&mut samples)?;
    let grey = |pixel: &[u8]| {
        let (colour, alpha) = pixel.split_at(if channels < 3 { 1 } else { 3 });
        let mean = colour.iter().map(|&channel| usize::from(channel)).sum::<usize>() / colour.len();
        alpha.iter().all(|&alpha| alpha == 255).then_some(mean as u8)
    };
    Ok(Greys { width, pixels: samples.chunks(channels).map(grey).collect() })
}

fn from_pgm(bytes: &[u8]) -> Result<Greys> {
    let (magic, mut rest) = bytes.split_at(BINARY_PGM.len());
    let mut header = || next_number(&mut rest).context("its header is cut short");
    let (width, height, white) = (header()?, header()?, header()?);
    let count = checked_count(width, height)?;
    ensure!((1..=255).contains(&white), "it has more than 8 bits a pixel; save it with 8");
    // A value beyond white is damage, and must not pass for free space.
    let grey = |value: usize| (value <= white).then(|| (value * 255 / white) as u8);
    let pixels: Vec<_> = match magic {
        BINARY_PGM => rest.iter().skip(1).take(count).map(|&value| grey(value.into())).collect(),
        _ => std::iter::from_fn(|| next_number(&mut rest)).take(count).map(grey).collect(),
    };
    ensure!(pixels.len() == count, "its header promises {count} pixels, but it has {}", pixels.len());
    Ok(Greys { width, pixels })
}

/// Takes a number of a PGM file, past any spaces and comments.
fn next_number(rest: &mut &[u8]) -> Option<usize> {
    *rest = rest.trim_ascii_start();
    while rest.starts_with(b"#") {
        *rest = rest[rest.iter().position(|&byte| byte == b'\n')?..].trim_ascii_start();
    }
    let digits = rest.split_off(..rest.iter().take_while(|byte| byte.is_ascii_digit()).count())?;
    str::from_utf8(digits).ok()?.parse().ok()
}
