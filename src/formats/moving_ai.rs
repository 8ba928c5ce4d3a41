//! The voxel maps of the Moving AI benchmarks, and lists of queries.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::octree::check_box;
use super::{Rows, read_text};
use crate::geometry::Vec3;
use crate::occupancy::{Voxel, VoxelGrid};

const MOST_MAP_BYTES: u64 = 1_000_000_000;
const MOST_QUERY_BYTES: u64 = 100_000_000;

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
    let parse = || -> Result<VoxelGrid> {
        let mut lines = lines(&text);
        let mut header = words(lines.next().unwrap_or_default().1);
        let size = header.next().filter(|word| word.eq_ignore_ascii_case("voxel")).and_then(|_| triple(header));
        let size = size.context("it does not start with `voxel X Y Z`; give a .3dmap, a .bt or a map_server .yaml")?;
        check_box(size)?;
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
    let text = read_text(path, MOST_QUERY_BYTES)?;
    let is_scenario = lines(&text).next().is_some_and(|(_, line)| line.trim().to_lowercase().starts_with("version"));
    let offset = if is_scenario { 0.5 } else { 0.0 };
    let wanted = format!("a start and a goal of {width} numbers each");
    let Rows { header, rows } =
        Rows::parse(&text, [2 * width; 2], &wanted).with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(!rows.is_empty(), "{} holds no queries", path.display());
    ensure!(
        !names_other_axes(&header, width),
        "{}: its header has the columns in another order; write {wanted}, with x first",
        path.display()
    );
    let place = |numbers: &[f64]| Vec3::from_fn(|axis, _| numbers.get(axis).map_or(0.0, |along| along + offset));
    Ok(rows.iter().map(|(_, numbers)| [place(&numbers[..width]), place(&numbers[width..])]).collect())
}

/// Whether a header, such as `start_y, start_x, ...`, names an axis in each column but not the one that is read there.
fn names_other_axes(header: &[&str], width: usize) -> bool {
    let axis = |name: &&str| name.to_lowercase().chars().find_map(|letter| "xyz".find(letter));
    let axes: Vec<_> = header.iter().take(2 * width).map_while(axis).collect();
    axes.len() == 2 * width && axes.iter().enumerate().any(|(column, &axis)| axis != column % width)
}
