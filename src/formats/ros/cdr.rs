//! The two ways in which ROS lays out a message: ROS 1's packed form, and ROS 2's aligned CDR.

use nalgebra::Quaternion;

use crate::formats::messages::printable;
use crate::geometry::{NS_PER_S, Pose, Rotation, Stamp, Vec3, pose_from};

const LITTLE_ENDIAN_CDR: [u8; 4] = [0, 1, 0, 0];

pub struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
    is_cdr: bool,
    is_big_endian: bool,
}

impl<'a> Reader<'a> {
    pub fn new(encoding: &str, bytes: &'a [u8]) -> Option<Self> {
        match (encoding, bytes) {
            ("ros1", _) => Some(Self { bytes, at: 0, is_cdr: false, is_big_endian: false }),
            ("cdr", [0, order @ (0 | 1), _, _, bytes @ ..]) => {
                Some(Self { bytes, at: 0, is_cdr: true, is_big_endian: *order == 0 })
            }
            _ => None,
        }
    }

    fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        let taken = self.bytes.get(self.at..)?.get(..len)?;
        self.at += len;
        Some(taken)
    }

    /// The bytes of a number, least significant first.
    pub fn number<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.at = self.at.next_multiple_of(if self.is_cdr { N } else { 1 });
        let mut bytes: [u8; N] = self.take(N)?.try_into().ok()?;
        if self.is_big_endian {
            bytes.reverse();
        }
        Some(bytes)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.number().map(u32::from_le_bytes)
    }

    pub fn f32(&mut self) -> Option<f32> {
        self.number().map(f32::from_le_bytes)
    }

    pub fn f64s<const N: usize>(&mut self) -> Option<[f64; N]> {
        let mut values = [0.0; N];
        for value in &mut values {
            *value = f64::from_le_bytes(self.number()?);
        }
        Some(values)
    }

    pub fn list<T>(&mut self, most: usize, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.u32().filter(|&len| len as usize <= most)?).map(|_| item(self)).collect()
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = self.u32()?;
        self.take(len as usize)
    }

    pub fn text(&mut self) -> Option<String> {
        self.bytes().map(printable)
    }

    /// Old recordings begin the names of frames with a slash.
    pub fn frame(&mut self) -> Option<String> {
        Some(self.text()?.trim_start_matches('/').into())
    }

    pub fn header(&mut self) -> Option<(Stamp, String)> {
        if !self.is_cdr {
            let _sequence = self.u32()?;
        }
        Some((Stamp(i64::from(self.u32()?) * NS_PER_S + i64::from(self.u32()?)), self.frame()?))
    }

    pub fn vector(&mut self) -> Option<Vec3> {
        self.f64s().map(Vec3::from)
    }

    /// A quaternion of zeros, which is one that was never set, is no rotation.
    pub fn pose(&mut self) -> Option<Pose> {
        let (position, raw) = (self.vector()?, Quaternion::from(self.f64s::<4>()?));
        let is_finite = (position.norm() + raw.norm()).is_finite();
        is_finite.then(|| pose_from(position, Rotation::try_new(raw, 1e-6).unwrap_or_default()))
    }
}

/// Writes CDR.
pub struct Writer(pub Vec<u8>);

impl Writer {
    pub fn new() -> Self {
        Self(LITTLE_ENDIAN_CDR.into())
    }

    pub fn number<const N: usize>(&mut self, bytes: [u8; N]) -> &mut Self {
        let start = LITTLE_ENDIAN_CDR.len();
        self.0.resize(start + (self.0.len() - start).next_multiple_of(N), 0);
        self.0.extend(bytes);
        self
    }

    pub fn u8(&mut self, value: u8) -> &mut Self {
        self.number([value])
    }

    /// Also a list's length, and an `int32` that is not negative.
    pub fn u32(&mut self, value: usize) -> &mut Self {
        self.number((value as u32).to_le_bytes())
    }

    pub fn f32s(&mut self, values: &[f32]) -> &mut Self {
        values.iter().fold(self, |out, value| out.number(value.to_le_bytes()))
    }

    pub fn f64s(&mut self, values: &[f64]) -> &mut Self {
        values.iter().fold(self, |out, value| out.number(value.to_le_bytes()))
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.u32(bytes.len()).0.extend_from_slice(bytes);
        self
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.bytes(&[text.as_bytes(), &[0]].concat())
    }

    pub fn time(&mut self, time: Stamp) -> &mut Self {
        let ns = time.0.max(0);
        self.u32((ns / NS_PER_S) as usize).u32((ns % NS_PER_S) as usize)
    }

    pub fn header(&mut self, time: Stamp, frame: &str) -> &mut Self {
        self.time(time).text(frame)
    }

    /// A covariance matrix from its diagonal's sigmas. Those that are not known become 0, as in ROS.
    pub fn covariance(&mut self, sigmas: &[f32]) -> &mut Self {
        for (row, &sigma) in sigmas.iter().enumerate() {
            let variance = if sigma.is_finite() { f64::from(sigma).powi(2) } else { 0.0 };
            (0..sigmas.len()).for_each(|column| _ = self.f64s(&[if column == row { variance } else { 0.0 }]));
        }
        self
    }
}
