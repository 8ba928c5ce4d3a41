//! The box round a tracked thing, for the stages that must leave it out or clear what it leaves behind.

use std::ops::RangeInclusive;

use super::{BoundingBox, Stamp, Vec3};

/// A thing's returns stray this far outside its box.
const MARGIN_M: f64 = 0.2;
/// What a map took in within this long may be its newest sight of the thing, and is not part of the trail.
const PRESENT_S: f64 = 0.12;

#[derive(Clone, Copy, Debug)]
pub struct MovingBox {
    /// In `odom` at `time`, with the margin.
    bounds: BoundingBox,
    velocity_mps: Vec3,
    time: Stamp,
}

/// Where a thing has lately been, and is no longer.
#[derive(Clone, Copy, Debug)]
pub struct Trail(MovingBox);

impl MovingBox {
    /// How far back a box is trusted, which covers the sweeps that it takes to notice a thing.
    pub const PAST_S: f64 = 0.7;

    pub fn new(bounds: &BoundingBox, velocity_mps: Vec3, time: Stamp) -> Self {
        Self { bounds: bounds.grown(MARGIN_M), velocity_mps, time }
    }

    /// Whether the box is trusted at that time.
    pub fn is_valid_at(&self, time: Stamp) -> bool {
        time.since(self.time).abs() <= Self::PAST_S
    }

    /// The same thing at another time.
    pub fn at(&self, time: Stamp) -> Self {
        Self { bounds: self.bounds.shifted(&(self.velocity_mps * time.since(self.time))), time, ..*self }
    }

    /// Whether a return that was measured `after_s` after the box's time is from the thing.
    #[inline]
    pub fn holds(&self, place_m: &Vec3, after_s: f64) -> bool {
        self.bounds.gap_m(&(place_m - self.velocity_mps * after_s)) <= 0.0
    }

    /// What it has left behind by `time`.
    pub fn trail(&self, time: Stamp) -> Trail {
        Trail(self.at(time))
    }

    /// From how long ago to how long ago the box covered a place. The range is empty if it never did.
    fn covered_ago_s(&self, place_m: &Vec3) -> RangeInclusive<f64> {
        let local_m = self.bounds.local_m(place_m);
        let local_mps = self.bounds.local_m(&(self.bounds.centre_m + self.velocity_mps));
        let (mut least_s, mut most_s) = (f64::NEG_INFINITY, f64::INFINITY);
        for axis in 0..3 {
            let half_m = self.bounds.size_m[axis] / 2.0;
            let [one_s, other_s] = [-half_m, half_m].map(|side_m| (side_m - local_m[axis]) / local_mps[axis]);
            (least_s, most_s) = (least_s.max(one_s.min(other_s)), most_s.min(one_s.max(other_s)));
        }
        least_s..=most_s
    }
}

impl Trail {
    pub fn holds(&self, place_m: &Vec3) -> bool {
        let ago_s = self.0.covered_ago_s(place_m);
        !ago_s.is_empty() && (PRESENT_S..=MovingBox::PAST_S).contains(ago_s.start())
    }

    /// The low and the high corner of a box round it.
    pub fn bounds_m(&self) -> [Vec3; 2] {
        let [low_m, high_m] = self.0.bounds.bounds_m();
        let back_m = -self.0.velocity_mps * MovingBox::PAST_S;
        [low_m.inf(&(low_m + back_m)), high_m.sup(&(high_m + back_m))]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trail_is_where_a_thing_was_and_never_where_it_is() {
        let bounds = BoundingBox { centre_m: Vec3::zeros(), size_m: Vec3::repeat(1.0), heading: [0.0, 1.0].into() };
        let trail = |speed_mps: f64| MovingBox::new(&bounds, Vec3::x() * speed_mps, Stamp(0)).trail(Stamp(0));
        let cases = [([2.0, 0.0], false), ([0.0, 0.0], false), ([-1.0, 0.0], false), ([-2.0, 0.5], true)];
        for ([x, y], is_trail) in cases.into_iter().chain([([-2.0, 1.0], false), ([-5.0, 0.0], false)]) {
            assert_eq!(trail(5.0).holds(&Vec3::new(x, y, 0.0)), is_trail, "{x} {y}");
            assert!(!trail(0.0).holds(&Vec3::new(x, y, 0.0)));
        }
    }
}
