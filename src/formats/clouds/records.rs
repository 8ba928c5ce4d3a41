//! What PCD and PLY share: a text header, then records of named numbers, as text or as bytes.

use std::io::{BufRead, Read, Seek, Write};

use anyhow::{Context, Result, bail, ensure};

use super::{CloudHeader, CloudLayout, CloudPoint, CloudSink, Encoding, Source, Target};
use crate::formats::text::MOST_LINE_BYTES;

/// Of a header, of a line, and of a record.
const MOST_BYTES: usize = MOST_LINE_BYTES;
const MOST_HEADER_LINES: usize = 10_000;

/// A kind of number, and its size in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scalar {
    Signed(usize),
    Unsigned(usize),
    Float(usize),
}

impl Scalar {
    pub fn bytes(self) -> usize {
        let (Self::Signed(bytes) | Self::Unsigned(bytes) | Self::Float(bytes)) = self;
        bytes
    }

    pub fn bits(self, bytes: &[u8], is_big_endian: bool) -> u64 {
        let (bytes, append) = (bytes[..self.bytes()].iter(), |bits: u64, byte: &u8| bits << 8 | u64::from(*byte));
        if is_big_endian { bytes.fold(0, append) } else { bytes.rfold(0, append) }
    }

    fn value(self, bits: u64) -> f64 {
        match self {
            Self::Float(4) => f32::from_bits(bits as u32).into(),
            Self::Float(_) => f64::from_bits(bits),
            Self::Unsigned(_) => bits as f64,
            Self::Signed(bytes) => ((bits << (64 - 8 * bytes)) as i64 >> (64 - 8 * bytes)) as f64,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    Axis(usize),
    Intensity,
    Channel(usize),
    /// Blue, green and red in the low three bytes.
    PackedColour,
}

/// A number of the record that a [`CloudPoint`] has a place for.
struct Field {
    role: Role,
    scalar: Scalar,
    /// Where it starts in a binary record.
    offset: usize,
    /// Its bytes, with those of any further numbers under the same name.
    width: usize,
    /// Where it comes in a line of text.
    word: usize,
}

impl Field {
    fn put(&self, value: f64, bits: u64, point: &mut CloudPoint) {
        match (self.role, self.scalar) {
            (Role::Axis(axis), _) => point.xyz_m[axis] = value,
            (Role::Intensity, _) => point.intensity = value as f32,
            (Role::Channel(channel), Scalar::Float(_)) if value <= 1.0 => {
                point.colour[channel] = (value * 255.0).round() as u8;
            }
            (Role::Channel(channel), Scalar::Unsigned(2)) => point.colour[channel] = (value / 256.0) as u8,
            (Role::Channel(channel), _) => point.colour[channel] = value as u8,
            (Role::PackedColour, _) => point.colour = [16, 8, 0].map(|shift| (bits >> shift) as u8),
        }
    }
}

#[derive(Default)]
pub struct Record {
    fields: Vec<Field>,
    others: Vec<String>,
    pub bytes: usize,
    words: usize,
}

impl Record {
    pub fn add(&mut self, name: &str, scalar: Scalar, count: usize) -> Result<()> {
        let width = scalar.bytes().saturating_mul(count);
        ensure!(width <= MOST_BYTES - self.bytes, "its header gives each point more than the limit of 1 MB");
        let role = match name.to_ascii_lowercase().trim_start_matches("scalar_").trim_start_matches("diffuse_") {
            "x" => Some(Role::Axis(0)),
            "y" => Some(Role::Axis(1)),
            "z" => Some(Role::Axis(2)),
            "intensity" | "intensities" | "reflectance" | "remission" | "i" => Some(Role::Intensity),
            "red" | "r" => Some(Role::Channel(0)),
            "green" | "g" => Some(Role::Channel(1)),
            "blue" | "b" => Some(Role::Channel(2)),
            "rgb" | "rgba" if scalar.bytes() == 4 => Some(Role::PackedColour),
            _ => None,
        };
        match role.filter(|&role| count > 0 && !self.has(role)) {
            Some(role) => self.fields.push(Field { role, scalar, offset: self.bytes, width, word: self.words }),
            // PCL names its padding so.
            None if name == "_" => {}
            None => self.others.push(name.into()),
        }
        (self.bytes, self.words) = (self.bytes + width, self.words + count);
        Ok(())
    }

    fn has(&self, role: Role) -> bool {
        self.fields.iter().any(|field| field.role == role)
    }

    pub fn header(&self, format: String) -> Result<CloudHeader> {
        ensure!((0..3).all(|axis| self.has(Role::Axis(axis))), "its points do not have all of the fields x, y and z");
        Ok(CloudHeader {
            format,
            has_intensity: self.has(Role::Intensity),
            has_colour: self.has(Role::PackedColour) || self.has(Role::Channel(0)),
            other_fields: self.others.clone(),
            ..CloudHeader::default()
        })
    }

    fn point<'a>(&self, is_big_endian: bool, bytes_of: impl Fn(&Field) -> &'a [u8]) -> CloudPoint {
        let mut point = CloudPoint::default();
        for field in &self.fields {
            let bits = field.scalar.bits(bytes_of(field), is_big_endian);
            field.put(field.scalar.value(bits), bits, &mut point);
        }
        point
    }

    pub fn scan_binary(&self, body: &mut Body, count: u64, is_big_endian: bool, sink: CloudSink) -> Result<()> {
        check_room(count, self.bytes, body.bytes_left()?)?;
        let mut record = vec![0; self.bytes];
        (0..count).try_for_each(|_| {
            body.source.read_exact(&mut record)?;
            sink(&self.point(is_big_endian, |field| &record[field.offset..]))
        })
    }

    /// From bytes that hold all of one field, then all of the next.
    pub fn scan_columns(&self, bytes: &[u8], sink: CloudSink) -> Result<()> {
        let count = bytes.len() / self.bytes;
        (0..count)
            .try_for_each(|row| sink(&self.point(false, |field| &bytes[field.offset * count + field.width * row..])))
    }

    pub fn scan_text(&self, body: &mut Body, count: u64, sink: CloudSink) -> Result<()> {
        check_room(count, 2 * self.words, body.bytes_left()? + 1)?;
        for row in 0..count {
            let cut_short = || format!("its header promises {count} points, but it ends after {row}; is it cut short?");
            let point = self.parse(body.line()?.with_context(cut_short)?);
            sink(&point.with_context(|| format!("line {}", body.lines))?)?;
        }
        Ok(())
    }

    fn parse(&self, line: &str) -> Result<CloudPoint> {
        let (mut point, mut fields, mut found) = (CloudPoint::default(), self.fields.iter().peekable(), 0);
        for word in line.split_ascii_whitespace() {
            if let Some(field) = fields.next_if(|field| field.word == found) {
                let value =
                    if field.scalar == Scalar::Float(4) { word.parse::<f32>().map(f64::from) } else { word.parse() };
                let value = value.ok().with_context(|| format!("{word:.40} is not a number such as -1.25"))?;
                // A packed colour is printed as a whole number by newer programs, and as a float by older ones.
                let whole = (field.role == Role::PackedColour).then(|| word.parse::<i64>().ok()).flatten();
                field.put(value, whole.map_or((value as f32).to_bits().into(), |whole| whole as u64), &mut point);
            }
            found += 1;
        }
        ensure!(found == self.words, "it has {found} numbers, where the header promises {}", self.words);
        Ok(point)
    }
}

/// Refuses a count that the rest of the file has no room for.
pub fn check_room(count: u64, least_bytes_each: usize, bytes_left: u64) -> Result<()> {
    let most = bytes_left / least_bytes_each.max(1) as u64;
    ensure!(count <= most, "its header promises {count} points, but it has room for only {most}; is it cut short?");
    Ok(())
}

/// A file that starts with lines of text.
pub struct Body {
    pub source: Source,
    bytes: u64,
    lines: usize,
    line: Vec<u8>,
}

impl Body {
    pub fn new(mut source: Source, bytes: u64) -> Result<Self> {
        match source.fill_buf()? {
            [0xEF, 0xBB, 0xBF, ..] => source.consume(3),
            [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [1..=0x7F, 0, _, 0, ..] | [0, 1..=0x7F, 0, ..] => {
                bail!("it was saved as UTF-16; save it as UTF-8")
            }
            start if start.contains(&b'\r') && !start.contains(&b'\n') && start.is_ascii() => {
                bail!("its lines end in CR alone; save it with LF or CRLF")
            }
            _ => {}
        }
        Ok(Self { source, bytes, lines: 0, line: Vec::new() })
    }

    pub fn bytes_left(&mut self) -> Result<u64> {
        Ok(self.bytes.saturating_sub(self.source.stream_position()?))
    }

    /// The next line that is not blank, trimmed.
    pub fn line(&mut self) -> Result<Option<&str>> {
        loop {
            self.line.clear();
            let len = (&mut self.source).take(MOST_BYTES as u64).read_until(b'\n', &mut self.line)?;
            self.lines += 1;
            ensure!(len < MOST_BYTES, "line {} is longer than the limit of 1 MB", self.lines);
            if len == 0 {
                return Ok(None);
            }
            if !self.line.trim_ascii().is_empty() {
                // Comments come in every encoding.
                self.line.iter_mut().filter(|byte| !byte.is_ascii()).for_each(|byte| *byte = b'?');
                return Ok(Some(str::from_utf8(self.line.trim_ascii())?));
            }
        }
    }

    /// The words of each line of the header, up to the one that starts with `last`.
    pub fn header(&mut self, last: &str) -> Result<Vec<Vec<String>>> {
        let mut lines: Vec<Vec<String>> = Vec::new();
        while lines.last().is_none_or(|words| !words[0].eq_ignore_ascii_case(last)) {
            let is_too_long = lines.len() >= MOST_HEADER_LINES || self.bytes - self.bytes_left()? > MOST_BYTES as u64;
            ensure!(
                !is_too_long,
                "its header has no {last} line within the limit of {MOST_HEADER_LINES} lines and 1 MB"
            );
            let line = self.line()?.with_context(|| {
                format!("its header has no {last} line; is it the kind of file that its name says?")
            })?;
            lines.push(line.split_ascii_whitespace().map(String::from).collect());
        }
        Ok(lines)
    }
}

/// Writes a record's numbers one at a time.
pub struct RecordWriter<'a> {
    layout: &'a CloudLayout,
    bytes: Vec<u8>,
}

impl<'a> RecordWriter<'a> {
    pub fn new(layout: &'a CloudLayout) -> Self {
        Self { layout, bytes: Vec::new() }
    }

