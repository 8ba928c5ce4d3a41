//! Keeps a route to the goal: checks it against each map, and searches when it must.

use std::collections::VecDeque;
use std::task::Poll;

use super::ground::LEEWAY_M;
use super::hull::voxel_at;
use super::route::{MOST_POINTS, advance, fill_in, length_m};
use super::sight::{Room, Seen, Sight};
use super::{Air, Course, Ground, Hull, PlanSettings, Planner, Query, Waypoint};
use crate::geometry::{Stamp, Vec3, Vehicle, VehicleKind};
use crate::occupancy::{Voxel, VoxelGrid};
use crate::protocol::PathReason;

const MOST_STATES: usize = 150_000;
/// How often a route that still holds is compared with a new one, and a search that failed is tried again.
const REVIEW_S: f64 = 2.0;
const RETRY_S: f64 = 0.5;
/// A new route replaces one that still holds only if it is shorter than this share of it, less so many metres.
const BETTER_SHARE: f64 = 0.85;
const BETTER_M: f64 = 0.5;
/// A route toward a goal beyond the map is renewed when this share of it is left, before its end slows the vehicle.
const RENEW_SHARE: f64 = 0.75;
/// A route ends this share of `arrive_m` from the goal at most, so that following it roughly still arrives.
const AIM_SHARE: f64 = 0.6;
/// Where the way is shut, the vehicle waits about this many of its reaches short of the last place that it fits.
const WAITING_REACHES: f64 = 1.5;
/// A vehicle without a route waits this many cycles for one attempt at first, and so many times as long whenever all
/// attempts have run out of time.
const FIRST_CYCLES: u32 = 4;
const CYCLES_GROWTH: u32 = 4;
const MOST_DOUBTS: usize = 24;
/// How far beyond the hull a doubt reaches.
const DOUBT_M: f64 = 2.5;

/// The attempts of a search, in their order.
#[derive(Clone, Copy, PartialEq)]
enum Attempt {
    Roomy,
    Tight,
    /// Also through what could not be seen from nearby.
    Trusting,
    /// Only up to the last safe place, because the way beyond it is shut.
    Approach,
}

/// What one cycle works from.
pub struct Cycle<'a> {
    pub sight: &'a Sight<'a>,
    /// What a route must keep clear of.
    pub routing: &'a VoxelGrid,
    pub accessibility: &'a [u8],
    pub settings: &'a PlanSettings,
    pub goal_m: Vec3,
    pub arrive_m: f64,
    pub is_flying: bool,
    /// Whether the route in hand is to be kept as it is.
    pub is_patient: bool,
}

pub struct Router {
    course: Box<dyn Course>,
    /// The map that the search began on, and which attempt it is at.
    frozen: VoxelGrid,
    search: Option<Attempt>,
    /// How many cycles that attempt has taken, and how many it may.
    cycles: u32,
    most_cycles: u32,
    next_search: Stamp,
    /// Why the last search failed.
    pub failure: PathReason,
    /// What the last search gave, and the route in hand.
    found: Vec<Waypoint>,
    pub route: Vec<Waypoint>,
    /// Whether the route in hand serves only until another is found: it ends where the way is shut, or it is due to be
    /// renewed.
    is_provisional: bool,
    /// Where the goal was, and how long the route, when it was taken.
    planned_goal_m: Vec3,
    planned_length_m: f64,
    /// Where the vehicle had to stop for room that it could not see. What is still unknown there is planned round.
    doubts: VecDeque<Room>,
    /// The height at which the goal was taken up.
    start_z_m: Option<f64>,
}

fn voxel_of(grid: &VoxelGrid, place_m: &Vec3, is_flying: bool) -> Voxel {
    let [x, y, z] = voxel_at(&grid.to_voxels(place_m));
    [x, y, if is_flying { z } else { 0 }]
}

/// What stands in for a goal beyond the map: the last place on the line to it where the hull fits, in the far half.
fn last_place_toward(grid: &VoxelGrid, hull: Hull, [from_m, goal_m]: [Vec3; 2], is_flying: bool) -> Option<Vec3> {
    let step_m = (goal_m - from_m).normalize() * grid.voxel_m;
    let heading_rad = step_m.y.atan2(step_m.x);
    let toward = |steps: usize| Waypoint { at_m: from_m + step_m * steps as f64, heading_rad, is_reverse: false };
    let is_inside = |&steps: &usize| grid.occupied.contains(voxel_of(grid, &toward(steps + 2).at_m, is_flying));
    let inside = (0..).take_while(is_inside).count();
    (inside / 2..inside).rev().map(toward).find(|pose| !hull.touches(grid, pose)).map(|pose| pose.at_m)
}

