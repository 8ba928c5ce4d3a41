//! The compressed records of a LAZ file.

use std::cell::Cell;
use std::io::{Read, Seek, SeekFrom};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use ::laz::laszip::ChunkTable;
use ::laz::{LasZipCompressor, LasZipDecompressor, LazItemRecordBuilder, LazItemType, LazVlr};
use anyhow::{Context, Result, anyhow, ensure};

use super::{Source, Target};

/// The owner and number of the variable-length record that says how the points are compressed.
pub const OWNER: &str = "laszip encoded";
pub const RECORD: u16 = 22204;
/// Two of the methods. Items have layers from their version 3 on.
const UNCHUNKED: u8 = 1;
const LAYERED: u8 = 3;
const FIRST_LAYERED_VERSION: u16 = 3;
/// The decompressor keeps some kilobytes for each byte of a point, and a whole chunk and the table of them in memory.
const MOST_POINT_BYTES: usize = 1024;
const MOST_CHUNK_BYTES: u64 = 1_000_000_000;
const MOST_CHUNKS: u64 = 10_000_000;
const DAMAGED: &str =
    "its compressed data is damaged, or holds fewer points than its header promises; is it cut short?";

type RecordSink<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

fn settings_for(point_format: u8) -> Result<LazVlr> {
    Ok(LazVlr::from_laz_items(LazItemRecordBuilder::default_for_point_format_id(point_format, 0)?))
}

/// The contents of that record.
pub fn settings(point_format: u8) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    settings_for(point_format)?.write_to(&mut bytes)?;
    Ok(bytes)
}

pub fn compress(file: &mut Target, point_format: u8, fill: impl FnOnce(RecordSink) -> Result<()>) -> Result<()> {
    let mut compressor = LasZipCompressor::new(file, settings_for(point_format)?)?;
    fill(&mut |record| Ok(compressor.compress_one(record)?))?;
    Ok(compressor.done()?)
}

fn number_at<const N: usize>(source: &mut Source, place: u64) -> Result<u64> {
    let mut bytes = [0; 8];
    source.seek(SeekFrom::Start(place)).and_then(|_| source.read_exact(&mut bytes[..N])).context(DAMAGED)?;
    Ok(u64::from_le_bytes(bytes))
}

/// The decompressor allocates whatever the file's counts ask for, so they are held against its size first.
fn check_chunks(source: &mut Source, bytes: u64, settings: &LazVlr, is_layered: bool, count: u64) -> Result<()> {
    let start = source.stream_position()?;
    let mut table = number_at::<8>(source, start)?;
    if table as i64 <= start as i64 {
        // A writer that could not seek leaves the table's place at the end.
        table = number_at::<8>(source, bytes - 8)?;
    }
    if table as i64 > start as i64 {
        let chunks = number_at::<4>(source, table + 4)?;
        let has_room = settings.uses_variable_size_chunks() || count <= chunks * u64::from(settings.chunk_size());
        ensure!(chunks <= MOST_CHUNKS.min(bytes / settings.items_size()) && has_room, DAMAGED);
    }
    if is_layered {
        source.seek(SeekFrom::Start(start))?;
        let table = ChunkTable::read_from(&mut *source, settings).context(DAMAGED)?;
        check_layers(source, [start + 8, bytes], settings, &table, count)?;
    }
    source.seek(SeekFrom::Start(start))?;
    Ok(())
}

/// Walks the chunks as the decompressor will, which takes from each as many points as the table says.
fn check_layers(
    source: &mut Source,
    [mut place, end]: [u64; 2],
    settings: &LazVlr,
    table: &ChunkTable,
    count: u64,
) -> Result<()> {
    let layers = settings.items().iter().map(|item| match item.item_type() {
        LazItemType::Point14 => 9,
        LazItemType::RGBNIR14 => 2,
        LazItemType::Byte14(extra_bytes) => extra_bytes.into(),
        _ => 1,
    });
    let (layers, mut left, mut entries): (u64, _, _) = (layers.sum(), count, table.as_ref().iter());
    while left > 0 {
        // A chunk is one plain record, a count, the size of each layer, and the layers.
        let taken = entries.next().context(DAMAGED)?.point_count.min(left);
        place += settings.items_size();
        let held = number_at::<4>(source, place)?;
        let sizes = (1..=layers).map(|layer| number_at::<4>(source, place + 4 * layer)).sum::<Result<u64>>()?;
        (left, place) = (left - taken, place + 4 + 4 * layers + sizes);
        ensure!(place <= end && (1..=held).contains(&taken), DAMAGED);
        ensure!(sizes <= MOST_CHUNK_BYTES, "a chunk of it is over the limit of 1 GB");
    }
    Ok(())
}

/// The decompressor trusts its input, and damage can take it out of bounds. That is the file's fault, so the panic is
/// not shown.
fn with_panics_as_damage(work: impl FnOnce() -> Result<()>) -> Result<()> {
    static HOOK: Once = Once::new();
    thread_local!(static IS_AT_WORK: Cell<bool> = const { Cell::new(false) });
    HOOK.call_once(|| {
        let show = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_AT_WORK.get() || info.location().is_some_and(|place| place.file().starts_with("src/")) {
                show(info);
            }
        }));
    });
    IS_AT_WORK.set(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    IS_AT_WORK.set(false);
    result.unwrap_or_else(|_| Err(anyhow!(DAMAGED)))
}

/// Gives `take` the first `count` records, from where `source` stands in a file of `bytes`.
pub fn decompress(
    source: &mut Source,
    bytes: u64,
    settings: &[u8],
    count: u64,
    record_bytes: usize,
    take: RecordSink,
) -> Result<()> {
    let (method, settings) = (settings.first().copied(), LazVlr::from_buffer(settings).context(DAMAGED)?);
    let true_size = |kind| LazItemRecordBuilder::new().add_item(kind).build()[0].size();
    let has_true_sizes = settings.items().iter().all(|item| item.size() == true_size(item.item_type()));
    let size: usize = settings.items().iter().map(|item| usize::from(item.size())).sum();
    ensure!(has_true_sizes && size == record_bytes, "its header and its compression disagree on a point's size");
    ensure!(record_bytes <= MOST_POINT_BYTES, "its points are over the limit of {MOST_POINT_BYTES} bytes for LAZ");
    if count == 0 {
        return Ok(());
    }
    let is_layered = method == Some(LAYERED);
    ensure!(settings.items().iter().all(|item| (item.version() >= FIRST_LAYERED_VERSION) == is_layered), DAMAGED);
    with_panics_as_damage(|| {
        if method != Some(UNCHUNKED) {
            check_chunks(source, bytes, &settings, is_layered, count)?;
        }
        let mut decompressor = LasZipDecompressor::new(source, settings).context(DAMAGED)?;
        let mut record = vec![0; record_bytes];
        (0..count)
            .try_for_each(|_| decompressor.decompress_one(&mut record).context(DAMAGED).and_then(|()| take(&record)))
    })
}
