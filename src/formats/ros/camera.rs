//! The camera messages of ROS 1 and 2.

use nalgebra::{Matrix3, Rotation3};

use super::cdr::Reader;
use crate::camera::{Intrinsics, Lens};
use crate::formats::Entry;
use crate::geometry::{Picture, PixelFormat, Rotation, Stamp};

const MOST_COEFFICIENTS: usize = 14;
const ENCODINGS: [(&str, PixelFormat); 13] = [
    ("rgb8", PixelFormat::Rgb),
    ("bgr8", PixelFormat::Bgr),
    ("rgba8", PixelFormat::Rgb),
    ("bgra8", PixelFormat::Bgr),
    ("mono8", PixelFormat::Grey),
    ("yuv422", PixelFormat::Uyvy),
    ("uyvy", PixelFormat::Uyvy),
    ("yuv422_yuy2", PixelFormat::Yuyv),
    ("yuyv", PixelFormat::Yuyv),
    ("bayer_rggb8", PixelFormat::Bayer([0, 0])),
    ("bayer_grbg8", PixelFormat::Bayer([1, 0])),
    ("bayer_gbrg8", PixelFormat::Bayer([0, 1])),
    ("bayer_bggr8", PixelFormat::Bayer([1, 1])),
];

pub struct RosImage {
    /// The message's own stamp, or the time that it was logged if it has none.
    pub time: Stamp,
    /// The camera's optical frame.
    pub frame: String,
    pub is_colour: bool,
    pub picture: Picture,
}

/// What a `CameraInfo` says of the raw images, and of the rectified ones.
#[derive(Clone, Copy)]
pub struct RosLens {
    pub raw: Intrinsics,
    pub rectified: Intrinsics,
    pub raw_from_rectified: Rotation,
}

/// A reader of the message if it is of that type of `sensor_msgs`.
fn reader_of<'a>(entry: &Entry<'a>, name: &str) -> Option<Reader<'a>> {
    let own = entry.topic.type_name.strip_prefix("sensor_msgs/")?.rsplit('/').next()?;
    Reader::new(&entry.topic.encoding, entry.data).filter(|_| own == name)
}

impl RosImage {
    /// `None` unless it is a well-formed `Image` or `CompressedImage` of 8-bit colour or grey.
    pub fn decode(entry: &Entry) -> Option<Self> {
        let raw = reader_of(entry, "Image");
        let is_raw = raw.is_some();
        let reader = &mut raw.or_else(|| reader_of(entry, "CompressedImage"))?;
        let (stamp, frame) = reader.header()?;
        let (picture, is_colour) = if is_raw { pixels(reader)? } else { file(reader)? };
        Some(Self { time: if stamp.0 == 0 { entry.logged } else { stamp }, frame, is_colour, picture })
    }
}

fn pixels(reader: &mut Reader) -> Option<(Picture, bool)> {
    let (height, width, encoding) = (reader.u32()? as usize, reader.u32()? as usize, reader.text()?);
    let (_is_big_endian, row_bytes, bytes) = (reader.number::<1>()?, reader.u32()? as usize, reader.bytes()?);
    let &(_, format) = ENCODINGS.iter().find(|(name, _)| *name == encoding)?;
    let has_alpha = encoding.ends_with("a8");
    let used_bytes = width * (format.bytes_per_pixel() + usize::from(has_alpha));
    if width.min(height) == 0 || row_bytes < used_bytes || bytes.len() / row_bytes < height {
        return None;
    }
    let picture = if has_alpha {
        let all = bytes.chunks(row_bytes).take(height).flat_map(|row| row[..used_bytes].chunks(4));
        let bytes = all.flat_map(|pixel| &pixel[..3]).copied().collect();
        Picture { format, width, height, row_bytes: 3 * width, bytes }
    } else {
        Picture { format, width, height, row_bytes, bytes: bytes.into() }
    };
    Some((picture, format != PixelFormat::Grey))
}

/// Depth images and packed Bayer mosaics are files too, but not pictures.
fn file(reader: &mut Reader) -> Option<(Picture, bool)> {
    let format = reader.text()?.to_lowercase();
    let is_picture = ["16", "32", "depth", "bayer", "h26"].iter().all(|word| !format.contains(word));
    let picture = Picture { format: PixelFormat::File, bytes: reader.bytes()?.into(), ..Picture::default() };
    is_picture.then_some((picture, !format.contains("mono")))
}

impl RosLens {
    /// `None` unless it is the `CameraInfo` of a calibrated camera that is not cropped, in a model that we have.
    pub fn decode(entry: &Entry) -> Option<Self> {
        let reader = &mut reader_of(entry, "CameraInfo")?;
        reader.header()?;
        let (height, width) = (reader.u32()? as usize, reader.u32()? as usize);
        let lens = match reader.text()?.as_str() {
            "" | "plumb_bob" | "rational_polynomial" => Lens::Pinhole,
            "equidistant" | "fisheye" => Lens::Fisheye,
            _ => return None,
        };
        let given = reader.list(MOST_COEFFICIENTS, |reader| Some(reader.f64s::<1>()?[0]))?;
        let (k, r, p) = (reader.f64s::<9>()?, reader.f64s::<9>()?, reader.f64s::<12>()?);
        let _binning = (reader.u32()?, reader.u32()?);
        let window = [reader.u32()?, reader.u32()?, reader.u32()?, reader.u32()?].map(|px| px as usize);

        let ideal = Intrinsics::ideal(Lens::Pinhole, width, height, 0.0);
        let distortion = std::array::from_fn(|index| given.get(index).copied().unwrap_or(0.0));
        let raw = Intrinsics { lens, fx: k[0], skew: k[1], cx: k[2], fy: k[4], cy: k[5], distortion, ..ideal };
        // A camera that is never rectified may leave those fields as zeros.
        let rectified = if p[0] >= 1.0 { Intrinsics { fx: p[0], cx: p[2], fy: p[5], cy: p[6], ..ideal } } else { raw };
        let turn = Some(Matrix3::from_row_slice(&r)).filter(|turn| (turn.determinant() - 1.0).abs() < 0.01);
        let turn = Rotation::from(Rotation3::from_matrix_unchecked(turn.unwrap_or_else(Matrix3::identity)));

        let is_finite = given.iter().chain(&k).chain(&p).all(|value| value.is_finite());
        let is_modelled = given.iter().skip(distortion.len()).all(|&value| value == 0.0);
        let is_whole = window == [0; 4] || window == [0, 0, height, width];
        (is_finite && is_modelled && is_whole && raw.fx.min(raw.fy).min(rectified.fy) >= 1.0).then(|| Self {
            raw,
            rectified,
            raw_from_rectified: Rotation::new_normalize(*turn).inverse(),
        })
    }
}