impl Router {
    pub fn new(settings: &PlanSettings, vehicle: &Vehicle) -> Self {
        Self {
            course: match vehicle.kind {
                VehicleKind::Drone => Box::new(Air::new(settings, MOST_STATES, MOST_STATES)),
                _ => Box::new(Ground::new(settings, vehicle, MOST_STATES, MOST_STATES)),
            },
            frozen: VoxelGrid::default(),
            search: None,
            cycles: 0,
            most_cycles: FIRST_CYCLES,
            next_search: Stamp(i64::MIN),
            failure: PathReason::Searching,
            found: Vec::with_capacity(MOST_POINTS),
            route: Vec::with_capacity(MOST_POINTS),
            is_provisional: false,
            planned_goal_m: Vec3::zeros(),
            planned_length_m: 0.0,
            doubts: VecDeque::with_capacity(MOST_DOUBTS),
            start_z_m: None,
        }
    }

    /// Forgets all about the last goal.
    pub fn restart(&mut self) {
        self.start_z_m = None;
        self.most_cycles = FIRST_CYCLES;
        self.doubts.clear();
        self.drop_route();
    }

    /// A new search then begins at once.
    pub fn drop_route(&mut self) {
        self.route.clear();
        self.search = None;
        self.next_search = Stamp(i64::MIN);
        self.failure = PathReason::Searching;
    }

    /// Brings `route` up to date. If that leaves it empty, `failure` says why.
    pub fn update(&mut self, cycle: &Cycle) {
        let at_m = cycle.sight.body.at_m;
        if !cycle.is_flying {
            self.route.iter_mut().for_each(|point| point.at_m.z = at_m.z);
        }
        advance(&mut self.route, &at_m);
        if self.is_provisional && length_m(&self.route) < cycle.arrive_m / 2.0 {
            // The vehicle waits here, and the search for a way on keeps its own pace.
            self.route.clear();
        }
        if let Some(end) = self.route.last() {
            if cycle.is_patient {
                return;
            }
            let ends_short = (end.at_m - cycle.goal_m).norm() > cycle.arrive_m;
            if !self.is_provisional && ends_short && length_m(&self.route) <= RENEW_SHARE * self.planned_length_m {
                self.is_provisional = true;
                self.next_search = Stamp(i64::MIN);
            }
            if !self.holds(cycle) {
                self.drop_route();
            }
        }
        self.search(cycle);
    }

    /// Whether the route still leads toward the goal, past all that is now known.
    fn holds(&self, Cycle { sight, routing, settings, goal_m, arrive_m, .. }: &Cycle) -> bool {
        let (left_m, short_m) = (length_m(&self.route), (self.route[self.route.len() - 1].at_m - goal_m).norm());
        let has_same_goal = (self.planned_goal_m - goal_m).xy().norm() <= arrive_m.max(0.1 * (left_m + short_m));
        has_same_goal
            && !self.route.iter().any(|point| {
                let is_near = (point.at_m - sight.body.at_m).norm() < LEEWAY_M;
                sight.hull.grown(if is_near { 0.0 } else { settings.clearance_m }).touches(routing, point)
            })
    }

    /// Goes on with the search, or begins one that is due, for as long as the cycle's work lasts.
    fn search(&mut self, cycle: &Cycle) {
        let (time, mut work) = (cycle.routing.time, i64::from(cycle.settings.work));
        let mut starting = (self.search.is_none() && time >= self.next_search).then_some(Attempt::Roomy);
        while let Some(attempt) = starting.or(self.search) {
            self.search = Some(attempt);
            let begun = if starting.take().is_some() { self.begin(cycle, attempt) } else { Ok(()) };
            let result = match begun.map(|()| self.course.resume(&self.frozen, &mut work, &mut self.found)) {
                Ok(Poll::Pending) if self.is_overdue() => {
                    starting = self.cut_short(cycle, attempt);
                    continue;
                }
                Ok(Poll::Pending) => return,
                Ok(Poll::Ready(result)) => result,
                Err(reason) => Err(reason),
            };
            self.search = None;
            let has_whole_route = self.has_whole_route();
            // The published roadmaps plan anew in every cycle.
            let is_roadmap = cycle.is_flying && cycle.settings.planner != Planner::Cells;
            self.next_search = time.plus_s(match result {
                _ if attempt == Attempt::Approach => RETRY_S,
                Ok(()) if is_roadmap => 0.0,
                Ok(()) => REVIEW_S,
                Err(_) if has_whole_route => REVIEW_S,
                Err(_) => RETRY_S,
            });
            match result {
                Ok(()) => self.consider(cycle, attempt == Attempt::Approach),
                // A route in hand is not given up for one that ignores what stopped the vehicle before.
                Err(_) if has_whole_route || attempt == Attempt::Approach => {}
                Err(reason) => starting = self.attempt_after(attempt, reason),
            }
        }
    }

    fn has_whole_route(&self) -> bool {
        !self.route.is_empty() && !self.is_provisional
    }

    /// Counts a cycle of a search that goes on, and says whether to make do with what it has put in `found`.
    fn is_overdue(&mut self) -> bool {
        self.cycles += 1;
        self.cycles >= self.most_cycles && !self.has_whole_route() && self.course.best_so_far(&mut self.found)
    }

    /// A long search is most often a hopeless one, on a map that has since changed. So the vehicle sets out as far as
    /// the search has got, and the next attempt takes a new map.
    fn cut_short(&mut self, cycle: &Cycle, attempt: Attempt) -> Option<Attempt> {
        self.search = None;
        self.consider(cycle, true);
        let next = self.attempt_after(attempt, PathReason::Searching);
        if next.is_none() && self.route.is_empty() {
            self.most_cycles = self.most_cycles.saturating_mul(CYCLES_GROWTH);
        }
        next
    }

