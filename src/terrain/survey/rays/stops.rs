//! The cells that a ray crosses, and those of them that have returns in them.

use crate::geometry::lanes::*;
use crate::geometry::{Simd, vectorised};
use crate::terrain::survey::{Columns, Lattice, seen};

/// The number of the first stop. Before it and after the last come some that are not ground, which end every search.
pub const FIRST: usize = LANES;
/// The slope beside a stop is measured over this length, or over a vector of stops, or as far as the ground goes.
const BASELINE_M: f32 = 0.8;
/// Positions along a ray are counted in this many parts of a cell, as a power of two.
const FRACTION_BITS: u32 = 16;

/// A cell of ground with returns in it.
#[derive(Clone, Copy)]
pub struct Stop {
    /// How many cells from the sensor.
    pub step: usize,
    pub range_m: f32,
    pub z_m: f32,
}

/// One ray's stops, as columns.
#[derive(Clone, Copy)]
pub struct Stops<'a> {
    /// The number after the last.
    pub end: usize,
    /// Negative for an obstacle.
    pub step: &'a [i32],
    pub z_m: &'a [f32],
    /// The tangent of the angle down to it.
    pub depression: &'a [f32],
    /// Of the ground before each, and after it.
    pub sides: [Side<'a>; 2],
    /// The length of a step.
    pub step_m: f32,
    pub sensor_z_m: f32,
}

#[derive(Clone, Copy)]
pub struct Side<'a> {
    /// NaN where the ground ends at the stop.
    pub slope: &'a [f32],
    /// The height and the range of the stop that the slope is measured to.
    pub z_m: &'a [f32],
    pub range_m: &'a [f32],
}

impl Stops<'_> {
    #[inline(always)]
    pub fn is_ground(&self, stop: usize) -> bool {
        self.step[stop] >= 0
    }

    /// For one that is ground.
    #[inline(always)]
    pub fn at(&self, stop: usize) -> Stop {
        Stop { step: self.step[stop] as usize, range_m: self.step[stop] as f32 * self.step_m, z_m: self.z_m[stop] }
    }

    #[inline(always)]
    pub fn ground(&self, stop: usize) -> Option<Stop> {
        self.is_ground(stop).then(|| self.at(stop))
    }

    /// From one on, until the ground ends.
    #[inline(always)]
    pub fn outward(&self, from: usize) -> impl Iterator<Item = Stop> {
        (from..).map_while(|stop| self.ground(stop))
    }

    #[inline(always)]
    pub fn inward(&self, from: usize) -> impl Iterator<Item = Stop> {
        (0..from + 1).rev().map_while(|stop| self.ground(stop))
    }
}

/// The last ray that was cast.
pub struct Track {
    cells: Vec<[i32; LANES]>,
    steps: usize,
    /// Each stop's step and cell.
    found: Rows<2>,
    z_m: Vec<[f32; LANES]>,
    depression: Vec<[f32; LANES]>,
    /// The columns of each [`Side`].
    sides: [[Vec<[f32; LANES]>; 3]; 2],
    step_m: f32,
    sensor_z_m: f32,
    /// The range of the first obstacle.
    pub obstacle_m: f32,
}

impl Track {
    pub fn new(most_steps: usize) -> Self {
        let (mut found, vectors) = (Rows::default(), most_steps / LANES + 5);
        found.restart(vectors * LANES);
        let column = || vec![[0.0; LANES]; vectors];
        let (z_m, depression, sides) = (column(), column(), [(); 2].map(|()| [(); 3].map(|()| column())));
        let cells = vec![[0; LANES]; vectors];
        Self { cells, steps: 0, found, z_m, depression, sides, step_m: 0.0, sensor_z_m: 0.0, obstacle_m: 0.0 }
    }

    pub fn cells(&self) -> &[i32] {
        &self.cells.as_flattened()[..self.steps]
    }

