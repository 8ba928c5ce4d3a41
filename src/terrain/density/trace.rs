//! Joins posts into polylines.

use nalgebra::Vector2;

use super::posts::{MOST_POSTS, Post};
use crate::geometry::Pose;
use crate::protocol::{Boundary, Frame, Side};

/// A line turns any corner to a post this near.
const NEAR_M: f64 = 0.8;
/// It goes straight on over a gap up to this long, which is shorter than a driveway.
const GAP_M: f64 = 2.0;
const SHORTEST_M: f64 = 0.9;
/// A line needs this many sightings in all.
const LEAST_SCANS: i32 = 6;
/// What fits a datagram. A longer line goes out in pieces that share their ends.
const MOST_VERTICES: usize = 100;
/// The most polylines in an update: the nearest are sent.
pub const MOST_LINES: usize = 64;

pub struct Tracer {
    loose: Vec<Post>,
    /// All lines, one after another.
    joined: Vec<Post>,
    /// Each line's distance from the vehicle in centimetres, and its start and end in `joined`.
    lines: Vec<(u32, usize, usize)>,
    message: Boundary,
}

fn between(from: &Post, to: &Post) -> Vector2<f64> {
    (to.foot_m - from.foot_m).xy()
}

impl Tracer {
    pub fn new() -> Self {
        let message = Boundary { points_m: Vec::with_capacity(MOST_VERTICES), ..Boundary::default() };
        let posts = || Vec::with_capacity(MOST_POSTS);
        Self { loose: posts(), joined: posts(), lines: Vec::with_capacity(MOST_POSTS), message }
    }

    /// Carries on the line that starts at `start`, for as long as a post fits.
    fn extend(&mut self, start: usize) {
        while let [earlier @ .., end] = &self.joined[start..] {
            let behind = earlier.iter().rfind(|post| between(post, end).norm() > 1.0).or(earlier.first());
            let heading = behind.and_then(|post| between(post, end).try_normalize(1e-3));
            let cost = |post: &Post| {
                let step_m = between(end, post);
                if post.kind != end.kind || step_m.norm_squared() > GAP_M * GAP_M {
                    return None;
                }
                let length_m = step_m.norm();
                let (on_m, off_m) =
                    heading.map_or((0.0, 0.0), |heading| (heading.dot(&step_m), heading.perp(&step_m).abs()));
                let fits = (length_m < NEAR_M && on_m > -0.5 * length_m) || (on_m > 0.0 && off_m < 0.1 + 0.1 * on_m);
                fits.then_some(length_m + off_m)
            };
            let costs = self.loose.iter().enumerate().filter_map(|(index, post)| Some((index, cost(post)?)));
            let Some((best, _)) = costs.min_by(|a, b| a.1.total_cmp(&b.1)) else { return };
            let next = self.loose.swap_remove(best);
            // Posts that have drifted together would make the line double back.
            self.loose.retain(|post| post.kind != next.kind || between(post, &next).norm_squared() > 0.25 * 0.25);
            self.joined.push(next);
        }
    }

    /// Gives the messages of one update, nearest first. Each line runs the way that the vehicle faces.
    pub fn trace(
        &mut self,
        posts: impl Iterator<Item = Post>,
        frame: Frame,
        frame_from_body: &Pose,
        mut emit: impl FnMut(&Boundary),
    ) {
        let origin_m = frame_from_body.translation.vector;
        self.loose.clear();
        self.loose.extend(posts);
        self.joined.clear();
        self.lines.clear();
        while let Some(best) = (0..self.loose.len()).max_by_key(|&index| self.loose[index].scans) {
            let start = self.joined.len();
            self.joined.push(self.loose.swap_remove(best));
            self.extend(start);
            self.joined[start..].reverse();
            self.extend(start);
            let line = &mut self.joined[start..];
            let length_m: f64 = line.windows(2).map(|pair| between(&pair[0], &pair[1]).norm()).sum();
            if length_m < SHORTEST_M || line.iter().map(|post| i32::from(post.scans)).sum::<i32>() < LEAST_SCANS {
                continue;
            }
            if frame_from_body.inverse_transform_vector(&(line[line.len() - 1].foot_m - line[0].foot_m)).x < 0.0 {
                line.reverse();
            }
            for first in (start..self.joined.len() - 1).step_by(MOST_VERTICES - 1) {
                let end = self.joined.len().min(first + MOST_VERTICES);
                let distances_cm =
                    self.joined[first..end].iter().map(|post| ((post.foot_m - origin_m).norm() * 100.0) as u32);
                self.lines.push((distances_cm.min().unwrap_or(0), first, end));
            }
        }
        self.lines.sort_unstable();
        self.lines.truncate(MOST_LINES);
        if self.lines.is_empty() {
            self.lines.push((0, 0, 0));
        }

        let message = &mut self.message;
        (message.update, message.parts) = (message.update.wrapping_add(1), self.lines.len() as u16);
        (message.frame, message.origin_m) = (frame, origin_m.into());
        for (part, &(_, first, end)) in (0..).zip(&self.lines) {
            let line = &mut self.joined[first..end];
            (message.part, message.kind) = (part, line.first().map(|post| post.kind).unwrap_or_default());
            let is_mostly = |&side: &Side| 4 * line.iter().filter(|post| post.side == side).count() > 3 * line.len();
            message.side = [Side::Left, Side::Right].into_iter().find(is_mostly).unwrap_or_default();
            let heights_m = line.iter().map(|post| post.height_m).filter(|height_m| height_m.is_finite());
            message.height_m = heights_m.clone().sum::<f32>() / heights_m.count() as f32;
            if message.height_m.is_nan() {
                // The sign of a computed NaN differs between processors.
                message.height_m = f32::NAN;
            }
            message.points_m.clear();
            message.points_m.extend(line.iter().map(|post| <[f32; 3]>::from((post.foot_m - origin_m).cast::<f32>())));
            emit(message);
        }
    }
}
