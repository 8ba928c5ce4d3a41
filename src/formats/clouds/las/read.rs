//! Reading LAS and LAZ.

use std::io::{Read, Seek, SeekFrom};

use anyhow::{Context, Result, ensure};

use super::{CoordinateSystem, FORMATS, HEADER_BYTES, PROJECTION, at, place, u16_at};
use crate::formats::clouds::records::check_room;
use crate::formats::clouds::{CloudHeader, CloudPoint, CloudSink, Source, check_count, laz};

const OLD_HEADER_BYTES: usize = 227;
const MOST_EXTRA_RECORDS: u64 = 4096;
/// Colours should fill 16 bits, but many programs leave them at 8. This many points decide which.
const COLOUR_SAMPLE: usize = 100_000;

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
        ensure!(count <= MOST_EXTRA_RECORDS, "it has over the limit of {MOST_EXTRA_RECORDS} variable-length records");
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

pub fn scan(mut source: Source, bytes: u64, most_points: u64, sink: CloudSink) -> Result<CloudHeader> {
    let mut head = [0; HEADER_BYTES];
    source.read_exact(&mut head[..bytes.min(HEADER_BYTES as u64) as usize])?;
    ensure!(head.starts_with(b"LASF") && bytes >= OLD_HEADER_BYTES as u64, "it does not start with a LAS header");
    let (header_bytes, start, record_bytes) = (
        u16_at(&head, place::HEADER_BYTES),
        u32_at(&head, place::POINTS_START),
        usize::from(u16_at(&head, place::RECORD_BYTES)),
    );
    head[usize::from(header_bytes).clamp(OLD_HEADER_BYTES, HEADER_BYTES)..].fill(0);
    let (format, is_compressed) = (head[place::FORMAT] & 0x3F, head[place::FORMAT] & 0xC0 != 0);
    let &(least_bytes, colour_at) =
        FORMATS.get(usize::from(format)).with_context(|| format!("its point format is {format}, not 0 to 10"))?;
    ensure!(record_bytes >= least_bytes, "its points have {record_bytes} bytes, too few for format {format}");
    let is_inside = (u64::from(header_bytes).max(OLD_HEADER_BYTES as u64)..=bytes).contains(&start);
    ensure!(is_inside, "its header puts the points outside the file; is it cut short?");
    let [steps_m, offsets_m] =
        [place::STEPS, place::OFFSETS].map(|from| [0, 1, 2].map(|axis| f64::from_le_bytes(at(&head, from + 8 * axis))));
    let is_scaled = steps_m.iter().all(|step| step.is_normal()) && offsets_m.iter().all(|offset| offset.is_finite());
    ensure!(is_scaled, "the scale or the offset in its header is not a usable number");

    let (mut extras, mut count, mut end) = (Extras::default(), u32_at(&head, place::OLD_COUNT), bytes);
    extras.read(&mut source, [header_bytes.into(), start], u32_at(&head, place::EXTRAS), false)?;
    let [major, minor] = at(&head, place::VERSION);
    if minor >= 4 {
        count = count.max(u64::from_le_bytes(at(&head, place::COUNT)));
        if u32_at(&head, place::LATE_EXTRAS) > 0 {
            end = u64::from_le_bytes(at(&head, place::LATE_EXTRAS_START));
            extras.read(&mut source, [end, bytes], u32_at(&head, place::LATE_EXTRAS), true)?;
        }
    }
    check_count(count, most_points)?;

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
        format: format!("{} {major}.{minor} format {format}", if is_compressed { "LAZ" } else { "LAS" }),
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
