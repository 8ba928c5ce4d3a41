//! The height of the ground everywhere, on the coarse grid. It is grown outward from under the wheels: a cell's lowest
//! point is ground if it continues the ground on its way to the vehicle.

use super::heights::unpack;
use super::{Bins, COARSE_CELLS, Lattice};
use crate::geometry::lanes::*;
use crate::geometry::{GridWindow, Simd, around, vectorised};
use crate::terrain::limits::Limits;

/// The steepest ground that is still ground, for a vehicle whose own limit is lower.
const NATURAL_SLOPE: f32 = 0.3;

/// Ground may rise this much at once, as at a curb, and drop twice as much.
const ROUGHNESS_M: f32 = 0.1;
/// Over a longer stretch with no returns, ground may rise only at the slope of an ordinary road.
const STEEP_RUN_M: f32 = 1.2;
const ROAD_SLOPE: f32 = 0.1;

/// A row or a column of cells, with two spare at each end: a weight that falls with the distance to the last ground
/// on the way to the vehicle; and, each times that weight, the ground's height and that distance.
struct Line([Vec<f32>; 3]);

pub struct GroundModel {
    lowest_mm: Vec<i16>,
    /// Each cell's lowest point above the wheels' plane; infinite if it has none, or once it is found not to be ground.
    low_m: Vec<f32>,
    /// The line being grown, and the one before it.
    lines: [Line; 2],
    scratch: Vec<f32>,
    /// At each cell's centre.
    pub height_m: Vec<f32>,
    /// The lowest ground in each cell, and one more entry for the unused points.
    pub floor_mm: Vec<i16>,
    columns: usize,
}

impl GroundModel {
    pub fn new(far: &GridWindow) -> Self {
        let [low_m, scratch, height_m] = [(); 3].map(|()| vec![0.0; far.cells()]);
        let lines = [(); 2].map(|()| Line([(); 3].map(|()| vec![0.0; far.size[0] + 4])));
        let [lowest_mm, floor_mm] = [(); 2].map(|()| vec![0; far.cells() + 1]);
        Self { lowest_mm, low_m, lines, scratch, height_m, floor_mm, columns: far.size[0] }
    }

    pub fn fit(&mut self, bins: &Bins, lattice: &Lattice, limits: &Limits, simd: Simd) {
        self.lowest_mm.fill(i16::MAX);
        let (lowest_mm, runs) = (&mut self.lowest_mm[..], bins.runs());
        // Runs that follow each other mostly share a cell and would wait for each other, so four parts go side by side.
        let part = runs.len.div_ceil(4);
        let (cells, heights) = (&runs.coarse[..4 * part], &runs.heights[..4 * part]);
        for first in 0..part {
            for run in [first, first + part, first + 2 * part, first + 3 * part] {
                lowest_mm[cells[run] as usize] = unpack(heights[run])[0].min(lowest_mm[cells[run] as usize]);
            }
        }
        let side_m = lattice.cell_m * COARSE_CELLS as f32;
        let origin = lattice.in_coarse_cells([0.0; 2]);
        let plane = Plane { origin, rise_m: lattice.tilt.map(|tilt| tilt * side_m) };
        vectorised!(simd, level(&self.lowest_mm, plane, self.columns, &mut self.low_m));
        let slope = limits.slope.max(NATURAL_SLOPE);
        let start_m = if limits.flies { self.lower_quartile_m() } else { 0.0 };
        vectorised!(simd, self.grow(origin.map(|cells| cells as usize), start_m, side_m, slope));
        let rise_m = ROUGHNESS_M + slope * side_m;
        vectorised!(simd, drop_perched(&self.scratch, self.columns, rise_m, &mut self.low_m));
        vectorised!(simd, fill(&self.low_m, self.columns, &mut self.height_m));
        vectorised!(simd, unlevel(plane, self.columns, &mut self.height_m, &mut self.floor_mm));
    }