    /// Starts with the position and the intensity.
    pub fn start(&mut self, point: &CloudPoint) -> Result<()> {
        self.bytes.clear();
        for value in point.xyz_m {
            match self.layout.is_double {
                true => self.number(value, &value.to_le_bytes())?,
                false => self.number(value as f32, &(value as f32).to_le_bytes())?,
            }
        }
        self.layout.full_intensity.map_or(Ok(()), |_| self.number(point.intensity, &point.intensity.to_le_bytes()))
    }

    pub fn number(&mut self, value: impl std::fmt::Display, bytes: &[u8]) -> Result<()> {
        if self.layout.encoding != Encoding::Ascii {
            return Ok(self.bytes.write_all(bytes)?);
        }
        Ok(write!(self.bytes, "{value} ")?)
    }

    pub fn finish(&mut self) -> &[u8] {
        if let (Encoding::Ascii, Some(last)) = (self.layout.encoding, self.bytes.last_mut()) {
            *last = b'\n';
            // PCL knows only `nan`.
            self.bytes.make_ascii_lowercase();
        }
        &self.bytes
    }
}

/// Writes a header, then a body that gives its count, then the header again with that count. `header` is also given
/// spaces to put in a comment, which keep its length the same.
pub fn write_counted(
    file: &mut Target,
    header: impl Fn(u64, &str) -> String,
    body: impl FnOnce(&mut Target) -> Result<u64>,
) -> Result<()> {
    let longest = header(u64::MAX, "");
    file.write_all(longest.as_bytes())?;
    let count = body(file)?;
    file.rewind().context("the count is written last, so this must be a file and not a pipe")?;
    Ok(file.write_all(header(count, &" ".repeat(longest.len() - header(count, "").len())).as_bytes())?)
}
