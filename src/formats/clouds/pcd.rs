//! The Point Cloud Library's format, in its three encodings.

use std::io::{Read, Write};

use anyhow::{Context, Result, bail, ensure};

use super::records::{Body, Record, RecordWriter, Scalar, write_counted};
use super::{CloudHeader, CloudLayout, CloudSink, Encoding, Source, Target, check_count, lzf};

/// Of a compressed file's points once unpacked, which are held in memory.
const MOST_PLAIN_BYTES: u64 = 2_000_000_000;
const DAMAGED: &str = "its compressed data is damaged, or is not what its header promises";

pub fn scan(source: Source, bytes: u64, most_points: u64, sink: CloudSink) -> Result<CloudHeader> {
    let mut body = Body::new(source, bytes)?;
    let lines = body.header("DATA")?;
    let entry = |key: &str| lines.iter().find(|words| words[0].eq_ignore_ascii_case(key)).map(|words| &words[1..]);
    let number = |key: &str, place: usize| {
        let parse = |words: &[String]| words.get(place).and_then(|word| word.parse::<u64>().ok());
        entry(key).map(|words| parse(words).with_context(|| format!("its {key} line lacks a whole number"))).transpose()
    };

    let mut record = Record::default();
    for (place, name) in entry("FIELDS").or(entry("COLUMNS")).context("it has no FIELDS line")?.iter().enumerate() {
        let kind = entry("TYPE").map_or("F", |kinds| kinds.get(place).map_or("", String::as_str));
        let scalar = match (kind, number("SIZE", place)?.unwrap_or(4) as usize) {
            ("F", size @ (4 | 8)) => Scalar::Float(size),
            ("I", size @ (1 | 2 | 4 | 8)) => Scalar::Signed(size),
            ("U", size @ (1 | 2 | 4 | 8)) => Scalar::Unsigned(size),
            _ => bail!("the TYPE and SIZE of its field {name:.40} are not those of any number"),
        };
        record.add(name, scalar, number("COUNT", place)?.unwrap_or(1) as usize)?;
    }

    let height = number("HEIGHT", 0)?.unwrap_or(1);
    let area = number("WIDTH", 0)?.map(|width| width.saturating_mul(height));
    let count = number("POINTS", 0)?.or(area).context("it has neither a POINTS nor a WIDTH line")?;
    if let Some(area) = area.filter(|&area| area != count) {
        bail!("its header promises {count} points, but WIDTH times HEIGHT is {area}");
    }
    check_count(count, most_points)?;

    let encoding = entry("DATA").and_then(<[_]>::first).map_or(String::new(), |word| word.to_ascii_lowercase());
    let header = record.header(format!("PCD {encoding}"))?;
    match encoding.as_str() {
        "ascii" => {
            record.scan_text(&mut body, count, sink)?;
            let is_over = body.line()?.is_none_or(|line| line.trim_matches(['\0', '\x1a']).is_empty());
            ensure!(is_over, "its header promises {count} points, but it has more; correct POINTS and WIDTH");
        }
        "binary" => record.scan_binary(&mut body, count, false, sink)?,
        "binary_compressed" if count == 0 => {}
        "binary_compressed" => record.scan_columns(&unpack(&mut body, count, record.bytes)?, sink)?,
        _ => bail!("its DATA line must say ascii, binary or binary_compressed"),
    }
    Ok(header)
}

fn unpack(body: &mut Body, count: u64, record_bytes: usize) -> Result<Vec<u8>> {
    let mut sizes = [[0; 4]; 2];
    body.source.read_exact(sizes.as_flattened_mut()).context("it is cut short")?;
    let [packed_bytes, plain_bytes] = sizes.map(|size| u64::from(u32::from_le_bytes(size)));
    let held = plain_bytes / record_bytes as u64;
    let is_agreed = Some(plain_bytes) == count.checked_mul(record_bytes as u64);
    ensure!(is_agreed, "its header promises {count} points, but its data holds {held}");
    ensure!(packed_bytes <= body.bytes_left()?, "its header promises more data than it has; is it cut short?");
    ensure!(plain_bytes <= MOST_PLAIN_BYTES, "its data unpacks to over the limit of 2 GB; save it as binary");
    // At worst, each byte is a run of its own.
    ensure!(packed_bytes <= 2 * plain_bytes, DAMAGED);
    let mut packed = vec![0; packed_bytes as usize];
    body.source.read_exact(&mut packed)?;
    lzf::decompress(&packed, plain_bytes as usize).context(DAMAGED)
}

pub fn write(file: &mut Target, layout: &CloudLayout, fill: impl FnOnce(CloudSink) -> Result<()>) -> Result<()> {
    let mut fields = ["x", "y", "z"].map(|name| (name, if layout.is_double { 8 } else { 4 }, "F")).to_vec();
    fields.extend(layout.full_intensity.map(|_| ("intensity", 4, "F")));
    // As PCL does: its text has the colour's bits as a whole number.
    fields.extend(layout.has_colour.then_some(("rgb", 4, if layout.encoding == Encoding::Ascii { "U" } else { "F" })));
    let [mut names, mut sizes, mut kinds] = [const { String::new() }; 3];
    for (name, size, kind) in &fields {
        (names, sizes, kinds) = (format!("{names} {name}"), format!("{sizes} {size}"), format!("{kinds} {kind}"));
    }
    let counts = " 1".repeat(fields.len());
    let encoding = ["ascii", "binary", "binary_compressed"][layout.encoding as usize];
    let header = |count, padding: &str| {
        format!(
            "# .PCD v0.7{padding}\nVERSION 0.7\nFIELDS{names}\nSIZE{sizes}\nTYPE{kinds}\nCOUNT{counts}\nWIDTH {count}\n\
             HEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA {encoding}\n"
        )
    };

    write_counted(file, header, |file| {
        let (mut record, mut columns, mut count) = (RecordWriter::new(layout), vec![Vec::new(); fields.len()], 0);
        fill(&mut |point| {
            record.start(point)?;
            if layout.has_colour {
                let [red, green, blue] = point.colour;
                record.number(u32::from_le_bytes([blue, green, red, 0]), &[blue, green, red, 0])?;
            }
            count += 1;
            let mut bytes = record.finish();
            if layout.encoding != Encoding::Compressed {
                return Ok(file.write_all(bytes)?);
            }
            let has_room = count * bytes.len() as u64 <= MOST_PLAIN_BYTES;
            ensure!(has_room, "a compressed PCD holds at most 2 GB; write binary or LAZ");
            for (column, &(_, size, _)) in columns.iter_mut().zip(&fields) {
                column.extend_from_slice(bytes.split_off(..size).unwrap_or_default());
            }
            Ok(())
        })?;
        if layout.encoding == Encoding::Compressed {
            let plain_bytes = columns.iter().map(Vec::len).sum();
            let mut packed = Vec::new();
            columns.into_iter().for_each(|column| lzf::compress(&column, &mut packed));
            file.write_all([packed.len(), plain_bytes].map(|size| (size as u32).to_le_bytes()).as_flattened())?;
            file.write_all(&packed)?;
        }
        Ok(count)
    })
}
