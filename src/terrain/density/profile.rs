//! The shape of the ground along one layer of one scan.
//!
//! Heights are compared only between neighbouring returns, which share the vehicle's pitch, so braking makes no steps.

use crate::geometry::Vec3;
use crate::protocol::{BoundaryKind, Side};

/// Ground that climbs across the road more steeply than this is not camber.
const STEEPEST_CAMBER: f32 = 0.08;
/// Height differences below this are noise.
const LEVEL_M: f32 = 0.012;
/// A range that grows by this from one return to the next has gone over a brink.
const SHADOW_M: f32 = 0.5;
/// The least that a beam must sink into a hole. It sinks little, since it soon meets the far wall.
const DIP_M: f32 = 0.025;
const WIDEST_HOLE_M: f32 = 3.0;
/// Returns missing over this angle mean that the ground has ended.
const GAP_RAD: f32 = 0.06;
/// Beyond this range the road itself may give no returns.
const SURE_RETURN_M: f32 = 16.0;
/// A face is taken to go on between two of its returns up to this far apart.
const LONGEST_SPAN_M: f64 = 6.0;
/// And from its lowest return toward its foot, up to this far.
const LONGEST_TAIL_M: f64 = 2.0;
const MARK_SPACING_M: f64 = 0.25;

/// What a return is taken to be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Part {
    #[default]
    Other,
    /// Between the boundaries, and level with its neighbours. A face straight across the road looks the same.
    Road,
    Hole,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Return {
    /// In the sweep's frame.
    pub point_m: Vec3,
    /// Its voxel's.
    pub centroid_m: Vec3,
    pub layer: u8,
    /// Left of the vehicle's heading.
    pub azimuth_rad: f32,
    /// Level distance from the sensor.
    pub range_m: f32,
    /// Left of the vehicle's course, were it to keep its curve.
    pub across_m: f32,
    /// Above the road, were it to keep its grade.
    pub up_m: f32,
    pub part: Part,
    /// For one in a hole, the z of the road beside it.
    pub rim_z_m: f64,
}

impl Return {
    /// Whether it could be on the road, whose grade may change ahead.
    fn may_be_road(&self) -> bool {
        self.up_m.abs() < 0.05 + 0.01 * self.range_m + 0.02 * self.across_m.abs()
    }

    pub fn side(&self) -> Side {
        if self.across_m > 0.0 { Side::Left } else { Side::Right }
    }
}

/// A sign of a boundary at one place.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    /// At road level.
    pub foot_m: Vec3,
    /// The centroid whose density bears it out, if it is a return and not a place between two.
    pub centroid_m: Option<Vec3>,
    pub kind: BoundaryKind,
    pub side: Side,
    /// NaN if the ground beyond was not seen.
    pub height_m: f32,
    /// How far up the face is known to reach.
    pub reach_m: f32,
    pub is_hole: bool,
    pub range_m: f32,
}

impl Mark {
    /// A return on a face that stands on the ground at `foot_up_m`.
    pub fn on_face(at: &Return, foot_up_m: f32, height_m: f32) -> Self {
        let reach_m = at.up_m - foot_up_m;
        Self {
            foot_m: at.point_m - Vec3::z() * f64::from(reach_m),
            centroid_m: Some(at.centroid_m),
            kind: BoundaryKind::Rising,
            side: at.side(),
            height_m,
            reach_m: reach_m.max(height_m),
            is_hole: false,
            range_m: at.range_m,
        }
    }

    /// A place on the rim of the hole that a return is in.
    pub fn on_rim(at: &Return, foot_m: Vec3) -> Self {
        Self { foot_m, is_hole: true, ..Self::on_brink(at, at, f32::NAN) }
    }

    /// The edge just past the return `last`, which follows `inner`.
    fn on_brink(inner: &Return, last: &Return, height_m: f32) -> Self {
        let half_step_m = ((last.point_m - inner.point_m) / 2.0).cap_magnitude(0.005 * f64::from(last.range_m));
        let (foot_m, kind) = (last.point_m + half_step_m, BoundaryKind::Dropping);
        Self {
            foot_m,
            centroid_m: None,
            kind,
            side: last.side(),
            height_m,
            reach_m: 0.0,
            is_hole: false,
            range_m: last.range_m,
        }
    }
}

/// Whether the way from one return to another is flat enough to be road.
fn is_level(a: &Return, b: &Return) -> bool {
    (b.up_m - a.up_m).abs() <= 2.0 * LEVEL_M + 0.5 * STEEPEST_CAMBER * (b.across_m - a.across_m).abs().min(1.0)
}

