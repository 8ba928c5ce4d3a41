//! Steps, pits and drops that a ray meets face on.

use super::marks::Marks;
use super::stops::{Stop, Stops};
use crate::geometry::lanes::*;
use crate::terrain::limits::Limits;
use crate::terrain::survey::order::Pattern;
use crate::terrain::survey::seen;

/// How well two beams of one LiDAR agree on a height.
pub const BEAM_ERROR_M: f32 = 0.02;
/// How far a road strays from its slope between two rings: this share of the gap, and at most so much.
const UNDULATION: f32 = 0.02;
const LARGEST_UNDULATION_M: f32 = 0.025;
/// The length over which the slope beside a gap is measured.
const BASELINE_M: f32 = 0.8;
/// The far side of a speed bump is hidden, and looks like a step down.
const HIGHEST_BUMP_M: f32 = 0.1;
const LONGEST_BUMP_M: f32 = 4.0;
/// The rings that meet the face of a step are only part of the way up it, so a rise may span this many gaps.
const FACE_GAPS: usize = 3;
/// A rise over several rings is a step only if it is this short, and higher by this much, or it may be a bump.
const LONGEST_FACE_M: f32 = 1.5;
const SPREAD_MARGIN_M: f32 = 0.035;

/// From one stop to a later one.
#[derive(Clone, Copy, Default)]
pub struct Rise {
    /// The part that the slopes on either side do not explain.
    pub step_m: f32,
    /// Whether the ground stays at the new level.
    is_lasting: bool,
}

impl Rise {
    #[inline(always)]
    pub fn between(stops: &Stops, from: usize, to: usize) -> Self {
        let (before, after) = (slope(stops.inward(from)), slope(stops.outward(to)));
        let (a, b) = (stops.at(from), stops.at(to));
        let [one, other] = [before.or(after), after.or(before)].map(|side| side.map_or(0.0, |(slope, _)| slope));
        let (least, most) = if one < other { (one, other) } else { (other, one) };
        let (gap_m, rise_m) = (b.range_m - a.range_m, b.z_m - a.z_m);
        let explained = (rise_m / gap_m).max(least).min(most);
        let step_m = rise_m - explained * gap_m;
        let [first, last] = [before.map_or(a, |(_, stop)| stop), after.map_or(b, |(_, stop)| stop)];
        let lasting_m = last.z_m - first.z_m - explained * (last.range_m - first.range_m);
        Self { step_m, is_lasting: lasting_m * step_m > 0.5 * step_m * step_m }
    }
}

/// The slope from the first of some stops to the one a baseline away, or to the last; and that stop.
#[inline(always)]
fn slope(mut stops: impl Iterator<Item = Stop>) -> Option<(f32, Stop)> {
    let from = stops.next()?;
    let mut to = stops.next()?;
    while (to.range_m - from.range_m).abs() < BASELINE_M {
        let Some(next) = stops.next() else { break };
        to = next;
    }
    Some(((to.z_m - from.z_m) / (to.range_m - from.range_m), to))
}

/// The gaps from `first` on that are worth judging: those across which, or soon after, the height changes enough.
#[inline(always)]
pub fn may_rise<S: Set>(set: S, stops: Stops, first: usize, limits: &Limits) -> Mask<S> {
    let (near, far, near_z_m) =
        (ints(set, stops.step, first - 1), ints(set, stops.step, first), floats(set, stops.z_m, first - 1));
    let undulation_m = (to_floats(far - near) * (UNDULATION * stops.step_m)).min(LARGEST_UNDULATION_M);
    let threshold_m = undulation_m + (limits.step_m + BEAM_ERROR_M);
    let own_m = (floats(set, stops.z_m, first) - near_z_m).abs();
    let mut is_enough = own_m.simd_gt(threshold_m);
    for later in 1..FACE_GAPS {
        let end = ints(set, stops.step, first + later);
        let limit_m = (end - far).simd_le(1).select(threshold_m, threshold_m + SPREAD_MARGIN_M);
        let is_near = (end - far).simd_le(1) | (to_floats(end - near) * stops.step_m).simd_lt(LONGEST_FACE_M);
        is_enough |=
            end.simd_ge(0) & is_near & (floats(set, stops.z_m, first + later) - near_z_m).abs().simd_gt(limit_m);
    }
    is_enough & own_m.simd_gt(threshold_m * 0.25)
}

