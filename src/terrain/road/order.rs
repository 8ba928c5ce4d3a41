//! The order in which the road is grown.

use super::blocks::Blocks;
use crate::geometry::small_integer;

/// The road grows this many times as fast along the vehicle's heading as across it.
const ALONG_PER_ACROSS: f32 = 4.0;
/// The number of distances that the sort tells apart.
const STAGES: usize = 2048;

/// The blocks from the vehicle outward. They come sooner along its heading than across it, so that the ground at the
/// side is compared with the middle of the road beside it, and not with the sidewalk before it.
pub struct Order {
    pub blocks: Vec<u32>,
    stage: Vec<u16>,
    firsts: Vec<u32>,
}

impl Order {
    pub fn new(blocks: usize) -> Self {
        Self { blocks: Vec::with_capacity(blocks), stage: vec![0; blocks], firsts: vec![0; STAGES + 1] }
    }

    /// A counting sort of the blocks that are not at a side of the grid.
    #[inline(always)]
    pub fn sort(&mut self, blocks: &Blocks) {
        let (columns, side_m, across) = (blocks.columns(), blocks.side_m(), ALONG_PER_ACROSS);
        let stages_per_m = (STAGES - 1) as f32 / (across * side_m * columns as f32);
        let [first_x, first_y] = blocks.centre_m(0);
        for (row, stages) in self.stage.chunks_exact_mut(columns).enumerate() {
            for (column, stage) in stages.iter_mut().enumerate() {
                let at_m = [first_x + column as i32 as f32 * side_m, first_y + row as i32 as f32 * side_m];
                let [ahead_m, left_m] = blocks.lattice.ahead_and_left_m(at_m);
                let distance_m = (ahead_m * ahead_m + across * across * left_m * left_m).sqrt();
                *stage = (small_integer(distance_m * stages_per_m) as u16).min(STAGES as u16 - 1);
            }
        }
        let inner = || (1..columns - 1).flat_map(|row| row * columns + 1..(row + 1) * columns - 1);
        self.firsts.fill(0);
        inner().for_each(|block| self.firsts[usize::from(self.stage[block]) + 1] += 1);
        (1..=STAGES).for_each(|stage| self.firsts[stage] += self.firsts[stage - 1]);
        self.blocks.resize(self.firsts[STAGES] as usize, 0);
        inner().for_each(|block| {
            let next = &mut self.firsts[usize::from(self.stage[block])];
            self.blocks[*next as usize] = block as u32;
            *next += 1;
        });
    }
}
