//! Log-odds of occupancy, in blocks that exist only where something was seen.

use std::collections::HashMap;

use super::rays::{HIT, MISS};
use super::{Bits, OccupancySettings, Rays, Voxel, VoxelGrid};
use crate::geometry::{Trail, Vec3};

/// Voxels along the side of a block.
pub const BLOCK: usize = 16;
const SIDE: i32 = BLOCK as i32;
/// Log-odds are held in steps of this size. 0 is kept for unknown.
const STEP: f64 = 1.0 / 32.0;
/// Kept for a voxel that only beams with no return have crossed.
const SKY: i8 = -1;

/// Rows along x, by y and then z.
type Block = [[i8; BLOCK]; BLOCK * BLOCK];
/// For each of those rows, a bit for each voxel.
type BlockBits = [u16; BLOCK * BLOCK];

/// How log-odds change.
#[derive(Clone, Copy, Default)]
struct Rule {
    hit: i8,
    miss: i8,
    low: i8,
    high: i8,
    /// The least that a voxel holds after a hit.
    low_after_hit: i8,
}

pub struct VoxelMap {
    pub voxel_m: f64,
    rule: Rule,
    /// Each block's place, in blocks.
    places: Vec<Voxel>,
    blocks: Vec<Block>,
    /// The voxels of each block that rays have reached since it was last aged. It is empty in a map that does not age.
    seen: Vec<BlockBits>,
    does_age: bool,
    by_place: HashMap<Voxel, usize>,
}

/// Takes a row's marks. Standing alone, it compiles to a few vector instructions.
#[inline(never)]
fn update(odds: &mut [i8; BLOCK], marks: &mut [u8; BLOCK], rule: Rule) {
    for x in 0..BLOCK {
        // All ones, or none.
        let (is_hit, is_miss) = (-i8::from(marks[x] == HIT), -i8::from(marks[x] == MISS));
        let low = is_hit & rule.low_after_hit | !is_hit & rule.low;
        let sum = odds[x].saturating_add(is_hit & rule.hit | is_miss & rule.miss).max(low).min(rule.high);
        // A sum steps off the two values that are kept.
        odds[x] = sum.wrapping_add((i8::from(sum == 0) | -i8::from(sum == SKY)) & (is_hit | is_miss));
    }
    *marks = [0; BLOCK];
}

/// A bit for each voxel of a row that is occupied, and one for each that is below even odds.
#[inline(always)]
fn signs(row: &[i8; BLOCK]) -> [u16; 2] {
    const SIGNS: u64 = 0x8080_8080_8080_8080;
    let gather = |signs: u64| ((signs & SIGNS).wrapping_mul(0x0002_0408_1020_4081) >> 56) as u16;
    let row = u128::from_le_bytes(row.map(i8::cast_unsigned));
    let halves = [row as u64, (row >> 64) as u64];
    [halves.map(|odds| ((odds & !SIGNS) + !SIGNS) & !odds), halves].map(|[a, b]| gather(a) | gather(b) << 8)
}

impl VoxelMap {
    /// Memory for `blocks` is taken at once. It grows past that only if nothing is forgotten.
    pub fn new(settings: &OccupancySettings, blocks: usize) -> Self {
        let mut map = Self {
            voxel_m: settings.voxel_m,
            rule: Rule::default(),
            places: Vec::with_capacity(blocks),
            // Written to, so that the first sweeps do not wait for the pages.
            blocks: vec![[[1; BLOCK]; BLOCK * BLOCK]; blocks],
            seen: Vec::new(),
            does_age: false,
            // A table under half full tidies itself in place.
            by_place: HashMap::with_capacity(2 * blocks + 2),
        };
        map.blocks.clear();
        map.retune(settings);
        map
    }

    /// One that notes which voxels rays reach, so that the others can be aged.
    pub fn ageing(settings: &OccupancySettings, blocks: usize) -> Self {
        Self { seen: Vec::with_capacity(blocks), does_age: true, ..Self::new(settings, blocks) }
    }

    /// Takes OctoMap's rule, with these chances.
    pub fn retune(&mut self, settings: &OccupancySettings) {
        let chances = [settings.hit, settings.miss, settings.clamp_low, settings.clamp_high];
        let [hit, miss, low, high] = chances.map(|chance| ((chance / (1.0 - chance)).ln() / STEP).round() as i8);
        self.rule = Rule { hit, miss, low, high, low_after_hit: low };
    }

