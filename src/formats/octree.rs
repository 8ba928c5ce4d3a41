//! OctoMap's `.bt` files: a text header, then the tree depth first, with two bits for each child of a node.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::input::read_bytes;
use super::write_whole;
use crate::occupancy::{BLOCK, Bits, Voxel, VoxelGrid, VoxelMap};

const MAGIC: &str = "# Octomap OcTree binary file";
const DEPTH: u32 = 16;
/// The key of the voxel that starts at the origin.
const CENTRE: i32 = 1 << (DEPTH - 1);
const MOST_BYTES: u64 = 500_000_000;
/// Of the box round a map that is read.
const MOST_VOXELS: u64 = 4_000_000_000;
const LONGEST_VOXELS: i32 = 1 << DEPTH;
/// The bits of a word of [`Bits`], to which its rows are rounded up.
const WORD_VOXELS: i32 = 64;

const UNKNOWN: u16 = 0;
const FREE: u16 = 1;
const OCCUPIED: u16 = 2;
const INNER: u16 = 3;
/// The low bit of each child's code.
const EVERY_CHILD: u16 = 0x5555;

/// The occupied and the free voxels of each row of a block.
type Rows = [[u16; 2]; BLOCK * BLOCK];

fn child_corner(corner: Voxel, child: usize, level: u32) -> Voxel {
    [0, 1, 2].map(|axis| corner[axis] + ((child as i32 >> axis & 1) << (level - 1)))
}

/// Writes the node of `2^level` voxels a side, and gives what its parent is to say of it.
fn encode(blocks: &[&(Voxel, Rows)], corner: Voxel, level: u32, out: &mut Vec<u16>) -> u16 {
    let Some((_, rows)) = blocks.first() else { return UNKNOWN };
    if level == 0 {
        let [x, y, z] = corner.map(|key| key as usize % BLOCK);
        let [occupied, free] = rows[z * BLOCK + y].map(|bits| bits >> x & 1);
        return occupied * OCCUPIED + free * FREE;
    }
    let own = out.len();
    out.push(0);
    for child in 0..8 {
        let corner = child_corner(corner, child, level);
        let code = if 1 << level > BLOCK {
            let is_inside = |key: &Voxel| (0..3).all(|axis| (key[axis] ^ corner[axis]) >> (level - 1) == 0);
            let inside: Vec<_> = blocks.iter().copied().filter(|(key, _)| is_inside(key)).collect();
            encode(&inside, corner, level - 1, out)
        } else {
            encode(blocks, corner, level - 1, out)
        };
        out[own] |= code << (2 * child);
    }
    // Eight equal leaves are one, except at the root.
    match [UNKNOWN, FREE, OCCUPIED].into_iter().find(|code| code * EVERY_CHILD == out[own]) {
        Some(code) if level < DEPTH || code == UNKNOWN => {
            out.truncate(own);
            code
        }
        _ => INNER,
    }
}

pub fn write_octree(path: &Path, map: &VoxelMap) -> Result<()> {
    let keyed = |(place, rows): (Voxel, Rows)| (place.map(|along| along * BLOCK as i32 + CENTRE), rows);
    let blocks: Vec<_> = map.blocks().map(keyed).collect();
    ensure!(
        blocks.iter().all(|(key, _)| key.iter().all(|key| (0..2 * CENTRE).contains(key))),
        "a .bt file reaches {:.0} m from the origin at this voxel size, and the map goes farther; give poses that start near 0",
        f64::from(CENTRE) * map.voxel_m
    );
    let mut words = Vec::new();
    encode(&blocks.iter().collect::<Vec<_>>(), [0; 3], DEPTH, &mut words);
    let children: u64 = words.iter().map(|word| u64::from(((word | word >> 1) & EVERY_CHILD).count_ones())).sum();
    write_whole(path, |file| {
        writeln!(file, "{MAGIC}\nid OcTree\nsize {}\nres {}\ndata", children + u64::from(children > 0), map.voxel_m)?;
        Ok(words.iter().try_for_each(|word| file.write_all(&word.to_le_bytes()))?)
    })
}

