//! The next waypoint: the farthest one nearby that the vehicle can go to through room that was seen free.
//!
//! A drone goes there in a straight line. A rover turns on the spot and then does. A car drives the arc that its
//! heading and the waypoint make.

use std::f64::consts::{PI, TAU};

use super::ground::LEEWAY_M;
use super::route::{along, first_leg};
use super::settings::Braking;
use super::sight::{Seen, Sight};
use super::{PlanSettings, Waypoint};
use crate::geometry::{Vec3, VehicleKind};

/// No part of the body moves farther than this between two poses that are checked.
const CHECK_M: f64 = 0.08;
/// No nearer waypoint is given, but for the last.
const SHORTEST_M: f64 = 0.25;
/// A car aims this many turning radii ahead, or as far as it goes in so many seconds.
const CAR_AIM_RADII: f64 = 0.5;
const CAR_AIM_S: f64 = 0.8;
/// About how many points of the route are tried as the waypoint.
const TRIES: usize = 16;
/// The speed that is allowed uses this share of the room, so that keeping to it is not already too fast.
const ROOM_SHARE: f64 = 0.7;
/// How far and how fast a vehicle draws back from something that it is against.
const RETREAT_M: f64 = 0.4;
const RETREAT_MPS: f64 = 0.2;
/// A vehicle that is moving may draw back only within this angle of the way that it goes.
const RETREAT_RAD: f64 = 0.5;
/// A lower speed may be the pose's noise.
const STILL_MPS: f64 = 0.15;
/// No map reaches this far, so a longer stop need not be followed to its end.
const LONGEST_STOP_M: f64 = 500.0;

pub struct Step {
    pub next: Waypoint,
    pub speed_mps: f64,
    pub seen: Seen,
}

pub struct Steering<'a> {
    pub sight: &'a Sight<'a>,
    pub kind: VehicleKind,
    pub settings: &'a PlanSettings,
    pub velocity_mps: Vec3,
    pub yaw_rate_radps: f64,
    /// How long a step stays valid.
    pub valid_s: f64,
}

/// The shares of a way at which it is checked.
fn shares(distance_m: f64) -> impl Iterator<Item = f64> {
    let steps = (distance_m.abs() / CHECK_M).ceil().max(1.0);
    // From the far end, where a way most often fails.
    (1..=steps as u32).rev().map(move |step| f64::from(step) / steps)
}

/// Of the arc that leaves along x and passes through a place.
fn curvature_to(place_m: &Vec3) -> f64 {
    2.0 * place_m.y / place_m.xy().norm_squared()
}

