//! The vertices of a PLY file, as text or in either byte order.

use std::io::{Read, Write};

use anyhow::{Context, Result, bail, ensure};

use super::records::{Body, Record, RecordWriter, Scalar, write_counted};
use super::{CloudHeader, CloudLayout, CloudSink, Encoding, Source, Target, check_count};

struct Property<'a> {
    name: &'a str,
    /// The type of its length, if it is a list.
    length: Option<Scalar>,
    scalar: Scalar,
}

struct Element<'a> {
    name: &'a str,
    count: u64,
    properties: Vec<Property<'a>>,
}

fn scalar(name: &str) -> Result<Scalar> {
    Ok(match name {
        "char" | "int8" => Scalar::Signed(1),
        "uchar" | "uint8" => Scalar::Unsigned(1),
        "short" | "int16" => Scalar::Signed(2),
        "ushort" | "uint16" => Scalar::Unsigned(2),
        "int" | "int32" => Scalar::Signed(4),
        "uint" | "uint32" => Scalar::Unsigned(4),
        "int64" => Scalar::Signed(8),
        "uint64" => Scalar::Unsigned(8),
        "float" | "float32" => Scalar::Float(4),
        "double" | "float64" => Scalar::Float(8),
        _ => bail!("{name:.40} in its header is not a PLY type"),
    })
}

impl Element<'_> {
    /// Passes over an element that comes before the vertices. Text has no byte order.
    fn skip(&self, body: &mut Body, is_big_endian: Option<bool>) -> Result<()> {
        let cut_short = || format!("its header promises more of {:.40} than it has; is it cut short?", self.name);
        let mut left = body.bytes_left()?;
        ensure!(self.count <= left, cut_short());
        for _ in (0..self.count).take_while(|_| !self.properties.is_empty()) {
            let Some(is_big_endian) = is_big_endian else {
                body.line()?.with_context(cut_short)?;
                continue;
            };
            for Property { length, scalar, .. } in &self.properties {
                let (mut bytes, length_bytes) = ([0; 8], length.map_or(0, Scalar::bytes));
                body.source.read_exact(&mut bytes[..length_bytes]).with_context(cut_short)?;
                let items = length.map_or(1, |length| length.bits(&bytes, is_big_endian));
                let item_bytes = items.saturating_mul(scalar.bytes() as u64);
                left = left.checked_sub(item_bytes.saturating_add(length_bytes as u64)).with_context(cut_short)?;
                body.source.seek_relative(item_bytes as i64)?;
            }
        }
        Ok(())
    }
}

/// The encoding and the elements that a header declares.
fn declared(lines: &[Vec<String>]) -> Result<(&str, Vec<Element<'_>>)> {
    let (mut encoding, mut elements) = ("", Vec::<Element>::new());
    for words in lines {
        let property = match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["property", "list", length, item, name] => {
                Property { name, length: Some(scalar(length)?), scalar: scalar(item)? }
            }
            ["property", kind, name, ..] => Property { name, length: None, scalar: scalar(kind)? },
            ["element", name, count] => {
                let count = count.parse().ok().with_context(|| format!("{count:.40} in its header is not a count"))?;
                elements.push(Element { name, count, properties: Vec::new() });
                continue;
            }
            ["format", name, ..] => {
                encoding = name;
                continue;
            }
            _ => continue,
        };
        elements.last_mut().context("its header has a property before any element")?.properties.push(property);
    }
    Ok((encoding, elements))
}

pub fn scan(source: Source, bytes: u64, most_points: u64, sink: CloudSink) -> Result<CloudHeader> {
    let mut body = Body::new(source, bytes)?;
    let lines = body.header("end_header")?;
    let (encoding, elements) = declared(&lines)?;
    let is_big_endian = match encoding {
        "ascii" => None,
        "binary_little_endian" => Some(false),
        "binary_big_endian" => Some(true),
        _ => bail!("its format line must say ascii, binary_little_endian or binary_big_endian"),
    };
    let place = elements.iter().position(|element| element.name == "vertex").context("it has no vertex element")?;
    let (vertices, mut record) = (&elements[place], Record::default());
    for Property { name, length, scalar } in &vertices.properties {
        ensure!(length.is_none(), "its vertices have a list, {name:.40}, which cannot be read; save it without");
        record.add(name, *scalar, 1)?;
    }
    check_count(vertices.count, most_points)?;
    let header = record.header(format!("PLY {encoding}"))?;

    elements[..place].iter().try_for_each(|element| element.skip(&mut body, is_big_endian))?;
    match is_big_endian {
        Some(is_big_endian) => record.scan_binary(&mut body, vertices.count, is_big_endian, sink)?,
        None => record.scan_text(&mut body, vertices.count, sink)?,
    }
    if elements[place + 1..].iter().all(|element| element.count == 0) {
        let is_over =
            if is_big_endian.is_some() { body.bytes_left()? < record.bytes as u64 } else { body.line()?.is_none() };
        ensure!(is_over, "its header promises {} points, but it has more; correct `element vertex`", vertices.count);
    }
    Ok(header)
}

pub fn write(file: &mut Target, layout: &CloudLayout, fill: impl FnOnce(CloudSink) -> Result<()>) -> Result<()> {
    let encoding = if layout.encoding == Encoding::Ascii { "ascii" } else { "binary_little_endian" };
    let kind = if layout.is_double { "double" } else { "float" };
    let intensity = layout.full_intensity.map_or("", |_| "property float intensity\n");
    let colour = if layout.has_colour { "property uchar red\nproperty uchar green\nproperty uchar blue\n" } else { "" };
    let header = |count, padding: &str| {
        format!(
            "ply\nformat {encoding} 1.0\ncomment Clearway{padding}\nelement vertex {count}\n\
             property {kind} x\nproperty {kind} y\nproperty {kind} z\n{intensity}{colour}end_header\n"
        )
    };
    write_counted(file, header, |file| {
        let (mut record, mut count) = (RecordWriter::new(layout), 0);
        fill(&mut |point| {
            record.start(point)?;
            if layout.has_colour {
                point.colour.into_iter().try_for_each(|channel| record.number(channel, &[channel]))?;
            }
            count += 1;
            Ok(file.write_all(record.finish())?)
        })?;
        Ok(count)
    })
}
