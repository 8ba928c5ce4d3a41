//! The moments of the points in each cell, gathered over sweeps.

use fearless_simd::f32x4;

use super::groups::{Group, Strip, mask, of_groups};
use super::moments::{Moments, SUMS};
use crate::cloud::Sweep;
use crate::geometry::GridWindow;
use crate::geometry::lanes::*;
use crate::terrain::segmentation::{Segmentation, Stretches};

/// Earlier sweeps count for at most this many points, so that a cell follows change.
const MEMORY_POINTS: f32 = 60.0;
/// So many cells are kept empty along the sides, so that neighbours of neighbours need no checks.
const BORDER: f32 = 2.0;
/// Points that follow each other in one cell are summed side by side, in runs that start anew at these lanes.
const RUN_STARTS: u64 = 0x0101;
/// After a cell's moments comes the height in the frame that they are taken about.
const LEVEL: usize = SUMS;

/// One sweep's moments of a group, in three parts that each hold four for a cell, so that a point adds to few lines.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Fresh([[[f32; 4]; LANES]; 3]);

impl Fresh {
    const ZERO: Self = Self([[[0.0; 4]; LANES]; 3]);
}

pub struct Sums {
    /// About each cell's centre. Zero in a cell without points.
    groups: Vec<Group<{ SUMS + 1 }>>,
    /// A bit for each cell with points.
    pub has_points: Vec<u16>,
    /// A bit for each cell that the last sweep had points in.
    pub is_new: Vec<u16>,
    /// With one more, for the points outside the grid.
    fresh: Vec<Fresh>,
    stretches: Stretches,
}

impl Sums {
    pub fn new(groups: usize) -> Self {
        Self {
            groups: vec![Group::ZERO; groups],
            has_points: vec![0; groups],
            is_new: vec![0; groups + 1],
            fresh: vec![Fresh::ZERO; groups + 1],
            stretches: Stretches::default(),
        }
    }

    pub fn reserve(&mut self, points: usize) {
        self.stretches.restart(points);
    }

    pub fn roll(&mut self, new: &GridWindow, old: &GridWindow) {
        let (new, old) = (of_groups(new), of_groups(old));
        new.roll_from(&old, &mut self.groups, Group::ZERO);
        new.roll_from(&old, &mut self.has_points, 0);
    }

    pub fn forget_all(&mut self) {
        for (group, bits) in self.groups.iter_mut().zip(&mut self.has_points).filter(|(_, bits)| **bits != 0) {
            (*group, *bits) = (Group::ZERO, 0);
        }
    }

    pub fn forget(&mut self, cell: usize) {
        self.groups[cell / LANES].0.iter_mut().for_each(|sums| sums[cell % LANES] = 0.0);
        self.has_points[cell / LANES] &= !(1 << (cell % LANES));
    }

    /// Sums the points that are the ground, or in the vehicle's way.
    #[inline(always)]
    pub fn take_points<S: Set>(&mut self, set: S, sweep: &Sweep, segmentation: &Segmentation, window: &GridWindow) {
        let (points, runs) = (&sweep.points, segmentation.bins.runs());
        self.stretches.restart(runs.len);
        for (first, &bits) in (0..).step_by(LANES).zip(segmentation.columns.in_the_way()) {
            self.stretches.add(set, runs, first, bits.into());
        }
        self.stretches.finish(runs);

        let corner_m = [0, 1].map(|axis| (window.corner_m()[axis] - sweep.origin_m[axis]) as f32);
        let (cell_m, [columns, rows]) = (window.cell_m.map(|size| size as f32), window.size.map(|cells| cells as f32));
        let (fresh, is_new) = (&mut self.fresh[..], &mut self.is_new[..]);
        is_new.fill(0);
        for stretch in self.stretches.iter() {
            for first in stretch.clone().step_by(LANES) {
                let (x, y) = (floats(set, &points.x, first) - corner_m[0], floats(set, &points.y, first) - corner_m[1]);
                let (column, row) = ((x * cell_m[0].recip()).floor(), (y * cell_m[1].recip()).floor());
                let is_inside = column.simd_ge(BORDER) & column.simd_lt(columns - BORDER) & row.simd_ge(BORDER);
                let is_inside = is_inside & row.simd_lt(rows - BORDER);
                let cells = rounded(is_inside.select(row * columns + column, Floats::splat(set, columns * rows)));
                let own = [x - (column + 0.5) * cell_m[0], y - (row + 0.5) * cell_m[1], floats(set, &points.z, first)];
                let (starts, ends) = run_edges(cells, stretch.end - first, RUN_STARTS);
                let (each, cells) = (Fresh::of(Moments::of_points(own).so_far(starts)), cells.to_array());
                for lane in set_bits(ends).map(|lane| lane % LANES) {
                    let (group, place) = (cells[lane] as usize / LANES, cells[lane] as usize % LANES);
                    for (sums, part) in fresh[group].0.iter_mut().zip(&each.0) {
                        sums[place] =
                            (f32x4::load_array(set, sums[place]) + f32x4::load_array(set, part[lane])).to_array();
                    }
                    is_new[group] = u16::MAX;
                }
            }
        }
    }

