//! Whole frames cut into pieces that fit a link's reads, and so a recording's messages.
//!
//! A piece starts with these, little-endian: `CWP1`, whose last byte is the version; the format, as a V4L2 code; `u32`
//! width, height, bytes in a row, bytes in the frame, and the piece's offset in them; `u32` 1 if the time is UTC and 0
//! if it is the frame's age; and that time as `i64` nanoseconds.

use super::MOST_FRAME_BYTES;
use crate::geometry::{Picture, PixelFormat, Stamp};
use crate::sensors::bytes::Le;
use crate::sensors::{Codec, DeviceTime, Expected, Fault, Sink};

const MARK: &[u8; 4] = b"CWP1";
const HEADER_BYTES: usize = 40;
pub const FILE: [u8; 4] = *b"MJPG";

/// In order of preference. Compressed frames come first, since USB cannot carry large raw ones at speed.
pub const FORMATS: [([u8; 4], PixelFormat); 11] = [
    (FILE, PixelFormat::File),
    (*b"JPEG", PixelFormat::File),
    (*b"YUYV", PixelFormat::Yuyv),
    (*b"UYVY", PixelFormat::Uyvy),
    (*b"RGB3", PixelFormat::Rgb),
    (*b"BGR3", PixelFormat::Bgr),
    (*b"RGGB", PixelFormat::Bayer([0, 0])),
    (*b"GRBG", PixelFormat::Bayer([1, 0])),
    (*b"GBRG", PixelFormat::Bayer([0, 1])),
    (*b"BA81", PixelFormat::Bayer([1, 1])),
    (*b"GREY", PixelFormat::Grey),
];

/// A frame on its way out of a link.
#[derive(Default)]
pub struct Cutter {
    pub format: [u8; 4],
    /// Width, height and the bytes in a row.
    pub shape: [u32; 3],
    pub taken: Stamp,
    /// When the camera was triggered, if that is known.
    pub utc_ns: Option<i64>,
    pub bytes: Vec<u8>,
    pub sent: usize,
}

impl Cutter {
    /// Writes the next piece, if there is one, and gives its length.
    pub fn next(&mut self, buffer: &mut [u8], now: Stamp) -> Option<usize> {
        let (header, room) = buffer.split_at_mut_checked(HEADER_BYTES)?;
        let piece = self.bytes.get(self.sent..)?.chunks(room.len().max(1)).next()?;
        let counts = [self.bytes.len() as u32, self.sent as u32, self.utc_ns.is_some().into()];
        let words = self.shape.into_iter().chain(counts).flat_map(u32::to_le_bytes);
        let time_ns = self.utc_ns.unwrap_or(now.0.saturating_sub(self.taken.0));
        let fields = MARK.iter().copied().chain(self.format).chain(words).chain(time_ns.to_le_bytes());
        header.iter_mut().zip(fields).for_each(|(byte, value)| *byte = value);
        room.get_mut(..piece.len())?.copy_from_slice(piece);
        self.sent += piece.len();
        Some(HEADER_BYTES + piece.len())
    }
}

#[derive(Default)]
pub struct Assembler {
    picture: Picture,
    /// Of the frame that is being put together.
    time: Option<DeviceTime>,
}

impl Codec for Assembler {
    fn on_bytes(&mut self, bytes: &[u8], now: Stamp, sink: &mut dyn Sink) {
        let (header, picture) = (Le(bytes), &mut self.picture);
        let [width, height, row_bytes, total, offset] = [8, 12, 16, 20, 24].map(|at| header.u32(at) as usize);
        let format = FORMATS.iter().find(|(code, _)| bytes.starts_with(MARK) && bytes[4..].starts_with(code));
        let (Some(&(_, format)), Some(piece), ..=MOST_FRAME_BYTES) = (format, bytes.get(HEADER_BYTES..), total) else {
            return sink.fault(Fault::Wrong("an image cannot be read, is too large, or is in an unknown format"));
        };
        if offset == 0 {
            (picture.format, picture.width, picture.height, picture.row_bytes) = (format, width, height, row_bytes);
            picture.bytes.clear();
            let time_ns = header.u64(32) as i64;
            let by_age = DeviceTime::Host(Stamp(now.0.saturating_sub(time_ns)));
            self.time = Some(if header.u32(28) == 1 { DeviceTime::Utc(time_ns) } else { by_age });
        }
        let Some(time) = self.time.take() else { return };
        let is_short = format != PixelFormat::File
            && total < width.saturating_mul(height).saturating_mul(format.bytes_per_pixel());
        if offset != picture.bytes.len() || is_short {
            return sink
                .fault(Fault::Wrong("a part of an image is missing; check the cable, or ask for a smaller size"));
        }
        picture.bytes.extend_from_slice(piece);
        if picture.bytes.len() >= total {
            sink.picture(time, picture);
        } else {
            self.time = Some(time);
        }
    }

    fn expected(&self) -> Expected {
        Expected { rate_hz: [0.1, f64::INFINITY], ..Expected::default() }
    }
}
