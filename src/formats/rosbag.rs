//! ROS 1 bags of format 2.0.

use std::collections::BTreeMap;
use std::io::{BufRead, Read};

use anyhow::Result;

use super::messages::{Ending, Entry, EntrySink, Fields, Topic, fill, printable, unpack};
use crate::geometry::{NS_PER_S, Stamp};

const MESSAGE: u8 = 2;
const INDEX: u8 = 4;
const CHUNK: u8 = 5;
const CONNECTION: u8 = 7;
const INDEX_ENTRY_BYTES: u64 = 12;
const MOST_CONNECTIONS: usize = 1 << 16;

/// Reads what follows the first line.
pub(super) fn read(source: &mut dyn BufRead, take: EntrySink) -> Result<Ending> {
    read_records(source, &mut BTreeMap::new(), false, take)
}

/// The value of `name=value` in a header.
fn field<'a>(header: &'a [u8], name: &str) -> Option<Fields<'a>> {
    let mut fields = Fields(header);
    std::iter::from_fn(|| fields.sized())
        .find_map(|field| field.strip_prefix(name.as_bytes())?.strip_prefix(b"="))
        .map(Fields)
}

fn read_len(source: &mut dyn Read) -> Result<u64, Ending> {
    let mut len = [0; 4];
    source.read_exact(&mut len).map_err(|_| Ending::CutShort)?;
    Ok(u32::from_le_bytes(len).into())
}

fn number(header: &[u8], name: &str) -> Option<u32> {
    field(header, name)?.u32()
}

/// Reads a record, and gives its kind.
fn read_record(source: &mut dyn Read, header: &mut Vec<u8>, data: &mut Vec<u8>) -> Result<u8, Ending> {
    let header_len = read_len(source)?;
    fill(source, header_len, header)?;
    let [op] = field(header, "op").and_then(|mut op| op.array()).ok_or(Ending::CutShort)?;
    let mut len = read_len(source)?;
    if op == INDEX {
        // Early releases of ROS stated a wrong length here.
        len = INDEX_ENTRY_BYTES * u64::from(number(header, "count").ok_or(Ending::CutShort)?);
    }
    fill(source, len, data).map(|()| op)
}

/// The records of a chunk, or why they are lost.
fn chunk(header: &[u8], data: &[u8]) -> Result<Result<Vec<u8>, Ending>> {
    match field(header, "compression").zip(number(header, "size")) {
        Some((compression, len)) => unpack(compression.0, data, len.into()),
        None => Ok(Err(Ending::CutShort)),
    }
}

fn connection(header: &[u8], data: &[u8]) -> Option<(u32, Topic)> {
    let (name, type_name) = (printable(field(header, "topic")?.0), printable(field(data, "type")?.0));
    Some((number(header, "conn")?, Topic { name, type_name, encoding: "ros1".into() }))
}

fn message<'a>(header: &[u8], data: &'a [u8], topics: &'a BTreeMap<u32, Topic>) -> Option<Entry<'a>> {
    let mut time = field(header, "time")?;
    let logged = Stamp(i64::from(time.u32()?) * NS_PER_S + i64::from(time.u32()?));
    Some(Entry { topic: topics.get(&number(header, "conn")?)?, logged, published: logged, data })
}

fn read_records(
    source: &mut dyn BufRead,
    topics: &mut BTreeMap<u32, Topic>,
    is_in_chunk: bool,
    take: EntrySink,
) -> Result<Ending> {
    let (mut header, mut data) = (Vec::new(), Vec::new());
    while !source.fill_buf()?.is_empty() {
        match read_record(source, &mut header, &mut data) {
            Ok(CONNECTION) if topics.len() < MOST_CONNECTIONS => topics.extend(connection(&header, &data)),
            Ok(MESSAGE) => {
                let flow = message(&header, &data, topics).map(&mut *take).transpose()?;
                if flow.is_some_and(|flow| flow.is_break()) {
                    return Ok(Ending::Stopped);
                }
            }
            Ok(CHUNK) if !is_in_chunk => {
                let ending = match chunk(&header, &data)? {
                    Ok(records) => read_records(&mut &records[..], topics, true, take)?,
                    Err(ending) => ending,
                };
                if ending != Ending::Whole {
                    return Ok(ending);
                }
            }
            Ok(_) => {}
            Err(ending) => return Ok(ending),
        }
    }
    Ok(Ending::Whole)
}