/// Marks what begins in the gap before a stop. False if the ground there is fit to drive on.
pub fn judge(stops: Stops, gap: usize, limits: &Limits, pattern: Pattern, marks: &mut Marks) -> bool {
    let (edge, near, far) = (gap - 1, stops.at(gap - 1), stops.at(gap));
    let gap_m = far.range_m - near.range_m;
    let threshold_m = limits.step_m + BEAM_ERROR_M + (UNDULATION * gap_m).min(LARGEST_UNDULATION_M);
    let (end, rise) = find_face(&stops, gap, threshold_m).unwrap_or((gap, Rise::default()));

    let is_pit = -rise.step_m > threshold_m
        && !rise.is_lasting
        && stops.outward(end + 1).take(3).any(|stop| stop.z_m - near.z_m > rise.step_m / 3.0)
        && is_level_before(&stops, edge, threshold_m);
    if is_pit && marks.confirms(near.step, stops.at(end).step) {
        marks.between(near.step, stops.at(end).step + 1, seen::HOLE);
        return true;
    }
    if -rise.step_m > limits.obstacle_m + threshold_m && is_level_before(&stops, edge, limits.obstacle_m) {
        marks.brink(near.step, far.step + 1, stops.step_m, seen::HOLE);
        return true;
    }

    let ends_a_bump = || {
        let mut before = stops.inward(edge).take_while(|stop| near.range_m - stop.range_m < LONGEST_BUMP_M);
        (-HIGHEST_BUMP_M..0.0).contains(&rise.step_m)
            && before.any(|stop| stop.z_m < stops.z_m[end] + threshold_m / 2.0)
    };
    let is_step = rise.step_m.abs() > threshold_m && rise.is_lasting && !ends_a_bump()
        || (far.z_m - near.z_m).abs() > limits.slope * gap_m + threshold_m;
    // A 2D laser's few lines say too little of the slopes around. Its steps are found in the gathered heights.
    if is_step && pattern != Pattern::Planar {
        marks.at(place_of_face(&stops, gap, end, rise, threshold_m), seen::STEP);
    }
    is_step
}

/// The first stop from `gap` on to which the ground has stepped, and by how much.
#[inline(always)]
fn find_face(stops: &Stops, gap: usize, threshold_m: f32) -> Option<(usize, Rise)> {
    let (near, far) = (stops.at(gap - 1), stops.at(gap));
    for (end, stop) in (gap..gap + FACE_GAPS).zip(stops.outward(gap)) {
        let limit_m = match stop.step - far.step {
            0 | 1 => threshold_m,
            _ if stops.is_ground(end + 1) && stop.range_m - near.range_m < LONGEST_FACE_M => {
                threshold_m + SPREAD_MARGIN_M
            }
            _ => continue,
        };
        if (stop.z_m - near.z_m).abs() > limit_m {
            let rise = Rise::between(stops, gap - 1, end);
            if rise.step_m.abs() > limit_m {
                return Some((end, rise));
            }
        }
    }
    None
}

/// The mark goes on the face, not on road that merely rises a little before it.
fn place_of_face(stops: &Stops, gap: usize, end: usize, rise: Rise, threshold_m: f32) -> usize {
    let (start, top) = (stops.at(gap - 1), stops.at(end));
    let slope = (top.z_m - start.z_m - rise.step_m) / (top.range_m - start.range_m);
    let is_on_face =
        |stop: Stop| (stop.z_m - start.z_m - slope * (stop.range_m - start.range_m)).abs() > threshold_m / 2.0;
    let gap = (gap..=end).find(|&stop| is_on_face(stops.at(stop))).unwrap_or(gap);

    // The edge of a drop lies at most as far out as where the beam came down to the road's level.
    let (near, far, sensor_z_m) = (stops.at(gap - 1), stops.at(gap), stops.sensor_z_m);
    let is_drop = (far.z_m..sensor_z_m).contains(&near.z_m);
    let share = if is_drop { (sensor_z_m - near.z_m) / (sensor_z_m - far.z_m) } else { 1.0 };
    ((far.step as f32 * share + 0.5) as usize).clamp(near.step + 1, far.step)
}

/// The far side of a speed bump drops too, but the ground has only just risen to it.
fn is_level_before(stops: &Stops, edge: usize, threshold_m: f32) -> bool {
    slope(stops.inward(edge)).is_some_and(|(_, earlier)| stops.z_m[edge] - earlier.z_m < threshold_m / 2.0)
}
