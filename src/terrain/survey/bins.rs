//! Each point's cell, and its height in whole millimetres, which is quicker to compare. Points that follow each other
//! in one cell are gathered into a run, and most later work is done once for the run.

use std::hint::select_unpredictable as pick;

use super::{COARSE_CELLS, Lattice};
use crate::cloud::Sweep;
use crate::geometry::{Points, Simd, small_integer, vectorised};
use crate::terrain::limits::Limits;

/// Mirrors, racks and noise lie a little outside the body's box: by this share of its height, so 0.3 m for a car.
const BODY_MARGIN_SHARE: f32 = 0.15;
const HEIGHT_LIMIT_MM: f32 = 30_000.0;
/// So many heights fill the widest vector.
pub const LONGEST_RUN: usize = 32;
const BATCH: usize = 512;

#[derive(Clone, Copy, Default)]
pub struct Run {
    pub first: u32,
    /// In the lattice's one series.
    pub cell: u32,
    /// In the coarse grid, or one past its end.
    pub coarse: u32,
    pub low_mm: i16,
    pub high_mm: i16,
}

#[derive(Default)]
pub struct Bins {
    /// One for each point, and then a run's worth of padding.
    pub z_mm: Vec<i16>,
    /// The first `count`, and one that marks the end. It never shrinks, so that it need not be filled again.
    runs: Vec<Run>,
    count: usize,
}

/// The vehicle's box in `body`, which was further back when the early points were measured.
#[derive(Clone, Copy)]
struct Body {
    middle_m: f32,
    half_size_m: [f32; 2],
    top_m: f32,
    velocity_mps: [f32; 2],
    end_s: f32,
}

impl Body {
    fn new(sweep: &Sweep, lattice: &Lattice, limits: &Limits) -> Self {
        let [ahead_m, left_m, up_m] = lattice.body_from_points.apply(lattice.sensor_m);
        let inside_m = (limits.nose_m - ahead_m).min(ahead_m - limits.tail_m).min(limits.half_width_m - left_m.abs());
        // A sensor that is deep inside the body and still sees out is on another vehicle, as in someone else's file.
        let (middle_m, half_size_m) = match inside_m > 0.5 && up_m < limits.roof_m / 2.0 {
            true => (ahead_m, [0.0; 2]),
            false => {
                ((limits.nose_m + limits.tail_m) / 2.0, [(limits.nose_m - limits.tail_m) / 2.0, limits.half_width_m])
            }
        };
        let margin_m = BODY_MARGIN_SHARE * limits.roof_m.min(2.0);
        Self {
            middle_m,
            half_size_m: half_size_m.map(|half_m| half_m + margin_m),
            top_m: limits.roof_m + margin_m,
            velocity_mps: (sweep.frame_from_body.rotation.inverse() * sweep.velocity_mps).xy().cast::<f32>().into(),
            end_s: sweep.end.since(sweep.start) as f32,
        }
    }

    #[inline(always)]
    fn holds(&self, [ahead, left, up]: [f32; 3], t_s: f32) -> bool {
        let before_s = self.end_s - t_s;
        ((ahead + self.velocity_mps[0] * before_s - self.middle_m).abs() < self.half_size_m[0])
            & ((left + self.velocity_mps[1] * before_s).abs() < self.half_size_m[1])
            & (up < self.top_m)
    }
}

impl Bins {
    pub fn reserve(&mut self, points: usize) {
        self.z_mm.reserve(points + LONGEST_RUN);
        self.runs.reserve(points + 1);
    }

    pub fn points(&self) -> usize {
        self.z_mm.len() - LONGEST_RUN
    }

    pub fn runs(&self) -> &[Run] {
        &self.runs[..self.count]
    }

    /// Each run with its points.
    #[inline(always)]
    pub fn spans(&self) -> impl Iterator<Item = (&Run, std::ops::Range<usize>)> {
        self.runs().iter().zip(&self.runs[1..]).map(|(run, next)| (run, run.first as usize..next.first as usize))
    }

