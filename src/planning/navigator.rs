//! From each new map, pose and goal to a `path` message: finds a route, a step along it, and a speed that is safe.

use super::assumed::AssumedRoom;
use super::route::{first_leg, thinned_corners};
use super::router::{Cycle, Router};
use super::sight::{Seen, Sight};
use super::steering::{NoStep, Steering, Step};
use super::traffic::{Limits, Traffic};
use super::way::Way;
use super::{Hull, PlanSettings, Waypoint};
use crate::geometry::{Stamp, Vec3, Vehicle, VehicleKind};
use crate::occupancy::VoxelGrid;
use crate::pose::PoseEstimate;
use crate::protocol::{Frame, Path, PathReason, PathStatus};
use crate::tracking::TrackedObjects;

/// As many as fit a datagram.
const MOST_WAYPOINTS: usize = 100;
/// A ground vehicle that moves backward faster than this is in reverse.
const REVERSING_MPS: f64 = 0.1;
/// A vehicle that traffic leaves less than this waits, and does not creep.
const CREEPING_MPS: f64 = 0.15;
/// After yielding, the route is kept for this long whatever lies on it, while the map catches up with what has passed.
const PATIENCE_S: f64 = 1.5;

/// What the sensors have shown.
#[derive(Clone, Copy)]
pub struct Surroundings<'a> {
    pub grid: &'a VoxelGrid,
    /// A byte for each cell of a level map, or empty.
    pub accessibility: &'a [u8],
    /// `None` if nothing is tracked.
    pub objects: Option<&'a TrackedObjects>,
}

impl<'a> From<&'a VoxelGrid> for Surroundings<'a> {
    fn from(grid: &'a VoxelGrid) -> Self {
        Self { grid, accessibility: &[], objects: None }
    }
}

pub struct Navigator {
    router: Router,
    traffic: Traffic,
    /// The map as routes see it.
    routing: VoxelGrid,
    has_arrived: bool,
    /// The route is not given up before this time.
    patient_until: Stamp,
    pub assumed: AssumedRoom,
    /// How long after its data a message is sent as valid.
    pub valid_s: f64,
    pub message: Path,
}

impl Navigator {
    pub fn new(settings: &PlanSettings, vehicle: &Vehicle) -> Self {
        Self {
            router: Router::new(settings, vehicle),
            traffic: Traffic::default(),
            routing: VoxelGrid::default(),
            has_arrived: false,
            patient_until: Stamp(i64::MIN),
            assumed: AssumedRoom::default(),
            valid_s: 0.0,
            message: Path { frame: Frame::Odom, waypoints_m: Vec::with_capacity(MOST_WAYPOINTS), ..Path::default() },
        }
    }

    /// Forgets all about the last goal.
    pub fn restart(&mut self, goal_id: u32) {
        self.message.goal_id = goal_id;
        self.message.goal_m = [f64::NAN; 3];
        self.has_arrived = false;
        self.patient_until = Stamp(i64::MIN);
        self.router.restart();
    }

    /// Says to stay at `at_m`, with no path.
    pub fn halt(&mut self, status: PathStatus, reason: PathReason, at_m: Vec3) {
        let message = &mut self.message;
        (message.status, message.reason, message.is_assumed, message.speed_mps) = (status, reason, false, 0.0);
        (message.next_m, message.origin_m) = (at_m.into(), at_m.into());
        message.waypoints_m.clear();
    }

    /// Brings `message` up to date.
    pub fn update(
        &mut self,
        Surroundings { grid, accessibility, objects }: Surroundings,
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
        }
        (self.message.goal_m, self.message.next_heading_rad) = (goal_m.into(), body.heading_rad as f32);

        // A route ends on a voxel, or after a whole move of the wheels, and no nearer than that.
        let hull = Hull::of(vehicle);
        let arrive_m = settings.arrive_m.max(grid.voxel_m).max(hull.reach_m() / 8.0);
        // Twice as far to leave again, so that the status does not flicker.
        self.has_arrived = (goal_m - at_m).norm() <= arrive_m * if self.has_arrived { 2.0 } else { 1.0 };
        if self.has_arrived {
            self.router.drop_route();
            return self.halt(PathStatus::Arrived, PathReason::None, at_m);
        }

