//! Finds the steps and gutters along the scan lines.

use std::hint::select_unpredictable as pick;

use super::scanlines::{PADDING, SPACING_M, Scanlines};
use crate::geometry::lanes::*;
use crate::geometry::{Points, Simd, vectorised};
use crate::terrain::limits::Limits;

/// A step of this share of the vehicle's limit is faint evidence of a curb.
const FAINT_SHARE: f32 = 0.5;
/// So is a hollow in which the slope changes by this much.
const GUTTER_SLOPE: f32 = 0.05;
/// A step that is all in one jump may be the seam where a moving sensor's turn began and ended, and one at a line's
/// end has a slope on one side only. Each must be higher by this much.
const DOUBT_M: f32 = 0.03;
/// The mean second difference of heights, up to which ground is paved.
const PAVED_M: f32 = 0.008;

/// How clearly a step is beyond the vehicle's limit.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub enum Grade {
    #[default]
    Faint,
    High,
    Sure,
}

#[derive(Clone, Copy)]
pub struct Step {
    pub at_m: [f32; 2],
    /// Where the line is just before and just after a high one. Far out, a ring runs along the face for metres.
    pub face_m: [[f32; 2]; 2],
    pub z_m: f32,
    pub sample: u32,
    /// Along the line; zero for a gutter.
    pub rise_m: f32,
    /// Along the line toward the higher side, if the step is sure.
    pub uphill: [f32; 2],
    pub grade: Grade,
    /// Whether there is pavement on one side. Steps amid grass block the way, but are not curbs.
    pub is_paved: bool,
}

#[derive(Default)]
pub struct Steps {
    pub found: Vec<Step>,
    rise_m: Vec<f32>,
    /// 1 or more where there is evidence, and more for a step than for any gutter.
    strength: Vec<f32>,
    /// The strongest sample of each step and gutter.
    peaks: Rows<1>,
}

impl Steps {
    pub fn reserve(&mut self, points: usize) {
        self.found.reserve(points / 4);
        self.rise_m.reserve(points);
        self.strength.reserve(points);
        self.peaks.restart(points);
    }

    pub fn find(&mut self, lines: &Scanlines, points: &Points, limits: &Limits, simd: Simd) {
        let len = lines.z_m.len();
        self.rise_m.resize(len, 0.0);
        self.strength.resize(len, 0.0);
        self.strength[len - PADDING..].fill(0.0);
        vectorised!(simd, measure(&lines.z_m, FAINT_SHARE * limits.step_m, &mut self.rise_m, &mut self.strength));
        vectorised!(simd, |set| self.find_peaks(set));
        self.found.clear();
        for &sample in &self.peaks.padded()[0][..self.peaks.count()] {
            self.found.extend(Step::at(sample as usize, self.rise_m[sample as usize], lines, points, limits));
        }
    }

    #[inline(always)]
    fn find_peaks<S: Set>(&mut self, set: S) {
        let strength = &self.strength[..];
        self.peaks.restart(strength.len());
        for first in (PADDING..strength.len()).step_by(LANES) {
            let before = floats(set, strength, first - 2).max(floats(set, strength, first - 1));
            let after = floats(set, strength, first + 1).max(floats(set, strength, first + 2));
            let own = floats(set, strength, first);
            self.peaks.add([counting(set, first)], own.simd_ge(after.max(1.0)) & own.simd_gt(before));
        }
    }
}