    /// Makes a hit wipe out all earlier misses, until the next `retune`. By OctoMap's rule, a voxel that was long free
    /// stays free for its first two hits.
    pub fn believe_hits(&mut self) {
        self.rule.low_after_hit = self.rule.hit;
    }

    pub fn bytes(&self) -> usize {
        self.blocks.len() * size_of::<Block>()
    }

    fn block_mut(&mut self, place: Voxel) -> (&mut Block, Option<&mut BlockBits>) {
        let index = *self.by_place.entry(place).or_insert_with(|| {
            self.places.push(place);
            self.blocks.push([[0; BLOCK]; BLOCK * BLOCK]);
            self.seen.extend(self.does_age.then_some([0; BLOCK * BLOCK]));
            self.blocks.len() - 1
        });
        (&mut self.blocks[index], self.seen.get_mut(index))
    }

    /// Forgets the blocks whose places are not wanted.
    pub fn retain(&mut self, is_wanted: impl Fn(Voxel) -> bool) {
        for index in (0..self.places.len()).rev() {
            if !is_wanted(self.places[index]) {
                self.by_place.remove(&self.places.swap_remove(index));
                self.blocks.swap_remove(index);
                if self.does_age {
                    self.seen.swap_remove(index);
                }
                if let Some(moved) = self.places.get(index).and_then(|place| self.by_place.get_mut(place)) {
                    *moved = index;
                }
            }
        }
    }

    pub fn clear(&mut self) {
        self.retain(|_| false);
    }

    /// Makes unknown all that is not occupied.
    pub fn forget_free(&mut self) {
        self.blocks.as_flattened_mut().as_flattened_mut().iter_mut().for_each(|odds| *odds = (*odds).max(0));
    }

    /// Takes in what was last cast. Each voxel changes once, and a hit beats any miss.
    pub fn absorb(&mut self, rays: &mut Rays) {
        let rule = self.rule;
        self.take_marks(rays, |odds, marks, seen| {
            if let Some(seen) = seen {
                *seen |= signs(&marks.map(u8::cast_signed))[0];
            }
            update(odds, marks, rule);
        });
    }

    /// Takes in a cast of beams that met nothing. They say less than any return does, so they change only the unknown.
    pub fn absorb_sky(&mut self, rays: &mut Rays) {
        self.take_marks(rays, |odds, marks, seen| {
            let marks = std::mem::take(marks);
            for (odds, mark) in odds.iter_mut().zip(marks) {
                *odds = if (*odds == 0) & (mark != 0) { SKY } else { *odds };
            }
            // They renew the sky, but not what was measured to be free.
            if let Some(seen) = seen {
                *seen |= signs(&std::array::from_fn(|x| i8::from((odds[x] == SKY) & (marks[x] != 0))))[0];
            }
        });
    }

    /// Makes unknown the free voxels and the sky that no ray has reached since the last call, where `is_lost` holds.
    /// What is occupied stays so.
    pub fn age(&mut self, is_lost: Option<impl Fn(Voxel) -> bool>) {
        for ((place, block), seen) in self.places.iter().zip(&mut self.blocks).zip(&mut self.seen) {
            let seen = std::mem::replace(seen, [0; BLOCK * BLOCK]);
            let Some(is_lost) = &is_lost else { continue };
            for (line, (row, seen)) in (0..).zip(block.iter_mut().zip(seen)) {
                let [y, z] = [place[1] * SIDE + line % SIDE, place[2] * SIDE + line / SIDE];
                for x in Bits::each((signs(row)[1] & !seen).into()).filter(|x| is_lost([place[0] * SIDE + x, y, z])) {
                    row[x as usize] = 0;
                }
            }
        }
    }

