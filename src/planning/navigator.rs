//! From each new map, pose and goal to a `path` message: keeps a route, checks it, and searches when it must.

use std::collections::VecDeque;
use std::task::Poll;

use super::ground::LEEWAY_M;
use super::hull::voxel_at;
use super::route::{MOST_POINTS, advance, fill_in, length_m, thinned_corners};
use super::sight::{Room, Seen, Sight};
use super::steering::{Steering, Step};
use super::{Air, Course, Ground, Hull, PlanSettings, Planner, Query, Waypoint};
use crate::geometry::{Stamp, Vec3, Vehicle, VehicleKind};
use crate::occupancy::{Voxel, VoxelGrid};
use crate::pose::PoseEstimate;
use crate::protocol::{Frame, Path, PathReason, PathStatus};

const MOST_STATES: usize = 150_000;
/// As many as fit a datagram.
const MOST_WAYPOINTS: usize = 100;
/// The attempts of a search: its margin in clearances, and whether it keeps out of what could not be seen.
const ATTEMPTS: [(f64, bool); 3] = [(3.0, true), (1.5, true), (1.5, false)];
/// How often a route that still holds is compared with a new one, and a search that failed is tried again.
const REVIEW_S: f64 = 2.0;
const RETRY_S: f64 = 0.5;
/// A new route replaces one that still holds only if it is shorter than this share of it, less so many metres.
const BETTER_SHARE: f64 = 0.85;
const BETTER_M: f64 = 0.5;
/// A ground vehicle that moves backward faster than this is in reverse.
const REVERSING_MPS: f64 = 0.1;
/// A route ends this share of `arrive_m` from the goal at most, so that following it roughly still arrives.
const AIM_SHARE: f64 = 0.6;
const MOST_DOUBTS: usize = 24;
/// How far beyond the hull a doubt reaches.
const DOUBT_M: f64 = 2.5;

pub struct Navigator {
    course: Box<dyn Course>,
    /// The map that the search began on, and which attempt it is at.
    frozen: VoxelGrid,
    search: Option<usize>,
    next_search: Stamp,
    /// Why the last search failed.
    failure: PathReason,
    /// What the last search gave, and the route in hand.
    found: Vec<Waypoint>,
    route: Vec<Waypoint>,
    /// Where the goal was, and how long the route, when it was taken.
    planned_goal_m: Vec3,
    planned_length_m: f64,
    /// Where the vehicle had to stop for room that it could not see. What is still unknown there is planned round.
    doubts: VecDeque<Room>,
    /// The room round the start, until it has been left.
    assumed: Option<Room>,
    has_started: bool,
    has_arrived: bool,
    /// The height at which the goal was taken up.
    start_z_m: Option<f64>,
    /// How long after its data a message is sent as valid.
    pub valid_s: f64,
    pub message: Path,
}

/// What one cycle works from.
struct Cycle<'a> {
    sight: Sight<'a>,
    accessibility: &'a [u8],
    settings: &'a PlanSettings,
    goal_m: Vec3,
    arrive_m: f64,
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

impl Navigator {
    pub fn new(settings: &PlanSettings, vehicle: &Vehicle) -> Self {
        Self {
            course: match vehicle.kind {
                VehicleKind::Drone => Box::new(Air::new(settings, MOST_STATES, MOST_STATES)),
                _ => Box::new(Ground::new(settings, vehicle, MOST_STATES, MOST_STATES)),
            },
            frozen: VoxelGrid::default(),
            search: None,
            next_search: Stamp(i64::MIN),
            failure: PathReason::Searching,
            found: Vec::with_capacity(MOST_POINTS),
            route: Vec::with_capacity(MOST_POINTS),
            planned_goal_m: Vec3::zeros(),
            planned_length_m: 0.0,
            doubts: VecDeque::with_capacity(MOST_DOUBTS),
            assumed: None,
            has_started: false,
            has_arrived: false,
            start_z_m: None,
            valid_s: 0.0,
            message: Path { frame: Frame::Odom, waypoints_m: Vec::with_capacity(MOST_WAYPOINTS), ..Path::default() },
        }
    }

    /// Forgets all about the last goal.
    pub fn restart(&mut self, goal_id: u32) {
        (self.message.goal_id, self.message.goal_m, self.has_arrived, self.start_z_m) =
            (goal_id, [f64::NAN; 3], false, None);
        self.doubts.clear();
        self.drop_route();
    }

    fn drop_route(&mut self) {
        self.route.clear();
        (self.search, self.next_search, self.failure) = (None, Stamp(i64::MIN), PathReason::Searching);
    }

    /// To be told of good poses, goal or no goal. The room round the first is assumed free until the vehicle has left it.
    pub fn follow(&mut self, pose: &PoseEstimate, settings: &PlanSettings, vehicle: &Vehicle) {
        let centre_m = pose.odom_from_body.translation.vector;
        if !std::mem::replace(&mut self.has_started, true) {
            let half_height_m =
                if vehicle.kind == VehicleKind::Drone { settings.assume_free_height_m } else { f64::INFINITY };
            self.assumed = Some(Room { centre_m, radius_m: settings.assume_free_m, half_height_m });
        }
        let reach_m = Hull::of(vehicle).reach_m() + 3.0 * settings.clearance_m;
        self.assumed.take_if(|room| (centre_m - room.centre_m).xy().norm() > room.radius_m + reach_m);
    }

