//! Forgets obstacles that beams now pass through. Seeing the ground under one is not enough: it may hang above it.

use super::limits::Limits;
use super::memory::{Memory, Span};
use super::survey::{Survey, seen};
use crate::cloud::Sweep;
use crate::geometry::{Points, Simd, small_integer, turn_fraction, vectorised};

const SECTORS: usize = 512;
const SLOPE_BINS: usize = 128;
/// Slopes from the sensor are held within this either way, in units of [`SLOPE_UNIT`].
const STEEPEST: f32 = 2.0;
const SLOPE_UNIT: f32 = 2.0 * STEEPEST / 65_000.0;
const NO_RETURN: u32 = u32::MAX;
/// How far past a cell a beam must go to have passed through it.
const BEYOND_M: f32 = 0.3;

/// The sweep as the sensor saw it.
pub struct Clearing {
    /// For each sector and slope, the nearest return: its level range in centimetres, then its exact slope.
    nearest: Vec<u32>,
    /// How long before the sweep's end each sector was scanned.
    before_s: [f32; SECTORS],
    /// The cells that the last sweep cleared.
    pub cleared: Vec<u32>,
}

/// Bins are finest near the horizon, where beams lie closest together.
#[inline(always)]
fn slope_bin(slope: f32) -> f32 {
    let warped = slope / (slope.abs() + 0.5) * (STEEPEST + 0.5) / STEEPEST;
    (warped + 1.0) * (SLOPE_BINS as f32 - 1.0) / 2.0
}

#[inline(always)]
fn sector(x: f32, y: f32) -> usize {
    small_integer(turn_fraction(x, y) * SECTORS as f32) as usize % SECTORS
}

impl Clearing {
    pub fn new(cells: usize) -> Self {
        Self {
            nearest: vec![NO_RETURN; SECTORS * SLOPE_BINS + 1],
            before_s: [0.0; SECTORS],
            cleared: Vec::with_capacity(cells),
        }
    }

    pub fn clear(&mut self, sweep: &Sweep, survey: &Survey, memory: &mut Memory, limits: &Limits, simd: Simd) {
        let (lattice, velocity_mps) = (&survey.lattice, sweep.velocity_mps.cast::<f32>().into());
        let track = Track { end_m: lattice.sensor_m, velocity_mps, end_s: sweep.end.since(sweep.start) as f32 };
        self.nearest.fill(NO_RETURN);
        vectorised!(simd, project(&sweep.points, track, &mut self.nearest, &mut self.before_s));

        self.cleared.clear();
        let (columns, origin_z_m) = (lattice.fine.size[0], sweep.origin_m.z as f32);
        for (first, group) in
            (0..).step_by(16).zip(memory.solidity.as_chunks_mut::<16>().0).filter(|(_, group)| **group != [0; 16])
        {
            for (cell, solidity) in (first..).zip(group).filter(|(_, solidity)| **solidity > 0) {
                let at_m = lattice.in_metres([(cell % columns) as f32 + 0.5, (cell / columns) as f32 + 0.5]);
                let (Span { bottom_m, top_m, ground_m }, flags) = (memory.span[cell], survey.columns.seen[cell]);
                // A lone ring says little about where the thing that it met ends, least of all high up.
                let over_m = if bottom_m - ground_m > 2.0 * limits.obstacle_m { 0.12 } else { 0.06 };
                let span_m =
                    [bottom_m, top_m.max(bottom_m + 2.0 * over_m).min(top_m + over_m)].map(|z_m| z_m - origin_z_m);
                // From afar, a hill can be taken for an obstacle.
                let was_ground = flags & seen::GROUND != 0
                    && top_m - origin_z_m - survey.columns.ground_m[cell] < limits.obstacle_m / 2.0;
                if was_ground
                    || flags & seen::OBSTACLE == 0 && self.is_seen_through(at_m, span_m, lattice.cell_m, track)
                {
                    *solidity -= 1;
                    self.cleared.extend((*solidity == 0).then_some(cell as u32));
                }
            }
        }
    }

