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
/// The far side of a speed bump is hidden, and looks like a step down.
const HIGHEST_BUMP_M: f32 = 0.1;
const LONGEST_BUMP_M: f32 = 4.0;
/// The rings that meet the face of a step are only part of the way up it, so a rise may span this many gaps.
const FACE_GAPS: usize = 3;
/// A rise over several rings is a step only if it is this short, and higher by this much, or it may be a bump.
const LONGEST_FACE_M: f32 = 1.5;
const SPREAD_MARGIN_M: f32 = 0.035;

/// How the ground rises from the near end of each of a vector of gaps to a stop at or soon after its far end.
#[derive(Clone, Copy)]
struct Rises<S: Set> {
    /// The part that the slopes on either side do not explain, and the slope that they allow.
    step_m: Floats<S>,
    explained: Floats<S>,
}

impl<S: Set> Rises<S> {
    #[inline(always)]
    fn new(rise_m: Floats<S>, run_m: Floats<S>, before: Floats<S>, after: Floats<S>) -> Self {
        let one = before.is_nan().select(after.is_nan().select(Floats::splat(after.simd, 0.0), after), before);
        let other = after.is_nan().select(one, after);
        let explained = (rise_m / run_m).max(one.min(other)).min(one.max(other));
        Self { step_m: rise_m - explained * run_m, explained }
    }
}

/// What a vector of gaps shows of faces.
pub struct Faces<S: Set> {
    /// The gaps in which one may begin.
    pub suspects: Mask<S>,
    /// The unexplained rise across each gap alone.
    pub own_step_m: Floats<S>,
    threshold_m: Floats<S>,
    is_too_steep: Mask<S>,
    /// How many stops after the gap the ground has stepped, and by how much; zeros if it has not.
    later: Ints<S>,
    rises: Rises<S>,
}

impl<S: Set> Faces<S> {
    /// For the gaps from `first` on.
    #[inline(always)]
    pub fn find(set: S, stops: &Stops, first: usize, limits: &Limits) -> Self {
        let (near, far) = (ints(set, stops.step, first - 1), ints(set, stops.step, first));
        let (near_m, near_z_m) = (to_floats(near) * stops.step_m, floats(set, stops.z_m, first - 1));
        let (gap_m, own_m) = (to_floats(far) * stops.step_m - near_m, (floats(set, stops.z_m, first) - near_z_m).abs());
        let threshold_m = (gap_m * UNDULATION).min(LARGEST_UNDULATION_M) + (limits.step_m + BEAM_ERROR_M);
        let (none, before) = (Floats::splat(set, 0.0), floats(set, stops.sides[0].slope, first - 1));
        let (mut later, mut rises, mut own_step_m) =
            (Ints::splat(set, 0), Rises { step_m: none, explained: none }, none);
        let (mut is_ground, mut is_found) = ((near | far).simd_ge(0), Mask::splat(set, false));
        let is_uneven = is_ground & own_m.simd_gt(threshold_m * 0.25);
        for after in 0..FACE_GAPS {
            let (end, rise_m) =
                (ints(set, stops.step, first + after), floats(set, stops.z_m, first + after) - near_z_m);
            let (run_m, is_next) = (to_floats(end) * stops.step_m - near_m, (end - far).simd_le(1));
            let own = Rises::new(rise_m, run_m, before, floats(set, stops.sides[1].slope, first + after));
            let limit_m = is_next.select(threshold_m, threshold_m + SPREAD_MARGIN_M);
            let is_near = is_next | ints(set, stops.step, first + after + 1).simd_ge(0) & run_m.simd_lt(LONGEST_FACE_M);
            is_ground &= end.simd_ge(0);
            let is_new =
                is_ground & is_near & !is_found & rise_m.abs().simd_gt(limit_m) & own.step_m.abs().simd_gt(limit_m);
            (later, is_found) = (is_new.select(Ints::splat(set, after as i32), later), is_found | is_new);
            rises.step_m = is_new.select(own.step_m, rises.step_m);
            rises.explained = is_new.select(own.explained, rises.explained);
            own_step_m = if after == 0 { own.step_m } else { own_step_m };
        }
        let is_too_steep = own_m.simd_gt(gap_m * limits.slope + threshold_m);
        Self { suspects: is_uneven & (is_found | is_too_steep), own_step_m, threshold_m, is_too_steep, later, rises }
    }

    /// The one in a lane, whose gap has the number `gap`.
    #[inline(always)]
    pub fn at(&self, lane: usize, gap: usize) -> Face {
        Face {
            gap,
            end: gap + self.later[lane] as usize,
            step_m: self.rises.step_m[lane],
            explained: self.rises.explained[lane],
            threshold_m: self.threshold_m[lane],
            is_too_steep: self.is_too_steep.test(lane),
        }
    }
}

/// A suspect: from the stop before `gap` to the stop `end`.
#[derive(Clone, Copy)]
pub struct Face {
    gap: usize,
    end: usize,
    step_m: f32,
    explained: f32,
    threshold_m: f32,
    is_too_steep: bool,
}

impl Face {
    /// Whether the ground stays at the new level.
    fn is_lasting(&self, stops: &Stops) -> bool {
        let ([before, after], edge) = (&stops.sides, self.gap - 1);
        let run_m = after.range_m[self.end] - before.range_m[edge];
        let lasting_m = after.z_m[self.end] - before.z_m[edge] - self.explained * run_m;
        lasting_m * self.step_m > 0.5 * self.step_m * self.step_m
    }
}

/// Marks a face for what it is. False if the ground there is fit to drive on.
pub fn judge(stops: &Stops, face: Face, limits: &Limits, pattern: Pattern, marks: &mut Marks) -> bool {
    let Face { gap, end, step_m, threshold_m, .. } = face;
    let (edge, near, far, is_lasting) = (gap - 1, stops.at(gap - 1), stops.at(gap), face.is_lasting(stops));

    let is_pit = -step_m > threshold_m
        && !is_lasting
        && stops.outward(end + 1).take(3).any(|stop| stop.z_m - near.z_m > step_m / 3.0)
        && is_level_before(stops, edge, threshold_m);
    if is_pit && marks.confirms(near.step, stops.at(end).step) {
        marks.between(near.step, stops.at(end).step + 1, seen::HOLE);
        return true;
    }
    if -step_m > limits.obstacle_m + threshold_m && is_level_before(stops, edge, limits.obstacle_m) {
        marks.brink(near.step, far.step + 1, stops.step_m, seen::HOLE);
        return true;
    }

    let ends_a_bump = || {
        let mut before = stops.inward(edge).take_while(|stop| near.range_m - stop.range_m < LONGEST_BUMP_M);
        (-HIGHEST_BUMP_M..0.0).contains(&step_m) && before.any(|stop| stop.z_m < stops.z_m[end] + threshold_m / 2.0)
    };
    let is_step = step_m.abs() > threshold_m && is_lasting && !ends_a_bump() || face.is_too_steep;
    // A 2D laser's few lines say too little of the slopes around. Its steps are found in the gathered heights.
    if is_step && pattern != Pattern::Planar {
        marks.at(place_of_face(stops, face), seen::STEP);
    }
    is_step
}

/// The mark goes on the face, not on road that merely rises a little before it.
fn place_of_face(stops: &Stops, Face { gap, end, step_m, threshold_m, .. }: Face) -> usize {
    let (start, top) = (stops.at(gap - 1), stops.at(end));
    let slope = (top.z_m - start.z_m - step_m) / (top.range_m - start.range_m);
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
    stops.is_ground(edge - 1) && stops.z_m[edge] - stops.sides[0].z_m[edge] < threshold_m / 2.0
}