impl Steering<'_> {
    /// The stop that a step leaves room for. Should no more messages come, the others stop at their waypoint, but a
    /// car drives on past it until the step lapses.
    fn braking(&self) -> Braking {
        let braking = self.settings.braking();
        if self.kind == VehicleKind::Car {
            Braking { lag_s: braking.lag_s.max(self.valid_s), ..braking }
        } else {
            braking
        }
    }

    fn step_to(&self, next: Waypoint, room_m: f64, most_mps: f64, seen: Seen) -> Step {
        let speed_mps = self.braking().speed_within(ROOM_SHARE * room_m).min(most_mps).min(self.settings.max_speed_mps);
        Step { next, speed_mps: if next.is_reverse { -speed_mps } else { speed_mps }, seen }
    }

    fn line(&self, from: Waypoint, to_m: Vec3) -> impl Iterator<Item = Waypoint> {
        shares((to_m - from.at_m).norm()).map(move |share| Waypoint { at_m: from.at_m.lerp(&to_m, share), ..from })
    }

    fn arc(&self, distance_m: f64, curvature: f64) -> impl Iterator<Item = Waypoint> {
        let swing = 1.0 + curvature.abs() * self.sight.hull.reach_m();
        shares(distance_m * swing).map(move |share| self.sight.body.driven(share * distance_m, curvature))
    }

    /// What the way to a place is like, and its length; `None` if the vehicle cannot steer there.
    fn way_to(&self, target: &Waypoint, margin_m: &dyn Fn(&Waypoint) -> f64) -> Option<(Seen, f64)> {
        let (body, with_margin) = (self.sight.body, |pose: Waypoint| (pose, margin_m(&pose)));
        let offset = body.sees(&target.at_m);
        let way = if target.is_reverse { -1.0 } else { 1.0 };
        let bearing_rad = (way * offset.y).atan2(way * offset.x);
        Some(match self.kind {
            VehicleKind::Drone => (self.sight.of(self.line(body, target.at_m).map(with_margin)), offset.norm()),
            VehicleKind::Rover => {
                let turned = |share: f64| Waypoint { heading_rad: body.heading_rad + share * bearing_rad, ..body };
                let turn = shares(bearing_rad * self.sight.hull.reach_m()).map(turned);
                (self.sight.of(self.line(turned(1.0), target.at_m).chain(turn).map(with_margin)), offset.norm())
            }
            VehicleKind::Car => {
                let curvature = curvature_to(&offset);
                if (offset.x < 0.0) != target.is_reverse || curvature.abs() * self.settings.turning_radius_m > 1.0 {
                    return None;
                }
                let half_rad = (offset.y / offset.x).atan();
                let distance_m = if half_rad.abs() < 1e-6 { offset.x } else { 2.0 * half_rad / curvature };
                (self.sight.of(self.arc(distance_m, curvature).map(with_margin)), distance_m.abs())
            }
        })
    }

    /// The next step along a route, or the worst reason that there is none: `Free` if the route cannot be steered to.
    pub fn step(&self, route: &[Waypoint]) -> Result<Step, Seen> {
        let (settings, body, leg) = (self.settings, self.sight.body, first_leg(route));
        let horizon_m = self.braking().distance_m(settings.max_speed_mps) / ROOM_SHARE;
        let aim_m = match self.kind {
            VehicleKind::Car => (CAR_AIM_RADII * settings.turning_radius_m).max(CAR_AIM_S * self.velocity_mps.norm()),
            _ => horizon_m.max(2.0 * self.sight.hull.reach_m()),
        };
        let farthest = along(leg).take_while(|(_, along_m)| *along_m <= aim_m).count();
        // A vehicle that is within its clearance of something regains it on the way.
        let is_cramped = self.sight.of([(body, settings.clearance_m)]) > Seen::Assumed;
        let mut worst = Seen::Free;

        // First with room to spare, which keeps a vehicle that lags behind its waypoint off the corners.
        for (spare, least_m) in [(2.0, aim_m / 3.0), (1.0, SHORTEST_M)] {
            let margin_m = |pose: &Waypoint| match (pose.at_m - body.at_m).norm() / LEEWAY_M {
                share if is_cramped => settings.clearance_m * (share - 0.5).clamp(0.0, 1.0),
                share => settings.clearance_m * (1.0 + (spare - 1.0) * share.min(1.0)),
            };
            for index in (0..farthest).rev().step_by(1 + farthest / TRIES) {
                let is_end = index + 1 == route.len() && spare == 1.0;
                if (leg[index].at_m - body.at_m).norm() < least_m && !is_end {
                    break;
                }
                match self.way_to(&leg[index], &margin_m) {
                    Some((seen, length_m)) if seen <= Seen::Assumed => {
                        return Ok(self.pace(&leg[index..], seen, length_m, horizon_m));
                    }
                    Some((seen, _)) => worst = worst.max(seen),
                    None => {}
                }
            }
        }
        Err(worst)
    }

    /// A car goes on past its waypoint, along the route or else along the same arc, so both must have room to stop in.
    fn pace(&self, ahead: &[Waypoint], mut seen: Seen, length_m: f64, horizon_m: f64) -> Step {
        let (mut next, mut room_m) = (ahead[0], length_m);
        if self.kind == VehicleKind::Car {
            let (body, way) = (self.sight.body, if next.is_reverse { -1.0 } else { 1.0 });
            let curvature = curvature_to(&body.sees(&next.at_m));
            for (index, along_m) in along(ahead).take_while(|(_, along_m)| length_m + along_m <= horizon_m) {
                let on_arc = body.driven(way * ROOM_SHARE * (length_m + along_m), curvature);
                match self.sight.of([ahead[index], on_arc].map(|pose| (pose, self.settings.clearance_m))) {
                    there if there <= Seen::Assumed => (seen, room_m) = (seen.max(there), length_m + along_m),
                    _ => break,
                }
            }
        }
        next.heading_rad = (next.heading_rad + PI).rem_euclid(TAU) - PI;
        self.step_to(next, room_m, f64::INFINITY, seen)
    }

    /// A step straight away from an obstacle that was seen late, and now shares a voxel with the body.
    pub fn retreat(&self) -> Option<Step> {
        let body = self.sight.body;
        let is_flying = self.kind == VehicleKind::Drone;
        // To each of the 26 neighbours of a cube, the level ones first.
        let flights =
            (0..27).map(|way| Vec3::from([way % 3, way / 3 % 3, (way / 9 + 1) % 3].map(|by| f64::from(by - 1))));
        let flights = flights
            .filter_map(|way| way.try_normalize(0.5))
            .map(|way| Waypoint { at_m: body.at_m + way * RETREAT_M, ..body });
        let drives = [1.0, -1.0]
            .into_iter()
            .take(1 + usize::from(self.settings.reverse))
            .map(|way| body.driven(way * RETREAT_M, 0.0));
        let mut ends = flights.filter(|_| is_flying).chain(drives.filter(|_| !is_flying));
        ends.find_map(|next| {
            let is_away =
                self.velocity_mps.norm() < STILL_MPS || self.velocity_mps.angle(&(next.at_m - body.at_m)) < RETREAT_RAD;
            (is_away && !self.sight.hull.touches(self.sight.grid, &next)).then_some(())?;
            let seen = self.sight.of_retreat(self.line(body, next.at_m));
            let step = self.step_to(next, RETREAT_M, RETREAT_MPS, seen);
            let is_slow = self.velocity_mps.norm() < step.speed_mps.abs() + STILL_MPS;
            (is_slow && seen <= Seen::Assumed).then_some(step)
        })
    }

    /// What the vehicle would sweep if it braked now, and kept on as it is going.
    pub fn stopping_room(&self) -> Seen {
        let (body, speed_mps) = (self.sight.body, self.velocity_mps.norm());
        let (distance_m, bare) =
            (self.settings.braking().distance_m(speed_mps).min(LONGEST_STOP_M), |pose| (pose, 0.0));
        match self.kind {
            _ if speed_mps < STILL_MPS => Seen::Free,
            VehicleKind::Car => {
                let ahead_mps = speed_mps.copysign(body.sees(&(body.at_m + self.velocity_mps)).x);
                let tightest = 1.0 / self.settings.turning_radius_m;
                let curvature = (self.yaw_rate_radps / ahead_mps).clamp(-tightest, tightest);
                self.sight.of(self.arc(distance_m.copysign(ahead_mps), curvature).map(bare))
            }
            _ => self.sight.of(self.line(body, body.at_m + self.velocity_mps * (distance_m / speed_mps)).map(bare)),
        }
    }
}
