//! Colour images, and saving them as PNG.

use std::path::Path;

use anyhow::Result;

use super::write_whole;

pub type Rgb = [u8; 3];

/// Rows from the top.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Image {
    pub width: usize,
    pub height: usize,
    pub pixels: Vec<Rgb>,
}

impl Image {
    pub fn filled(width: usize, height: usize, colour: Rgb) -> Self {
        Self { width, height, pixels: vec![colour; width * height] }
    }

    /// Colours a pixel, if it is in the image.
    pub fn put(&mut self, x: i64, y: i64, colour: Rgb) {
        if (0..self.width as i64).contains(&x) && (0..self.height as i64).contains(&y) {
            self.pixels[y as usize * self.width + x as usize] = colour;
        }
    }

    pub fn line(&mut self, from: [f64; 2], to: [f64; 2], colour: Rgb) {
        let steps = ((to[0] - from[0]).abs().max((to[1] - from[1]).abs()) as u16).saturating_add(1);
        for step in 0..=steps {
            let [x, y] = [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * f64::from(step) / f64::from(steps));
            self.put(x.floor() as i64, y.floor() as i64, colour);
        }
    }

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