    /// Adds what was taken to what each cell had. `origin_z_m` is what the points' heights count from.
    #[inline(always)]
    pub fn merge<S: Set>(&mut self, set: S, origin_z_m: f32) {
        for (number, group) in self.groups.iter_mut().enumerate() {
            if self.is_new[number] == 0 {
                continue;
            }
            let (new, old) = (self.fresh[number].moments(set), moments(set, group));
            let (is_new, had_points) = (new.count().simd_gt(0.0), mask(set, self.has_points[number]));
            let level_m = had_points.select(group.get(set, LEVEL), new.mean_z() + origin_z_m);
            let share = old.count().max(MEMORY_POINTS).recip() * MEMORY_POINTS;
            let merged = old.times(share).plus(new.raised(-level_m + origin_z_m));
            for sum in 0..SUMS {
                group.put(sum, is_new, merged.0[sum]);
            }
            group.put(LEVEL, is_new, level_m);
            (self.fresh[number], self.is_new[number]) = (Fresh::ZERO, is_new.to_bitmask() as u16);
            self.has_points[number] |= self.is_new[number];
        }
    }

    /// The moments of a group's cells, and the heights that they are taken about.
    #[inline(always)]
    pub fn of_cells<S: Set>(&self, set: S, group: usize) -> (Moments<S>, Floats<S>) {
        (moments(set, &self.groups[group]), self.groups[group].get(set, LEVEL))
    }

    /// Those of the four cells around the low corner of each of a group's cells.
    #[inline(always)]
    pub fn of_corners<S: Set>(&self, set: S, group: usize, window: &GridWindow) -> Moments<S> {
        let (below, above) =
            (Strip::new(&self.groups, group - window.size[0] / LANES), Strip::new(&self.groups, group));
        let mut level_m = Floats::splat(set, 0.0);
        for strip in [below, above] {
            let (counts, levels_m) = (strip.get(set, 0), strip.get(set, LEVEL));
            level_m = counts[0].simd_gt(0.0).select(levels_m[0], counts[1].simd_gt(0.0).select(levels_m[1], level_m));
        }
        let [half_x, half_y] = [window.cell_m[0] as f32 / 2.0, window.cell_m[1] as f32 / 2.0];
        let before = shifted(set, below, 0, level_m).moved(-half_x, -half_y);
        let before = before.plus(shifted(set, above, 0, level_m).moved(-half_x, half_y));
        let after = shifted(set, below, 1, level_m).moved(half_x, -half_y);
        before.plus(after).plus(shifted(set, above, 1, level_m).moved(half_x, half_y))
    }
}

#[inline(always)]
fn moments<S: Set>(set: S, group: &Group<{ SUMS + 1 }>) -> Moments<S> {
    let mut sums = [Floats::splat(set, 0.0); SUMS];
    for (number, sum) in sums.iter_mut().enumerate() {
        *sum = group.get(set, number);
    }
    Moments(sums)
}

/// The moments, about another height, of the cells before a strip's own (`side` 0) or of its own (1).
#[inline(always)]
fn shifted<S: Set>(set: S, strip: Strip<Group<{ SUMS + 1 }>>, side: usize, level_m: Floats<S>) -> Moments<S> {
    let mut sums = [Floats::splat(set, 0.0); SUMS];
    for (number, sum) in sums.iter_mut().enumerate() {
        *sum = strip.get(set, number)[side];
    }
    Moments(sums).raised(strip.get(set, LEVEL)[side] - level_m)
}

impl Fresh {
    #[inline(always)]
    fn of<S: Set>(Moments([a, b, c, d, e, f, g, h, i, j]): Moments<S>) -> Self {
        let mut fresh = Self::ZERO;
        for (part, [a, b, c, d]) in fresh.0.iter_mut().zip([[a, b, c, d], [e, f, g, h], [i, j, i, j]]) {
            let ((ac_low, ac_high), (bd_low, bd_high)) = (a.interleave(c), b.interleave(d));
            let ((first, second), (third, fourth)) = (ac_low.interleave(bd_low), ac_high.interleave(bd_high));
            for (cells, vector) in part.as_flattened_mut().chunks_exact_mut(LANES).zip([first, second, third, fourth]) {
                vector.store_slice(cells);
            }
        }
        fresh
    }

    #[inline(always)]
    fn moments<S: Set>(&self, set: S) -> Moments<S> {
        let mut parts = [[Floats::splat(set, 0.0); 4]; 3];
        for (vectors, part) in parts.iter_mut().zip(&self.0) {
            let part = part.as_flattened();
            let (ac_low, bd_low) = floats(set, part, 0).deinterleave(floats(set, part, LANES));
            let (ac_high, bd_high) = floats(set, part, 2 * LANES).deinterleave(floats(set, part, 3 * LANES));
            let ((a, c), (b, d)) = (ac_low.deinterleave(ac_high), bd_low.deinterleave(bd_high));
            *vectors = [a, b, c, d];
        }
        let [[a, b, c, d], [e, f, g, h], [i, j, ..]] = parts;
        Moments([a, b, c, d, e, f, g, h, i, j])
    }
}
