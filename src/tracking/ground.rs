//! A coarse height of the ground in one sweep, which is only to part the things that stand on it from each other.

use crate::cloud::Sweep;
use crate::geometry::lanes::{Bytes, Floats, Ints, Set, look_up, rounded};
use crate::geometry::{Simd, Vec3, small_integer, vectorised};

/// Returns between these heights over the ground belong to it.
pub const GROUND_BAND_M: [f32; 2] = [-0.6, 0.25];
const CELL_M: f32 = 1.0;
/// The ground is the highest surface that lies under the lowest returns and is no steeper than this.
const GRADE: f32 = 0.15;
/// A cell's lowest return counts only if so many cells nearby are at about its height. This leaves out reflections
/// from under the road, and things in the air with nothing seen beneath them.
const SUPPORT_CELLS: usize = 2;
const LEAST_SUPPORT: f32 = 5.0;
const SUPPORT_M: f32 = 0.4;
/// The height of a cell in which no ground is known.
const UNKNOWN_M: f32 = 1e6;
/// Of a sweep with more points than this, one in five is enough. Five is prime to every usual number of beams.
const DENSE_POINTS: usize = 50_000;
const CHUNK: usize = 320;

/// A square grid round the sweep's origin.
pub struct Ground {
    side: usize,
    lowest_m: Vec<f32>,
    support: Vec<f32>,
    heights_m: Vec<f32>,
}

/// The cell of a place in a square grid round the origin, or cell 0 if it is outside.
#[inline(always)]
pub fn cell_of(x_m: f32, y_m: f32, cell_m: f32, side: usize) -> u32 {
    let (x, y, half) = (x_m * (1.0 / cell_m), y_m * (1.0 / cell_m), (side / 2) as i32);
    let is_inside = (x.abs() < (half - 1) as f32) & (y.abs() < (half - 1) as f32);
    let row = small_integer(y).wrapping_add(half);
    let cell = row.wrapping_mul(side as i32).wrapping_add(small_integer(x)).wrapping_add(half);
    if is_inside { cell as u32 } else { 0 }
}

/// The same for many places, which must be inside the grid.
#[inline(always)]
pub fn cells_of<S: Set>(x_m: Floats<S>, y_m: Floats<S>, cell_m: f32, side: usize) -> Ints<S> {
    let half = (side / 2) as i32;
    (rounded(y_m * (1.0 / cell_m)) + half) * side as i32 + rounded(x_m * (1.0 / cell_m)) + half
}

impl Ground {
    pub fn new(range_m: f64) -> Self {
        let side = 2 * ((range_m as f32 / CELL_M) as usize + SUPPORT_CELLS + 2);
        let [lowest_m, support, heights_m] = [(); 3].map(|()| vec![UNKNOWN_M; side * side]);
        Self { side, lowest_m, support, heights_m }
    }

    #[inline(always)]
    fn cell_at(&self, x_m: f32, y_m: f32) -> u32 {
        cell_of(x_m, y_m, CELL_M, self.side)
    }

    /// For a place outside the grid, the height means nothing.
    #[inline(always)]
    pub fn heights_at<S: Set>(&self, x_m: Floats<S>, y_m: Floats<S>) -> Floats<S> {
        look_up(&self.heights_m, cells_of(x_m, y_m, CELL_M, self.side)).bitcast()
    }

    pub fn fit(&mut self, sweep: &Sweep) {
        vectorised!(Simd::detect(), {
            self.find_lowest(sweep);
            self.keep_supported();
            self.limit_grade();
        });
    }

    /// For a LiDAR that sees too little of the ground to fit it, the ground is the plane of the wheels.
    pub fn assume_plane(&mut self, sweep: &Sweep) {
        let up = (sweep.frame_from_body.rotation * Vec3::z()).cast::<f32>();
        // A low laser's own plane must lie above the band of the ground.
        let sensor_up_m = up.dot(&nalgebra::Vector3::from(sweep.sensor_m()));
        let lowered_m = (GROUND_BAND_M[1] - sensor_up_m / 2.0).max(0.0);
        let along_m = |index: usize| (index as f32 - (self.side / 2) as f32) * CELL_M;
        for (cell, height_m) in self.heights_m.iter_mut().enumerate() {
            *height_m = -(up.x * along_m(cell % self.side) + up.y * along_m(cell / self.side)) / up.z - lowered_m;
        }
    }

    pub fn assume_none(&mut self) {
        self.heights_m.fill(UNKNOWN_M);
    }

    #[inline(always)]
    fn find_lowest(&mut self, sweep: &Sweep) {
        let (points, mut cells) = (&sweep.points, [0; CHUNK]);
        let stride = if points.len() > DENSE_POINTS { 5 } else { 1 };
        self.lowest_m.fill(UNKNOWN_M);
        for ((x, y), z) in points.x.chunks(CHUNK).zip(points.y.chunks(CHUNK)).zip(points.z.chunks(CHUNK)) {
            for (cell, (&x, &y)) in cells.iter_mut().zip(x.iter().zip(y)) {
                *cell = self.cell_at(x, y);
            }
            for at in (0..z.len()).step_by(stride) {
                let lowest_m = &mut self.lowest_m[cells[at] as usize];
                *lowest_m = lowest_m.min(z[at]);
            }
        }
        self.lowest_m[0] = UNKNOWN_M;
    }

    #[inline(always)]
    fn keep_supported(&mut self) {
        let (reach, width) = (SUPPORT_CELLS * (self.side + 1), 2 * SUPPORT_CELLS + 1);
        self.support.fill(0.0);
        for neighbour in 0..width * width {
            let others_m = &self.lowest_m[neighbour / width * self.side + neighbour % width..];
            for ((support, own_m), other_m) in
                self.support[reach..].iter_mut().zip(&self.lowest_m[reach..]).zip(others_m)
            {
                *support += if (own_m - other_m).abs() < SUPPORT_M { 1.0 } else { 0.0 };
            }
        }
        for ((height_m, &lowest_m), &support) in self.heights_m.iter_mut().zip(&self.lowest_m).zip(&self.support) {
            *height_m = if support >= LEAST_SUPPORT { lowest_m } else { UNKNOWN_M };
        }
    }

    /// A distance transform in two passes.
    #[inline(always)]
    fn limit_grade(&mut self) {
        let (side, heights_m) = (self.side, &mut self.heights_m);
        let lower =
            |own_m: f32, other_m: f32| if other_m + GRADE * CELL_M < own_m { other_m + GRADE * CELL_M } else { own_m };
        for cell in side + 1..heights_m.len() {
            heights_m[cell] = lower(lower(heights_m[cell], heights_m[cell - side]), heights_m[cell - 1]);
        }
        for cell in (0..heights_m.len() - side - 1).rev() {
            heights_m[cell] = lower(lower(heights_m[cell], heights_m[cell + side]), heights_m[cell + 1]);
        }
    }
}
