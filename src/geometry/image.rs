//! Colour images.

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

    /// Keeps the memory, and leaves the pixels to be overwritten.
    pub fn resize(&mut self, width: usize, height: usize) {
        (self.width, self.height) = (width, height);
        self.pixels.resize(width * height, [0; 3]);
    }

    /// Interpolates, with the middle of the first pixel at (0, 0). The image must not be empty.
    pub fn between_pixels(&self, x: f64, y: f64) -> Rgb {
        let (left, top) = ((x as usize).min(self.width - 1), (y as usize).min(self.height - 1));
        let (right, bottom) = ((left + 1).min(self.width - 1), (top + 1).min(self.height - 1));
        let mix = |a: f64, b: f64, share: f64| a + (b - a) * share.clamp(0.0, 1.0);
        [0, 1, 2].map(|channel| {
            let at = |x: usize, y: usize| f64::from(self.pixels[y * self.width + x][channel]);
            let [upper, lower] = [top, bottom].map(|row| mix(at(left, row), at(right, row), x - left as f64));
            (mix(upper, lower, y - top as f64) + 0.5) as u8
        })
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
}