/// Whether some returns stay level with the first for half a metre across the road.
fn is_flat<'a>(mut returns: impl Iterator<Item = &'a Return>) -> bool {
    let Some(first) = returns.next() else { return false };
    let is_far = |at: &Return| (at.across_m - first.across_m).abs() > 0.5;
    let is_even = |at: &Return| (at.up_m - first.up_m).abs() < 2.0 * LEVEL_M;
    returns.find(|at| is_far(at) || !is_even(at)).is_some_and(is_even)
}

/// Whether it climbs by at least `rise_m`, more steeply than camber.
fn climbs(a: &Return, b: &Return, rise_m: f32) -> bool {
    b.up_m - a.up_m >= rise_m.max(STEEPEST_CAMBER * ((b.across_m - a.across_m).abs() - 0.05))
}

fn falls_away(a: &Return, b: &Return, drop_m: f32) -> bool {
    b.range_m - a.range_m > SHADOW_M && a.up_m - b.up_m > drop_m && a.up_m + b.up_m < 0.0
}

/// Finds the boundaries in one layer's returns, which are in order of azimuth, and says what each return is.
/// `field_rad` is the span of azimuths in which this layer has ever had a return.
pub fn read(returns: &mut [Return], field_rad: [f32; 2], step_m: f32, emit: &mut impl FnMut(Mark)) {
    find_holes(returns, emit);
    let on_road = (0..returns.len()).filter(|&at| returns[at].part != Part::Hole && returns[at].may_be_road());
    let Some(middle) = on_road.min_by(|&a, &b| returns[a].across_m.abs().total_cmp(&returns[b].across_m.abs())) else {
        return;
    };
    walk_out(&mut returns[middle..], field_rad[1], step_m, emit);
    returns[..=middle].reverse();
    walk_out(&mut returns[..=middle], field_rad[0], step_m, emit);
    returns[..=middle].reverse();
}

/// A hole is a short dip, with a shadow on at least one side and road on both.
fn find_holes(returns: &mut [Return], emit: &mut impl FnMut(Mark)) {
    for _ in 0..2 {
        for rim in 1..returns.len().saturating_sub(1) {
            let (inner, edge, first) = (returns[rim - 1], returns[rim], returns[rim + 1]);
            let is_rim = edge.part != Part::Hole && edge.may_be_road() && is_level(&inner, &edge);
            if !is_rim || first.part == Part::Hole || !falls_away(&edge, &first, DIP_M) {
                continue;
            }
            let within = returns[rim + 1..].iter().take_while(|at| (at.across_m - edge.across_m).abs() < WIDEST_HOLE_M);
            let is_out = |at: &Return| at.up_m > edge.up_m.midpoint(first.up_m) && is_level(&edge, at);
            let Some(width) = within.take(returns.len().saturating_sub(rim + 3)).position(is_out) else { continue };
            let (other, outer) = (returns[rim + 1 + width], returns[rim + 2 + width]);
            if width < 2 || !is_flat(returns[rim + 1 + width..].iter()) || !is_flat(returns[..=rim].iter().rev()) {
                continue;
            }
            // Its bottom is out of sight, so its depth is not known.
            let mut emit = |mark| emit(Mark { is_hole: true, ..mark });
            emit(Mark::on_brink(&inner, &edge, f32::NAN));
            emit(Mark::on_brink(&outer, &other, f32::NAN));
            for at in &mut returns[rim + 1..][..width] {
                (at.part, at.rim_z_m) = (Part::Hole, edge.point_m.z);
                emit(Mark::on_rim(at, at.point_m.xy().push(at.rim_z_m)));
            }
        }
        returns.reverse();
    }
}