/// Shows each leaf's first voxel, its side and its code, and gives the number of nodes below this one.
fn decode(data: &mut &[u8], corner: Voxel, level: u32, leaf: &mut dyn FnMut(Voxel, i32, u16)) -> Result<u64> {
    ensure!(level > 0, "its tree is deeper than {DEPTH} levels; the file is damaged");
    let (word, rest) = data.split_first_chunk().context("it ends in the middle of its tree; the file is cut short")?;
    let (word, mut nodes) = (u16::from_le_bytes(*word), 0);
    *data = rest;
    for child in 0..8 {
        let (code, corner) = (word >> (2 * child) & 3, child_corner(corner, child, level));
        nodes += u64::from(code != UNKNOWN);
        match code {
            UNKNOWN => {}
            INNER => nodes += decode(data, corner, level - 1, leaf)?,
            _ => leaf(corner, 1 << (level - 1), code),
        }
    }
    Ok(nodes)
}

/// Gives the box round all that the file knows.
pub fn read_octree(path: &Path) -> Result<VoxelGrid> {
    read_bytes(path, MOST_BYTES, check_start)
        .and_then(|bytes| parse(&bytes))
        .with_context(|| format!("cannot read the map {}", path.display()))
}

fn check_start(start: &[u8]) -> Result<()> {
    let is_full = start.starts_with(b"# Octomap OcTree file");
    ensure!(!is_full, "it is a full .ot tree; make a .bt with OctoMap's convert_octree");
    ensure!(start.starts_with(MAGIC.as_bytes()), "it does not start with `{MAGIC}`");
    Ok(())
}

/// Refuses a box of voxels that is empty, or too large to hold.
pub(super) fn check_box(size: Voxel) -> Result<()> {
    let has_usable_sides = size.iter().all(|side| (1..=LONGEST_VOXELS).contains(side));
    let [x, y, z] = size.map(|side| side as u64);
    ensure!(
        has_usable_sides && x.next_multiple_of(WORD_VOXELS as u64) * y * z <= MOST_VOXELS,
        "it spans {size:?} voxels, and may have 1 to {LONGEST_VOXELS} a side and at most {MOST_VOXELS} in all"
    );
    Ok(())
}

/// Takes the header off the front, and gives a voxel's size and the number of nodes.
fn header(data: &mut &[u8]) -> Result<(f64, u64)> {
    let (mut voxel_m, mut nodes) = (None, None);
    loop {
        let end = data.iter().position(|&byte| byte == b'\n').context("its header has no `data` line")?;
        let line = String::from_utf8_lossy(&data[..end]);
        *data = &data[end + 1..];
        match line.split_whitespace().take(3).collect::<Vec<_>>()[..] {
            ["data"] => break,
            ["res", value] => voxel_m = value.parse::<f64>().ok().filter(|size_m| (1e-4..=1e3).contains(size_m)),
            ["size", value] => nodes = value.parse::<u64>().ok(),
            _ => {}
        }
    }
    voxel_m.zip(nodes).context("its header needs a `size` and a `res` in metres")
}

fn parse(mut data: &[u8]) -> Result<VoxelGrid> {
    let (voxel_m, nodes) = header(&mut data)?;
    ensure!(nodes > 0, "it is empty");
    let (mut low, mut high) = ([i32::MAX; 3], [i32::MIN; 3]);
    let found = 1 + decode(&mut { data }, [-CENTRE; 3], DEPTH, &mut |corner, side, _| {
        low = [0, 1, 2].map(|axis| low[axis].min(corner[axis]));
        high = [0, 1, 2].map(|axis| high[axis].max(corner[axis] + side));
    })?;
    ensure!(found == nodes, "its header says {nodes} nodes and its tree has {found}; the file is damaged");
    ensure!(low[0] < high[0], "it is empty");
    let size = [0, 1, 2].map(|axis| high[axis] - low[axis]);
    check_box(size)?;

    let mut grid = VoxelGrid::unknown(voxel_m, low, size);
    decode(&mut data, [-CENTRE; 3], DEPTH, &mut |corner, side, code| {
        let bits = if code == FREE { &mut grid.free } else { &mut grid.occupied };
        fill_cube(bits, [0, 1, 2].map(|axis| corner[axis] - low[axis]), side);
    })?;
    Ok(grid)
}

/// A word at a time, since two bits of a file can stand for a billion voxels.
fn fill_cube(bits: &mut Bits, [x, y, z]: Voxel, side: i32) {
    for (y, z) in (z..z + side).flat_map(|z| (y..y + side).map(move |y| (y, z))) {
        let row = bits.row_mut(y, z);
        for word in x / WORD_VOXELS..=(x + side - 1) / WORD_VOXELS {
            let [from, to] = [x, x + side].map(|end| (end - word * WORD_VOXELS).clamp(0, WORD_VOXELS));
            row[word as usize] |= u64::MAX >> (WORD_VOXELS - (to - from)) << from;
        }
    }
}
