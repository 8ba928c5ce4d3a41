//! GVSP: an image is a leader and numbered packets of its bytes.

use super::number;
use crate::geometry::{Picture, PixelFormat};
use crate::sensors::camera::MOST_FRAME_BYTES;
use crate::sensors::{DeviceTime, Fault, Sink};

const LEADER: u64 = 1;
const PAYLOAD: u64 = 3;
/// The kinds of packet end with this one, and the statuses of a working stream are these.
const LAST_KIND: u64 = 8;
const STATUSES: [u64; 2] = [0, 0x0100];
const EXTENDED_IDS: u64 = 0x80;
const IMAGE: u64 = 1;
const LOST: &str = "packets of an image were lost; raise net.core.rmem_max or packet_bytes, or lower the frame rate";

#[derive(Default)]
pub struct Stream {
    picture: Picture,
    /// The block that is being put together, the packet that is due, and its time.
    open: Option<(u64, u64, DeviceTime)>,
}

fn pixel_format(code: u64) -> Option<PixelFormat> {
    Some(match code {
        0x0108_0001 => PixelFormat::Grey,
        0x0108_0008 => PixelFormat::Bayer([1, 0]),
        0x0108_0009 => PixelFormat::Bayer([0, 0]),
        0x0108_000A => PixelFormat::Bayer([0, 1]),
        0x0108_000B => PixelFormat::Bayer([1, 1]),
        0x0218_0014 => PixelFormat::Rgb,
        0x0218_0015 => PixelFormat::Bgr,
        0x0210_001F => PixelFormat::Uyvy,
        0x0210_0032 => PixelFormat::Yuyv,
        _ => return None,
    })
}

impl Stream {
    pub fn on_packet(&mut self, bytes: &[u8], time_of: impl Fn(u64) -> DeviceTime, sink: &mut dyn Sink) {
        let kind = number(bytes, 4, 1);
        if kind & !EXTENDED_IDS > LAST_KIND || !STATUSES.contains(&number(bytes, 0, 2)) {
            return sink.fault(Fault::Wrong("datagrams that are corrupt or not GigE Vision's; check the network"));
        }
        let (block, packet, body) = match kind & EXTENDED_IDS {
            0 => (number(bytes, 2, 2), number(bytes, 5, 3), bytes.get(8..)),
            _ => (number(bytes, 8, 8), number(bytes, 16, 4), bytes.get(20..)),
        };
        let (body, picture) = (body.unwrap_or_default(), &mut self.picture);
        match (kind & !EXTENDED_IDS, self.open) {
            (LEADER, _) => {
                if self.open.take().is_some() {
                    sink.fault(Fault::Wrong(LOST));
                }
                let [width, height, padding] =
                    [(16, 4), (20, 4), (32, 2)].map(|(at, len)| number(body, at, len) as usize);
                let Some(format) = pixel_format(number(body, 12, 4)).filter(|_| number(body, 3, 1) == IMAGE) else {
                    return sink
                        .fault(Fault::Wrong("set the camera's pixel format to 8-bit Bayer, RGB, YUV 4:2:2 or mono"));
                };
                let row_bytes = width * format.bytes_per_pixel() + padding;
                if !(1..=MOST_FRAME_BYTES).contains(&row_bytes.saturating_mul(height)) {
                    return sink.fault(Fault::Wrong("an image is empty, or over the limit of 128 MB"));
                }
                (picture.format, picture.width, picture.height, picture.row_bytes) = (format, width, height, row_bytes);
                picture.bytes.clear();
                let time = time_of(number(body, 4, 8));
                if let DeviceTime::Counter(_) = time {
                    // The leader is delayed least, since the rest has yet to cross the wire.
                    sink.clock(time);
                }
                self.open = Some((block, 1, time));
            }
            (PAYLOAD, Some((open, due, time))) if (open, due) == (block, packet) => {
                picture.bytes.extend_from_slice(body);
                self.open =
                    (picture.bytes.len() < picture.row_bytes * picture.height).then_some((block, due + 1, time));
                if self.open.is_none() {
                    sink.picture(time, picture);
                }
            }
            _ => {}
        }
    }
}
