//! KITTI `.bin`: x, y, z and a reflectance of 0 to 1 as little-endian `f32`, with no header.

use std::fs::File;
use std::io::{Read, Write};

use anyhow::{Result, ensure};

use super::{CloudHeader, CloudLayout, CloudPoint, CloudSink, Source, Target, check_count};
use crate::geometry::{Affine, Points, Simd, small_integer, vectorised};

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

pub fn count(bytes: u64, most_points: u64) -> Result<usize> {
    let is_whole = bytes.is_multiple_of(RECORD_BYTES as u64);
    ensure!(is_whole, "it is not a KITTI cloud, or is cut short: its size is not a multiple of 16 bytes");
    let count = bytes / RECORD_BYTES as u64;
    check_count(count, most_points).map(|()| count as usize)
}

#[inline(always)]
fn split(records: &[Record], place: impl Fn([f32; 3]) -> [f32; 3], [x, y, z]: [&mut [f32]; 3]) {
    for (((record, x), y), z) in records.iter().zip(x).zip(y).zip(z) {
        [*x, *y, *z] = place([field(record, 0), field(record, 1), field(record, 2)]);
    }
}

#[inline(always)]
fn scale_reflectances(records: &[Record], intensities: &mut [u8]) {
    for (record, intensity) in records.iter().zip(intensities) {
        let scaled = field(record, 3) * 255.0;
        let scaled = if scaled > 0.0 { scaled } else { 0.0 };
        *intensity = small_integer(if scaled < 255.0 { scaled } else { 255.0 }) as u8;
    }
}

/// Straight into the columns, which keep their buffers. With `new_from_file`, only the places are written, moved by it.
pub fn read(mut file: File, count: usize, new_from_file: Option<Affine>, points: &mut Points) -> Result<()> {
    let (mut buffer, simd) = (Buffer([[0; RECORD_BYTES]; RECORDS_PER_READ]), Simd::detect());
    if points.x.capacity() < count {
        // With room to spare, since a sensor's next frame may be a little larger.
        *points = Points::with_capacity(count + count / 4);
    }
    if new_from_file.is_none() {
        points.t_s.clear();
        points.ring.clear();
    }
    points.resize(count);
    for first in (0..count).step_by(RECORDS_PER_READ) {
        let records = &mut buffer.0[..RECORDS_PER_READ.min(count - first)];
        file.read_exact(records.as_flattened_mut())?;
        let places = [&mut points.x[first..], &mut points.y[first..], &mut points.z[first..]];
        if let Some(affine) = new_from_file {
            vectorised!(simd, split(records, |xyz| affine.apply(xyz), places));
        } else {
            vectorised!(simd, split(records, |xyz| xyz, places));
            vectorised!(simd, scale_reflectances(records, &mut points.intensity[first..]));
        }
    }
    Ok(())
}

pub fn scan(mut source: Source, bytes: u64, most_points: u64, sink: CloudSink) -> Result<CloudHeader> {
    let mut record = Record::default();
    for _ in 0..count(bytes, most_points)? {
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
