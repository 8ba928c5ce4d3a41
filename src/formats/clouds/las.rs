//! LAS 1.0 to 1.4, with point formats 0 to 10, plain or compressed. Version 1.4 is written.

use std::io::{Read, Seek, SeekFrom, Write};

use anyhow::{Context, Result, ensure};

use super::records::check_room;
use super::{CloudHeader, CloudLayout, CloudPoint, CloudSink, Source, Target, laz};

const OLD_HEADER_BYTES: usize = 227;
const HEADER_BYTES: usize = 375;
/// For each point format, the least size of a record and where its colour is.
const FORMATS: [(usize, Option<usize>); 11] = [
    (20, None),
    (28, None),
    (26, Some(20)),
    (34, Some(28)),
    (57, None),
    (63, Some(28)),
    (30, None),
    (36, Some(30)),
    (38, Some(30)),
    (59, None),
    (67, Some(30)),
];
const COMPRESSED: u8 = 0x80;
const PROJECTION: &str = "LASF_Projection";
const WKT_RECORD: u16 = 2112;
const GEOTIFF_KEYS_RECORD: u16 = 34735;
/// The GeoTIFF keys that name a projected and a geographic system.
const EPSG_KEYS: [u16; 2] = [3072, 2048];
const USER_DEFINED: u16 = 32767;
/// Colours should fill 16 bits, but many programs leave them at 8. This many points decide which.
const COLOUR_SAMPLE: usize = 100_000;

/// What a file's coordinates mean, as its projection records by number. Empty if it does not say.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CoordinateSystem(Vec<(u16, Vec<u8>)>);

impl CoordinateSystem {
    /// From OGC well-known text.
    pub fn from_wkt(text: &str) -> Self {
        Self(vec![(WKT_RECORD, text.trim().bytes().chain([0]).collect())])
    }

    fn record(&self, wanted: u16) -> Option<&[u8]> {
        self.0.iter().find(|(number, _)| *number == wanted).map(|(_, bytes)| bytes.as_slice())
    }

    /// Its well-known text, or else its EPSG code.
    pub fn describe(&self) -> Option<String> {
        if let Some(text) = self.record(WKT_RECORD) {
            return Some(String::from_utf8_lossy(text).trim_end_matches('\0').into());
        }
        let keys = self.record(GEOTIFF_KEYS_RECORD)?.as_chunks::<8>().0;
        let value = |wanted| keys.iter().find(|key| u16_at(*key, 0) == wanted).map(|key| u16_at(key, 6));
        let code = EPSG_KEYS.into_iter().find_map(value).filter(|&code| code != USER_DEFINED);
        Some(code.map_or("GeoTIFF keys".into(), |code| format!("EPSG:{code}")))
    }
}

fn at<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[offset + index])
}

fn u16_at(bytes: &[u8], offset: usize) -> u16 {
    u16::from_le_bytes(at(bytes, offset))
}

fn u32_at(bytes: &[u8], offset: usize) -> u64 {
    u32::from_le_bytes(at(bytes, offset)).into()
}

/// The variable-length records that matter here.
#[derive(Default)]
struct Extras {
    coordinate_system: CoordinateSystem,
    compression: Option<Vec<u8>>,
}

impl Extras {
    /// Reads `count` records between two places. The extended ones that follow the points have a longer length.
    fn read(&mut self, source: &mut Source, [mut start, end]: [u64; 2], count: u64, is_extended: bool) -> Result<()> {
        let head = &mut [0; 60][..if is_extended { 60 } else { 54 }];
        let too_many = "its header promises more variable-length records than it has; is it cut short?";
        ensure!(count * head.len() as u64 <= end.saturating_sub(start), too_many);
        for _ in 0..count {
            source.seek(SeekFrom::Start(start))?;
            source.read_exact(head).context(too_many)?;
            let len = if is_extended { u64::from_le_bytes(at(head, 20)) } else { u16_at(head, 20).into() };
            start = (start + head.len() as u64).saturating_add(len);
            ensure!(start <= end, too_many);
            let is = |owner: &str| head[2..].starts_with(owner.as_bytes()) && len <= u16::MAX.into();
            if is(PROJECTION) || is(laz::OWNER) {
                let mut bytes = vec![0; len as usize];
                source.read_exact(&mut bytes)?;
                match is(PROJECTION) {
                    true => self.coordinate_system.0.push((u16_at(head, 18), bytes)),
                    false => self.compression = Some(bytes),
                }
            }
        }
        Ok(())
    }
}

