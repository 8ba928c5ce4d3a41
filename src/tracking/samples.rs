//! Thins what is not ground in a sweep to one return in each voxel.

use super::ground::{GROUND_BAND_M, Ground, cells_of};
use crate::cloud::Sweep;
use crate::geometry::lanes::{LANES, Set, SimdBase, SimdMask, floats, rounded, run_edges, set_bits};
use crate::geometry::{Points, Simd, vectorised};

pub const MOST_SAMPLES: usize = 40_000;
/// The side of a voxel as a share of the range that is covered, which makes it 0.2 m for 40 m.
const VOXELS_IN_RANGE: usize = 200;
/// A voxel is so many times as tall as it is wide, since heights say little about motion.
const TALLNESS: f32 = 1.5;

/// Columns of equal length. Positions are from the sweep's origin, and times from its end.
#[derive(Default)]
pub struct Samples {
    pub x: Vec<f32>,
    pub y: Vec<f32>,
    pub z: Vec<f32>,
    pub t_s: Vec<f32>,
    /// The height over the ground, which is very large where no ground is known.
    pub height_m: Vec<f32>,
}

impl Samples {
    pub fn new() -> Self {
        let [x, y, z, t_s, height_m] = [(); 5].map(|()| Vec::with_capacity(MOST_SAMPLES));
        Self { x, y, z, t_s, height_m }
    }

    pub fn len(&self) -> usize {
        self.x.len()
    }

    pub fn xyz(&self, index: usize) -> [f32; 3] {
        [self.x[index], self.y[index], self.z[index]]
    }

    pub fn places_m(&self) -> [&[f32]; 3] {
        [&self.x, &self.y, &self.z]
    }

    fn clear(&mut self) {
        [&mut self.x, &mut self.y, &mut self.z, &mut self.t_s, &mut self.height_m].into_iter().for_each(Vec::clear);
    }
}

#[derive(Clone, Copy, Default)]
struct Choice {
    /// The return's place in the sweep.
    index: u32,
    column: u32,
    height_m: f32,
}

pub struct VoxelFilter {
    range_m: f32,
    /// For each column of voxels, a bit for each voxel that has a sample. The bits repeat upwards.
    taken: Vec<u64>,
    chosen: Vec<Choice>,
}

impl VoxelFilter {
    const SIDE: usize = 2 * VOXELS_IN_RANGE + 4;

    pub fn new(range_m: f64) -> Self {
        let (taken, chosen) = (vec![0; Self::SIDE * Self::SIDE], vec![Choice::default(); MOST_SAMPLES + LANES]);
        Self { range_m: range_m as f32, taken, chosen }
    }

    /// The voxels are halved in x and in y `splits` times, which may be up to 2.
    pub fn apply(&mut self, sweep: &Sweep, ground: &Ground, splits: u32, samples: &mut Samples) {
        let (points, duration_s) = (&sweep.points, sweep.end.since(sweep.start) as f32);
        let count = vectorised!(Simd::detect(), |set| self.choose(set, points, ground, splits));
        self.chosen[..count].iter().for_each(|choice| self.taken[choice.column as usize] = 0);
        let kept = &self.chosen[..count.min(MOST_SAMPLES)];
        let chosen = kept.iter().map(|choice| choice.index as usize);
        samples.clear();
        samples.x.extend(chosen.clone().map(|index| points.x[index]));
        samples.y.extend(chosen.clone().map(|index| points.y[index]));
        samples.z.extend(chosen.clone().map(|index| points.z[index]));
        // A time outside the sweep would carry a point anywhere.
        samples.t_s.extend(chosen.map(|index| (points.t_s[index] - duration_s).min(0.0).max(-duration_s)));
        samples.height_m.extend(kept.iter().map(|choice| choice.height_m.abs()));
    }

    /// Lists the first return in each voxel, and gives their number.
    #[inline(always)]
    fn choose<S: Set>(&mut self, set: S, points: &Points, ground: &Ground, splits: u32) -> usize {
        let voxel_m = self.range_m / VOXELS_IN_RANGE as f32;
        let (parts_per_m, last_part) = ((1 << splits) as f32 / voxel_m, (1 << splits) - 1);
        let (layers_per_m, mut count) = (1.0 / (TALLNESS * voxel_m), 0);
        for first in (0..points.len()).step_by(LANES) {
            let (x, y, z) =
                (floats(set, &points.x, first), floats(set, &points.y, first), floats(set, &points.z, first));
            let height_m = z - ground.heights_at(x, y);
            let is_off_ground = height_m.simd_lt(GROUND_BAND_M[0]) | height_m.simd_gt(GROUND_BAND_M[1]);
            let is_in_range = (x * x + y * y + z * z).simd_lt(self.range_m * self.range_m);
            let wanted = (is_off_ground & is_in_range).to_bitmask() & ((1 << LANES.min(points.len() - first)) - 1);
            if wanted == 0 {
                continue;
            }
            let columns = cells_of(x, y, voxel_m, Self::SIDE);
            let (part_x, part_y) =
                (rounded(x * parts_per_m - 0.5) & last_part, rounded(y * parts_per_m - 0.5) & last_part);
            let bits = ((rounded(z * layers_per_m) << splits | part_y) << splits | part_x) & 63;
            // Returns that follow each other often share a voxel, and only the first of them need be looked up.
            let (run_starts, _) = run_edges(columns << 6 | bits, LANES, !wanted << 1);
            let (columns, bits, heights_m) = (columns.to_array(), bits.to_array(), height_m.to_array());
            // Whether a voxel is new cannot be predicted, so this loop does not branch on it.
            for lane in set_bits(wanted & run_starts) {
                let taken = &mut self.taken[columns[lane] as usize];
                self.chosen[count] =
                    Choice { index: (first + lane) as u32, column: columns[lane] as u32, height_m: heights_m[lane] };
                count += (!*taken >> bits[lane] & 1) as usize;
                *taken |= 1 << bits[lane];
            }
            if count >= MOST_SAMPLES {
                break;
            }
        }
        count
    }
}
