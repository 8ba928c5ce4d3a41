//! Images as cameras give them. Only the pixels that are asked for are converted.

use super::{Image, Rgb};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PixelFormat {
    #[default]
    Grey,
    Rgb,
    Bgr,
    Yuyv,
    Uyvy,
    /// With the column and row of the red pixel in each square of four.
    Bayer([usize; 2]),
    /// The bytes of a PNG or JPEG file, which must be decoded first.
    File,
}

impl PixelFormat {
    pub fn bytes_per_pixel(self) -> usize {
        match self {
            Self::Rgb | Self::Bgr => 3,
            Self::Yuyv | Self::Uyvy => 2,
            _ => 1,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Picture {
    pub format: PixelFormat,
    pub width: usize,
    pub height: usize,
    pub row_bytes: usize,
    pub bytes: Vec<u8>,
}

impl Picture {
    /// Keeps its own memory.
    pub fn copy_from(&mut self, other: &Self) {
        (self.format, self.width, self.height, self.row_bytes) =
            (other.format, other.width, other.height, other.row_bytes);
        self.bytes.clone_from(&other.bytes);
    }

    /// Black where the bytes end early.
    #[inline]
    pub fn colour_at(&self, x: usize, y: usize) -> Rgb {
        let byte = |row: usize, at: usize| self.bytes.get(row * self.row_bytes + at).copied().unwrap_or(0);
        let pair = x / 2 * 4;
        match self.format {
            PixelFormat::Grey | PixelFormat::File => [byte(y, x); 3],
            PixelFormat::Rgb => [byte(y, 3 * x), byte(y, 3 * x + 1), byte(y, 3 * x + 2)],
            PixelFormat::Bgr => [byte(y, 3 * x + 2), byte(y, 3 * x + 1), byte(y, 3 * x)],
            PixelFormat::Yuyv => from_yuv(byte(y, 2 * x), byte(y, pair + 1), byte(y, pair + 3)),
            PixelFormat::Uyvy => from_yuv(byte(y, 2 * x + 1), byte(y, pair), byte(y, pair + 2)),
            PixelFormat::Bayer([column, row]) => {
                let (x, y) = (x & !1 | column, y & !1 | row);
                [byte(y, x), byte(y, x ^ 1).midpoint(byte(y ^ 1, x)), byte(y ^ 1, x ^ 1)]
            }
        }
    }
}

/// BT.601, with the limited range that USB cameras use.
fn from_yuv(y: u8, u: u8, v: u8) -> Rgb {
    let (y, u, v) = (1.164 * (f32::from(y) - 16.0) + 0.5, f32::from(u) - 128.0, f32::from(v) - 128.0);
    [(y + 1.596 * v) as u8, (y - 0.392 * u - 0.813 * v) as u8, (y + 2.017 * u) as u8]
}

impl From<Image> for Picture {
    fn from(Image { width, height, pixels }: Image) -> Self {
        Self { format: PixelFormat::Rgb, width, height, row_bytes: 3 * width, bytes: pixels.into_flattened() }
    }
}
