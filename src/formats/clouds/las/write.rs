//! Writing LAS and LAZ.

use std::io::{Seek, Write};

use anyhow::{Context, Result, ensure};

use super::{FORMATS, GEOTIFF_KEYS_RECORD, HEADER_BYTES, PROJECTION, WKT_RECORD, place};
use crate::formats::clouds::{CloudLayout, CloudPoint, CloudSink, Target, laz};

/// The first of the point formats that came with version 1.4.
const FIRST_NEW_FORMAT: u8 = 6;
const COMPRESSED: u8 = 0x80;

/// Makes records, and gathers what the header must say of them.
struct Encoder<'a> {
    layout: &'a CloudLayout,
    format: u8,
    step_m: f64,
    /// Set by the first point.
    offset_m: [f64; 3],
    bounds: [[i32; 2]; 3],
    count: u64,
}

impl Encoder<'_> {
    fn encode(&mut self, point: &CloudPoint, record: &mut [u8]) -> Result<()> {
        if self.count == 0 {
            // A whole number of steps, so that coordinates which are in such steps already do not move.
            let round_m = self.step_m * 1e5;
            self.offset_m = point.xyz_m.map(|value| (value / round_m).round() * round_m);
        }
        for (axis, [high, low]) in self.bounds.iter_mut().enumerate() {
            let steps = ((point.xyz_m[axis] - self.offset_m[axis]) / self.step_m).round();
            ensure!(steps.abs() <= i32::MAX.into(), "the points lie too far apart for LAS steps of {} m", self.step_m);
            let steps = steps as i32;
            (*high, *low) = if self.count == 0 { (steps, steps) } else { (steps.max(*high), steps.min(*low)) };
            record[4 * axis..][..4].copy_from_slice(&steps.to_le_bytes());
        }
        // Whole numbers stay as they are, and shares of one are spread over the 16 bits.
        let gain = self
            .layout
            .full_intensity
            .map_or(0.0, |full| if (2.0..65_536.0).contains(&full) { 1.0 } else { 65_535.0 / full });
        record[12..14].copy_from_slice(&((point.intensity * gain).round() as u16).to_le_bytes());
        // The first return of one.
        record[14] = if self.format < FIRST_NEW_FORMAT { 0x09 } else { 0x11 };
        if let Some(from) = FORMATS[usize::from(self.format)].1 {
            record[from..][..6].copy_from_slice(point.colour.map(|channel| [channel; 2]).as_flattened());
        }
        self.count += 1;
        Ok(())
    }

    fn header(&self, is_compressed: bool, records: usize, start: u64) -> [u8; HEADER_BYTES] {
        let mut head = [0; HEADER_BYTES];
        let mut put = |offset: usize, bytes: &[u8]| head[offset..][..bytes.len()].copy_from_slice(bytes);
        put(0, b"LASF");
        // The flag for well-known text.
        put(place::GLOBAL_ENCODING, &[if self.format < FIRST_NEW_FORMAT { 0 } else { 0x10 }]);
        put(place::VERSION, &[1, 4]);
        put(place::SYSTEM, b"OTHER");
        put(place::SOFTWARE, b"Clearway");
        put(place::HEADER_BYTES, &(HEADER_BYTES as u16).to_le_bytes());
        put(place::POINTS_START, &(start as u32).to_le_bytes());
        put(place::EXTRAS, &(records as u32).to_le_bytes());
        put(place::FORMAT, &[self.format | if is_compressed { COMPRESSED } else { 0 }]);
        put(place::RECORD_BYTES, &[FORMATS[usize::from(self.format)].0 as u8]);
        // Each count is followed by that of the first returns, which all points are.
        let old_count = u32::try_from(self.count).ok().filter(|_| self.format < FIRST_NEW_FORMAT).unwrap_or(0);
        put(place::OLD_COUNT, [old_count.to_le_bytes(); 2].as_flattened());
        for (axis, offset_m) in self.offset_m.into_iter().enumerate() {
            put(place::STEPS + 8 * axis, &self.step_m.to_le_bytes());
            put(place::OFFSETS + 8 * axis, &offset_m.to_le_bytes());
            let bounds_m = self.bounds[axis].map(|steps| f64::from(steps) * self.step_m + offset_m);
            put(place::BOUNDS + 16 * axis, bounds_m.map(f64::to_le_bytes).as_flattened());
        }
        put(place::COUNT, [self.count.to_le_bytes(); 2].as_flattened());
        head
    }
}

pub fn write(
    file: &mut Target,
    layout: &CloudLayout,
    is_compressed: bool,
    fill: impl FnOnce(CloudSink) -> Result<()>,
) -> Result<()> {
    let system = &layout.coordinate_system;
    // Only the older point formats may have their coordinate system as GeoTIFF keys.
    let is_old = !system.0.is_empty() && system.record(WKT_RECORD).is_none();
    let format = if is_old { [0, 2] } else { [6, 7] }[usize::from(layout.has_colour)];
    let kept = system.0.iter().filter(|(number, _)| is_old || *number < GEOTIFF_KEYS_RECORD);
    let mut records: Vec<_> = kept.map(|(number, bytes)| (PROJECTION, *number, bytes.clone())).collect();
    if is_compressed {
        records.push((laz::OWNER, laz::RECORD, laz::settings(format)?));
    }
    file.write_all(&[0; HEADER_BYTES])?;
    for (owner, number, bytes) in &records {
        let len = u16::try_from(bytes.len()).context("the coordinate system is over the limit of 65 kB")?;
        let mut head = [0; 54];
        head[2..][..owner.len()].copy_from_slice(owner.as_bytes());
        head[18..22].copy_from_slice([*number, len].map(u16::to_le_bytes).as_flattened());
        file.write_all(&head)?;
        file.write_all(bytes)?;
    }
    let start = file.stream_position().context("the count is written last, so this must be a file and not a pipe")?;

    let step_m = layout.step_m.unwrap_or(0.001);
    let mut encoder = Encoder { layout, format, step_m, offset_m: [0.0; 3], bounds: [[0; 2]; 3], count: 0 };
    let mut record = vec![0; FORMATS[usize::from(format)].0];
    let encode_all = |take: &mut dyn FnMut(&[u8]) -> Result<()>| {
        fill(&mut |point| match point.xyz_m.iter().all(|value| value.is_finite()) {
            true => encoder.encode(point, &mut record).and_then(|()| take(&record)),
            false => Ok(()),
        })
    };
    match is_compressed {
        true => laz::compress(file, format, encode_all)?,
        false => encode_all(&mut |record| Ok(file.write_all(record)?))?,
    }
    file.rewind()?;
    Ok(file.write_all(&encoder.header(is_compressed, records.len(), start))?)
}
