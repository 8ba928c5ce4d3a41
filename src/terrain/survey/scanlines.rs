//! The tracks that the beams draw on the ground, as evenly spaced samples. One beam measures heights to a few
//! millimetres relative to itself, and only to centimetres relative to the next, so low curbs show along tracks alone.

use super::order::Pattern;
use super::{Bins, Columns, Lattice, Stretches, seen};
use crate::geometry::lanes::*;
use crate::geometry::{Points, Simd, vectorised};

pub const SPACING_M: f32 = 0.1;
/// Lines are parted by this many NaN samples, so that windows that slide over all of them need no checks.
pub const PADDING: usize = 6;
/// A longer way between two points ends a line.
const LONGEST_GAP_M: f32 = 0.3;
const SHORTEST_LINE: usize = 4;
/// Distances along a line are counted in this many parts of the spacing, as a power of two.
const FRACTION_BITS: u32 = 12;
const ONE_SPACING: i32 = 1 << FRACTION_BITS;

#[derive(Default)]
pub struct Scanlines {
    /// Each sample's mean height.
    pub z_m: Vec<f32>,
    /// Each sample's row in `starts`.
    rows: Vec<u32>,
    /// Of points on the ground.
    stretches: Stretches,
    /// For each sample, short lines included: its first point, with all bits flipped if it starts a line; and the
    /// number and the summed heights of the ground points before it.
    starts: Rows<3>,
    /// The rows of `starts` that start a line.
    lines: Rows<1>,
}

impl Scanlines {
    pub fn reserve(&mut self, points: usize) {
        self.z_m.reserve(points);
        self.rows.reserve(points);
        self.stretches.restart(points);
        self.starts.restart(points);
        self.lines.restart(points);
    }

    pub fn trace(
        &mut self,
        points: &Points,
        pattern: Pattern,
        bins: &Bins,
        columns: &Columns,
        lattice: &Lattice,
        simd: Simd,
    ) {
        let (sensor_m, is_spinning) = (lattice.sensor_m, pattern != Pattern::Planar);
        vectorised!(simd, |set| self.find_stretches(set, bins, columns, lattice.fine.cells() as i32));
        vectorised!(simd, |set| self.sample(set, points, &bins.z_mm, sensor_m, is_spinning));
        vectorised!(simd, |set| self.lay_out(set));
    }

    #[inline(always)]
    fn find_stretches<S: Set>(&mut self, set: S, bins: &Bins, columns: &Columns, fine_cells: i32) {
        let runs = bins.runs();
        self.stretches.restart(runs.len);
        for (first, &in_the_way) in (0..).step_by(LANES).zip(columns.in_the_way()) {
            let cell = ints(set, runs.cell, first);
            let is_ground =
                (look_up(&columns.seen, cell) & i32::from(seen::GROUND)).simd_ne(0) & cell.simd_lt(fine_cells);
            self.stretches.add(set, runs, first, is_ground.to_bitmask() & u64::from(in_the_way));
        }
        self.stretches.finish(runs);
    }

    /// A sample starts with each stretch, and wherever the line has gone another spacing.
    #[inline(always)]
    fn sample<S: Set>(&mut self, set: S, points: &Points, z_mm: &[i16], sensor_m: [f32; 3], is_spinning: bool) {
        let (mut last, mut along, mut count, mut sum_mm) = ([f32::NAN; 3], 0, 0, 0);
        self.starts.restart(points.len());
        for stretch in self.stretches.iter() {
            let (from, to) = (stretch.start as i32, stretch.end as i32);
            for first in stretch.step_by(LANES) {
                let (number, len) = (counting(set, first), (to as usize - first).min(LANES));
                let own @ [x, y, z] = [
                    floats(set, &points.x, first) - sensor_m[0],
                    floats(set, &points.y, first) - sensor_m[1],
                    floats(set, &points.z, first) - sensor_m[2],
                ];
                let before = [
                    x.shift_elements_right::<1>(last[0] - sensor_m[0]),
                    y.shift_elements_right::<1>(last[1] - sensor_m[1]),
                    z.shift_elements_right::<1>(last[2] - sensor_m[2]),
                ];
                let (apart_m, is_joined) = compare(before, own, is_spinning);
                let parts = rounded(apart_m * (ONE_SPACING as f32 / SPACING_M)).min(ONE_SPACING);
                let (is_present, none) = (number.simd_lt(to), Ints::splat(set, 0));
                let parts = is_present.select(is_joined.select(parts, none + ONE_SPACING), none);
                let z_mm = is_present.select(widened(set, z_mm, first), none);

                let (moved, sums_mm) = (running_sum(parts, along), running_sum(z_mm, sum_mm));
                let starts = ((moved ^ (moved - parts)) >> FRACTION_BITS).simd_ne(0) | number.simd_eq(from);
                self.starts.add([is_joined.select(number, !number), counting(set, count), sums_mm - z_mm], starts);
                (last, along, count, sum_mm) =
                    (points.xyz(first + len - 1), moved[LANES - 1], count + len, sums_mm[LANES - 1]);
            }
        }
        self.starts.pad([0, count as i32, sum_mm]);
    }