pub fn scan(mut source: Source, bytes: u64, sink: CloudSink) -> Result<CloudHeader> {
    let mut head = [0; HEADER_BYTES];
    source.read_exact(&mut head[..bytes.min(HEADER_BYTES as u64) as usize])?;
    ensure!(head.starts_with(b"LASF") && bytes >= OLD_HEADER_BYTES as u64, "it does not start with a LAS header");
    let (header_bytes, start, record_bytes) = (u16_at(&head, 94), u32_at(&head, 96), usize::from(u16_at(&head, 105)));
    head[usize::from(header_bytes).clamp(OLD_HEADER_BYTES, HEADER_BYTES)..].fill(0);
    let (format, is_compressed) = (head[104] & 0x3F, head[104] & 0xC0 != 0);
    let &(least_bytes, colour_at) =
        FORMATS.get(usize::from(format)).with_context(|| format!("its point format is {format}, not 0 to 10"))?;
    ensure!(record_bytes >= least_bytes, "its points have {record_bytes} bytes, too few for format {format}");
    let is_inside = (u64::from(header_bytes).max(OLD_HEADER_BYTES as u64)..=bytes).contains(&start);
    ensure!(is_inside, "its header puts the points outside the file; is it cut short?");
    let [steps_m, offsets_m] =
        [131, 155].map(|from| [0, 1, 2].map(|axis| f64::from_le_bytes(at(&head, from + 8 * axis))));
    let is_scaled = steps_m.iter().all(|step| step.is_normal()) && offsets_m.iter().all(|offset| offset.is_finite());
    ensure!(is_scaled, "the scale or the offset in its header is not a usable number");

    let (mut extras, mut count, mut end) = (Extras::default(), u32_at(&head, 107), bytes);
    extras.read(&mut source, [header_bytes.into(), start], u32_at(&head, 100), false)?;
    if head[25] >= 4 {
        count = count.max(u64::from_le_bytes(at(&head, 247)));
        if u32_at(&head, 243) > 0 {
            end = u64::from_le_bytes(at(&head, 235));
            extras.read(&mut source, [end, bytes], u32_at(&head, 243), true)?;
        }
    }
    let mut records = |count: u64, take: &mut dyn FnMut(&[u8]) -> Result<()>| {
        source.seek(SeekFrom::Start(start))?;
        if is_compressed {
            let settings = extras.compression.as_deref().context("it is compressed, but does not say how")?;
            return laz::decompress(&mut source, bytes, settings, count, record_bytes, take);
        }
        let mut record = vec![0; record_bytes];
        (0..count).try_for_each(|_| source.read_exact(&mut record).map_err(Into::into).and_then(|()| take(&record)))
    };
    if !is_compressed {
        check_room(count, record_bytes, end.saturating_sub(start))?;
        let is_unfinished = count == 0 && end.saturating_sub(start) >= record_bytes as u64;
        ensure!(!is_unfinished, "its header promises no points, but it has some; was its writing cut short?");
    }
    let colour =
        |record: &[u8]| colour_at.map_or([0; 3], |from| [0, 2, 4].map(|channel| u16_at(record, from + channel)));
    let mut is_deep = false;
    if colour_at.is_some() {
        records(count.min(COLOUR_SAMPLE as u64), &mut |record| {
            is_deep |= colour(record).iter().any(|&channel| channel > 255);
            Ok(())
        })?;
    }
    records(count, &mut |record| {
        let along = |axis: usize| f64::from(i32::from_le_bytes(at(record, 4 * axis))) * steps_m[axis] + offsets_m[axis];
        is_deep |= colour(record).iter().any(|&channel| channel > 255);
        let colour = colour(record).map(|channel| if is_deep { channel >> 8 } else { channel } as u8);
        sink(&CloudPoint { xyz_m: [0, 1, 2].map(along), intensity: u16_at(record, 12).into(), colour })
    })?;
    let time = (![0, 2].contains(&format)).then_some("gps_time");
    Ok(CloudHeader {
        format: format!("{} {}.{} format {format}", if is_compressed { "LAZ" } else { "LAS" }, head[24], head[25]),
        has_intensity: true,
        has_colour: colour_at.is_some(),
        other_fields: ["return_number", "classification", "scan_angle"]
            .into_iter()
            .chain(time)
            .map(Into::into)
            .collect(),
        step_m: steps_m.map(f64::abs).into_iter().reduce(f64::min),
        coordinate_system: extras.coordinate_system,
    })
}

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
        let gain = self
            .layout
            .full_intensity
            .map_or(0.0, |full| if (2.0..65_536.0).contains(&full) { 1.0 } else { 65_535.0 / full });
        record[12..14].copy_from_slice(&((point.intensity * gain).round() as u16).to_le_bytes());
        // The first return of one.
        record[14] = if self.format < 6 { 0x09 } else { 0x11 };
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
        put(6, &[if self.format < 6 { 0 } else { 0x10 }]);
        put(24, &[1, 4]);
        put(26, b"OTHER");
        put(58, b"Clearway");
        put(94, &(HEADER_BYTES as u16).to_le_bytes());
        put(96, &(start as u32).to_le_bytes());
        put(100, &(records as u32).to_le_bytes());
        put(
            104,
            &[self.format | if is_compressed { COMPRESSED } else { 0 }, FORMATS[usize::from(self.format)].0 as u8],
        );
        let old_count = u32::try_from(self.count).ok().filter(|_| self.format < 6).unwrap_or(0);
        put(107, [old_count.to_le_bytes(); 2].as_flattened());
        for (axis, offset_m) in self.offset_m.into_iter().enumerate() {
            put(131 + 8 * axis, &self.step_m.to_le_bytes());
            put(155 + 8 * axis, &offset_m.to_le_bytes());
            let bounds_m = self.bounds[axis].map(|steps| f64::from(steps) * self.step_m + offset_m);
            put(179 + 16 * axis, bounds_m.map(f64::to_le_bytes).as_flattened());
        }
        put(247, [self.count.to_le_bytes(); 2].as_flattened());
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
