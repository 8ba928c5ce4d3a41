//! A sweep as the sensor saw it: the nearest return in each direction. It shows where the beams passed.

use super::cell::Above;
use super::evidence::BANDS;
use super::segmentation::Lattice;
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
/// A slope at which returns come from this share of the directions is taken for a beam that goes all round.
const BEAM_SHARE: f32 = 0.5;

pub struct LostBeam {
    pub from_m: [f32; 3],
    /// A unit vector, on the level.
    pub direction: [f32; 2],
    /// Rise over run.
    pub slope: f32,
    /// The level range of the nearest of the steeper beams that did come back.
    pub nearest_return_m: f32,
}

pub struct RangeImage {
    /// For each sector and slope, the nearest return: its level range in centimetres, then its exact slope.
    nearest: Vec<u32>,
    /// How long before the sweep's end each sector was scanned.
    before_s: [f32; SECTORS],
    viewpoint: Viewpoint,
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

/// The unit vector along the middle of a sector. This undoes [`turn_fraction`].
fn direction_of(sector: usize) -> [f32; 2] {
    let from_ahead = sector as f32 / SECTORS as f32 - 0.5;
    let x = 1.0 - 4.0 * from_ahead.abs();
    let y = (1.0 - x.abs()).copysign(from_ahead);
    [x, y].map(|part| part / x.hypot(y))
}

/// The level range and the slope of a return.
#[inline(always)]
fn unpack(packed: u32) -> (f32, f32) {
    ((packed >> 16) as f32 * 0.01, f32::from(packed as i16) * SLOPE_UNIT)
}

impl RangeImage {
    pub fn new() -> Self {
        Self {
            nearest: vec![NO_RETURN; SECTORS * SLOPE_BINS + 1],
            before_s: [0.0; SECTORS],
            viewpoint: Viewpoint::default(),
        }
    }

    pub fn project(&mut self, sweep: &Sweep, lattice: &Lattice, simd: Simd) {
        self.viewpoint = Viewpoint {
            end_m: lattice.sensor_m,
            velocity_mps: sweep.velocity_mps.cast::<f32>().into(),
            end_s: sweep.end.since(sweep.start) as f32,
            tilt: lattice.tilt,
        };
        self.nearest.fill(NO_RETURN);
        vectorised!(simd, project(&sweep.points, self.viewpoint, &mut self.nearest, &mut self.before_s));
    }

    /// Which of the `wanted` bands of height above `base_m` beams passed through, in the cell at a place.
    ///
    /// A band counts only if no beam across the cell's whole width stopped short in it, since a thin pole fills just a
    /// part of that width.
    pub fn bands_passed(&self, [x, y]: [f32; 2], cell_m: f32, base_m: f32, band_m: f32, wanted: u32) -> u32 {
        let Viewpoint { end_m, tilt, .. } = self.viewpoint;
        let [from_x, from_y, from_z] = self.viewpoint.at_m(self.before_s[sector(x - end_m[0], y - end_m[1])]);
        let (x, y) = (x - from_x, y - from_y);
        let range_m = (x * x + y * y).sqrt();
        if range_m < 2.0 * cell_m || wanted == 0 {
            return 0;
        }
        let base_m = base_m - from_z - tilt[0] * x - tilt[1] * y;
        let [first_bin, last_bin] = [wanted.trailing_zeros(), u32::BITS - wanted.leading_zeros()].map(|band| {
            let slope = ((base_m + band as f32 * band_m) / range_m).clamp(-STEEPEST, STEEPEST);
            small_integer(slope_bin(slope)) as usize % SLOPE_BINS
        });
        let aside = 0.6 * cell_m / range_m;
        let (first, last) = (sector(x + y * aside, y - x * aside), sector(x - y * aside, y + x * aside));
        let (mut passed, mut stopped) = (0, 0);
        for sector in (first..=first + (last + SECTORS - first) % SECTORS).map(|sector| sector % SECTORS) {
            let bins = self.nearest[sector * SLOPE_BINS..].get(first_bin..=last_bin).unwrap_or_default();
            for (return_m, slope) in bins.iter().filter(|&&packed| packed != NO_RETURN).map(|&packed| unpack(packed)) {
                let band = (slope * range_m - base_m) / band_m;
                let bit = if (0.0..BANDS as f32).contains(&band) { 1 << band as u32 } else { 0 };
                if return_m > range_m + BEYOND_M { passed |= bit } else { stopped |= bit }
            }
        }
        passed & !stopped & wanted
    }

