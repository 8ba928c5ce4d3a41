//! Each point's cell, and its height in whole millimetres, which is quicker to compare. Points that follow each other
//! in one cell are gathered into a run, and most later work is done once for the run.

use std::ops::Range;

use super::heights::Heights;
use super::{COARSE_CELLS, Lattice};
use crate::geometry::lanes::*;
use crate::geometry::{Points, Simd, vectorised};

const HEIGHT_LIMIT_MM: f32 = 30_000.0;

/// The runs as columns, padded with empty runs in the unused cell. None is longer than a vector.
#[derive(Clone, Copy)]
pub struct Runs<'a> {
    pub len: usize,
    /// The number of each one's first point.
    pub first: &'a [i32],
    /// In the lattice's one series.
    pub cell: &'a [i32],
    /// In the coarse grid, or one past its end.
    pub coarse: &'a [i32],
    /// As [`Heights`].
    pub heights: &'a [i32],
    /// The sum of the heights of all the points up to each run's last. It wraps.
    pub sum_mm: &'a [i32],
}

impl Runs<'_> {
    #[inline(always)]
    pub fn points(&self, run: usize) -> Range<usize> {
        self.first[run] as usize..self.first[run + 1] as usize
    }
}

#[derive(Default)]
pub struct Bins {
    /// One for each point, and then some up to a whole vector.
    pub z_mm: Vec<i16>,
    pub points: usize,
    firsts: Rows<1>,
    rest: Rows<4>,
}

impl Bins {
    pub fn reserve(&mut self, points: usize) {
        self.z_mm.reserve(points + LANES);
        self.firsts.restart(points);
        self.rest.restart(points);
    }

    #[inline(always)]
    pub fn runs(&self) -> Runs<'_> {
        let ([first], [cell, coarse, heights, sum_mm]) = (self.firsts.padded(), self.rest.padded());
        Runs { len: self.rest.count(), first, cell, coarse, heights, sum_mm }
    }

    /// Points that are beyond the grids or not finite go to the unused cell.
    pub fn locate(&mut self, points: &Points, lattice: &Lattice, simd: Simd) {
        self.points = points.len();
        self.z_mm.resize(self.points.next_multiple_of(LANES), 0);
        self.firsts.restart(self.points);
        self.rest.restart(self.points);
        vectorised!(simd, |set| self.fill(set, points, *lattice));
        self.firsts.pad([self.points as i32]);
        self.rest.pad([lattice.unused_cell() as i32, lattice.far.cells() as i32, 0, 0]);
    }

    #[inline(always)]
    fn fill<S: Set>(&mut self, set: S, points: &Points, lattice: Lattice) {
        let mut sum_mm = Ints::splat(set, 0);
        let ([columns, rows], [far_columns, far_rows]) = (lattice.fine.size, lattice.far.size);
        let (low, high) = (
            lattice.margin.map(|cells| -cells as f32),
            [0, 1].map(|axis| ([far_columns, far_rows][axis] * COARSE_CELLS) as f32 - lattice.margin[axis] as f32),
        );
        for (first, own_mm) in (0..).step_by(LANES).zip(self.z_mm.as_chunks_mut::<LANES>().0) {
            let [x, y, z] =
                [floats(set, &points.x, first), floats(set, &points.y, first), floats(set, &points.z, first)];
            let column = ((x - lattice.corner_m[0]) * lattice.cells_per_m).floor();
            let row = ((y - lattice.corner_m[1]) * lattice.cells_per_m).floor();
            let mut is_used = column.simd_ge(low[0]) & column.simd_lt(high[0]) & row.simd_ge(low[1]);
            is_used &= row.simd_lt(high[1]) & (z * 1000.0).abs().simd_lt(HEIGHT_LIMIT_MM);
            let is_fine = column.simd_ge(0.0) & column.simd_lt(columns as f32) & row.simd_ge(0.0);
            let is_fine = is_fine & row.simd_lt(rows as f32) & is_used;

            let (column, row) = (rounded(column), rounded(row));
            let far_row = (row + lattice.margin[1]) >> COARSE_CELLS.ilog2();
            let coarse = far_row * far_columns as i32 + ((column + lattice.margin[0]) >> COARSE_CELLS.ilog2());
            let coarse = is_used.select(coarse, Ints::splat(set, (far_columns * far_rows) as i32));
            let cell = is_fine.select(row * columns as i32 + column, coarse + (columns * rows) as i32);
            let z_mm = is_used.select(rounded(z * 1000.0), Ints::splat(set, 0));
            *own_mm = narrowed(z_mm);

            let (starts, ends) = run_edges(cell, points.len() - first, 0);
            self.firsts.add([counting(set, first)], Mask::from_bitmask(set, starts));
            sum_mm = running_sum(z_mm, sum_mm[LANES - 1]);
            self.rest.add([cell, coarse, Heights::so_far(z_mm, starts).0, sum_mm], Mask::from_bitmask(set, ends));
        }
    }
}
