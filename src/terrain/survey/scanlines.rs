//! The tracks that the beams draw on the ground, as evenly spaced samples. One beam measures heights to a few
//! millimetres relative to itself, and only to centimetres relative to the next, so low curbs show along tracks alone.

use super::order::Pattern;
use super::{Bins, Columns, Lattice, seen};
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
const BATCH: usize = 256;
const LANES: usize = 16;

#[derive(Default)]
pub struct Scanlines {
    /// Each sample's mean height.
    pub z_m: Vec<f32>,
    /// Each sample's first point and the one after its last.
    spans: Vec<[u32; 2]>,
    /// The unbroken stretches of points on the ground, in the same form.
    stretches: Vec<[u32; 2]>,
    /// The first sample of the line being made.
    line_start: usize,
}

impl Scanlines {
    pub fn reserve(&mut self, points: usize) {
        self.z_m.reserve(points);
        self.spans.reserve(points);
        self.stretches.reserve(points + 2);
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
        let count = self.find_stretches(bins, columns, lattice.fine.cells() as u32);
        self.z_m.clear();
        self.spans.clear();
        self.line_start = 0;
        self.end_line();
        let (sensor_m, is_spinning) = (lattice.sensor_m, pattern != Pattern::Planar);
        vectorised!(simd, self.sample(count, points, &bins.z_mm, sensor_m, is_spinning));
        self.end_line();
    }

    fn find_stretches(&mut self, bins: &Bins, columns: &Columns, fine_cells: u32) -> usize {
        // Never shortened, so that it need not be filled again.
        self.stretches.resize(self.stretches.len().max(bins.runs().len() + 2), [0; 2]);
        let (edges, mut count) = (self.stretches.as_flattened_mut(), 0);
        for (number, run) in bins.runs().iter().enumerate() {
            let flags = columns.seen[run.cell as usize] & (seen::GROUND | seen::OVERHEAD);
            let is_ground = if flags == seen::GROUND | seen::OVERHEAD {
                columns.is_in_the_way(number, run)
            } else {
                flags == seen::GROUND
            };
            edges[count] = run.first;
            count += usize::from(is_ground & (run.cell < fine_cells)) ^ (count % 2);
        }
        edges[count] = bins.points() as u32;
        count.div_ceil(2)
    }

    #[inline(always)]
    fn sample(&mut self, count: usize, points: &Points, z_mm: &[i16], sensor_m: [f32; 3], is_spinning: bool) {
        let (mut advances, mut starts) = ([0; BATCH + 1], [(0u32, 0i32); BATCH + 1]);
        let (mut last, mut along) = ([f32::NAN; 3], 0u32);
        for stretch in 0..count {
            let [from, to] = self.stretches[stretch].map(|index| index as usize);
            for first in (from..to).step_by(BATCH) {
                let end = to.min(first + BATCH);
                let from_sensor = |xyz: [f32; 3]| [xyz[0] - sensor_m[0], xyz[1] - sensor_m[1], xyz[2] - sensor_m[2]];
                advances[0] = advance(last, from_sensor(points.xyz(first)), is_spinning);
                // Stretches are short, so whole vectors are taken, even past the end.
                for (at, own) in (first..end - 1).step_by(LANES).zip(advances[1..].as_chunks_mut::<LANES>().0) {
                    let (x, y, z) = (window(&points.x, at), window(&points.y, at), window(&points.z, at));
                    for lane in 0..LANES {
                        let (before, after) =
                            ([x[0][lane], y[0][lane], z[0][lane]], [x[1][lane], y[1][lane], z[1][lane]]);
                        own[lane] = advance(from_sensor(before), from_sensor(after), is_spinning);
                    }
                }
                last = from_sensor(points.xyz(end - 1));

                let (mut samples, mut sum_mm) = (0, 0);
                for (place, (&advance, &z_mm)) in (0..).zip(advances.iter().zip(&z_mm[first..end])) {
                    let moved = along.wrapping_add(advance.min(1 << FRACTION_BITS));
                    starts[samples % BATCH] = (place, sum_mm);
                    samples += usize::from(((moved ^ along) >> FRACTION_BITS != 0) | (place == 0));
                    (along, sum_mm) = (moved, sum_mm + i32::from(z_mm));
                }
                starts[samples] = ((end - first) as u32, sum_mm);
                for pair in starts[..=samples].windows(2) {
                    let ((begins, before_mm), (ends, after_mm)) = (pair[0], pair[1]);
                    if advances[begins as usize % BATCH] == NEW_LINE {
                        self.end_line();
                    }
                    self.z_m.push((after_mm - before_mm) as f32 * 0.001 / (ends - begins) as f32);
                    self.spans.push([first as u32 + begins, first as u32 + ends]);
                }
            }
        }
    }

    /// Pads the line, or drops it if it is too short to show a step.
    fn end_line(&mut self) {
        if self.line_start == 0 || self.z_m.len() - self.line_start >= SHORTEST_LINE {
            self.line_start = self.z_m.len() + PADDING;
        }
        self.z_m.resize(self.line_start, f32::NAN);
        self.spans.resize(self.line_start, [0; 2]);
    }

    /// Where a sample is, for one that is not padding.
    pub fn position_m(&self, points: &Points, sample: usize) -> [f32; 2] {
        let middle = self.spans[sample].iter().sum::<u32>() as usize / 2;
        [points.x[middle], points.y[middle]]
    }

    /// The largest change of height from one point to the next, over some samples that are not padding.
    pub fn largest_jump_m(&self, points: &Points, from: usize, to: usize) -> f32 {
        let heights_m =
            || self.spans[from..=to].iter().flat_map(|&[first, end]| &points.z[first as usize..end as usize]);
        heights_m().zip(heights_m().skip(1)).map(|(a, b)| (a - b).abs()).fold(0.0, f32::max)
    }
}

/// A vector of values from `first` on, and the one that starts a value later. Past the end they are zero.
#[inline(always)]
fn window(column: &[f32], first: usize) -> [[f32; LANES]; 2] {
    match (column[first..].first_chunk(), column[first + 1..].first_chunk()) {
        (Some(&own), Some(&next)) => [own, next],
        _ => [0, 1].map(|later| std::array::from_fn(|lane| column.get(first + later + lane).copied().unwrap_or(0.0))),
    }
}

/// How far along its line a point is from the one before, or [`NEW_LINE`]. Along a ring only sideways distance counts,
/// because a ring that climbs a curb also runs toward the sensor, and that would stretch the step out.
#[inline(always)]
fn advance([last_x, last_y, last_z]: [f32; 3], [x, y, z]: [f32; 3], is_spinning: bool) -> u32 {
    let range = (x * x + y * y).sqrt();
    // The two lie so close that projecting one on the other gives its range.
    let (per_range, dx, dy) = (1.0 / range, x - last_x, y - last_y);
    let last_range = (x * last_x + y * last_y) * per_range;
    let apart_m = if is_spinning { (last_x * y - last_y * x).abs() * per_range } else { (dx * dx + dy * dy).sqrt() };
    // One beam keeps its elevation, whatever it meets, but for the tilt of its mount.
    let allowance_m = 0.003 * range + 0.2 * (z - last_z).abs() + 0.2 * apart_m;
    let is_same_beam = (z * last_range - last_z * range).abs() < allowance_m * range;
    let is_joined =
        (apart_m < LONGEST_GAP_M) & ((range - last_range).abs() < 0.25 * range) & (is_same_beam | !is_spinning);
    let parts = small_integer(apart_m * ((1 << FRACTION_BITS) as f32 / SPACING_M)) as u32;
    if is_joined { parts } else { NEW_LINE }
}
