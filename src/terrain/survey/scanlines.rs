//! The tracks that the beams draw on the ground, as evenly spaced samples. One beam measures heights to a few
//! millimetres relative to itself, and only to centimetres relative to the next, so low curbs show along tracks alone.

use super::order::{Order, Pattern};
use super::{Bins, Columns, Lattice, seen};
use crate::cloud::Sweep;
use crate::geometry::{Points, Simd, small_integer, vectorised};

pub const SPACING_M: f32 = 0.1;
/// Lines are parted by this many NaN samples, so that windows that slide over all of them need no checks.
pub const PADDING: usize = 6;
/// A longer way between two points ends a line.
const LONGEST_GAP_M: f32 = 0.3;
const SHORTEST_LINE: usize = 4;
/// Distances along a line are counted in this many parts of the spacing, as a power of two.
const FRACTION_BITS: u32 = 12;
const NEW_LINE: u32 = u32::MAX;
const BATCH: usize = 512;

#[derive(Default)]
pub struct Scanlines {
    /// Each sample's mean height.
    pub z_m: Vec<f32>,
    /// Each sample's first point and the one after its last, as places in `ground`.
    spans: Vec<[u32; 2]>,
    pub pattern: Pattern,
    /// The sweep's ground points, line by line.
    ground: Vec<u32>,
    /// How far along its line each is from the one before, or [`NEW_LINE`].
    advance: Vec<u32>,
    /// Where each sample starts, and the sum of all heights before it.
    starts: Vec<(u32, i32)>,
    order: Order,
}

impl Scanlines {
    pub fn reserve(&mut self, points: usize) {
        self.z_m.reserve(points);
        self.spans.reserve(points);
        self.ground.reserve(points);
        self.advance.reserve(points);
        self.starts.reserve(points + 1);
        self.order.reserve(points);
    }

    pub fn trace(&mut self, sweep: &Sweep, bins: &Bins, columns: &Columns, lattice: &Lattice, simd: Simd) {
        self.ground.resize(bins.cell.len(), 0);
        let (ground, flags, fine_cells, mut count) =
            (&mut self.ground[..], &columns.seen[..], lattice.fine.cells() as u32, 0);
        for ((index, &cell), &z_mm) in (0..).zip(&bins.cell).zip(&bins.z_mm) {
            let flags = flags[cell as usize] & (seen::GROUND | seen::OVERHEAD);
            let is_ground = if flags == seen::GROUND | seen::OVERHEAD {
                columns.is_in_the_way(cell, z_mm)
            } else {
                flags == seen::GROUND
            };
            ground[count] = index;
            count += usize::from(is_ground & (cell < fine_cells));
        }
        self.ground.truncate(count);
        self.pattern = self.order.arrange(sweep, &mut self.ground);
        self.advance.resize(count, 0);
        let is_spinning = self.pattern != Pattern::Planar;
        vectorised!(simd, measure(&sweep.points, &self.ground, lattice.sensor_m, is_spinning, &mut self.advance));
        self.sample(&bins.z_mm);
    }

    fn sample(&mut self, z_mm: &[i16]) {
        // Never shortened, so that it need not be filled again.
        self.starts.resize(self.starts.len().max(self.ground.len() + 1), (0, 0));
        let (starts, mut count, mut along, mut sum_mm) = (&mut self.starts[..], 0, 0u32, 0i32);
        for ((place, &index), &advance) in (0..).zip(&self.ground).zip(&self.advance) {
            let moved = along.wrapping_add(advance.min(1 << FRACTION_BITS));
            starts[count] = (place, sum_mm);
            count += usize::from((moved ^ along) >> FRACTION_BITS != 0);
            (along, sum_mm) = (moved, sum_mm.wrapping_add(z_mm[index as usize].into()));
        }
        starts[count] = (self.ground.len() as u32, sum_mm);

        let (z_m, spans, mut line_start) = (&mut self.z_m, &mut self.spans, PADDING);
        let resize = |z_m: &mut Vec<f32>, spans: &mut Vec<[u32; 2]>, len: usize| {
            z_m.resize(len, f32::NAN);
            spans.resize(len, [0; 2]);
        };
        resize(z_m, spans, 0);
        resize(z_m, spans, PADDING);
        for pair in starts[..=count].windows(2) {
            let ((first, before_mm), (end, after_mm)) = (pair[0], pair[1]);
            if self.advance[first as usize] == NEW_LINE {
                line_start = if z_m.len() - line_start < SHORTEST_LINE { line_start } else { z_m.len() + PADDING };
                resize(z_m, spans, line_start);
            }
            z_m.push(after_mm.wrapping_sub(before_mm) as f32 * 0.001 / (end - first) as f32);
            spans.push([first, end]);
        }
        resize(z_m, spans, z_m.len() + PADDING);
    }

    /// Where a sample is, for one that is not padding.
    pub fn position_m(&self, points: &Points, sample: usize) -> [f32; 2] {
        let [first, end] = self.spans[sample];
        let middle = self.ground[(first + end) as usize / 2] as usize;
        [points.x[middle], points.y[middle]]
    }

    /// The largest change of height from one point to the next, between two samples that are not padding.
    pub fn largest_jump_m(&self, points: &Points, from: usize, to: usize) -> f32 {
        let between = &self.ground[self.spans[from][0] as usize..self.spans[to][1] as usize];
        between
            .windows(2)
            .map(|pair| (points.z[pair[0] as usize] - points.z[pair[1] as usize]).abs())
            .fold(0.0, f32::max)
    }
}

/// Along a ring only sideways distance counts, because a ring that climbs a curb also runs toward the sensor, and
/// that would stretch the step out.
#[inline(always)]
fn measure(points: &Points, order: &[u32], sensor_m: [f32; 3], is_spinning: bool, advance: &mut [u32]) {
    let [mut x, mut y, mut z, mut range_m] = [[f32::NAN; BATCH + 1]; 4];
    let len = points.len();
    let columns = [&points.x[..len], &points.y[..len], &points.z[..len]];
    for (order, advance) in order.chunks(BATCH).zip(advance.chunks_mut(BATCH)) {
        (x[0], y[0], z[0]) = (x[BATCH], y[BATCH], z[BATCH]);
        for (place, &index) in (1..=BATCH).zip(order) {
            [x[place], y[place], z[place]] = [0, 1, 2].map(|axis| columns[axis][index as usize] - sensor_m[axis]);
        }
        for place in 0..=BATCH {
            range_m[place] = (x[place] * x[place] + y[place] * y[place]).sqrt();
        }
        for (last, advance) in advance.iter_mut().enumerate().take(BATCH) {
            let (own, range, last_range) = (last + 1, range_m[last + 1], range_m[last]);
            let (dx, dy) = (x[own] - x[last], y[own] - y[last]);
            let apart_m = if is_spinning {
                (x[last] * y[own] - y[last] * x[own]).abs() / range
            } else {
                (dx * dx + dy * dy).sqrt()
            };
            // One beam keeps its elevation, whatever it meets, but for the tilt of its mount.
            let allowance_m = 0.003 * range + 0.2 * (z[own] - z[last]).abs() + 0.2 * apart_m;
            let is_same_beam = (z[own] * last_range - z[last] * range).abs() < allowance_m * range;
            let is_joined =
                (apart_m < LONGEST_GAP_M) & ((range - last_range).abs() < 0.25 * range) & (is_same_beam | !is_spinning);
            let parts = small_integer(apart_m * ((1 << FRACTION_BITS) as f32 / SPACING_M)) as u32;
            *advance = if is_joined { parts } else { NEW_LINE };
        }
    }
}
