//! Takes the vehicle's own returns out of one LiDAR's sweeps: those in the body mask, and those from fixed parts.

use super::body_mask::NearReturn;
use super::fixed_parts::{FixedParts, REACH_M, View};
use super::{Accumulator, BodyMask, Protrusion};
use crate::geometry::{Point, Stamp};
use crate::pose::PoseHistory;

pub struct SelfFilter {
    mask: BodyMask,
    parts: FixedParts,
    near: Vec<NearReturn>,
    outside: Vec<NearReturn>,
}

impl SelfFilter {
    pub fn new(mask: BodyMask, sweep_points: usize) -> Self {
        let [near, outside] = [(); 2].map(|()| Vec::with_capacity(sweep_points));
        Self { mask, parts: FixedParts::default(), near, outside }
    }

    /// Starts afresh if the body, the margin or the mount has changed.
    pub fn retune(&mut self, mask: BodyMask, has_moved: bool) {
        if has_moved || !mask.has_shape_of(&self.mask) {
            self.parts.forget();
        }
        self.mask = mask;
    }

    /// Moves the vehicle's returns from among the accumulator's waiting points into `hidden`.
    pub fn apply(&mut self, accumulator: &mut Accumulator, history: &PoseHistory, hidden: &mut Vec<Point>) {
        let Self { mask, parts, near, outside } = self;
        let (body_from_points, sensor_m) = (&accumulator.body_from_sensor, accumulator.sensor_in_body_m());
        let view = View { points: &accumulator.points, body_from_points, sensor_m, time: accumulator.end, history };
        mask.find_near(view.points, body_from_points, sensor_m.into(), REACH_M.max(mask.margin_m), near);
        outside.clear();
        outside.extend(near.iter().filter(|near| near.gap_m > mask.margin_m));
        parts.update(outside, mask, &view);

        near.retain(|near| near.gap_m <= mask.margin_m || parts.hides(near));
        hidden.clear();
        hidden.extend(near.iter().map(|near| accumulator.points.get(near.index)));
        accumulator.points.remove(near.iter().map(|near| near.index));
    }

    /// What health should say of the things on the body.
    pub fn protrusion(&self, now: Stamp) -> Option<Protrusion> {
        self.parts.protrusion(now)
    }
}