        self.traffic.update(objects, pose.time, settings.clearance_m, vehicle.height_m);
        let sight = &Sight { grid, hull, body, assumed: self.assumed.room() };
        let yaw_rate_radps = pose.angular_rate_body_radps.z;
        let steering =
            Steering { sight, kind: vehicle.kind, settings, velocity_mps, yaw_rate_radps, valid_s: self.valid_s };
        if hull.touches(grid, &body) {
            // What is against the body may be on its way past, and so near that it is hardly seen.
            if self.traffic.is_close(sight) {
                self.patient_until = grid.time.plus_s(PATIENCE_S);
            }
            if grid.time < self.patient_until {
                return self.halt(PathStatus::Blocked, PathReason::Yielding, at_m);
            }
            self.router.drop_route();
            self.halt(PathStatus::Blocked, PathReason::StartInObstacle, at_m);
            return steering.retreat().iter().for_each(|step| self.take(step, &steering));
        }

        self.traffic.draw(sight, &goal_m, &mut self.routing);
        let routing = &self.routing;
        let is_patient = grid.time < self.patient_until;
        self.router.update(&Cycle { sight, routing, accessibility, settings, goal_m, arrive_m, is_flying, is_patient });
        if self.router.route.is_empty() {
            return self.halt(PathStatus::NoPath, self.router.failure, at_m);
        }
        self.steer(&steering);
    }

    /// Fills the message from the route in hand.
    fn steer(&mut self, steering: &Steering) {
        let (body, stopping) = (steering.sight.body, steering.stopping_room());
        self.halt(PathStatus::Blocked, PathReason::TooFast, body.at_m);
        let kept = thinned_corners(&self.router.route, MOST_WAYPOINTS);
        self.message.waypoints_m.extend(kept.map(|point| <[f32; 3]>::from((point.at_m - body.at_m).cast::<f32>())));

        match steering.step(&self.router.route) {
            Ok(step) if stopping <= Seen::Assumed => {
                self.take(&Step { seen: step.seen.max(stopping), ..step }, steering)
            }
            Ok(_) | Err(NoStep::TooFastToTurn) => {}
            // What bars the way will move on, so the route is kept.
            Err(NoStep::Barred(_)) if self.is_held_by_traffic(steering) => self.message.reason = PathReason::Yielding,
            Err(NoStep::Barred(seen)) => {
                self.message.reason = PathReason::NotSeenFree;
                self.router.doubt(steering.sight, seen);
            }
        }
    }

    /// Whether a route that has no step is barred by something that moves, or by what that has just left in the map.
    fn is_held_by_traffic(&mut self, steering: &Steering) -> bool {
        let (staying, leg) = (Way::staying(steering.sight.body), first_leg(&self.router.route));
        let (wanted_mps, time) = (steering.settings.max_speed_mps, steering.sight.grid.time);
        if self.traffic.limits(steering, &staying, leg, wanted_mps).moving_mps < wanted_mps {
            self.patient_until = time.plus_s(PATIENCE_S);
        }
        time < self.patient_until
    }

    /// Allows a step at the speed that the traffic leaves, or else says to yield.
    fn take(&mut self, step: &Step, steering: &Steering) {
        let onward = first_leg(&self.router.route).get(step.index..).unwrap_or_default();
        let Limits { moving_mps, standing_mps } = self.traffic.limits(steering, &step.way, onward, step.speed_mps);
        let (speed_mps, least_mps) = (moving_mps.min(standing_mps), step.speed_mps.min(CREEPING_MPS));
        if moving_mps < least_mps {
            self.patient_until = steering.sight.grid.time.plus_s(PATIENCE_S);
        }
        let message = &mut self.message;
        if speed_mps < least_mps {
            message.reason = PathReason::Yielding;
            return;
        }
        (message.status, message.reason) = (PathStatus::Following, PathReason::None);
        (message.next_m, message.next_heading_rad) = (step.next.at_m.into(), step.next.heading_rad as f32);
        message.speed_mps = if step.next.is_reverse { -speed_mps } else { speed_mps } as f32;
        message.is_assumed = step.seen == Seen::Assumed;
    }
}