    /// Of the cells' lowest points. From the air, that is the best guess at the ground below.
    fn lower_quartile_m(&mut self) -> f32 {
        let mut count = 0;
        for &low_m in self.low_m.iter().filter(|low_m| low_m.is_finite()) {
            (self.scratch[count], count) = (low_m, count + 1);
        }
        if count == 0 { 0.0 } else { *self.scratch[..count].select_nth_unstable_by(count / 4, f32::total_cmp).1 }
    }

    /// Grows four widening wedges from a cell of a given height, a line at a time.
    #[inline(always)]
    fn grow(&mut self, [column, row]: [usize; 2], start_m: f32, side_m: f32, slope: f32) {
        let columns = self.columns;
        let (low_m, kept_m, height_m) = (&self.low_m[..], &mut self.scratch[..], &mut self.height_m[..]);
        (kept_m[row * columns + column], height_m[row * columns + column]) = (f32::INFINITY, start_m);
        for (out_at, along_at, out_stride, along_stride) in [(row, column, columns, 1), (column, row, 1, columns)] {
            for is_rising in [false, true] {
                let [before, own] = &mut self.lines;
                before.0.iter_mut().chain(&mut own.0).for_each(|sums| sums.fill(0.0));
                (before.0[0][along_at + 2], before.0[1][along_at + 2]) = (1.0, start_m);
                for radius in 1..=if is_rising { columns - 1 - out_at } else { out_at } {
                    let (first, end) = (along_at.saturating_sub(radius), (along_at + radius + 1).min(columns));
                    let line = if is_rising { out_at + radius } else { out_at - radius };
                    let cells = || (first..end).map(|along| line * out_stride + along * along_stride);
                    let len = end - first;
                    let [weights, heights, gaps] = own.0.each_mut().map(|sums| &mut sums[first + 2..][..len]);
                    heights.iter_mut().zip(cells()).for_each(|(own_m, cell)| *own_m = low_m[cell]);
                    let [old_weights, old_heights, old_gaps] =
                        before.0.each_ref().map(|sums| &sums[first + 1..][..len + 2]);
                    for at in 0..len {
                        let sum = |sums: &[f32]| sums[at] + sums[at + 1] + sums[at + 2];
                        let share = 1.0 / sum(old_weights);
                        let (expected_m, gap_m) = (sum(old_heights) * share, sum(old_gaps) * share + side_m);
                        let (rise_m, steep_m) =
                            (heights[at] - expected_m, if gap_m < STEEP_RUN_M { gap_m } else { STEEP_RUN_M });
                        let is_ground = (rise_m < ROUGHNESS_M + slope * steep_m + ROAD_SLOPE * (gap_m - steep_m))
                            & (-rise_m < 2.0 * ROUGHNESS_M + 0.85 * slope * gap_m);
                        (heights[at], gaps[at]) = if is_ground { (heights[at], 0.0) } else { (expected_m, gap_m) };
                    }
                    for ((cell, &own_m), &gap_m) in cells().zip(&*heights).zip(&*gaps) {
                        (height_m[cell], kept_m[cell]) = (own_m, if gap_m == 0.0 { own_m } else { f32::INFINITY });
                    }
                    for ((weight, height), gap) in weights.iter_mut().zip(heights).zip(gaps) {
                        *weight = 1.0 / ((*gap + 0.3) * (*gap + 0.3));
                        (*height, *gap) = (*height * *weight, *gap * *weight);
                    }
                    std::mem::swap(before, own);
                }
            }
        }
    }

    /// At the centre of the coarse cell that holds a place, or at the grid's side.
    pub fn height_at_m(&self, at_m: [f32; 2], lattice: &Lattice) -> f32 {
        let [column, row] = lattice.in_coarse_cells(at_m).map(|cells| (cells as usize).min(self.columns - 1));
        self.height_m[row * self.columns + column]
    }

    /// Between the centres of the coarse cells; `position` is in coarse cells.
    #[inline(always)]
    pub fn heights_at_m<S: Set>(&self, [x, y]: [Floats<S>; 2]) -> Floats<S> {
        let last = self.columns as f32 - 1.001;
        let (x, y) = ((x - 0.5).clamp(0.0, last), (y - 0.5).clamp(0.0, last));
        let (first, mut rows_m) = (rounded(y.floor() * self.columns as f32 + x.floor()), [x; 2]);
        for (row_m, first) in rows_m.iter_mut().zip([first, first + self.columns as i32]) {
            let left_m: Floats<S> = look_up(&self.height_m, first).bitcast();
            *row_m = left_m + (look_up(&self.height_m, first + 1).bitcast::<Floats<S>>() - left_m) * (x - x.floor());
        }
        rows_m[0] + (rows_m[1] - rows_m[0]) * (y - y.floor())
    }
}