    /// What became of the beams that were aimed between two heights over the cell at a place.
    pub fn above(&self, [x, y]: [f32; 2], cell_m: f32, between_m: [f32; 2]) -> Above {
        let Viewpoint { end_m, tilt, .. } = self.viewpoint;
        let [from_x, from_y, from_z] = self.viewpoint.at_m(self.before_s[sector(x - end_m[0], y - end_m[1])]);
        let (x, y) = (x - from_x, y - from_y);
        let range_m = (x * x + y * y).sqrt().max(cell_m);
        let [low, high] = between_m.map(|height_m| (height_m - from_z - tilt[0] * x - tilt[1] * y) / range_m);
        let [first_bin, last_bin] =
            [low, high].map(|slope| small_integer(slope_bin(slope.clamp(-STEEPEST, STEEPEST))) as usize % SLOPE_BINS);
        let bins = self.nearest[sector(x, y) * SLOPE_BINS..].get(first_bin..=last_bin).unwrap_or_default();
        let returns = bins.iter().filter(|&&packed| packed != NO_RETURN).map(|&packed| unpack(packed));
        let verdict = |(return_m, _): (f32, f32)| match return_m - range_m {
            past_m if past_m > BEYOND_M => Above::Open,
            past_m if past_m < -cell_m => Above::Screened,
            _ => Above::Untried,
        };
        returns.filter(|(_, slope)| (low..=high).contains(slope)).map(verdict).max().unwrap_or(Above::Untried)
    }

    /// Calls `visit` with each beam that should have come back from the ground and did not.
    ///
    /// A beam is known from its returns in the other directions. It is missed only where steeper ones came back, which
    /// shows that the sensor can see that way.
    pub fn lost_beams(&self, mut visit: impl FnMut(LostBeam)) {
        let sectors = || self.nearest.as_chunks::<SLOPE_BINS>().0.iter();
        let (mut counts, mut slopes) = ([0u32; SLOPE_BINS / 2], [0i32; SLOPE_BINS / 2]);
        for bins in sectors() {
            for ((count, slope), &packed) in counts.iter_mut().zip(&mut slopes).zip(bins) {
                *count += u32::from(packed != NO_RETURN);
                *slope += if packed != NO_RETURN { i32::from(packed as i16) } else { 0 };
            }
        }
        let is_beam = |&bin: &usize| counts[bin] as f32 > BEAM_SHARE * SECTORS as f32;
        for bin in (1..SLOPE_BINS / 2).filter(is_beam) {
            for (sector, bins) in sectors().enumerate() {
                let is_lost = bins[bin - 1..=bin + 1] == [NO_RETURN; 3];
                if is_lost && let Some(&nearest) = bins[..bin].iter().min().filter(|&&packed| packed != NO_RETURN) {
                    let (direction, tilt) = (direction_of(sector), self.viewpoint.tilt);
                    let slope = slopes[bin] as f32 / counts[bin] as f32 * SLOPE_UNIT;
                    let from_m = self.viewpoint.at_m(self.before_s[sector]);
                    let slope = slope + tilt[0] * direction[0] + tilt[1] * direction[1];
                    visit(LostBeam { from_m, direction, slope, nearest_return_m: unpack(nearest).0 });
                }
            }
        }
    }
}

/// Where the sensor was during a sweep.
#[derive(Clone, Copy, Default)]
struct Viewpoint {
    end_m: [f32; 3],
    velocity_mps: [f32; 3],
    end_s: f32,
    /// Slopes count from the plane of the wheels, so that a beam has the same one all the way round.
    tilt: [f32; 2],
}

impl Viewpoint {
    #[inline(always)]
    fn at_m(&self, before_s: f32) -> [f32; 3] {
        let ([x, y, z], [vx, vy, vz]) = (self.end_m, self.velocity_mps);
        [x - vx * before_s, y - vy * before_s, z - vz * before_s]
    }
}

#[inline(always)]
fn project(points: &Points, viewpoint: Viewpoint, nearest: &mut [u32], before_s: &mut [f32; SECTORS]) {
    const BATCH: usize = 256;
    let (mut bins, mut packed) = ([0u32; BATCH], [0u32; BATCH]);
    for (((x, y), z), t_s) in
        points.x.chunks(BATCH).zip(points.y.chunks(BATCH)).zip(points.z.chunks(BATCH)).zip(points.t_s.chunks(BATCH))
    {
        for (((((bin, packed), x), y), z), t_s) in bins.iter_mut().zip(&mut packed).zip(x).zip(y).zip(z).zip(t_s) {
            let [from_x, from_y, from_z] = viewpoint.at_m(viewpoint.end_s - t_s);
            let (x, y) = (x - from_x, y - from_y);
            let range_m = (x * x + y * y).sqrt();
            let slope = (z - from_z - viewpoint.tilt[0] * x - viewpoint.tilt[1] * y) / range_m;
            let own = (sector(x, y) as u32 * SLOPE_BINS as u32).wrapping_add(small_integer(slope_bin(slope)) as u32);
            *bin = if (slope.abs() <= STEEPEST) & (range_m < 600.0) { own } else { (SECTORS * SLOPE_BINS) as u32 };
            *packed =
                (small_integer(range_m * 100.0) as u32) << 16 | u32::from(small_integer(slope / SLOPE_UNIT) as u16);
        }
        for ((&bin, &packed), t_s) in bins.iter().zip(&packed).zip(t_s) {
            nearest[bin as usize] = packed.min(nearest[bin as usize]);
            before_s[bin as usize / SLOPE_BINS % SECTORS] = viewpoint.end_s - t_s;
        }
    }
}
