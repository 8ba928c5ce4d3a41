//! The next waypoint: the farthest one nearby that the vehicle can go to through room that was seen free.

use std::f64::consts::{PI, TAU};

use super::ground::LEEWAY_M;
use super::route::{along, first_leg};
use super::settings::Braking;
use super::sight::{Seen, Sight};
use super::way::{Way, curvature_to};
use super::{PlanSettings, Waypoint};
use crate::geometry::{Vec3, VehicleKind};

/// No nearer waypoint is given, but for the last.
const SHORTEST_M: f64 = 0.25;
/// A car aims this many turning radii ahead, or as far as it goes in so many seconds.
const CAR_AIM_RADII: f64 = 0.5;
const CAR_AIM_S: f64 = 0.8;
/// About how many points of the route are tried as the waypoint.
const TRIES: usize = 16;
/// The speed that is allowed uses this share of the room, so that keeping to it is not already too fast.
const ROOM_SHARE: f64 = 0.7;
/// The same for the sideways acceleration that a bend is taken at.
const SIDEWAYS_SHARE: f64 = 0.85;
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
    /// The place of `next` in the route.
    pub index: usize,
    pub way: Way,
    /// Never negative.
    pub speed_mps: f64,
    pub seen: Seen,
}

/// Why there is no step along a route.
pub enum NoStep {
    /// The worst that lay on any way; `Free` if the route cannot be steered to at all.
    Barred(Seen),
    /// The car must slow down before it can steer as the route does.
    TooFastToTurn,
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

    /// A stop that leaves some of the brakes to spare, and that holds for any vehicle whose messages cease.
    pub fn gentle_braking(&self) -> Braking {
        let Braking { lag_s, mps2 } = self.settings.braking();
        Braking { lag_s: lag_s.max(self.valid_s), mps2: ROOM_SHARE * mps2 }
    }

    fn speed_within(&self, room_m: f64) -> f64 {
        self.braking().speed_within(ROOM_SHARE * room_m).min(self.settings.max_speed_mps)
    }

    fn speed_on(&self, curvature: f64) -> f64 {
        (SIDEWAYS_SHARE * self.settings.max_sideways_mps2 / curvature.abs()).sqrt()
    }

    /// The highest speed from which a car can slow down for each bend that it will steer by aiming `aim_m` ahead.
    fn speed_for_bends(&self, leg: &[Waypoint], aim_m: f64, horizon_m: f64) -> f64 {
        let braking = self.gentle_braking();
        let limit_mps = |(index, along_m): (usize, f64)| {
            let (aimed, _) = along(&leg[index..]).find(|(_, ahead_m)| *ahead_m >= aim_m)?;
            let bend_mps = self.speed_on(curvature_to(&leg[index].sees(&leg[index + aimed].at_m)));
            Some(braking.speed_to_slow_to(bend_mps, along_m))
        };
        along(leg).take_while(|(_, along_m)| *along_m <= horizon_m).filter_map(limit_mps).fold(f64::INFINITY, f64::min)
    }

    /// The next step along a route.
    pub fn step(&self, route: &[Waypoint]) -> Result<Step, NoStep> {
        let (settings, body, leg) = (self.settings, self.sight.body, first_leg(route));
        let horizon_m = self.braking().distance_m(settings.max_speed_mps) / ROOM_SHARE;
        let aim_m = match self.kind {
            VehicleKind::Car => (CAR_AIM_RADII * settings.turning_radius_m).max(CAR_AIM_S * self.velocity_mps.norm()),
            _ => horizon_m.max(2.0 * self.sight.hull.reach_m()),
        };
        let farthest = along(leg).take_while(|(_, along_m)| *along_m <= aim_m).count();
        // A vehicle that is within its clearance of something regains it on the way.
        let is_cramped = self.sight.of([(body, settings.clearance_m)]) > Seen::Assumed;
        let (mut worst, mut is_too_fast) = (Seen::Free, false);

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
                let Some(way) = Way::between(body, &leg[index], self.kind, settings.turning_radius_m) else { continue };
                let seen = self.sight.of(way.poses(self.sight.hull).map(|pose| (pose, margin_m(&pose))));
                if seen > Seen::Assumed {
                    worst = worst.max(seen);
                } else if self.velocity_mps.norm_squared() * way.curvature().abs() > settings.max_sideways_mps2 {
                    is_too_fast = true;
                } else {
                    let mut next = leg[index];
                    next.heading_rad = (next.heading_rad + PI).rem_euclid(TAU) - PI;
                    let step = Step { next, index, way, speed_mps: self.speed_within(way.length_m()), seen };
                    return Ok(if self.kind == VehicleKind::Car {
                        self.pace(step, leg, aim_m, horizon_m)
                    } else {
                        step
                    });
                }
            }
        }
        Err(if is_too_fast { NoStep::TooFastToTurn } else { NoStep::Barred(worst) })
    }

    /// A car goes on past its waypoint, along the route or else along the same arc, so both must have room to stop in.
    /// It must also keep within the sideways limit, on this arc and in the bends to come.
    fn pace(&self, step: Step, leg: &[Waypoint], aim_m: f64, horizon_m: f64) -> Step {
        let (ahead, length_m, curvature) = (&leg[step.index..], step.way.length_m(), step.way.curvature());
        let (mut seen, mut room_m, gear) = (step.seen, length_m, if step.next.is_reverse { -1.0 } else { 1.0 });
        for (index, along_m) in along(ahead).take_while(|(_, along_m)| length_m + along_m <= horizon_m) {
            let on_arc = self.sight.body.driven(gear * ROOM_SHARE * (length_m + along_m), curvature);
            match self.sight.of([ahead[index], on_arc].map(|pose| (pose, self.settings.clearance_m))) {
                there if there <= Seen::Assumed => (seen, room_m) = (seen.max(there), length_m + along_m),
                _ => break,
            }
        }
        let turning_mps = self.speed_on(curvature).min(self.speed_for_bends(leg, aim_m, horizon_m));
        Step { speed_mps: self.speed_within(room_m).min(turning_mps), seen, ..step }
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
            let way = Way::line(body, next.at_m);
            let seen = self.sight.of_retreat(way.poses(self.sight.hull));
            let speed_mps = self.speed_within(RETREAT_M).min(RETREAT_MPS);
            let is_slow = self.velocity_mps.norm() < speed_mps + STILL_MPS;
            (is_slow && seen <= Seen::Assumed).then_some(Step { next, index: 0, way, speed_mps, seen })
        })
    }

    /// What the vehicle would sweep if it braked now, and kept on as it is going.
    pub fn stopping_room(&self) -> Seen {
        let (body, speed_mps) = (self.sight.body, self.velocity_mps.norm());
        let distance_m = self.settings.braking().distance_m(speed_mps).min(LONGEST_STOP_M);
        let way = match self.kind {
            _ if speed_mps < STILL_MPS => return Seen::Free,
            VehicleKind::Car => {
                let ahead_mps = speed_mps.copysign(body.sees(&(body.at_m + self.velocity_mps)).x);
                let tightest = 1.0 / self.settings.turning_radius_m;
                let curvature = (self.yaw_rate_radps / ahead_mps).clamp(-tightest, tightest);
                Way::arc(body, distance_m.copysign(ahead_mps), curvature)
            }
            _ => Way::line(body, body.at_m + self.velocity_mps * (distance_m / speed_mps)),
        };
        self.sight.of(way.poses(self.sight.hull).map(|pose| (pose, 0.0)))
    }
}
