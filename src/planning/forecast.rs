//! Where a tracked object may be from now on: its box, carried along at its velocity and growing with time.

use nalgebra::Vector2;

use super::{Hull, Waypoint};
use crate::geometry::Vec3;
use crate::tracking::TrackedObject;

type Vec2 = Vector2<f64>;

/// A track that is slower than this stands still, and its velocity is noise.
const STANDING_MPS: f64 = 0.2;
/// How fast a moving thing may stray from its course, beyond the uncertainty of its velocity.
const STRAYING_MPS: f64 = 0.1;

#[derive(Clone, Copy, Debug)]
pub struct Forecast {
    /// The middle of the box now, and its yaw.
    pub pose: Waypoint,
    pub half_size_m: Vec3,
    pub velocity_mps: Vec3,
    /// The room that is kept round it now, and how fast that grows.
    pub margin_m: f64,
    pub growth_mps: f64,
    /// The level unit vector along its yaw.
    along: Vec2,
}

fn direction(heading_rad: f64) -> Vec2 {
    let (sin, cos) = heading_rad.sin_cos();
    Vec2::new(cos, sin)
}

fn left_of(along: Vec2) -> Vec2 {
    Vec2::new(-along.y, along.x)
}

/// How far a rectangle reaches from its middle along a unit axis.
fn reach_along(axis: Vec2, along: Vec2, half_size_m: Vec2) -> f64 {
    half_size_m.x * axis.dot(&along).abs() + half_size_m.y * axis.dot(&left_of(along)).abs()
}

impl Forecast {
    /// `age_s` is how long ago the object was where it says. One that stands gets no margin here, because the map
    /// keeps the vehicle clear of it as of any other obstacle.
    pub fn of(object: &TrackedObject, age_s: f64, clearance_m: f64) -> Self {
        let standing = Self {
            pose: Waypoint { at_m: object.centre_m, heading_rad: object.yaw_rad, is_reverse: false },
            half_size_m: object.size_m / 2.0,
            velocity_mps: Vec3::zeros(),
            margin_m: 0.0,
            growth_mps: 0.0,
            along: direction(object.yaw_rad),
        };
        if object.velocity_mps.norm() < STANDING_MPS {
            return standing;
        }
        let growth_mps = STRAYING_MPS + object.velocity_sigma_mps;
        let margin_m = clearance_m + object.position_sigma_m + growth_mps * age_s.abs();
        Self { velocity_mps: object.velocity_mps, margin_m, growth_mps, ..standing }.after(age_s)
    }

    pub fn is_moving(&self) -> bool {
        self.velocity_mps != Vec3::zeros()
    }

    /// The same box, moved on along its course.
    pub fn after(mut self, time_s: f64) -> Self {
        self.pose.at_m += self.velocity_mps * time_s;
        self
    }

    /// Its likeliest course, with no uncertainty that grows.
    pub fn expected(self) -> Self {
        Self { growth_mps: 0.0, ..self }
    }

    /// The earliest time from now at which it may touch a hull that stands at a pose, or infinity if it never may.
    ///
    /// Two convex shapes touch only while their shadows overlap on every axis. The box moves and grows evenly, so on
    /// each axis that is one span of time. A ground vehicle reaches `height_m` above its pose, and any way below it.
    pub fn contact_s(&self, hull: Hull, height_m: f64, pose: &Waypoint) -> f64 {
        let ahead = direction(pose.heading_rad);
        let (middle_m, half_size_m, radius_m, [below_m, above_m]) = match hull {
            Hull::Ball { radius_m } => (0.0, Vec2::zeros(), radius_m, [radius_m; 2]),
            Hull::Drum { radius_m, half_height_m } => (0.0, Vec2::zeros(), radius_m, [half_height_m; 2]),
            Hull::Slab { tail_m, nose_m, half_width_m } => {
                ((nose_m - tail_m) / 2.0, Vec2::new((nose_m + tail_m) / 2.0, half_width_m), 0.0, [f64::MAX, height_m])
            }
        };
        let (offset_m, own_half_m) = (self.pose.at_m.xy() - pose.at_m.xy() - ahead * middle_m, self.half_size_m.xy());
        let (mut first_s, mut last_s) = (0.0f64, f64::INFINITY);
        // Narrows the span to the times at which a gap, which opens at the given rate, is closed.
        let mut require_closed = |gap_m: f64, opening_mps: f64| {
            let (gap_m, opening_mps) = (gap_m - self.margin_m, opening_mps - self.growth_mps);
            if opening_mps < 0.0 {
                first_s = first_s.max(-gap_m / opening_mps);
            } else if gap_m > 0.0 {
                last_s = -1.0;
            } else if opening_mps > 0.0 {
                last_s = last_s.min(-gap_m / opening_mps);
            }
        };

        // A round hull is parted from the box along the line to the box's nearest corner.
        let to_corner = |along: Vec2, half_m: f64| along * -half_m.copysign(offset_m.dot(&along));
        let corner_m = offset_m + to_corner(self.along, own_half_m.x) + to_corner(left_of(self.along), own_half_m.y);
        let to_corner = corner_m.try_normalize(1e-9).unwrap_or(ahead);
        for axis in [ahead, left_of(ahead), self.along, left_of(self.along), to_corner] {
            let reach_m = radius_m + reach_along(axis, ahead, half_size_m) + reach_along(axis, self.along, own_half_m);
            let (apart_m, parting_mps) = (offset_m.dot(&axis), self.velocity_mps.xy().dot(&axis));
            require_closed(apart_m - reach_m, parting_mps);
            require_closed(-apart_m - reach_m, -parting_mps);
        }
        let higher_m = self.pose.at_m.z - pose.at_m.z;
        require_closed(higher_m - self.half_size_m.z - above_m, self.velocity_mps.z);
        require_closed(-higher_m - self.half_size_m.z - below_m, -self.velocity_mps.z);
        if first_s <= last_s { first_s } else { f64::INFINITY }
    }
}