/// Goes from the road, at the first return, out to the first boundary.
fn walk_out(returns: &mut [Return], end_rad: f32, step_m: f32, emit: &mut impl FnMut(Mark)) {
    let (mut road, mut inner) = (returns[0], returns[0]);
    for index in 0..returns.len() {
        let here = returns[index];
        // Something that stands on the road hides only what is behind it.
        if here.part == Part::Hole || !is_level(&road, &here) {
            continue;
        }
        if read_face(&returns[index..], step_m, emit) {
            return;
        }
        returns[index].part = Part::Road;
        let next = returns.get(index + 1);
        if next.is_some_and(|next| next.part != Part::Hole && falls_away(&here, next, step_m)) {
            if index > 1 && here.may_be_road() {
                emit(Mark::on_brink(&inner, &here, returns[index + 1].up_m - here.up_m));
                return;
            }
            // What seemed the road was something on it.
            road = returns[index + 1];
            continue;
        }
        let is_last = (next.map_or(end_rad, |next| next.azimuth_rad) - here.azimuth_rad).abs() > GAP_RAD;
        if is_last && index > 1 && here.range_m < SURE_RETURN_M {
            return emit(Mark::on_brink(&inner, &here, f32::NAN));
        }
        inner = here;
        // The reference lags, or it would creep up a face a little at a time.
        if (here.across_m - road.across_m).abs() > 0.2 {
            road = here;
        }
    }
}

/// Marks the face that rises just beyond the first return, if there is one.
fn read_face(returns: &[Return], step_m: f32, emit: &mut impl FnMut(Mark)) -> bool {
    let foot = &returns[0];
    let nearby = |from: usize, rise_m: f32| {
        let is_near = |&at: &usize| {
            returns[at].across_m * foot.across_m.signum() - returns[from].across_m * foot.across_m.signum() < 0.3
        };
        (from + 1..returns.len()).take_while(is_near).find(|&at| climbs(&returns[from], &returns[at], rise_m))
    };
    let Some(mut last) = nearby(0, 0.7 * step_m) else { return false };
    while let Some(higher) = nearby(last, LEVEL_M) {
        last = higher;
    }
    let beyond = returns[last..].iter().find(|at| (at.across_m - returns[last].across_m).abs() > 0.1);
    let top_up_m = beyond.filter(|at| is_level(&returns[last], at)).map_or(f32::NAN, |at| at.up_m);
    let is_between = |at: &Return| at.up_m > foot.up_m + LEVEL_M && at.up_m < (top_up_m - LEVEL_M).min(f32::MAX);
    let Some(first) = returns[..=last].iter().position(is_between) else { return false };
    let mut face = &returns[first..=returns[..=last].iter().rposition(is_between).unwrap_or(first)];

    // Returns climb a face evenly. A leap is the outline of something nearer, such as a car.
    let turn_rad = |pair: &[Return]| (pair[1].azimuth_rad - pair[0].azimuth_rad).abs();
    let rise_m = |pair: &[Return]| pair[1].up_m - pair[0].up_m;
    let is_even = |pair: &[Return], other: &[Return]| {
        // Allowing for a return that was lost.
        rise_m(pair) <= 2.0 * rise_m(other).max(0.0) * (turn_rad(pair) / turn_rad(other)).clamp(1.0, 3.0) + LEVEL_M
    };
    if face.len() < 2 || !is_even(&returns[first - 1..], face) {
        return false;
    }
    let leap = (first..first + face.len() - 1).position(|at| !is_even(&returns[at..], &returns[at - 1..]));
    face = &face[..leap.map_or(face.len(), |leap| leap + 1)];
    let height_m = if leap.is_none() { top_up_m - foot.up_m } else { f32::NAN };
    if face.len() < 2 || height_m.max(face[face.len() - 1].up_m - foot.up_m) < 0.8 * step_m {
        return false;
    }
    let mark = |at: &Return| Mark::on_face(at, foot.up_m, height_m);
    face.iter().map(mark).for_each(&mut *emit);
    // A return stands for the whole stretch to the next, which evens out the near side, the far side and speed.
    let (lowest, highest) = (mark(&face[0]), mark(&face[face.len() - 1]));
    let share = (face[0].up_m - foot.up_m) / (face[face.len() - 1].up_m - face[0].up_m).max(LEVEL_M);
    let tail_m = ((lowest.foot_m - highest.foot_m) * f64::from(share)).cap_magnitude(LONGEST_TAIL_M);
    let tail = [lowest, Mark { foot_m: lowest.foot_m + tail_m, ..lowest }];
    for [from, to] in face.windows(2).map(|pair| [&pair[0], &pair[1]].map(mark)).chain([tail]) {
        let span_m = (to.foot_m - from.foot_m).norm();
        let pieces = if span_m <= LONGEST_SPAN_M { (span_m / MARK_SPACING_M) as u32 } else { 0 };
        for piece in 1..pieces {
            emit(Mark {
                foot_m: from.foot_m.lerp(&to.foot_m, f64::from(piece) / f64::from(pieces)),
                centroid_m: None,
                ..from
            });
        }
    }
    true
}
