//! How the body moves to its next waypoint.
//!
//! A drone goes there in a straight line. A rover turns on the spot and then does. A car drives the arc that its
//! heading and the waypoint make.

use super::{Hull, Waypoint};
use crate::geometry::{Vec3, VehicleKind};

/// No part of the body moves farther than this between two poses that are checked.
const CHECK_M: f64 = 0.08;

#[derive(Clone, Copy)]
enum Travel {
    Line {
        to_m: Vec3,
    },
    /// Backward if the distance is negative.
    Arc {
        distance_m: f64,
        curvature: f64,
    },
}

#[derive(Clone, Copy)]
pub struct Way {
    from: Waypoint,
    /// The turn on the spot that comes first.
    pub turn_rad: f64,
    travel: Travel,
}

/// The shares of a way at which it is checked.
fn shares(distance_m: f64) -> impl DoubleEndedIterator<Item = f64> {
    let steps = (distance_m.abs() / CHECK_M).ceil().max(1.0);
    // From the far end, where a way most often fails.
    (1..=steps as u32).rev().map(move |step| f64::from(step) / steps)
}

/// Of the arc that leaves along x and passes through a place.
pub fn curvature_to(place_m: &Vec3) -> f64 {
    2.0 * place_m.y / place_m.xy().norm_squared()
}

impl Way {
    pub fn staying(at: Waypoint) -> Self {
        Self::line(at, at.at_m)
    }

    pub fn line(from: Waypoint, to_m: Vec3) -> Self {
        Self { from, turn_rad: 0.0, travel: Travel::Line { to_m } }
    }

    pub fn arc(from: Waypoint, distance_m: f64, curvature: f64) -> Self {
        Self { from, turn_rad: 0.0, travel: Travel::Arc { distance_m, curvature } }
    }

    /// `None` if a car cannot steer there.
    pub fn between(from: Waypoint, to: &Waypoint, kind: VehicleKind, turning_radius_m: f64) -> Option<Self> {
        let offset = from.sees(&to.at_m);
        match kind {
            VehicleKind::Drone => Some(Self::line(from, to.at_m)),
            VehicleKind::Rover => {
                let facing = if to.is_reverse { -offset } else { offset };
                Some(Self { turn_rad: facing.y.atan2(facing.x), ..Self::line(from, to.at_m) })
            }
            VehicleKind::Car => {
                let (curvature, half_rad) = (curvature_to(&offset), (offset.y / offset.x).atan());
                let distance_m = if half_rad.abs() < 1e-6 { offset.x } else { 2.0 * half_rad / curvature };
                let is_in_gear = (offset.x < 0.0) == to.is_reverse;
                (is_in_gear && curvature.abs() * turning_radius_m <= 1.0)
                    .then(|| Self::arc(from, distance_m, curvature))
            }
        }
    }

    pub fn length_m(&self) -> f64 {
        match self.travel {
            Travel::Line { to_m } => (to_m - self.from.at_m).norm(),
            Travel::Arc { distance_m, .. } => distance_m.abs(),
        }
    }

    pub fn curvature(&self) -> f64 {
        match self.travel {
            Travel::Line { .. } => 0.0,
            Travel::Arc { curvature, .. } => curvature,
        }
    }

    /// The poses of the turn on the spot, if there is one.
    pub fn turn(self, hull: Hull) -> impl Iterator<Item = Waypoint> {
        let turned =
            move |share: f64| Waypoint { heading_rad: self.from.heading_rad + share * self.turn_rad, ..self.from };
        shares(self.turn_rad * hull.reach_m()).filter(move |_| self.turn_rad != 0.0).map(turned)
    }

    /// The poses after that, from the far end, each with how far along it is.
    pub fn travel(self, hull: Hull) -> impl DoubleEndedIterator<Item = (Waypoint, f64)> {
        let (length_m, swing) = (self.length_m(), 1.0 + self.curvature().abs() * hull.reach_m());
        let turned = Waypoint { heading_rad: self.from.heading_rad + self.turn_rad, ..self.from };
        let pose = move |share: f64| match self.travel {
            Travel::Line { to_m } => Waypoint { at_m: turned.at_m.lerp(&to_m, share), ..turned },
            Travel::Arc { distance_m, curvature } => turned.driven(share * distance_m, curvature),
        };
        shares(length_m * swing).map(move |share| (pose(share), share * length_m))
    }

    pub fn poses(self, hull: Hull) -> impl Iterator<Item = Waypoint> {
        self.travel(hull).map(|(pose, _)| pose).chain(self.turn(hull))
    }
}
