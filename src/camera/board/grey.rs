//! Brightness images.

use super::Pixel;
use crate::geometry::Image;

pub struct Grey {
    pub width: usize,
    pub height: usize,
    pub values: Vec<f32>,
}

impl Grey {
    pub fn new(image: &Image) -> Self {
        let brightness = |&[r, g, b]: &[u8; 3]| 0.3 * f32::from(r) + 0.59 * f32::from(g) + 0.11 * f32::from(b);
        Self { width: image.width, height: image.height, values: image.pixels.iter().map(brightness).collect() }
    }

    pub fn halved(&self) -> Self {
        let (width, height) = (self.width / 2, self.height / 2);
        let mut values = Vec::with_capacity(width * height);
        for rows in self.values.chunks_exact(2 * self.width) {
            let (upper, lower) = rows.split_at(self.width);
            let pairs = upper.as_chunks::<2>().0.iter().zip(lower.as_chunks::<2>().0);
            values.extend(pairs.map(|([a, b], [c, d])| (a + b + c + d) / 4.0));
        }
        Self { width, height, values }
    }

    /// Blurred by about a pixel. The outermost two pixels are not meaningful.
    pub fn blurred(&self) -> Self {
        let pass = |from: &[f32], stride: usize| {
            let mut to = from.to_vec();
            let Some(len) = from.len().checked_sub(4 * stride) else { return to };
            let [a, b, c, d, e] = [0, 1, 2, 3, 4].map(|tap| &from[tap * stride..][..len]);
            for (at, value) in to[2 * stride..][..len].iter_mut().enumerate() {
                *value = (a[at] + e[at] + 4.0 * (b[at] + d[at]) + 6.0 * c[at]) / 16.0;
            }
            to
        };
        Self { values: pass(&pass(&self.values, 1), self.width), ..*self }
    }

    /// Interpolated, or `None` outside the image.
    pub fn at(&self, place: Pixel) -> Option<f64> {
        let (x, y) = (place.x as usize, place.y as usize);
        if !(place.x >= 0.0 && place.y >= 0.0 && x < self.width - 1 && y < self.height - 1) {
            return None;
        }
        let along = |at: usize| {
            let (left, right) = (f64::from(self.values[at]), f64::from(self.values[at + 1]));
            left + (right - left) * (place.x - x as f64)
        };
        let (upper, lower) = (along(y * self.width + x), along((y + 1) * self.width + x));
        Some(upper + (lower - upper) * (place.y - y as f64))
    }
}
