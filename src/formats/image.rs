//! Image files: PNG and JPEG are read, and PNG is written.

use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::write_whole;
pub use crate::geometry::{Image, Rgb};

const MOST_BYTES: u64 = 400_000_000;
const MOST_PIXELS: usize = 120_000_000;

/// Reads a PNG or JPEG file, whatever its name. The pixels stay as the sensor had them: an EXIF rotation is ignored.
pub fn read_image(path: &Path) -> Result<Image> {
    let read = || -> Result<Image> {
        let (mut bytes, mut image) = (Vec::new(), Image::default());
        File::open(path)?.take(MOST_BYTES + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() as u64 <= MOST_BYTES, "it is over the limit of {} MB", MOST_BYTES / 1_000_000);
        decode_image(&bytes, &mut image)?;
        Ok(image)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// Decodes the bytes of a PNG or JPEG file into `image`.
pub fn decode_image(bytes: &[u8], image: &mut Image) -> Result<()> {
    match bytes {
        [0x89, b'P', b'N', b'G', ..] => decode_png(bytes, image),
        [0xFF, 0xD8, ..] => decode_jpeg(bytes, image),
        _ => bail!("it is neither a PNG nor a JPEG image"),
    }
}

fn make_room(image: &mut Image, width: usize, height: usize) -> Result<()> {
    ensure!(
        (1..=MOST_PIXELS).contains(&width.saturating_mul(height)),
        "it has {width} x {height} pixels, and the limit is {} million",
        MOST_PIXELS / 1_000_000
    );
    image.resize(width, height);
    Ok(())
}

fn decode_png(bytes: &[u8], image: &mut Image) -> Result<()> {
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(png::Transformations::normalize_to_color8());
    let mut reader = decoder.read_info()?;
    make_room(image, reader.info().width as usize, reader.info().height as usize)?;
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
    make_room(image, width, height)?;
    decoder.decode_into(image.pixels.as_flattened_mut()).map_err(damaged)
}

/// Whether an end marker follows the main picture's first scan. A thumbnail in the header has one of its own.
fn has_end(bytes: &[u8]) -> bool {
    let mut at = 2;
    while let Some(&[0xFF, marker, high, low]) = bytes.get(at..at + 4) {
        if marker == 0xDA {
            return bytes[at..].windows(2).rev().any(|pair| pair == [0xFF, 0xD9]);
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
