//! The voxel maps of the Moving AI benchmarks, and lists of queries.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::octree::MOST_VOXELS;
use super::read_text;
use crate::geometry::Vec3;
use crate::occupancy::{Voxel, VoxelGrid};

const MOST_MAP_BYTES: u64 = 1_000_000_000;
const MOST_QUERY_BYTES: u64 = 100_000_000;
const LONGEST_VOXELS: i32 = 65_536;

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split([' ', '\t', ',', ';']).map(|word| word.trim_matches('"')).filter(|word| !word.is_empty())
}

/// The lines that say anything, with their numbers.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines()).filter(|(_, line)| words(line).next().is_some_and(|word| !word.starts_with('#')))
}

fn triple<'a>(mut words: impl Iterator<Item = &'a str>) -> Option<Voxel> {
    let mut next = || words.next()?.parse().ok();
    let voxel = [next()?, next()?, next()?];
    words.next().is_none().then_some(voxel)
}

/// `voxel X Y Z`, then a blocked voxel on each line. All others are free, and each is a metre across.
pub fn read_voxel_map(path: &Path) -> Result<VoxelGrid> {
    let text = read_text(path, MOST_MAP_BYTES)?;
    let parse = || {
        let mut lines = lines(&text);
        let mut header = words(lines.next().unwrap_or_default().1);
        let size = header.next().filter(|word| word.eq_ignore_ascii_case("voxel")).and_then(|_| triple(header));
        let size = size.context("it does not start with `voxel X Y Z`; give a .3dmap, a .bt or a map_server .yaml")?;
        let voxels = f64::from(size[0].max(64)) * f64::from(size[1]) * f64::from(size[2]);
        ensure!(
            voxels <= MOST_VOXELS && size.iter().all(|side| (1..=LONGEST_VOXELS).contains(side)),
            "its size must be 1 to {LONGEST_VOXELS} a side, and at most {MOST_VOXELS} voxels"
        );
        let mut grid = VoxelGrid::unknown(1.0, [0; 3], size);
        for (number, line) in lines {
            let voxel = triple(words(line)).filter(|&voxel| grid.occupied.contains(voxel));
            grid.occupied.put(voxel.with_context(|| format!("line {number} is not a voxel within {size:?}"))?, true);
        }
        grid.free.invert_from(&grid.occupied);
        Ok(grid)
    };
    parse().with_context(|| format!("cannot read the map {}", path.display()))
}

/// A start and a goal on each line, of `width` numbers each; what follows them is ignored, as are headers.
/// A Moving AI scenario file starts with `version`, and names voxels, so their centres are given.
pub fn read_queries(path: &Path, width: usize) -> Result<Vec<[Vec3; 2]>> {
    let (text, mut queries) = (read_text(path, MOST_QUERY_BYTES)?, Vec::new());
    let is_scenario = lines(&text).next().is_some_and(|(_, line)| line.trim().to_lowercase().starts_with("version"));
    let offset = if is_scenario { 0.5 } else { 0.0 };
    for (number, line) in lines(&text) {
        let numbers: Vec<f64> =
            words(line).map_while(|word| word.parse().ok().filter(|x: &f64| x.is_finite())).collect();
        // Between semicolons or tabs, a comma is a decimal one, and would make two numbers of one.
        let has_decimal_commas = line.contains([';', '\t']) && line.contains(',');
        let has_empty_cell = [",,", ";;"].iter().any(|gap| line.trim_matches([',', ';']).contains(gap));
        if queries.is_empty()
            && numbers.is_empty()
            && words(line).filter(|word| word.parse::<f64>().is_ok()).count() < width
        {
            continue;
        } else if numbers.len() < 2 * width || has_decimal_commas || has_empty_cell {
            bail!(
                "{}, line {number}: write a start and a goal of {width} numbers each, with decimal points",
                path.display()
            );
        }
        let place = |at: usize| Vec3::from_fn(|axis, _| if axis < width { numbers[at + axis] + offset } else { 0.0 });
        queries.push([place(0), place(width)]);
    }
    ensure!(!queries.is_empty(), "{} holds no queries", path.display());
    Ok(queries)
}