    /// Says to stay at `at_m`, with no path.
    pub fn halt(&mut self, status: PathStatus, reason: PathReason, at_m: Vec3) {
        let message = &mut self.message;
        (message.status, message.reason, message.is_assumed, message.speed_mps) = (status, reason, false, 0.0);
        (message.next_m, message.origin_m) = (at_m.into(), at_m.into());
        message.waypoints_m.clear();
    }

    /// Brings `message` up to date. `accessibility` is a byte for each cell of a level map, or empty.
    pub fn update(
        &mut self,
        (grid, accessibility): (&VoxelGrid, &[u8]),
        pose: &PoseEstimate,
        mut goal_m: Vec3,
        settings: &PlanSettings,
        vehicle: &Vehicle,
    ) {
        let (at_m, mut velocity_mps) = (pose.odom_from_body.translation.vector, pose.velocity_odom_mps);
        let is_flying = vehicle.kind == VehicleKind::Drone;
        let mut body = Waypoint { at_m, heading_rad: pose.odom_from_body.rotation.euler_angles().2, is_reverse: false };
        body.is_reverse = !is_flying && body.sees(&(at_m + velocity_mps)).x < -REVERSING_MPS;
        if !is_flying {
            (goal_m.z, velocity_mps.z) = (at_m.z, 0.0);
            self.route.iter_mut().for_each(|point| point.at_m.z = at_m.z);
        }
        (self.message.goal_m, self.message.next_heading_rad) = (goal_m.into(), body.heading_rad as f32);

        // A route ends on a voxel, or after a whole move of the wheels, and no nearer than that.
        let hull = Hull::of(vehicle);
        let arrive_m = settings.arrive_m.max(grid.voxel_m).max(hull.reach_m() / 8.0);
        // Twice as far to leave again, so that the status does not flicker.
        self.has_arrived = (goal_m - at_m).norm() <= arrive_m * if self.has_arrived { 2.0 } else { 1.0 };
        if self.has_arrived {
            self.drop_route();
            return self.halt(PathStatus::Arrived, PathReason::None, at_m);
        }

        let sight = Sight { grid, hull, body, assumed: self.assumed };
        let cycle = Cycle { sight, accessibility, settings, goal_m, arrive_m };
        let yaw_rate_radps = pose.angular_rate_body_radps.z;
        let steering = Steering {
            sight: &cycle.sight,
            kind: vehicle.kind,
            settings,
            velocity_mps,
            yaw_rate_radps,
            valid_s: self.valid_s,
        };
        if hull.touches(grid, &body) {
            self.drop_route();
            self.halt(PathStatus::Blocked, PathReason::StartInObstacle, at_m);
            return steering.retreat().iter().for_each(|step| self.allow(step));
        }

        advance(&mut self.route, &at_m);
        if !self.route.is_empty() && !self.holds(&cycle) {
            self.drop_route();
        }
        self.search(&cycle, is_flying);
        if self.route.is_empty() {
            return self.halt(PathStatus::NoPath, self.failure, at_m);
        }
        self.steer(&steering);
    }

    /// Whether the route still leads to the goal, or far enough toward it, past all that is now known.
    fn holds(&self, Cycle { sight, settings, goal_m, arrive_m, .. }: &Cycle) -> bool {
        let (left_m, short_m) = (length_m(&self.route), (self.route[self.route.len() - 1].at_m - goal_m).norm());
        // A route toward a goal beyond the map is renewed half way along.
        let is_fresh = short_m <= *arrive_m || left_m > self.planned_length_m / 2.0;
        let has_same_goal = (self.planned_goal_m - goal_m).xy().norm() <= arrive_m.max(0.1 * (left_m + short_m));
        is_fresh
            && has_same_goal
            && !self.route.iter().any(|point| {
                let is_near = (point.at_m - sight.body.at_m).norm() < LEEWAY_M;
                sight.hull.grown(if is_near { 0.0 } else { settings.clearance_m }).touches(sight.grid, point)
            })
    }