impl Step {
    /// The one whose evidence peaks at a sample, unless it is neither high nor beside pavement.
    #[inline(always)]
    fn at(peak: usize, rise_m: f32, lines: &Scanlines, points: &Points, limits: &Limits) -> Option<Self> {
        const PEAK: usize = PADDING;
        let z_m = lines.z_m[peak - PEAK..].first_chunk::<{ 2 * PEAK + 1 }>()?;
        let bend_m = |middle: usize| (z_m[middle - 1] - 2.0 * z_m[middle] + z_m[middle + 1]).abs();
        let is_smooth = |first: usize| bend_m(first) + bend_m(first + 1) + bend_m(first + 2) < 3.0 * PAVED_M;
        let is_paved = is_smooth(PEAK - 5) | is_smooth(PEAK + 3);
        let is_at_an_end = (z_m[PEAK - 5] + z_m[PEAK + 5]).is_nan();
        let excess_m = rise_m.abs() - limits.step_m - if is_at_an_end { DOUBT_M } else { 0.0 };
        let is_sure = excess_m > DOUBT_M;
        let is_high =
            is_sure || excess_m > 0.0 && lines.largest_jump_m(points, peak - 2, peak + 2) < 0.6 * rise_m.abs();
        if !(is_high | is_paved) {
            return None;
        }

        // The edge is where the line rises fastest.
        let steepness = |place: usize| (z_m[place + 1] - z_m[place - 1]) * rise_m;
        let steeper = |best: usize, other: usize| pick(steepness(other) > steepness(best), other, best);
        let edge = steeper(steeper(PEAK, PEAK - 1), PEAK + 1);
        let position_m = |place: usize| lines.position_m(points, peak - PEAK + place);
        let at_m = position_m(edge);
        let mut step = Self {
            at_m,
            face_m: [at_m; 2],
            z_m: z_m[edge],
            sample: (peak - PEAK + edge) as u32,
            rise_m,
            uphill: [0.0; 2],
            grade: if is_sure { Grade::Sure } else { pick(is_high, Grade::High, Grade::Faint) },
            is_paved,
        };
        if is_high {
            let is_on_face = |place: usize| (z_m[place] - z_m[edge]).abs() < 0.6 * rise_m.abs();
            step.face_m = [edge - 1, edge + 1].map(|place| position_m(pick(is_on_face(place), place, edge)));
        }
        if is_sure {
            let [before_m, after_m] = [PEAK - 2, PEAK + 2].map(position_m);
            step.uphill = [0, 1].map(|axis| (after_m[axis] - before_m[axis]) * rise_m);
        }
        Some(step)
    }
}

/// A step is the rise over four samples, less what the slopes on either side account for.
#[inline(always)]
fn measure(z_m: &[f32], faint_m: f32, rise_m: &mut [f32], strength: &mut [f32]) {
    #[inline(always)]
    fn or(value: f32, fallback: f32) -> f32 {
        if value.is_nan() { fallback } else { value }
    }
    let Some(len) = z_m.len().checked_sub(2 * PADDING) else { return };
    let (window, rise_m, strength) =
        (&z_m[PADDING - 5..][..len + 10], &mut rise_m[PADDING..][..len], &mut strength[PADDING..][..len]);
    for ((z, rise_m), strength) in window.windows(11).zip(rise_m).zip(strength) {
        let (before, after) = ((z[3] - z[0]) * (1.0 / 3.0), (z[10] - z[7]) * (1.0 / 3.0));
        let (before, after) = (or(before, after), or(after, before));
        let own = (z[7] - z[3]) / 4.0;
        let (least, most) = if before < after { (before, after) } else { (after, before) };
        let capped = if own > most { most } else { own };
        let explained = if own < least { least } else { capped };
        let step = 4.0 * (own - explained);
        // A bump comes down again.
        let lasting = or(z[10] - z[0] - 10.0 * explained, step);
        let step = if lasting * step > 0.5 * step * step { step } else { 0.0 };

        let bend = |first: usize| (z[first] - 2.0 * z[first + 1] + z[first + 2]).abs();
        let (rough_before, rough_after) = (bend(0) + bend(1), bend(7) + bend(8));
        let rough = or(if rough_before < rough_after { rough_before } else { rough_after }, rough_before) / 2.0;
        let hollow = (z[10] + z[9] + z[1] + z[0] - 4.0 * z[5]) * (1.0 / 9.0);
        let is_step = (step.abs() >= faint_m + rough) & !z[5].is_nan();
        let as_gutter = if hollow > GUTTER_SLOPE * SPACING_M + 0.5 * rough { 1.0 + hollow } else { 0.0 };
        *rise_m = if is_step { step } else { 0.0 };
        *strength = if is_step { 2.0 + step.abs() } else { as_gutter };
    }
}
