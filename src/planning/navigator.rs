//! From each new map, pose and goal to a `path` message: keeps a route, checks it, and searches when it must.

use std::collections::VecDeque;
use std::task::Poll;

use super::ground::LEEWAY_M;
use super::hull::voxel_at;
use super::route::{MOST_POINTS, advance, corners, fill_in, length_m};
use super::sight::{Room, Seen, Sight};
use super::steering::{Steering, Step};
use super::{Air, Course, Ground, Hull, PlanSettings, Planner, Query, Waypoint};
use crate::geometry::{Stamp, Vec3, Vehicle, VehicleKind};
use crate::occupancy::VoxelGrid;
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
const BETTER: [f64; 2] = [0.85, 0.5];
const MOST_DOUBTS: usize = 24;
/// How far beyond the hull a doubt reaches.
const DOUBT_M: f64 = 2.5;

pub struct Navigator {
    course: Box<dyn Course>,
    /// The map that the search began on, and which attempt it is at.
    frozen: VoxelGrid,
    search: Option<usize>,
    next_search: Stamp,
    failure: PathReason,
    found: Vec<Waypoint>,
    route: Vec<Waypoint>,
    /// Where the goal was, and how long the route, when it was taken.
    planned: (Vec3, f64),
    /// Where the vehicle had to stop for room that it could not see. What is still unknown there is planned round.
    doubts: VecDeque<Room>,
    assumed: Option<Room>,
    has_started: bool,
    has_arrived: bool,
    start_z_m: Option<f64>,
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
            planned: Default::default(),
            doubts: VecDeque::with_capacity(MOST_DOUBTS),
            assumed: None,
            has_started: false,
            has_arrived: false,
            start_z_m: None,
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
        body.is_reverse = !is_flying && body.sees(&(at_m + velocity_mps)).x < -0.1;
        if !is_flying {
            (goal_m.z, velocity_mps.z) = (at_m.z, 0.0);
            self.route.iter_mut().for_each(|point| point.at_m.z = at_m.z);
        }
        (self.message.goal_m, self.message.next_heading_rad) = (goal_m.into(), body.heading_rad as f32);
        // A route ends on a voxel, or after a whole move of the wheels, and no nearer than that.
        let hull = Hull::of(vehicle);
        let arrive_m = settings.arrive_m.max(grid.voxel_m).max(hull.reach_m() / 8.0);
        self.has_arrived = (goal_m - at_m).norm() <= arrive_m * if self.has_arrived { 2.0 } else { 1.0 };
        if self.has_arrived {
            self.drop_route();
            return self.halt(PathStatus::Arrived, PathReason::None, at_m);
        }
        let sight = Sight { grid, hull, body, assumed: self.assumed };
        let cycle = Cycle { sight, accessibility, settings, goal_m, arrive_m };
        let yaw_rate_radps = pose.angular_rate_body_radps.z;
        let steering = Steering { sight: &cycle.sight, kind: vehicle.kind, settings, velocity_mps, yaw_rate_radps };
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
        let is_fresh = short_m <= *arrive_m || left_m > self.planned.1 / 2.0;
        let has_same_goal = (self.planned.0 - goal_m).xy().norm() <= arrive_m.max(0.1 * (left_m + short_m));
        is_fresh
            && has_same_goal
            && !self.route.iter().any(|point| {
                let is_near = (point.at_m - sight.body.at_m).norm() < LEEWAY_M;
                sight.hull.grown(if is_near { 0.0 } else { settings.clearance_m }).touches(sight.grid, point)
            })
    }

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

        // A goal beyond the map is stood in for by the last free place toward it.
        let voxel = |place_m: &Vec3| {
            let [x, y, z] = voxel_at(&grid.to_voxels(place_m));
            [x, y, if is_flying { z } else { 0 }]
        };
        let (mut to_m, mut tolerance_m) = (*goal_m, 0.6 * arrive_m);
        if grid.occupied.get(voxel(goal_m)) {
            return Err(PathReason::GoalInObstacle);
        } else if !grid.occupied.contains(voxel(goal_m)) {
            let (step_m, roomy) =
                ((goal_m - at_m).normalize() * grid.voxel_m, sight.hull.grown(margin_m + 2.0 * grid.voxel_m));
            let toward = |steps: usize| Waypoint {
                at_m: at_m + step_m * steps as f64,
                heading_rad: step_m.y.atan2(step_m.x),
                is_reverse: false,
            };
            let inside = (0..).take_while(|&steps| grid.occupied.contains(voxel(&toward(steps + 2).at_m))).count();
            let last = (inside / 2..inside).rev().map(toward).find(|pose| !roomy.touches(&self.frozen, pose));
            (to_m, tolerance_m) = (last.ok_or(PathReason::Searching)?.at_m, sight.hull.reach_m());
        }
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
        if total_m(&self.found) - common_m < BETTER[0] * (total_m(&self.route) - common_m) - BETTER[1] {
            fill_in(&self.found, &mut self.route);
            advance(&mut self.route, &cycle.sight.body.at_m);
            self.planned = (cycle.goal_m, length_m(&self.route));
            // The search may have begun on an older map.
            if !self.holds(cycle) {
                self.drop_route();
            }
        }
    }

    fn steer(&mut self, steering: &Steering) {
        let (body, stopping) = (steering.sight.body, steering.stopping_room());
        let step = steering.step(&self.route);
        self.halt(
            PathStatus::Blocked,
            if step.is_ok() { PathReason::TooFast } else { PathReason::NotSeenFree },
            body.at_m,
        );
        let (message, count) = (&mut self.message, corners(&self.route).count());
        // Of too many corners, the nearest half of the room is kept whole and the rest are thinned.
        let (whole, rest) = (MOST_WAYPOINTS / 2, count.saturating_sub(MOST_WAYPOINTS / 2));
        let stride = rest.div_ceil(MOST_WAYPOINTS - whole).max(1);
        let kept =
            corners(&self.route).enumerate().filter(|(index, _)| *index < whole || (count - 1 - index) % stride == 0);
        message.waypoints_m.extend(kept.map(|(_, point)| <[f32; 3]>::from((point.at_m - body.at_m).cast::<f32>())));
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
            let half_height_m = if matches!(sight.hull, Hull::Slab { .. }) { 1e6 } else { radius_m };
            self.doubts.push_back(Room { centre_m, radius_m, half_height_m });
            self.drop_route();
        } else if seen < Seen::Unknown || self.next_search.since(sight.grid.time) < REVIEW_S - RETRY_S {
            self.drop_route();
        }
    }
}
