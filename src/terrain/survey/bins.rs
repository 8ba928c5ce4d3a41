//! Each point's cell, and its height in whole millimetres, which is quicker to compare. Points that follow each other
//! in one cell are gathered into a run, and most later work is done once for the run.

use std::ops::Range;

use super::heights::Heights;
use super::order::Order;
use super::{COARSE_CELLS, Lattice};
use crate::cloud::Sweep;
use crate::geometry::lanes::*;
use crate::geometry::{Affine, Simd, vectorised};
use crate::terrain::limits::Limits;

/// Mirrors, racks and noise lie a little outside the body's box: by this share of its height, so 0.3 m for a car.
const BODY_MARGIN_SHARE: f32 = 0.15;
const HEIGHT_LIMIT_MM: f32 = 30_000.0;
/// Some files write a missing return as the sensor's own position.
const VOID_M: f32 = 0.01;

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
    rest: Rows<3>,
}

impl Bins {
    pub fn reserve(&mut self, points: usize) {
        self.z_mm.reserve(points + LANES);
        self.firsts.restart(points);
        self.rest.restart(points);
    }

    #[inline(always)]
    pub fn runs(&self) -> Runs<'_> {
        let ([first], [cell, coarse, heights]) = (self.firsts.padded(), self.rest.padded());
        Runs { len: self.rest.count(), first, cell, coarse, heights }
    }

    /// Points on the vehicle's own body, beyond the grids or not finite go to the unused cell.
    pub fn locate(&mut self, sweep: &Sweep, order: &Order, lattice: &Lattice, limits: &Limits, simd: Simd) {
        let body = Body::new(sweep, lattice, limits);
        self.points = sweep.points.len();
        self.z_mm.resize(self.points.next_multiple_of(LANES), 0);
        self.firsts.restart(self.points);
        self.rest.restart(self.points);
        vectorised!(simd, |set| self.fill(set, sweep, order, *lattice, &body));
        self.firsts.pad([self.points as i32]);
        self.rest.pad([lattice.unused_cell() as i32, lattice.far.cells() as i32, 0]);
    }

    #[inline(always)]
    fn fill<S: Set>(&mut self, set: S, sweep: &Sweep, order: &Order, lattice: Lattice, body: &Body) {
        let points = order.points(sweep);
        let ([columns, rows], [far_columns, far_rows]) = (lattice.fine.size, lattice.far.size);
        let (low, high) = (
            lattice.margin.map(|cells| -cells as f32),
            [0, 1].map(|axis| ([far_columns, far_rows][axis] * COARSE_CELLS) as f32 - lattice.margin[axis] as f32),
        );
        for (first, own_mm) in (0..).step_by(LANES).zip(self.z_mm.as_chunks_mut::<LANES>().0) {
            let xyz @ [x, y, z] =
                [floats(set, &points.x, first), floats(set, &points.y, first), floats(set, &points.z, first)];
            let column = ((x - lattice.corner_m[0]) * lattice.cells_per_m).floor();
            let row = ((y - lattice.corner_m[1]) * lattice.cells_per_m).floor();
            let mut is_used = column.simd_ge(low[0]) & column.simd_lt(high[0]) & row.simd_ge(low[1]);
            is_used &= row.simd_lt(high[1]) & (z * 1000.0).abs().simd_lt(HEIGHT_LIMIT_MM);
            if (x * x + y * y).simd_lt(body.reach_m * body.reach_m).any_true() {
                is_used &= !body.holds(xyz, order.times_s(set, sweep, first));
            }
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
            self.rest.add([cell, coarse, Heights::so_far(z_mm, starts).0], Mask::from_bitmask(set, ends));
        }
    }
}

/// The vehicle's box in `body`, which was further back when the early points were measured.
struct Body {
    body_from_points: Affine,
    sensor_m: [f32; 3],
    middle_m: f32,
    half_size_m: [f32; 2],
    top_m: f32,
    velocity_mps: [f32; 2],
    end_s: f32,
    /// No point that it holds is further than this from its origin, on the level.
    reach_m: f32,
}

impl Body {
    fn new(sweep: &Sweep, lattice: &Lattice, limits: &Limits) -> Self {
        let Lattice { body_from_points, sensor_m, .. } = *lattice;
        let [ahead_m, left_m, up_m] = body_from_points.apply(sensor_m);
        let inside_m = (limits.nose_m - ahead_m).min(ahead_m - limits.tail_m).min(limits.half_width_m - left_m.abs());
        // A sensor that is deep inside the body and still sees out is on another vehicle, as in someone else's file.
        let (middle_m, half_size_m) = match inside_m > 0.5 && up_m < limits.roof_m / 2.0 {
            true => (ahead_m, [0.0; 2]),
            false => {
                ((limits.nose_m + limits.tail_m) / 2.0, [(limits.nose_m - limits.tail_m) / 2.0, limits.half_width_m])
            }
        };
        let margin_m = BODY_MARGIN_SHARE * limits.roof_m.min(2.0);
        let (half_size_m, top_m) = (half_size_m.map(|half_m| half_m + margin_m), limits.roof_m + margin_m);
        let end_s = sweep.end.since(sweep.start) as f32;
        let corner_m = (middle_m.abs() + half_size_m[0]).hypot(half_size_m[1]) + top_m * lattice.lean().min(1.0);
        let travel_m = sweep.velocity_mps.norm() as f32 * end_s.abs();
        Self {
            body_from_points,
            sensor_m,
            middle_m,
            half_size_m,
            top_m,
            velocity_mps: (sweep.frame_from_body.rotation.inverse() * sweep.velocity_mps).xy().cast::<f32>().into(),
            end_s,
            reach_m: (corner_m + travel_m).max(sensor_m[0].hypot(sensor_m[1]) + 2.0 * VOID_M),
        }
    }

    #[inline(always)]
    fn holds<S: Set>(&self, xyz @ [x, y, z]: [Floats<S>; 3], t_s: Floats<S>) -> Mask<S> {
        let ([ahead, left, up], before_s) = (self.body_from_points.apply_to_lanes(xyz), -t_s + self.end_s);
        let from_sensor_m = (x - self.sensor_m[0]).abs() + (y - self.sensor_m[1]).abs() + (z - self.sensor_m[2]).abs();
        (ahead + before_s * self.velocity_mps[0] - self.middle_m).abs().simd_lt(self.half_size_m[0])
            & (left + before_s * self.velocity_mps[1]).abs().simd_lt(self.half_size_m[1])
            & up.simd_lt(self.top_m)
            | from_sensor_m.simd_lt(VOID_M)
    }
}