    /// Makes unknown the occupied voxels in a trail.
    pub fn erase(&mut self, trail: &Trail) {
        let (block_m, [low_m, high_m]) = (self.voxel_m * BLOCK as f64, trail.bounds_m());
        for (place, block) in self.places.iter().zip(&mut self.blocks) {
            let corner_m = Vec3::from(place.map(f64::from)) * block_m;
            if !(corner_m <= high_m && low_m <= corner_m.add_scalar(block_m)) {
                continue;
            }
            for (line, row) in (0..).zip(block) {
                let centre_m = |x: i32| {
                    Vec3::from([x, line % SIDE, line / SIDE].map(f64::from)).add_scalar(0.5) * self.voxel_m + corner_m
                };
                for x in Bits::each(signs(row)[0].into()).filter(|&x| trail.holds(&centre_m(x))) {
                    row[x as usize] = 0;
                }
            }
        }
    }

    /// Gives `take` each row that has a mark, which it must clear, and its bits in `seen`.
    fn take_marks(&mut self, rays: &mut Rays, take: impl Fn(&mut [i8; BLOCK], &mut [u8; BLOCK], Option<&mut u16>)) {
        let (first, size, marks) = rays.marks();
        let [columns, rows, _] = size.map(|voxels| voxels as usize / BLOCK);
        let (marks, _) = marks.as_chunks_mut::<BLOCK>();
        for z in (0..size[2]).step_by(BLOCK) {
            for (row, column) in (0..rows).flat_map(|row| (0..columns).map(move |column| (row, column))) {
                let corner = (z as usize * rows + row) * BLOCK * columns + column;
                let at = |line: usize| corner + (line / BLOCK * rows * BLOCK + line % BLOCK) * columns;
                let Some(start) = (0..BLOCK * BLOCK).find(|&line| marks[at(line)] != [0; BLOCK]) else { continue };
                let offset = [column as i32, row as i32, z / SIDE];
                let (block, mut seen) = self.block_mut([0, 1, 2].map(|axis| first[axis] / SIDE + offset[axis]));
                for (line, odds) in block.iter_mut().enumerate().skip(start) {
                    let marks = &mut marks[at(line)];
                    if *marks != [0; BLOCK] {
                        take(odds, marks, seen.as_mut().map(|seen| &mut seen[line]));
                    }
                }
            }
        }
    }

    /// Each block's place, and for each of its rows the bits of the occupied voxels and of the free ones.
    pub fn blocks(&self) -> impl Iterator<Item = (Voxel, [[u16; 2]; BLOCK * BLOCK])> {
        self.places.iter().zip(&self.blocks).map(|(&place, block)| (place, block.each_ref().map(signs)))
    }

    /// How many voxels are occupied, and how many free.
    pub fn counts(&self) -> [u64; 2] {
        let rows = self.blocks().flat_map(|(_, rows)| rows);
        rows.fold([0; 2], |sums, row| [0, 1].map(|kind| sums[kind] + u64::from(row[kind].count_ones())))
    }

    /// The first voxel and the size of the box round all blocks.
    pub fn bounds(&self) -> (Voxel, Voxel) {
        let along = |axis: usize| self.places.iter().map(move |place| place[axis] * SIDE);
        let first = [0, 1, 2].map(|axis| along(axis).min().unwrap_or(0));
        (first, [0, 1, 2].map(|axis| along(axis).max().unwrap_or(0) + SIDE - first[axis]))
    }

    /// Fills a grid, which starts at `first` and is made of whole blocks.
    pub fn draw(&self, first: Voxel, grid: &mut VoxelGrid) {
        let size = grid.free.size();
        (grid.first, grid.voxel_m) = (first, self.voxel_m);
        let mut layers = [&mut grid.occupied, &mut grid.free, &mut grid.sky];
        layers.iter_mut().for_each(|bits| bits.reset(size));
        for (place, block) in self.places.iter().zip(&self.blocks) {
            let [x, y, z] = [0, 1, 2].map(|axis| place[axis] * SIDE - first[axis]);
            if !layers[0].contains([x, y, z]) {
                continue;
            }
            for (line, row) in (0..).zip(block).filter(|(_, row)| **row != [0; BLOCK]) {
                let [occupied, clear] = signs(row);
                // Only `SKY` loses its sign by one step up.
                let free = clear & signs(&row.map(|odds| odds.wrapping_sub(SKY)))[1];
                for (bits, run) in layers.iter_mut().zip([occupied, free, clear & !free]) {
                    bits.row_mut(y + line % SIDE, z + line / SIDE)[x as usize / 64] |= u64::from(run) << (x % 64);
                }
            }
        }
    }
}
