//! The tracked objects of one cycle, as the route search and the choice of speed need them.

use super::forecast::Forecast;
use super::hull::floor;
use super::route::along;
use super::sight::Sight;
use super::steering::Steering;
use super::way::Way;
use super::yielding::{Station, Yielding};
use super::{Hull, Waypoint};
use crate::geometry::{Stamp, Vec3};
use crate::occupancy::{Bits, VoxelGrid};
use crate::tracking::{MOST_OBJECTS, TrackedObject, TrackedObjects};

const MOST_STATIONS: usize = 1024;
/// Beyond its stop, the way is checked for this many of the vehicle's reaches and metres: enough to cross a lane.
const CROSSING_REACHES: f64 = 2.0;
const CROSSING_M: f64 = 2.0;
/// A rover is taken to turn at least this fast, and to drive through a smaller turn without stopping.
const TURN_RADPS: f64 = 0.4;
const SLIGHT_TURN_RAD: f64 = 0.1;
/// A thing is oncoming if it moves within this angle of straight against the way to the goal.
const ONCOMING_RAD: f64 = 0.45;
/// The course of such a thing is routed round for this long, in steps of this length.
const ONCOMING_S: f64 = 6.0;
const COURSE_STEP_M: f64 = 0.4;
/// The map may still show a thing where it was at these times ago.
const MAP_LAGS_S: [f64; 3] = [0.0, 0.3, 0.6];
/// A thing that is said to have stopped may only have gone out of sight, so its last course is also kept for this long.
const LAST_COURSE_S: f64 = 1.5;

pub struct Traffic {
    /// Each object as it was when it last moved, and the time of that.
    last_moves: Vec<(Stamp, TrackedObject)>,
    things: Vec<Forecast>,
    way: Vec<Station>,
    /// Of the vehicle.
    height_m: f64,
}

impl Default for Traffic {
    fn default() -> Self {
        Self {
            last_moves: Vec::with_capacity(MOST_OBJECTS),
            things: Vec::with_capacity(2 * MOST_OBJECTS),
            way: Vec::with_capacity(MOST_STATIONS),
            height_m: 0.0,
        }
    }
}

/// The highest speeds that the things which move, and those which stand, leave the vehicle.
pub struct Limits {
    pub moving_mps: f64,
    pub standing_mps: f64,
}

/// Sets or clears the voxels of a thing's box, with a margin round it. A level grid takes the whole of its height.
fn paint(grid: &VoxelGrid, thing: &Forecast, margin_m: f64, is_set: bool, bits: &mut Bits) {
    let (half_m, layers) = (thing.half_size_m.add_scalar(margin_m), bits.size()[2]);
    let layer = |up_m: f64| floor(grid.to_voxels(&thing.pose.at_m).z + up_m / grid.voxel_m);
    let layers = if layers == 1 { 0..=0 } else { layer(-half_m.z).max(0)..=layer(half_m.z).min(layers - 1) };
    let footprint = Hull::Slab { tail_m: half_m.x, nose_m: half_m.x, half_width_m: half_m.y };
    footprint.any_run(grid, &thing.pose, |[x, y, _], len| {
        layers.clone().for_each(|z| (x..x + len).for_each(|x| bits.put([x, y, z], is_set)));
        false
    });
}

fn is_oncoming(thing: &Forecast, from_m: &Vec3, goal_m: &Vec3) -> bool {
    let is_ahead = (thing.pose.at_m - from_m).dot(&(goal_m - from_m)) > 0.0;
    thing.is_moving() && is_ahead && thing.velocity_mps.angle(&(from_m - goal_m)) < ONCOMING_RAD
}

impl Traffic {
    /// Forecasts the objects from `now`, which is the time of the vehicle's pose.
    pub fn update(&mut self, tracked: Option<&TrackedObjects>, now: Stamp, clearance_m: f64, height_m: f64) {
        let (objects, time) = tracked.map_or((&[][..], now), |tracked| (&tracked.objects[..], tracked.time));
        let forecast = |time: Stamp, object: &TrackedObject| Forecast::of(object, now.since(time), clearance_m);
        let stands = |object: &&TrackedObject| !forecast(time, object).is_moving();
        self.last_moves.retain(|(moved, last)| {
            now.since(*moved) < LAST_COURSE_S && objects.iter().filter(stands).any(|object| object.id == last.id)
        });
        self.last_moves.extend(objects.iter().filter(|object| !stands(object)).map(|object| (time, *object)));
        self.things.clear();
        self.things.extend(self.last_moves.iter().map(|(moved, object)| forecast(*moved, object)));
        self.things.extend(objects.iter().filter(stands).map(|object| forecast(time, object)));
        self.height_m = height_m;
    }

