//! Reads the data section from front to back.

use std::collections::BTreeMap;
use std::io::BufRead;

use anyhow::Result;

use super::{CHANNEL, CHUNK, DATA_END, FOOTER, MESSAGE, METADATA, OWN_METADATA, SCHEMA, VERSION_KEY};
use crate::formats::messages::{Ending, Entry, EntrySink, Fields, LATEST_NS, Topic, fill, unpack};
use crate::geometry::Stamp;

/// The version of a recording of ours, from the first records of a file.
pub fn format_version(records: &[u8]) -> Option<String> {
    let mut fields = Fields(records);
    let (_, header_len) = (fields.array::<1>()?, fields.u64()?);
    fields.0.split_off(..header_len as usize)?;
    let ([opcode], _, name) = (fields.array()?, fields.u64()?, fields.text()?);
    let mut entries = Fields(fields.sized().filter(|_| opcode == METADATA && name == OWN_METADATA)?);
    std::iter::from_fn(|| entries.text().zip(entries.text())).find(|(key, _)| key == VERSION_KEY).map(|entry| entry.1)
}

/// Reads what follows the magic.
pub fn read(source: &mut dyn BufRead, take: EntrySink) -> Result<Ending> {
    Reader::default().read_records(source, false, take)
}

#[derive(Default)]
struct Reader {
    schemas: BTreeMap<u16, String>,
    channels: BTreeMap<u16, Topic>,
}

impl Reader {
    fn channel(&self, mut fields: Fields) -> Option<(u16, Topic)> {
        let (id, type_name) = (fields.u16()?, self.schemas.get(&fields.u16()?).cloned().unwrap_or_default());
        Some((id, Topic { name: fields.text()?, type_name, encoding: fields.text()? }))
    }

    fn message<'a>(&'a self, mut fields: Fields<'a>) -> Option<Entry<'a>> {
        let (topic, _sequence) = (self.channels.get(&fields.u16()?)?, fields.u32()?);
        let [logged, published] = [fields.u64()?, fields.u64()?].map(|ns| Stamp(ns.min(LATEST_NS) as i64));
        Some(Entry { topic, logged, published, data: fields.0 })
    }

    fn read_records(&mut self, source: &mut dyn BufRead, is_in_chunk: bool, take: EntrySink) -> Result<Ending> {
        let (mut prefix, mut body) = ([0; 9], Vec::new());
        while !source.fill_buf()?.is_empty() {
            if source.read_exact(&mut prefix).is_err() {
                return Ok(Ending::CutShort);
            }
            let [opcode, len @ ..] = prefix;
            if let Err(ending) = fill(source, u64::from_le_bytes(len), &mut body) {
                return Ok(ending);
            }
            let mut fields = Fields(&body);
            match opcode {
                // A power cut can leave zeros at the end of a file.
                0 => return Ok(Ending::CutShort),
                DATA_END | FOOTER => return Ok(Ending::Whole),
                SCHEMA => self.schemas.extend(fields.u16().zip(fields.text())),
                CHANNEL => self.channels.extend(self.channel(fields)),
                MESSAGE => {
                    let flow = self.message(fields).map(&mut *take).transpose()?;
                    if flow.is_some_and(|flow| flow.is_break()) {
                        return Ok(Ending::Stopped);
                    }
                }
                CHUNK if !is_in_chunk => {
                    let ending = match chunk(fields)? {
                        Ok(records) => self.read_records(&mut &records[..], true, take)?,
                        Err(ending) => ending,
                    };
                    if ending != Ending::Whole {
                        return Ok(ending);
                    }
                }
                _ => {}
            }
        }
        Ok(if is_in_chunk { Ending::Whole } else { Ending::CutShort })
    }
}

/// The records of a chunk, or why they are lost.
fn chunk(mut fields: Fields) -> Result<Result<Vec<u8>, Ending>> {
    let mut parts = || {
        let (_times, len, crc, compression) = (fields.array::<16>()?, fields.u64()?, fields.u32()?, fields.sized()?);
        let packed_len = fields.u64()?;
        Some((len, crc, compression, fields.0.get(..packed_len as usize)?))
    };
    let Some((len, crc, compression, packed)) = parts() else { return Ok(Err(Ending::CutShort)) };
    // A checksum of 0 means none.
    let checked = |records: Vec<u8>| (crc == 0 || crc == crc32fast::hash(&records)).then_some(records);
    Ok(unpack(compression, packed, len)?.and_then(|records| checked(records).ok_or(Ending::CutShort)))
}