    /// What to try after a failure. If no attempt at the goal is left, that failure is the one to report.
    fn attempt_after(&mut self, failed: Attempt, reason: PathReason) -> Option<Attempt> {
        match failed {
            Attempt::Roomy => Some(Attempt::Tight),
            Attempt::Tight if !self.doubts.is_empty() => Some(Attempt::Trusting),
            _ => {
                self.failure = reason;
                (reason == PathReason::Unreachable).then_some(Attempt::Approach)
            }
        }
    }

    fn begin(&mut self, cycle: &Cycle, attempt: Attempt) -> Result<(), PathReason> {
        let Cycle { sight, routing: grid, accessibility, settings, goal_m, arrive_m, is_flying, .. } = *cycle;
        let at_m = sight.body.at_m;
        self.cycles = 0;
        if attempt == Attempt::Approach {
            // The course is still prepared for the attempt that has just failed.
            let to_m = self.course.nearest_reachable(&self.frozen).ok_or(PathReason::Unreachable)?;
            let query = Query { from: sight.body, to_m, tolerance_m: WAITING_REACHES * sight.hull.reach_m() };
            return self.course.begin(&self.frozen, accessibility, &query);
        }

        self.frozen.copy_from(grid);
        if attempt != Attempt::Trusting {
            self.doubts.iter().for_each(|room| sight.distrust(room, &mut self.frozen.occupied));
        }
        let margin_m = settings.clearance_m * if attempt == Attempt::Roomy { 3.0 } else { 1.5 };
        let start_z_m = *self.start_z_m.get_or_insert(at_m.z);
        let heights_m = [
            (start_z_m.min(goal_m.z) - settings.climb_m).min(at_m.z),
            (start_z_m.max(goal_m.z) + settings.climb_m).max(at_m.z),
        ];

        let (to_m, tolerance_m) = match voxel_of(grid, &goal_m, is_flying) {
            voxel if grid.occupied.get(voxel) => return Err(PathReason::GoalInObstacle),
            voxel if grid.occupied.contains(voxel) => (goal_m, AIM_SHARE * arrive_m),
            _ => {
                let roomy = sight.hull.grown(margin_m + 2.0 * grid.voxel_m);
                let last_m = last_place_toward(&self.frozen, roomy, [at_m, goal_m], is_flying);
                (last_m.ok_or(PathReason::Searching)?, sight.hull.reach_m())
            }
        };
        self.course.prepare(&self.frozen, sight.hull, margin_m, heights_m);
        self.course.begin(&self.frozen, accessibility, &Query { from: sight.body, to_m, tolerance_m })
    }

    /// Takes the route that was found if there is none, or if it is clearly the better.
    fn consider(&mut self, cycle: &Cycle, is_approach: bool) {
        let short_m = |route: &[Waypoint]| route.last().map_or(f64::INFINITY, |end| (end.at_m - cycle.goal_m).norm());
        let is_better = if is_approach {
            // It must bring the vehicle nearer, or else the vehicle would shuffle about while it waits.
            let held_short_m = short_m(&self.route).min(short_m(&[cycle.sight.body]));
            short_m(&self.found) < held_short_m - cycle.arrive_m
        } else {
            // What lies beyond both routes' ends is the same for both, and must not hide the difference.
            let held_m = length_m(&self.route) + short_m(&self.route) - short_m(&self.found);
            self.is_provisional || length_m(&self.found) < BETTER_SHARE * held_m - BETTER_M
        };
        if is_better {
            fill_in(&self.found, &mut self.route);
            advance(&mut self.route, &cycle.sight.body.at_m);
            self.is_provisional = is_approach;
            self.most_cycles = FIRST_CYCLES;
            (self.planned_goal_m, self.planned_length_m) = (cycle.goal_m, length_m(&self.route));
            // The search may have begun on an older map.
            if !self.holds(cycle) {
                self.drop_route();
            }
        }
    }

    /// There is no safe step along the route, so another is needed: at once the first time here, and then at leisure.
    pub fn doubt(&mut self, sight: &Sight, seen: Seen) {
        let (centre_m, radius_m) = (sight.body.at_m, sight.hull.reach_m() + DOUBT_M);
        let is_new = self.doubts.iter().all(|room| (room.centre_m - centre_m).norm() > DOUBT_M / 4.0);
        if is_new && seen >= Seen::Unknown {
            if self.doubts.len() == MOST_DOUBTS {
                self.doubts.pop_front();
            }
            // On a level grid, heights mean nothing.
            let half_height_m = if matches!(sight.hull, Hull::Slab { .. }) { 1e6 } else { radius_m };
            self.doubts.push_back(Room { centre_m, radius_m, half_height_m });
            self.drop_route();
        } else if seen < Seen::Unknown || self.next_search.since(sight.grid.time) < REVIEW_S - RETRY_S {
            self.drop_route();
        }
    }
}