    /// Whether any thing may be within the vehicle's own reach of it.
    pub fn is_close(&self, Sight { hull, body, .. }: &Sight) -> bool {
        self.things.iter().any(|thing| thing.contact_s(hull.grown(hull.reach_m()), self.height_m, body) == 0.0)
    }

    /// Makes `routing` the map as a route is to see it. What crosses or leads is left out, since it is waited for and
    /// not driven round. What stands is put in, and so is the course of what comes head on.
    pub fn draw(&self, Sight { grid, hull, body, .. }: &Sight, goal_m: &Vec3, routing: &mut VoxelGrid) {
        routing.copy_from(grid);
        let is_overhead = |thing: &Forecast| {
            matches!(hull, Hull::Slab { .. }) && thing.pose.at_m.z - thing.half_size_m.z > body.at_m.z + self.height_m
        };
        let things = || self.things.iter().filter(|thing| !is_overhead(thing));
        for thing in things().filter(|thing| thing.is_moving()) {
            for lag_s in MAP_LAGS_S {
                paint(grid, &thing.after(-lag_s), thing.margin_m, false, &mut routing.occupied);
            }
        }
        // A search can neither start nor end inside an obstacle.
        let roomy = hull.grown(2.0 * grid.voxel_m);
        let is_clear_of = |thing: &Forecast, pose: &Waypoint| thing.contact_s(roomy, self.height_m, pose) > 0.0;
        for thing in things().filter(|thing| !thing.is_moving() && is_clear_of(thing, body)) {
            paint(grid, thing, 0.0, true, &mut routing.occupied);
        }
        let at_goal = Waypoint { at_m: *goal_m, ..*body };
        for thing in things().filter(|thing| is_oncoming(thing, &body.at_m, goal_m)) {
            // Only the half of the way that is nearer to the thing is shut, so that there is room to swerve.
            let speed_mps = thing.velocity_mps.norm();
            let course_m = (speed_mps * ONCOMING_S).min((thing.pose.at_m - body.at_m).norm() / 2.0);
            let steps = 0..=(course_m / COURSE_STEP_M) as u32;
            let course = steps.map(|step| thing.after(f64::from(step) * COURSE_STEP_M / speed_mps));
            for later in course.filter(|later| is_clear_of(later, body) && is_clear_of(later, &at_goal)) {
                paint(grid, &later, thing.margin_m, true, &mut routing.occupied);
            }
        }
    }

    /// The limits, up to `wanted_mps`, along a way and the route that goes on from it.
    pub fn limits(&mut self, steering: &Steering, way: &Way, onward: &[Waypoint], wanted_mps: f64) -> Limits {
        let (hull, braking) = (steering.sight.hull, steering.gentle_braking());
        let speed_mps = steering.velocity_mps.norm();
        let reach_m = braking.distance_m(wanted_mps.max(speed_mps)) + CROSSING_REACHES * hull.reach_m() + CROSSING_M;
        let turning = way.turn(hull).map(|pose| Station { pose, along_m: 0.0 });
        let travelling = way.travel(hull).rev().map(|(pose, along_m)| Station { pose, along_m });
        let beyond =
            along(onward).map(|(index, along_m)| Station { pose: onward[index], along_m: way.length_m() + along_m });
        let stations = [Station { pose: steering.sight.body, along_m: 0.0 }].into_iter().chain(turning);
        self.way.clear();
        self.way.extend(
            stations.chain(travelling).chain(beyond).take_while(|at| at.along_m <= reach_m).take(MOST_STATIONS),
        );

        let turning_s = (way.turn_rad.abs() - SLIGHT_TURN_RAD).max(0.0) / TURN_RADPS;
        let yielding =
            Yielding { way: &self.way, hull, height_m: self.height_m, braking, speed_mps, wanted_mps, turning_s };
        let least_mps = |is_moving: bool| {
            let things = self.things.iter().filter(|thing| thing.is_moving() == is_moving);
            things.map(|thing| yielding.limit_mps(thing)).fold(wanted_mps, f64::min)
        };
        Limits { moving_mps: least_mps(true), standing_mps: least_mps(false) }
    }
}