    /// Copies out the lines that are long enough to show a step, with padding between them.
    #[inline(always)]
    fn lay_out<S: Set>(&mut self, set: S) {
        let (len, [firsts, counts, sums_mm]) = (self.starts.count(), self.starts.padded());
        self.lines.restart(len);
        for first in (0..len).step_by(LANES) {
            self.lines.add([counting(set, first)], ints(set, firsts, first).simd_lt(0));
        }
        self.lines.pad([len as i32]);

        self.z_m.clear();
        self.rows.clear();
        self.z_m.extend([f32::NAN; PADDING]);
        self.rows.extend([0; PADDING]);
        for line in self.lines.padded()[0].windows(2).filter(|line| line[1] - line[0] >= SHORTEST_LINE as i32) {
            let (rows, end) = (line[0] as usize..line[1] as usize, self.z_m.len() + (line[1] - line[0]) as usize);
            for row in rows.step_by(LANES) {
                let sum_mm = ints(set, sums_mm, row + 1) - ints(set, sums_mm, row);
                let count = ints(set, counts, row + 1) - ints(set, counts, row);
                self.z_m.extend((to_floats(sum_mm) * 0.001 / to_floats(count)).to_array());
                self.rows.extend(counting(set, row).cast_unsigned().to_array());
            }
            self.z_m.truncate(end);
            self.rows.truncate(end);
            self.z_m.extend([f32::NAN; PADDING]);
            self.rows.extend([0; PADDING]);
        }
    }

    /// The points of a sample that is not padding.
    #[inline(always)]
    fn span(&self, sample: usize) -> std::ops::Range<usize> {
        let (row, [firsts, counts, _]) = (self.rows[sample] as usize, self.starts.padded());
        let first = firsts[row].max(!firsts[row]) as usize;
        first..first + (counts[row + 1] - counts[row]) as usize
    }

    /// Where a sample is, for one that is not padding.
    #[inline(always)]
    pub fn position_m(&self, points: &Points, sample: usize) -> [f32; 2] {
        let span = self.span(sample);
        let middle = span.start.midpoint(span.end);
        [points.x[middle], points.y[middle]]
    }

    /// The largest change of height from one point to the next, over some samples that are not padding.
    pub fn largest_jump_m(&self, points: &Points, from: usize, to: usize) -> f32 {
        let (mut last_m, mut largest_m) = (points.z[self.span(from).start], 0.0);
        for sample in from..=to {
            for &z_m in &points.z[self.span(sample)] {
                let jump_m = (z_m - std::mem::replace(&mut last_m, z_m)).abs();
                largest_m = if jump_m > largest_m { jump_m } else { largest_m };
            }
        }
        largest_m
    }
}

/// How far along its line each point is from the one before, and whether it is on the same line. Along a ring only
/// sideways distance counts, because a ring that climbs a curb also runs toward the sensor, which would stretch the step.
#[inline(always)]
fn compare<S: Set>(before: [Floats<S>; 3], [x, y, z]: [Floats<S>; 3], is_spinning: bool) -> (Floats<S>, Mask<S>) {
    let ([last_x, last_y, last_z], range) = (before, (x * x + y * y).sqrt());
    // The two lie so close that projecting one on the other gives its range.
    let (per_range, dx, dy) = (range.recip(), x - last_x, y - last_y);
    let last_range = (x * last_x + y * last_y) * per_range;
    let apart_m = if is_spinning { (last_x * y - last_y * x).abs() * per_range } else { (dx * dx + dy * dy).sqrt() };
    let is_near = apart_m.simd_lt(LONGEST_GAP_M) & (range - last_range).abs().simd_lt(range * 0.25);
    // One beam keeps its elevation, whatever it meets, but for the tilt of its mount.
    let allowance_m = range * 0.003 + (z - last_z).abs() * 0.2 + apart_m * 0.2;
    let is_same_beam = (z * last_range - last_z * range).abs().simd_lt(allowance_m * range);
    (apart_m, if is_spinning { is_near & is_same_beam } else { is_near })
}
