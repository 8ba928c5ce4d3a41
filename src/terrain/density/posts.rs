//! The places where a boundary has been seen, remembered until they are left behind or seen through.

use super::course::Course;
use super::profile::{Mark, Return};
use crate::geometry::{Trail, Vec3};
use crate::protocol::{BoundaryKind, Side};

pub const MOST_POSTS: usize = 2048;
/// Marks nearer together than this make one post.
const SPACING_M: f64 = 0.3;
/// So that a post that stood long is still cleared within a few scans.
const MOST_SCANS: i8 = 8;
/// What one layer that sees through a post takes off its scans.
const MISS_SCANS: i8 = 2;
/// What is this much farther out than a curb is behind it.
const BEHIND_M: f32 = 1.0;
/// So that new marks can still move a post.
const MOST_WEIGHT: f32 = 20.0;

#[derive(Clone, Copy, Debug)]
pub struct Post {
    pub foot_m: Vec3,
    pub kind: BoundaryKind,
    pub side: Side,
    /// NaN until the ground beyond is seen.
    pub height_m: f32,
    /// How many scans have marked it, less those that saw through it.
    pub scans: i8,
    /// Whether a return on it has passed the density filter.
    pub is_dense: bool,
    reach_m: f32,
    is_hole: bool,
    weight: f32,
    is_marked: bool,
}

pub struct Posts {
    all: Vec<Post>,
    /// How far along and across the course the curbs are.
    curbs_m: Vec<[f32; 2]>,
}

impl Posts {
    pub fn new() -> Self {
        Self { all: Vec::with_capacity(MOST_POSTS), curbs_m: Vec::with_capacity(MOST_POSTS) }
    }

    pub fn clear(&mut self) {
        self.all.clear();
    }

    /// A curb that a walker has crossed is still there, so only the faces with no ground seen on top of them go.
    pub fn erase(&mut self, trail: &Trail) {
        let is_face = |post: &Post| post.kind == BoundaryKind::Rising && post.height_m.is_nan();
        self.all.retain(|post| !(is_face(post) && trail.holds(&post.foot_m)));
    }

    /// Leaves out what has a curb between it and the vehicle's course, such as the wall behind a sidewalk.
    pub fn not_behind_curbs(&mut self, course: &Course, body_m: &Vec3) -> impl Iterator<Item = &Post> {
        let place_m = move |post: &Post| course.locate(&(post.foot_m - body_m));
        let curbs = self.all.iter().filter(|post| post.height_m.is_finite() && post.scans > 1);
        self.curbs_m.clear();
        self.curbs_m.extend(curbs.map(place_m).map(|[along_m, across_m, _]| [along_m, across_m]));
        let curbs_m = &self.curbs_m;
        self.all.iter().filter(move |post| {
            let [along_m, across_m, _] = place_m(post);
            let is_between = |curb_m: f32| curb_m * across_m > 0.0 && curb_m.abs() < across_m.abs() - BEHIND_M;
            !curbs_m.iter().any(|curb_m| (curb_m[0] - along_m).abs() < 2.0 * SPACING_M as f32 && is_between(curb_m[1]))
        })
    }

    pub fn mark(&mut self, mark: &Mark, is_dense: impl FnOnce() -> bool) {
        let Mark { foot_m, kind, side, height_m, reach_m, is_hole, range_m, .. } = *mark;
        let is_here = |post: &Post| (post.foot_m - foot_m).xy().norm_squared() < SPACING_M.powi(2) && post.kind == kind;
        let found = self.all.iter().rposition(is_here);
        if found.is_none() && self.all.len() < MOST_POSTS {
            self.all.push(Post {
                foot_m,
                kind,
                side,
                height_m,
                scans: 0,
                is_dense: false,
                reach_m,
                is_hole,
                weight: 0.0,
                is_marked: false,
            });
        } else if found.is_none() {
            return;
        }
        let index = found.unwrap_or(self.all.len() - 1);
        let post = &mut self.all[index];
        let weight = 1.0 / (1.0 + (range_m / 8.0).powi(2));
        post.weight = MOST_WEIGHT.min(post.weight + weight);
        let share = weight / post.weight;
        post.foot_m = post.foot_m.lerp(&foot_m, share.into());
        if height_m.is_finite() {
            post.height_m =
                if post.height_m.is_nan() { height_m } else { post.height_m + (height_m - post.height_m) * share };
        }
        post.reach_m = if post.height_m.is_nan() { post.reach_m.max(reach_m) } else { post.height_m };
        (post.side, post.is_dense) = (side, post.is_dense || is_dense());
        if !std::mem::replace(&mut post.is_marked, true) {
            post.scans = MOST_SCANS.min(post.scans + 1);
        }
    }

    /// Counts against the posts that one layer has seen through. Its returns are in order of azimuth.
    pub fn see_through(&mut self, returns: &[Return], sensor_m: &Vec3, course: &Course) {
        for post in self.all.iter_mut().filter(|post| !post.is_marked) {
            let [ahead_m, left_m] = course.turned(&(post.foot_m - sensor_m)).map(|value_m| value_m as f32);
            let (azimuth_rad, range_m) = (left_m.atan2(ahead_m), ahead_m.hypot(left_m));
            // The beams on both sides must agree, since one that grazes a true face goes a long way past it.
            let margin_rad = if post.kind == BoundaryKind::Rising { 0.08 } else { 0.3 } / range_m;
            let [first, end] =
                [-margin_rad, margin_rad].map(|by| returns.partition_point(|at| at.azimuth_rad < azimuth_rad + by));
            let Some(beams) = first.checked_sub(1).and_then(|first| returns.get(first..=end)) else { continue };
            // A face stands on the ground, and a brink is the end of it, so neither has room for a beam below.
            let solid_m = if post.kind == BoundaryKind::Rising { 0.6 * post.reach_m } else { -0.03 - 0.002 * range_m };
            let passes = |beam: &Return| {
                let z_m = sensor_m.z + (beam.point_m.z - sensor_m.z) * f64::from(range_m / beam.range_m);
                beam.range_m > range_m + 0.3 && (z_m - post.foot_m.z) < f64::from(solid_m)
            };
            let lands_level =
                |beam: &Return| (beam.range_m - range_m).abs() < 0.3 && (beam.point_m.z - post.foot_m.z).abs() < 0.2;
            let is_brink = post.kind == BoundaryKind::Dropping && !post.is_hole;
            let has_no_gap = beams.windows(2).all(|pair| pair[1].azimuth_rad - pair[0].azimuth_rad < 0.02);
            let is_gone = beams.iter().all(passes) || (is_brink && has_no_gap && beams.iter().all(lands_level));
            post.scans = post.scans.saturating_sub(if is_gone { MISS_SCANS } else { 0 });
        }
    }

    /// Ends a scan, and forgets the posts that are gone or that `is_wanted` refuses.
    pub fn settle(&mut self, is_wanted: impl Fn(&Vec3) -> bool) {
        self.all.retain_mut(|post| {
            post.is_marked = false;
            post.scans > 0 && is_wanted(&post.foot_m)
        });
    }
}