/// The plane that the wheels stand on, in coarse cells. The ground is grown relative to it, so that a hill is level.
#[derive(Clone, Copy)]
struct Plane {
    origin: [f32; 2],
    rise_m: [f32; 2],
}

impl Plane {
    #[inline(always)]
    fn at_m(&self, column: usize, row: usize) -> f32 {
        (column as i32 as f32 + 0.5 - self.origin[0]) * self.rise_m[0]
            + (row as i32 as f32 + 0.5 - self.origin[1]) * self.rise_m[1]
    }

    /// How far a cell's lowest point lies below its centre.
    #[inline(always)]
    fn dip_m(&self) -> f32 {
        (self.rise_m[0].abs() + self.rise_m[1].abs()) / 2.0
    }
}

#[inline(always)]
fn level(lowest_mm: &[i16], plane: Plane, columns: usize, low_m: &mut [f32]) {
    for (row, (low_m, lowest_mm)) in low_m.chunks_exact_mut(columns).zip(lowest_mm.chunks_exact(columns)).enumerate() {
        for (column, (low_m, &lowest_mm)) in low_m.iter_mut().zip(lowest_mm).enumerate() {
            let above_m = f32::from(lowest_mm) * 0.001 - plane.at_m(column, row) + plane.dip_m();
            *low_m = if lowest_mm == i16::MAX { f32::INFINITY } else { above_m };
        }
    }
}

#[inline(always)]
fn unlevel(plane: Plane, columns: usize, height_m: &mut [f32], floor_mm: &mut [i16]) {
    for (row, (height_m, floor_mm)) in
        height_m.chunks_exact_mut(columns).zip(floor_mm.chunks_exact_mut(columns)).enumerate()
    {
        for (column, (height_m, floor_mm)) in height_m.iter_mut().zip(floor_mm).enumerate() {
            *height_m += plane.at_m(column, row);
            *floor_mm =
                crate::geometry::small_integer(((*height_m - plane.dip_m()) * 1000.0).clamp(-30_000.0, 30_000.0))
                    as i16;
        }
    }
}

/// What stands well above two neighbours is the top of something. One low neighbour may be a reflection.
#[inline(always)]
fn drop_perched(low_m: &[f32], columns: usize, rise_m: f32, kept_m: &mut [f32]) {
    kept_m.copy_from_slice(low_m);
    let near = around(low_m, columns);
    for (cell, kept_m) in kept_m[columns + 1..][..near[4].len()].iter_mut().enumerate() {
        let mut below = 0;
        for (place, neighbour) in near.iter().enumerate() {
            below += u32::from(near[4][cell] - neighbour[cell] > rise_m * if place % 2 == 0 { 1.3 } else { 1.0 });
        }
        *kept_m = if below >= 2 { f32::INFINITY } else { near[4][cell] };
    }
}

/// A cell with no ground of its own takes its neighbours' mean, or else keeps what was carried out to it.
#[inline(always)]
fn fill(low_m: &[f32], columns: usize, height_m: &mut [f32]) {
    let near = around(low_m, columns);
    for (cell, height_m) in height_m[columns + 1..][..near[4].len()].iter_mut().enumerate() {
        let (mut sum_m, mut count) = (0.0, 0.0);
        for neighbour in near {
            let is_ground = neighbour[cell] < f32::INFINITY;
            sum_m += if is_ground { neighbour[cell] } else { 0.0 };
            count += if is_ground { 1.0 } else { 0.0 };
        }
        let borrowed_m = if count > 0.0 { sum_m / count } else { *height_m };
        *height_m = if near[4][cell] < f32::INFINITY { near[4][cell] } else { borrowed_m };
    }
}