    /// Points on the vehicle's own body, beyond the grids or not finite go to the unused cell.
    pub fn locate(&mut self, sweep: &Sweep, points: &Points, lattice: &Lattice, limits: &Limits, simd: Simd) {
        let (len, body) = (points.len(), Body::new(sweep, lattice, limits));
        self.z_mm.resize(len + LONGEST_RUN, 0);
        self.count = 0;
        let (mut cells, mut coarse) = ([0; BATCH], [0; BATCH]);
        for first in (0..len).step_by(BATCH) {
            let batch = first..(first + BATCH).min(len);
            let (columns, z_mm) = (
                [&points.x, &points.y, &points.z, &points.t_s].map(|column| &column[batch.clone()]),
                &mut self.z_mm[batch.clone()],
            );
            vectorised!(simd, locate(columns, *lattice, body, &mut cells, &mut coarse, z_mm));
            self.runs.resize(self.runs.len().max(self.count + BATCH + 1), Run::default());
            if let Some(room) = self.runs[self.count..].first_chunk_mut() {
                self.count += join(first as u32, &cells, &coarse, z_mm, room);
            }
        }
        self.runs.resize(self.runs.len().max(self.count + 1), Run::default());
        self.runs[self.count].first = len as u32;
    }
}

/// Gives the number of runs.
fn join(first: u32, cells: &[u32; BATCH], coarse: &[u32; BATCH], z_mm: &[i16], runs: &mut [Run; BATCH]) -> usize {
    // Each point notes the heights of its run so far, and the last to do so stands.
    let (mut ends, mut count) = ([(0u16, 0i16, 0i16); BATCH], 0);
    for (group, z_mm) in z_mm.chunks(LONGEST_RUN).enumerate() {
        let (mut last_cell, mut low_mm, mut high_mm) = (u32::MAX, 0, 0);
        for (place, &z_mm) in (group * LONGEST_RUN..).zip(z_mm) {
            let is_new = std::mem::replace(&mut last_cell, cells[place % BATCH]) != cells[place % BATCH];
            (low_mm, high_mm) = (pick(is_new, z_mm, low_mm).min(z_mm), pick(is_new, z_mm, high_mm).max(z_mm));
            count += usize::from(is_new);
            ends[count.wrapping_sub(1) % BATCH] = (place as u16, low_mm, high_mm);
        }
    }
    let mut next = first;
    for (run, &(last, low_mm, high_mm)) in runs.iter_mut().zip(&ends[..count]) {
        let place = usize::from(last) % BATCH;
        *run = Run { first: next, cell: cells[place], coarse: coarse[place], low_mm, high_mm };
        next = first + u32::from(last) + 1;
    }
    count
}

#[inline(always)]
fn locate(
    [x, y, z, t_s]: [&[f32]; 4],
    lattice: Lattice,
    body: Body,
    cell: &mut [u32],
    coarse: &mut [u32],
    z_mm: &mut [i16],
) {
    let len = x.len();
    let (y, z, t_s, cell, coarse, z_mm) =
        (&y[..len], &z[..len], &t_s[..len], &mut cell[..len], &mut coarse[..len], &mut z_mm[..len]);
    let (fine, far) = (lattice.fine.size.map(|cells| cells as f32), lattice.far.size.map(|cells| cells as f32));
    let (margin, [sensor_x, sensor_y, sensor_z]) = (lattice.margin.map(|cells| cells as f32), lattice.sensor_m);
    for index in 0..len {
        let (x, y, z) = (x[index], y[index], z[index]);
        let [column, row] = lattice.in_cells([x, y]);
        let (column, row) = (column.floor(), row.floor());
        let far_column = ((column + margin[0]) / COARSE_CELLS as f32).floor();
        let far_row = ((row + margin[1]) / COARSE_CELLS as f32).floor();
        // Some files write a missing return as the sensor's own position.
        let is_void = (x - sensor_x).abs() + (y - sensor_y).abs() + (z - sensor_z).abs() < 0.01;
        let is_used = (far_column >= 0.0)
            & (far_column < far[0])
            & (far_row >= 0.0)
            & (far_row < far[1])
            & ((z * 1000.0).abs() < HEIGHT_LIMIT_MM)
            & !body.holds(lattice.body_from_points.apply([x, y, z]), t_s[index])
            & !is_void;
        let is_fine = (column >= 0.0) & (column < fine[0]) & (row >= 0.0) & (row < fine[1]);
        let far_cell = if is_used { far_row * far[0] + far_column } else { far[0] * far[1] };
        coarse[index] = small_integer(far_cell) as u32;
        cell[index] =
            small_integer(if is_used & is_fine { row * fine[0] + column } else { fine[0] * fine[1] + far_cell }) as u32;
        z_mm[index] = small_integer(if is_used { z * 1000.0 } else { 0.0 }) as i16;
    }
}