    /// Whether, across the cell's whole width, a beam passed through the span and none stopped short in it.
    fn is_seen_through(&self, [x, y]: [f32; 2], [bottom_m, top_m]: [f32; 2], cell_m: f32, track: Track) -> bool {
        let [from_x, from_y, from_z] = track.at_m(self.before_s[sector(x - track.end_m[0], y - track.end_m[1])]);
        let (x, y) = (x - from_x, y - from_y);
        let range_m = (x * x + y * y).sqrt();
        if range_m < 2.0 * cell_m {
            return false;
        }
        // A beam that grazes the top proves nothing, unless the top is all that was ever seen.
        let blur_m = 0.01 + 0.7 * cell_m * (top_m - from_z).abs() / range_m;
        let top_m = (top_m - blur_m).max(bottom_m + blur_m);
        let [low, high] =
            [bottom_m - blur_m - 0.05, top_m].map(|z_m| ((z_m - from_z) / range_m).clamp(-STEEPEST, STEEPEST));
        let [first_bin, last_bin] = [low, high].map(|slope| small_integer(slope_bin(slope)) as usize);
        let aside = 0.6 * cell_m / range_m;
        let (first, last) = (sector(x + y * aside, y - x * aside), sector(x - y * aside, y + x * aside));
        let mut has_passed = false;
        for sector in (first..=first + (last + SECTORS - first) % SECTORS).map(|sector| sector % SECTORS) {
            let (mut is_beyond, mut is_short) = (false, false);
            for &packed in
                self.nearest[sector * SLOPE_BINS..][first_bin..=last_bin].iter().filter(|&&packed| packed != NO_RETURN)
            {
                let (return_m, slope) = ((packed >> 16) as f32 * 0.01, f32::from(packed as i16) * SLOPE_UNIT);
                let is_in_span = (low..=high).contains(&slope);
                is_beyond |= is_in_span & (return_m > range_m + BEYOND_M);
                is_short |= is_in_span & (return_m <= range_m + BEYOND_M);
            }
            if is_short && !is_beyond {
                return false;
            }
            has_passed |= is_beyond;
        }
        has_passed
    }
}

/// The sensor's way during a sweep.
#[derive(Clone, Copy)]
struct Track {
    end_m: [f32; 3],
    velocity_mps: [f32; 3],
    end_s: f32,
}

impl Track {
    #[inline(always)]
    fn at_m(&self, before_s: f32) -> [f32; 3] {
        let ([x, y, z], [vx, vy, vz]) = (self.end_m, self.velocity_mps);
        [x - vx * before_s, y - vy * before_s, z - vz * before_s]
    }
}

#[inline(always)]
fn project(points: &Points, track: Track, nearest: &mut [u32], before_s: &mut [f32; SECTORS]) {
    const BATCH: usize = 256;
    let (mut bins, mut packed) = ([0u32; BATCH], [0u32; BATCH]);
    for (((x, y), z), t_s) in
        points.x.chunks(BATCH).zip(points.y.chunks(BATCH)).zip(points.z.chunks(BATCH)).zip(points.t_s.chunks(BATCH))
    {
        for (((((bin, packed), x), y), z), t_s) in bins.iter_mut().zip(&mut packed).zip(x).zip(y).zip(z).zip(t_s) {
            let [from_x, from_y, from_z] = track.at_m(track.end_s - t_s);
            let (x, y) = (x - from_x, y - from_y);
            let range_m = (x * x + y * y).sqrt();
            let slope = (z - from_z) / range_m;
            let own = (sector(x, y) as u32 * SLOPE_BINS as u32).wrapping_add(small_integer(slope_bin(slope)) as u32);
            *bin = if (slope.abs() <= STEEPEST) & (range_m < 600.0) { own } else { (SECTORS * SLOPE_BINS) as u32 };
            *packed =
                (small_integer(range_m * 100.0) as u32) << 16 | u32::from(small_integer(slope / SLOPE_UNIT) as u16);
        }
        for ((&bin, &packed), t_s) in bins.iter().zip(&packed).zip(t_s) {
            nearest[bin as usize] = packed.min(nearest[bin as usize]);
            before_s[bin as usize / SLOPE_BINS % SECTORS] = track.end_s - t_s;
        }
    }
}