    pub fn stops(&self) -> Stops<'_> {
        Stops {
            end: self.found.count(),
            step: self.found.padded()[0],
            z_m: self.z_m.as_flattened(),
            depression: self.depression.as_flattened(),
            sides: self.sides.each_ref().map(|[slope, z_m, range_m]| Side {
                slope: slope.as_flattened(),
                z_m: z_m.as_flattened(),
                range_m: range_m.as_flattened(),
            }),
            step_m: self.step_m,
            sensor_z_m: self.sensor_z_m,
        }
    }

    /// From the sensor, which is inside the fine grid, to the grid's side.
    pub fn cast(&mut self, direction: [f32; 2], columns: &Columns, lattice: &Lattice, simd: Simd) {
        let (start, size) = (lattice.in_cells([lattice.sensor_m[0], lattice.sensor_m[1]]), lattice.fine.size);
        let longer = direction[0].abs().max(direction[1].abs());
        let stride = direction.map(|part| part / longer);
        let room = |axis: usize| {
            (if stride[axis] > 0.0 { size[axis] as f32 - start[axis] } else { start[axis] } - 0.05) / stride[axis].abs()
        };
        self.steps = (room(0).min(room(1)) as usize + 1).min(size[0].max(size[1]) + 1);
        (self.step_m, self.sensor_z_m) = (lattice.cell_m / longer, lattice.sensor_m[2]);
        let line = [start, stride].map(|pair| pair.map(|cells| (cells * (1 << FRACTION_BITS) as f32) as i32));
        vectorised!(simd, |set| {
            self.find_stops(set, line, size[0] as i32, &columns.seen);
            self.measure_stops(set, &columns.ground_m);
            self.measure_side(set, 0, -1);
            self.measure_side(set, 1, 1);
        });
    }

    #[inline(always)]
    fn find_stops<S: Set>(&mut self, set: S, [start, stride]: [[i32; 2]; 2], columns: i32, flags: &[u8]) {
        let mut step = counting(set, 0);
        let [mut x, mut y] = [step * stride[0] + start[0], step * stride[1] + start[1]];
        self.found.restart(0);
        self.found.add([!step; 2], Mask::splat(set, true));
        for cells in &mut self.cells[..self.steps.div_ceil(LANES)] {
            let cell = (y >> FRACTION_BITS) * columns + (x >> FRACTION_BITS);
            let flags = look_up(flags, cell) & i32::from(seen::GROUND | seen::OBSTACLE);
            let is_stop = flags.simd_ne(0) & step.simd_lt(self.steps as i32);
            self.found.add([flags.simd_eq(i32::from(seen::GROUND)).select(step, !step), cell], is_stop);
            *cells = cell.to_array();
            (step, x, y) = (step + LANES as i32, x + stride[0] * LANES as i32, y + stride[1] * LANES as i32);
        }
        self.found.pad([i32::MIN, 0]);
    }

    #[inline(always)]
    fn measure_stops<S: Set>(&mut self, set: S, ground_m: &[f32]) {
        let ([steps, cells], mut nearest) = (self.found.padded(), Ints::splat(set, i32::MAX));
        for (vector, first) in (1..).zip((FIRST..self.found.count()).step_by(LANES)) {
            let (step, z_m) =
                (ints(set, steps, first), look_up(ground_m, ints(set, cells, first)).bitcast::<Floats<S>>());
            self.z_m[vector] = z_m.to_array();
            self.depression[vector] = ((-z_m + self.sensor_z_m) / (to_floats(step) * self.step_m)).to_array();
            nearest = step.simd_lt(0).select(nearest.min(!step), nearest);
        }
        self.obstacle_m = match nearest.reduce_min() {
            i32::MAX => f32::INFINITY,
            step => step as f32 * self.step_m,
        };
    }

    #[inline(always)]
    fn measure_side<S: Set>(&mut self, set: S, side: usize, direction: isize) {
        let (steps, heights_m) = (self.found.padded()[0], self.z_m.as_flattened());
        for (vector, first) in (1..).zip((FIRST..self.found.count()).step_by(LANES)) {
            let (own, own_z_m) = (ints(set, steps, first), floats(set, heights_m, first));
            let own_m = to_floats(own) * self.step_m;
            let (mut goes_on, mut range_m, mut z_m) = (own.simd_ge(0), own_m, own_z_m);
            for apart in 1..LANES as isize {
                let place = first.wrapping_add_signed(apart * direction);
                let other = ints(set, steps, place);
                goes_on &= other.simd_ge(0);
                range_m = goes_on.select(to_floats(other) * self.step_m, range_m);
                z_m = goes_on.select(floats(set, heights_m, place), z_m);
                goes_on &= (range_m - own_m).abs().simd_lt(BASELINE_M);
                if !goes_on.any_true() {
                    break;
                }
            }
            for (column, values) in self.sides[side].iter_mut().zip([(z_m - own_z_m) / (range_m - own_m), z_m, range_m])
            {
                column[vector] = values.to_array();
            }
        }
    }
}