    /// Goes on with the search, or begins one that is due, for as long as the cycle's work lasts.
    fn search(&mut self, cycle: &Cycle, is_flying: bool) {
        let (time, mut work) = (cycle.sight.grid.time, i64::from(cycle.settings.work));
        let mut starting = (self.search.is_none() && time >= self.next_search).then_some(0);
        while let Some(attempt) = starting.or(self.search) {
            self.search = Some(attempt);
            let begun = if starting.take().is_some() { self.begin(cycle, attempt, is_flying) } else { Ok(()) };
            let result = match begun.map(|()| self.course.resume(&self.frozen, &mut work, &mut self.found)) {
                Ok(Poll::Pending) => return,
                Ok(Poll::Ready(result)) => result,
                Err(reason) => Err(reason),
            };
            self.search = None;
            let is_last = attempt + 1 == ATTEMPTS.len() || attempt > 0 && self.doubts.is_empty();
            match result {
                Ok(()) => {
                    // The published roadmaps plan anew in every cycle.
                    let is_roadmap = is_flying && cycle.settings.planner != Planner::Cells;
                    self.next_search = time.plus_s(if is_roadmap { 0.0 } else { REVIEW_S });
                    self.consider(cycle);
                }
                // A route in hand is not given up for one that ignores what stopped the vehicle before.
                Err(reason) if is_last || !self.route.is_empty() => {
                    (self.failure, self.next_search) =
                        (reason, time.plus_s(if self.route.is_empty() { RETRY_S } else { REVIEW_S }));
                }
                Err(_) => starting = Some(attempt + 1),
            }
        }
    }

    fn begin(
        &mut self,
        Cycle { sight, accessibility, settings, goal_m, arrive_m }: &Cycle,
        attempt: usize,
        is_flying: bool,
    ) -> Result<(), PathReason> {
        let (grid, at_m, (clearances, has_doubts)) = (sight.grid, sight.body.at_m, ATTEMPTS[attempt]);
        self.frozen.copy_from(grid);
        self.doubts.iter().filter(|_| has_doubts).for_each(|room| sight.distrust(room, &mut self.frozen.occupied));
        let (start_z_m, margin_m) = (*self.start_z_m.get_or_insert(at_m.z), clearances * settings.clearance_m);
        let heights_m = [
            (start_z_m.min(goal_m.z) - settings.climb_m).min(at_m.z),
            (start_z_m.max(goal_m.z) + settings.climb_m).max(at_m.z),
        ];

        let (to_m, tolerance_m) = match voxel_of(grid, goal_m, is_flying) {
            voxel if grid.occupied.get(voxel) => return Err(PathReason::GoalInObstacle),
            voxel if grid.occupied.contains(voxel) => (*goal_m, AIM_SHARE * arrive_m),
            _ => {
                let roomy = sight.hull.grown(margin_m + 2.0 * grid.voxel_m);
                let last_m = last_place_toward(&self.frozen, roomy, [at_m, *goal_m], is_flying);
                (last_m.ok_or(PathReason::Searching)?, sight.hull.reach_m())
            }
        };
        self.course.prepare(&self.frozen, sight.hull, margin_m, heights_m);
        self.course.begin(&self.frozen, accessibility, &Query { from: sight.body, to_m, tolerance_m })
    }

    /// Takes the route that was found if there is none, or if it is clearly the better.
    fn consider(&mut self, cycle: &Cycle) {
        let total_m = |route: &[Waypoint]| {
            route.last().map_or(f64::INFINITY, |end| length_m(route) + (end.at_m - cycle.goal_m).norm().min(1e9))
        };
        // What lies beyond both routes' ends is the same for both, and must not hide the difference.
        let common_m = self.found.last().map_or(0.0, |end| (end.at_m - cycle.goal_m).norm());
        if total_m(&self.found) - common_m < BETTER_SHARE * (total_m(&self.route) - common_m) - BETTER_M {
            fill_in(&self.found, &mut self.route);
            advance(&mut self.route, &cycle.sight.body.at_m);
            (self.planned_goal_m, self.planned_length_m) = (cycle.goal_m, length_m(&self.route));
            // The search may have begun on an older map.
            if !self.holds(cycle) {
                self.drop_route();
            }
        }
    }

    /// Fills the message from the route in hand.
    fn steer(&mut self, steering: &Steering) {
        let (body, stopping) = (steering.sight.body, steering.stopping_room());
        let step = steering.step(&self.route);
        self.halt(
            PathStatus::Blocked,
            if step.is_ok() { PathReason::TooFast } else { PathReason::NotSeenFree },
            body.at_m,
        );
        let kept = thinned_corners(&self.route, MOST_WAYPOINTS);
        self.message.waypoints_m.extend(kept.map(|point| <[f32; 3]>::from((point.at_m - body.at_m).cast::<f32>())));

        match step {
            Ok(step) if stopping <= Seen::Assumed => self.allow(&Step { seen: step.seen.max(stopping), ..step }),
            Ok(_) => {}
            Err(seen) => self.doubt(steering.sight, seen),
        }
    }

    fn allow(&mut self, step: &Step) {
        let message = &mut self.message;
        (message.status, message.reason) = (PathStatus::Following, PathReason::None);
        (message.next_m, message.next_heading_rad) = (step.next.at_m.into(), step.next.heading_rad as f32);
        (message.speed_mps, message.is_assumed) = (step.speed_mps as f32, step.seen == Seen::Assumed);
    }

    /// There is no safe step along the route, so another is needed: at once the first time here, and then at leisure.
    fn doubt(&mut self, sight: &Sight, seen: Seen) {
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
