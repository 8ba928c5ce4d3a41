//! KITTI `.bin`: x, y, z and a reflectance of 0 to 1 as little-endian `f32`, with no header.

use std::fs::File;
use std::io::{Read, Write};

use anyhow::{Result, ensure};

use super::{CloudHeader, CloudLayout, CloudPoint, CloudSink, Source, Target};
use crate::geometry::{Points, Simd, vectorised};

const RECORD_BYTES: usize = 16;
/// Few enough that the bytes are still in the cache when they are taken apart.
const RECORDS_PER_READ: usize = 4096;

type Record = [u8; RECORD_BYTES];

/// The kernel copies faster to the start of a cache line.
#[repr(align(64))]
struct Buffer([Record; RECORDS_PER_READ]);

#[inline(always)]
fn field(record: &Record, index: usize) -> f32 {
    f32::from_le_bytes(record.as_chunks().0[index])
}

pub fn count(bytes: u64) -> Result<u64> {
    let is_whole = bytes.is_multiple_of(RECORD_BYTES as u64);
    ensure!(is_whole, "it is not a KITTI cloud, or is cut short: its size is not a multiple of 16 bytes");
    Ok(bytes / RECORD_BYTES as u64)
}

#[inline(always)]
fn split(records: &[Record], x: &mut [f32], y: &mut [f32], z: &mut [f32], intensity: &mut [u8]) {
    for ((((record, x), y), z), intensity) in records.iter().zip(x).zip(y).zip(z).zip(intensity) {
        (*x, *y, *z) = (field(record, 0), field(record, 1), field(record, 2));
        let scaled = field(record, 3) * 255.0;
        let scaled = if scaled > 0.0 { scaled } else { 0.0 };
        // Adding 2^23 leaves the rounded value in the low bits. A cast would not vectorise.
        *intensity = (if scaled < 255.0 { scaled } else { 255.0 } + 8_388_608.0).to_bits() as u8;
    }
}

/// Straight into the columns, which keep their buffers.
pub fn read(mut file: File, count: usize, points: &mut Points) -> Result<()> {
    let (mut buffer, simd) = (Buffer([[0; RECORD_BYTES]; RECORDS_PER_READ]), Simd::detect());
    if points.x.capacity() < count {
        // With room to spare, since a sensor's next frame may be a little larger.
        *points = Points::with_capacity(count + count / 4);
    }
    points.t_s.clear();
    points.ring.clear();
    points.resize(count);
    let Points { x, y, z, intensity, .. } = points;
    for first in (0..count).step_by(RECORDS_PER_READ) {
        let records = &mut buffer.0[..RECORDS_PER_READ.min(count - first)];
        file.read_exact(records.as_flattened_mut())?;
        vectorised!(simd, split(records, &mut x[first..], &mut y[first..], &mut z[first..], &mut intensity[first..]));
    }
    Ok(())
}

pub fn scan(mut source: Source, bytes: u64, sink: CloudSink) -> Result<CloudHeader> {
    let mut record = Record::default();
    for _ in 0..count(bytes)? {
        source.read_exact(&mut record)?;
        let xyz_m = [0, 1, 2].map(|axis| field(&record, axis).into());
        sink(&CloudPoint { xyz_m, intensity: field(&record, 3), ..CloudPoint::default() })?;
    }
    Ok(CloudHeader { format: "KITTI".into(), has_intensity: true, ..CloudHeader::default() })
}

pub fn write(file: &mut Target, layout: &CloudLayout, point: &CloudPoint) -> Result<()> {
    let [x, y, z] = point.xyz_m.map(|value| value as f32);
    let reflectance = layout.full_intensity.map_or(0.0, |full| point.intensity / full);
    Ok(file.write_all([x, y, z, reflectance].map(f32::to_le_bytes).as_flattened())?)
}
