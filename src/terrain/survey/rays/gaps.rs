//! Decides what lies between each stop on the ground and the one before it. Most gaps are plain, so all are first
//! screened side by side.

use super::SURE_RETURN_M;
use super::faces::{self, BEAM_ERROR_M, Faces};
use super::marks::Marks;
use super::stops::{FIRST, Stops};
use crate::geometry::lanes::*;
use crate::terrain::limits::Limits;
use crate::terrain::survey::order::Pattern;
use crate::terrain::survey::seen;

/// A gap of this many times the angle between the rings before it has lost a ring, and not just one dead laser.
const MISSING_GAPS: f32 = 2.2;
const DOUBTFUL_GAPS: f32 = 1.7;
/// The longest gap that does not cut the way: so much, and this share of its range.
const BRIDGE_M: f32 = 1.0;
const BRIDGE_SHARE: f32 = 0.5;

/// A gap has the number of the stop at its far end.
pub struct Gaps<'a> {
    pub stops: Stops<'a>,
    pub limits: &'a Limits,
    pub pattern: Pattern,
    /// Between the lowest rings; zero if lost rings cannot be told.
    pub ring_angle: f32,
    /// The range of the first obstacle on this ray or the one before. Beyond it, lost beams are no sign of a hole.
    pub shadow_m: f32,
}

impl Gaps<'_> {
    #[inline(always)]
    pub fn judge<S: Set>(&self, set: S, marks: &mut Marks) {
        let (stops, limits) = (&self.stops, self.limits);
        for first in (FIRST..stops.end).step_by(LANES) {
            let (near, far) = (ints(set, stops.step, first - 1), ints(set, stops.step, first));
            let is_gap = (near | far).simd_ge(0);
            let [near_m, far_m] = [to_floats(near) * stops.step_m, to_floats(far) * stops.step_m];
            let (gap_m, rings) = (far_m - near_m, self.rings_across(set, first, near_m));
            let mut open = (is_gap & (far - near).simd_gt(1)).to_bitmask();

            let found = Faces::find(set, stops, first, limits);
            for lane in set_bits(found.suspects.to_bitmask()) {
                let is_face = faces::judge(stops, found.at(lane, first + lane), limits, self.pattern, marks);
                open &= !(u64::from(is_face) << lane);
            }
            if self.ring_angle > 0.0 {
                for lane in
                    set_bits(open & (gap_m.simd_gt(2.5 * stops.step_m) & rings.simd_gt(DOUBTFUL_GAPS)).to_bitmask())
                {
                    open &= !(u64::from(self.has_lost_rings(first + lane, rings[lane], marks)) << lane);
                }
            }
            let is_short = gap_m.simd_le(limits.fill_gap_m + stops.step_m).to_bitmask();
            for lane in set_bits(open & is_short) {
                marks.fill(stops.at(first + lane - 1), stops.at(first + lane));
            }
            if self.pattern != Pattern::Planar {
                let is_level = found.own_step_m.abs().simd_lt(limits.step_m + BEAM_ERROR_M);
                let is_bridged = is_level & gap_m.simd_lt(near_m * BRIDGE_SHARE + BRIDGE_M);
                for lane in set_bits(open & !is_short & is_bridged.to_bitmask()) {
                    marks.between(stops.at(first + lane - 1).step, stops.at(first + lane).step, seen::BRIDGED);
                }
            }
        }
    }

    /// Each gap's angle, as a multiple of the widest of the three before it.
    #[inline(always)]
    fn rings_across<S: Set>(&self, set: S, first: usize, near_m: Floats<S>) -> Floats<S> {
        let Stops { step, depression, step_m, .. } = self.stops;
        let (mut usual, mut is_ground) = (Floats::splat(set, 0.0), Mask::splat(set, true));
        for back in 2..=4 {
            is_ground &= ints(set, step, first - back).simd_ge(0);
            let angle = floats(set, depression, first - back) - floats(set, depression, first - back + 1);
            usual = (is_ground & angle.simd_gt(usual)).select(angle, usual);
        }
        // Two stops close together may be one ring, so a short history is not trusted alone.
        let usual = is_ground.select(usual, usual.max(self.ring_angle));
        let near = floats(set, depression, first - 1);
        (near - floats(set, depression, first) - near * step_m / near_m) / usual
    }

    /// Marks a gap that is so many rings wide. False if the ray only slipped past them.
    fn has_lost_rings(&self, gap: usize, rings: f32, marks: &mut Marks) -> bool {
        let (near, far) = (self.stops.at(gap - 1), self.stops.at(gap));
        if marks.has_slipped(near.step, far.step) {
            return false;
        }
        if far.range_m < self.shadow_m && marks.confirms(near.step + 1, far.step - 1) {
            let is_sure = rings > MISSING_GAPS && near.range_m < SURE_RETURN_M;
            marks.between(near.step, far.step, if is_sure { seen::MISSING } else { seen::MISSING | seen::BRIDGED });
        }
        true
    }
}
