//! Thins what is not ground in a sweep to one return in each voxel.

use super::ground::{Ground, cell_of};
use crate::cloud::Sweep;
use crate::geometry::lanes::set_bits;
use crate::geometry::{Simd, small_integer, vectorised};

pub const MOST_SAMPLES: usize = 40_000;
/// The side of a voxel as a share of the range that is covered, which makes it 0.2 m for 40 m.
const VOXELS_IN_RANGE: usize = 200;
const LAYERS: u32 = u64::BITS;
/// Returns between these heights over the ground belong to it.
const GROUND_BAND_M: [f32; 2] = [-0.6, 0.25];
const CHUNK: usize = 64;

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

pub struct VoxelFilter {
    range_m: f32,
    /// For each column of voxels, a bit for each layer that has a sample. The layers repeat upwards.
    taken: Vec<u64>,
    used_columns: Vec<u32>,
}

impl VoxelFilter {
    const SIDE: usize = 2 * VOXELS_IN_RANGE + 4;

    pub fn new(range_m: f64) -> Self {
        let (taken, used_columns) = (vec![0; Self::SIDE * Self::SIDE], Vec::with_capacity(MOST_SAMPLES));
        Self { range_m: range_m as f32, taken, used_columns }
    }

    pub fn apply(&mut self, sweep: &Sweep, ground: &Ground, samples: &mut Samples) {
        samples.clear();
        vectorised!(Simd::detect(), self.sample(sweep, ground, samples));
        for column in self.used_columns.drain(..) {
            self.taken[column as usize] = 0;
        }
    }

    #[inline(always)]
    fn sample(&mut self, sweep: &Sweep, ground: &Ground, samples: &mut Samples) {
        let (points, duration_s) = (&sweep.points, sweep.end.since(sweep.start) as f32);
        let (voxel_m, range_m2) = (self.range_m / VOXELS_IN_RANGE as f32, self.range_m * self.range_m);
        let (mut cells, mut columns, mut layers, mut heights_m) = ([0; CHUNK], [0; CHUNK], [0; CHUNK], [0.0; CHUNK]);
        for first in (0..points.len()).step_by(CHUNK) {
            let len = CHUNK.min(points.len() - first);
            let (x, y, z) = (&points.x[first..][..len], &points.y[first..][..len], &points.z[first..][..len]);
            for at in 0..len {
                cells[at] = ground.cell_at(x[at], y[at]);
                columns[at] = cell_of(x[at], y[at], voxel_m, Self::SIDE);
                layers[at] = small_integer(z[at] * (1.0 / voxel_m)) as u32 % LAYERS;
            }
            for at in 0..len {
                heights_m[at] = z[at] - ground.heights_m[cells[at] as usize];
            }
            let mut wanted = 0;
            for at in 0..len {
                let is_off_ground = (heights_m[at] < GROUND_BAND_M[0]) | (heights_m[at] > GROUND_BAND_M[1]);
                let is_in_range = x[at] * x[at] + y[at] * y[at] + z[at] * z[at] < range_m2;
                wanted |= u64::from(is_off_ground & is_in_range) << at;
            }
            for at in set_bits(wanted) {
                let (taken, layer) = (&mut self.taken[columns[at] as usize], 1 << layers[at]);
                if *taken & layer == 0 && samples.len() < MOST_SAMPLES {
                    *taken |= layer;
                    self.used_columns.push(columns[at]);
                    samples.x.push(x[at]);
                    samples.y.push(y[at]);
                    samples.z.push(z[at]);
                    samples.t_s.push(points.t_s[first + at] - duration_s);
                    samples.height_m.push(heights_m[at].abs());
                }
            }
        }
    }
}
