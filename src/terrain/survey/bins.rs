//! Each point's cell, and its height in whole millimetres, which is quicker to compare.

use super::{COARSE_CELLS, Lattice};
use crate::cloud::Sweep;
use crate::geometry::{Simd, small_integer, vectorised};
use crate::terrain::limits::Limits;

/// Mirrors, racks and noise lie a little outside the body's box: by this share of its height, so 0.3 m for a car.
const BODY_MARGIN_SHARE: f32 = 0.15;
const HEIGHT_LIMIT_MM: f32 = 30_000.0;

#[derive(Default)]
pub struct Bins {
    /// In the lattice's one series.
    pub cell: Vec<u32>,
    /// In the coarse grid, or one past its end.
    pub coarse: Vec<u32>,
    pub z_mm: Vec<i16>,
}

impl Bins {
    pub fn reserve(&mut self, points: usize) {
        self.cell.reserve(points);
        self.coarse.reserve(points);
        self.z_mm.reserve(points);
    }

    /// Points on the vehicle's own body, beyond the grids or not finite go to the unused cell.
    pub fn locate(&mut self, sweep: &Sweep, lattice: &Lattice, limits: &Limits, simd: Simd) {
        let len = sweep.points.len();
        self.cell.resize(len, 0);
        self.coarse.resize(len, 0);
        self.z_mm.resize(len, 0);
        let xyz = [&sweep.points.x[..], &sweep.points.y, &sweep.points.z, &sweep.points.t_s];
        // The body was further back when the early points were measured.
        let velocity = (sweep.frame_from_body.rotation.inverse() * sweep.velocity_mps).cast::<f32>();
        let motion = [velocity.x, velocity.y, sweep.end.since(sweep.start) as f32];
        // A sensor that is deep inside the body and still sees out is on another vehicle, as in someone else's file.
        let [ahead_m, left_m, up_m] = lattice.body_from_points.apply(lattice.sensor_m);
        let inside_m = (limits.nose_m - ahead_m).min(ahead_m - limits.tail_m).min(limits.half_width_m - left_m.abs());
        let body = match inside_m > 0.5 && up_m < limits.roof_m / 2.0 {
            true => Limits { tail_m: ahead_m, nose_m: ahead_m, half_width_m: 0.0, ..*limits },
            false => *limits,
        };
        vectorised!(simd, locate(xyz, *lattice, body, motion, &mut self.cell, &mut self.coarse, &mut self.z_mm));
    }
}

#[inline(always)]
fn locate(
    [x, y, z, t_s]: [&[f32]; 4],
    lattice: Lattice,
    limits: Limits,
    [forward_mps, left_mps, end_s]: [f32; 3],
    cell: &mut [u32],
    coarse: &mut [u32],
    z_mm: &mut [i16],
) {
    let len = x.len();
    let (y, z, t_s, cell, coarse, z_mm) =
        (&y[..len], &z[..len], &t_s[..len], &mut cell[..len], &mut coarse[..len], &mut z_mm[..len]);
    let (fine, far) = (lattice.fine.size.map(|cells| cells as f32), lattice.far.size.map(|cells| cells as f32));
    let (margin, per_m) = (lattice.margin.map(|cells| cells as f32), lattice.cells_per_m);
    let (middle_m, half_length_m) = ((limits.nose_m + limits.tail_m) / 2.0, (limits.nose_m - limits.tail_m) / 2.0);
    let margin_m = BODY_MARGIN_SHARE * limits.roof_m.min(2.0);
    let [sensor_x, sensor_y, sensor_z] = lattice.sensor_m;
    for index in 0..len {
        let (x, y, z) = (x[index], y[index], z[index]);
        let (column, row) = (((x - lattice.corner_m[0]) * per_m).floor(), ((y - lattice.corner_m[1]) * per_m).floor());
        let far_column = ((column + margin[0]) / COARSE_CELLS as f32).floor();
        let far_row = ((row + margin[1]) / COARSE_CELLS as f32).floor();
        let [ahead, left, up] = lattice.body_from_points.apply([x, y, z]);
        let before_s = end_s - t_s[index];
        let is_body = ((ahead + forward_mps * before_s - middle_m).abs() < half_length_m + margin_m)
            & ((left + left_mps * before_s).abs() < limits.half_width_m + margin_m)
            & (up < limits.roof_m + margin_m);
        // Some files write a missing return as the sensor's own position.
        let is_void = (x - sensor_x).abs() + (y - sensor_y).abs() + (z - sensor_z).abs() < 0.01;
        let is_used = (far_column >= 0.0)
            & (far_column < far[0])
            & (far_row >= 0.0)
            & (far_row < far[1])
            & ((z * 1000.0).abs() < HEIGHT_LIMIT_MM)
            & !is_body
            & !is_void;
        let is_fine = (column >= 0.0) & (column < fine[0]) & (row >= 0.0) & (row < fine[1]);
        let far_cell = if is_used { far_row * far[0] + far_column } else { far[0] * far[1] };
        coarse[index] = small_integer(far_cell) as u32;
        cell[index] =
            small_integer(if is_used & is_fine { row * fine[0] + column } else { fine[0] * fine[1] + far_cell }) as u32;
        z_mm[index] = small_integer(if is_used { z * 1000.0 } else { 0.0 }) as i16;
    }
}
