//! Image files: PNG and JPEG are read, and PNG is written.

use std::io::Cursor;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::input::read_bytes;
use super::write_whole;
pub use crate::geometry::{Image, Rgb};

const MOST_BYTES: u64 = 400_000_000;
const MOST_PIXELS: usize = 120_000_000;
/// The best that each format can pack: deflate's 1032 to 1 on single bits, and a bit for each block of 8 x 8.
const PNG_PIXELS_PER_BYTE: usize = 8 * 1032;
const JPEG_PIXELS_PER_BYTE: usize = 8 * 64;

pub(super) const PNG_MAGIC: &[u8] = b"\x89PNG";
const JPEG_MAGIC: &[u8] = b"\xFF\xD8";
const START_OF_SCAN: u8 = 0xDA;
const END_OF_IMAGE: u8 = 0xD9;

type PngReader<'a> = png::Reader<Cursor<&'a [u8]>>;

/// Reads a PNG or JPEG file, whatever its name. The pixels stay as the sensor had them: an EXIF rotation is ignored.
pub fn read_image(path: &Path) -> Result<Image> {
    let read = || -> Result<Image> {
        let mut image = Image::default();
        decode_image(&read_bytes(path, MOST_BYTES, check_start)?, &mut image)?;
        Ok(image)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// Decodes the bytes of a PNG or JPEG file into `image`.
pub fn decode_image(bytes: &[u8], image: &mut Image) -> Result<()> {
    check_start(bytes)?;
    if bytes.starts_with(PNG_MAGIC) { decode_png(bytes, image) } else { decode_jpeg(bytes, image) }
}

fn check_start(start: &[u8]) -> Result<()> {
    ensure!(start.starts_with(PNG_MAGIC) || start.starts_with(JPEG_MAGIC), "it is neither a PNG nor a JPEG image");
    Ok(())
}

/// Refuses a size before memory is set aside for it. `room` is the most pixels that the file's bytes could hold.
fn check_size(width: usize, height: usize, room: usize) -> Result<()> {
    let (pixels, millions) = (width.saturating_mul(height), MOST_PIXELS / 1_000_000);
    ensure!(
        (1..=MOST_PIXELS).contains(&pixels),
        "it has {width} x {height} pixels, and the limit is {millions} million"
    );
    ensure!(
        pixels <= room,
        "its header promises {width} x {height} pixels, which it has no room for; is it cut short?"
    );
    Ok(())
}

/// A reader that gives 8 bits a sample, with the image's width and height.
pub(super) fn open_png(bytes: &[u8]) -> Result<(PngReader<'_>, [usize; 2])> {
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(png::Transformations::normalize_to_color8());
    let reader = decoder.read_info()?;
    let [width, height] = [reader.info().width, reader.info().height].map(|side| side as usize);
    check_size(width, height, bytes.len() * PNG_PIXELS_PER_BYTE)?;
    Ok((reader, [width, height]))
}

fn decode_png(bytes: &[u8], image: &mut Image) -> Result<()> {
    let (mut reader, [width, height]) = open_png(bytes)?;
    image.resize(width, height);
    let channels = reader.output_color_type().0.samples();
    if channels == 3 {
        reader.next_frame(image.pixels.as_flattened_mut())?;
        return Ok(());
    }
    let mut samples = vec![0; image.pixels.len() * channels];
    reader.next_frame(&mut samples)?;
    for (pixel, sample) in image.pixels.iter_mut().zip(samples.chunks_exact(channels)) {
        *pixel = if channels < 3 { [sample[0]; 3] } else { [sample[0], sample[1], sample[2]] };
    }
    Ok(())
}

fn decode_jpeg(bytes: &[u8], image: &mut Image) -> Result<()> {
    // The decoder would fill what is missing with grey, which would then be taken for the colour of things.
    ensure!(has_end(bytes), "the JPEG is cut short");
    let options = DecoderOptions::default().jpeg_set_out_colorspace(ColorSpace::RGB);
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(bytes), options);
    let damaged = |error| anyhow!("the JPEG is damaged: {error}");
    decoder.decode_headers().map_err(damaged)?;
    let (width, height) = decoder.dimensions().context("the JPEG has no size")?;
    check_size(width, height, bytes.len() * JPEG_PIXELS_PER_BYTE)?;
    image.resize(width, height);
    decoder.decode_into(image.pixels.as_flattened_mut()).map_err(damaged)
}

/// Whether an end marker follows the main picture's first scan. A thumbnail in the header has one of its own.
fn has_end(bytes: &[u8]) -> bool {
    let mut at = 2;
    while let Some(&[0xFF, marker, high, low]) = bytes.get(at..at + 4) {
        if marker == START_OF_SCAN {
            return bytes[at..].windows(2).rev().any(|pair| pair == [0xFF, END_OF_IMAGE]);
        }
        at += if marker == 0xFF { 1 } else { 2 + usize::from(u16::from_be_bytes([high, low])) };
    }
    false
}

impl Image {
    pub fn save_png(&self, path: &Path) -> Result<()> {
        write_whole(path, |file| {
            let mut encoder = png::Encoder::new(file, self.width as u32, self.height as u32);
            encoder.set_color(png::ColorType::Rgb);
            let mut writer = encoder.write_header()?;
            writer.write_image_data(self.pixels.as_flattened())?;
            Ok(writer.finish()?)
        })
    }
}
