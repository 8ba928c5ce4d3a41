//! Finds the steps and gutters along the scan lines.

use super::scanlines::{PADDING, SPACING_M, Scanlines};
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

#[derive(Clone, Copy)]
pub struct Step {
    pub at_m: [f32; 2],
    /// Where the line is just before and just after. Far out, a ring runs along the face for metres.
    pub face_m: [[f32; 2]; 2],
    pub z_m: f32,
    pub sample: u32,
    /// Along the line; zero for a gutter.
    pub rise_m: f32,
    /// Along the line toward the higher side, if the step is sure.
    pub uphill: [f32; 2],
    /// Whether it is beyond the vehicle's limit.
    pub is_high: bool,
    /// Whether it is well beyond.
    pub is_sure: bool,
    /// Whether there is pavement on one side. Steps amid grass block the way, but are not curbs.
    pub is_paved: bool,
}

#[derive(Default)]
pub struct Steps {
    pub found: Vec<Step>,
    rise_m: Vec<f32>,
    /// 1 or more where there is evidence, and more for a step than for any gutter.
    strength: Vec<f32>,
}

impl Steps {
    pub fn reserve(&mut self, points: usize) {
        self.found.reserve(points / 4);
        self.rise_m.reserve(points);
        self.strength.reserve(points);
    }

    /// Takes the strongest sample of each step.
    pub fn find(&mut self, lines: &Scanlines, points: &Points, limits: &Limits, simd: Simd) {
        let z_m = &lines.z_m[..];
        self.rise_m.resize(z_m.len(), 0.0);
        self.strength.clear();
        self.strength.resize(z_m.len(), 0.0);
        vectorised!(simd, measure(z_m, FAINT_SHARE * limits.step_m, &mut self.rise_m, &mut self.strength));
        self.found.clear();
        for (sample, near) in (2..).zip(self.strength.windows(5)) {
            if near[2] < 1.0 || (near[0] >= near[2]) | (near[1] >= near[2]) | (near[3] > near[2]) | (near[4] > near[2])
            {
                continue;
            }
            let rise_m = self.rise_m[sample];
            // The edge is where the line rises fastest.
            let steepness = |sample: usize| (z_m[sample + 1] - z_m[sample - 1]) * rise_m;
            let edge = [sample - 1, sample + 1]
                .into_iter()
                .fold(sample, |best, other| if steepness(other) > steepness(best) { other } else { best });
            let bend_m = |middle: usize| (z_m[middle - 1] - 2.0 * z_m[middle] + z_m[middle + 1]).abs();
            let is_paved = [sample - 5, sample + 3]
                .into_iter()
                .any(|first| (first..first + 3).map(bend_m).sum::<f32>() < 3.0 * PAVED_M);
            let is_at_an_end = (z_m[sample - 5] + z_m[sample + 5]).is_nan();
            let excess_m = rise_m.abs() - limits.step_m - if is_at_an_end { DOUBT_M } else { 0.0 };
            let is_high = excess_m > DOUBT_M
                || excess_m > 0.0 && lines.largest_jump_m(points, sample - 2, sample + 2) < 0.6 * rise_m.abs();
            if is_high || is_paved {
                let at_m = lines.position_m(points, edge);
                let is_on_face = |other: usize| (z_m[other] - z_m[edge]).abs() < 0.6 * rise_m.abs();
                let face_m = [edge - 1, edge + 1]
                    .map(|other| if is_on_face(other) { lines.position_m(points, other) } else { at_m });
                let is_sure = excess_m > DOUBT_M;
                let [before_m, after_m] =
                    [sample - 2, sample + 2].map(|other| if is_sure { lines.position_m(points, other) } else { at_m });
                self.found.push(Step {
                    uphill: [0, 1].map(|axis| (after_m[axis] - before_m[axis]) * rise_m),
                    face_m,
                    at_m,
                    z_m: z_m[edge],
                    sample: edge as u32,
                    rise_m,
                    is_high,
                    is_sure,
                    is_paved,
                });
            }
        }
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
