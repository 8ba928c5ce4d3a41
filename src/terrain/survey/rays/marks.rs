//! Writes what one ray has found into the cells that it crosses. Places are steps along it.

use super::stops::Stop;
use crate::terrain::survey::{Columns, Lattice, seen};

/// How much of what lies beyond an edge is marked, besides the first cell.
const BRINK_M: f32 = 0.3;

pub struct Marks<'a> {
    cells: &'a [i32],
    seen: &'a mut [u8],
    ground_m: &'a mut [f32],
    row_cells: usize,
    /// This ray's, from 2 up.
    number: u32,
    suspected_by: &'a mut [u32],
}

impl<'a> Marks<'a> {
    pub fn new(
        cells: &'a [i32],
        columns: &'a mut Columns,
        lattice: &Lattice,
        number: u32,
        suspected_by: &'a mut [u32],
    ) -> Self {
        let (seen, ground_m) = (&mut columns.seen[..], &mut columns.ground_m[..]);
        Self { cells, seen, ground_m, row_cells: lattice.fine.size[0], number, suspected_by }
    }

    pub fn steps(&self) -> usize {
        self.cells.len()
    }

    /// Whether it passed between two cells of a ring that touch only at a corner, or through a lost return.
    pub fn has_slipped(&self, from: usize, to: usize) -> bool {
        let is_ground = |cell: usize| self.seen.get(cell).is_some_and(|flags| flags & seen::GROUND != 0);
        let inner = self.cells.get(from + 2..to - 1).unwrap_or_default();
        inner.iter().map(|&cell| cell as usize).any(|cell| {
            [1, self.row_cells].into_iter().any(|side| is_ground(cell + side) || is_ground(cell.wrapping_sub(side)))
        })
    }

    /// Notes that a hole is suspected over some steps, and says whether the ray before suspected one there too.
    pub fn confirms(&mut self, first: usize, last: usize) -> bool {
        let steps = self.suspected_by.get_mut(first..=last).unwrap_or_default();
        let is_confirmed = steps.contains(&(self.number - 1));
        steps.fill(self.number);
        is_confirmed
    }

    pub fn at(&mut self, step: usize, flags: u8) {
        self.seen[self.cells[step] as usize] |= flags;
    }

    #[inline(always)]
    pub fn between(&mut self, from: usize, to: usize, flags: u8) {
        for &cell in self.cells.get(from + 1..to).unwrap_or_default() {
            self.seen[cell as usize] |= flags;
        }
    }

    /// Marks the first cells past a place, as the brink of what is beyond.
    pub fn brink(&mut self, from: usize, to: usize, step_m: f32, flags: u8) {
        self.between(from, to.min(from + 2 + (BRINK_M / step_m) as usize), flags);
    }

    /// Gives the cells between two stops that follow each other a height.
    #[inline(always)]
    pub fn fill(&mut self, from: Stop, to: Stop) {
        let (cells, mut z_m) = (self.cells.get(from.step + 1..to.step).unwrap_or_default(), from.z_m);
        let rise_m = (to.z_m - from.z_m) / (cells.len() as i32 + 1) as f32;
        for &cell in cells {
            z_m += rise_m;
            self.ground_m[cell as usize] = z_m;
            self.seen[cell as usize] |= seen::FILLED;
        }
    }
}
