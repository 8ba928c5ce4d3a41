//! A car on a test course, steered by the datagrams in lockstep. Its pose is given, so that only the maps are on trial.

use std::fmt::Write;
use std::sync::Arc;

use clearway::internals::config::Config;
use clearway::internals::geometry::{Pose, Rotation, Vec3, pose_from};
use clearway::internals::sim::devices::{Defects, LidarFaults};
use clearway::internals::sim::{Bench, Mission, Scene, Solid, Surface, World};
use clearway::protocol::{Class, Frame, Layer, PathReason, State};

use super::closed_loop::{Trial, lean};
use crate::support::{pose_in, save_picture, score_terrain};

/// From the rear axle of the `car` preset to its bumper, and to its front axle.
pub const NOSE_M: f64 = 3.4;
const WHEELBASE_M: f64 = 2.6;
const STRIDE_S: f64 = 0.1;
/// The drive is noted for a failure's message once in this many strides.
const STRIDES_PER_NOTE: u32 = 5;
const STANDING_MPS: f64 = 0.05;
/// A car that has stood for this long has stopped for good.
const SETTLED_S: f64 = 1.0;

pub const GIVEN_POSE: [(&str, &str); 5] = [
    ("sensors.gnss.enabled", "false"),
    ("sensors.imu.enabled", "false"),
    ("sensors.pose.kind", "external-pose"),
    ("sensors.pose.link", "udp://127.0.0.1:17700"),
    ("odometry.enabled", "false"),
];

/// The car starts at the origin, facing along x.
#[derive(Clone, Default)]
pub struct Course {
    pub solids: Vec<Solid>,
    pub goal_m: [f64; 2],
    /// What is changed in the `car` preset.
    pub settings: Vec<(&'static str, &'static str)>,
    /// By the sensor's name.
    pub faults: Vec<(&'static str, LidarFaults)>,
    /// Whether the car rises and pitches with the road, which is otherwise taken to be level.
    pub is_uneven: bool,
}

/// Sets a level car's axles on the road.
fn on_the_road(world: &World, level: Pose) -> Pose {
    let height_m = |ahead_m: f64| {
        let above_m = level.transform_point(&[ahead_m, 0.0, 1.0].into()).coords;
        1.0 - world.cast(&above_m, &-Vec3::z(), 2.0, 0.0).map_or(1.0, |hit| f64::from(hit.range_m))
    };
    let (rear_m, front_m) = (height_m(0.0), height_m(WHEELBASE_M));
    level * pose_from(Vec3::z() * rear_m, Rotation::from_euler_angles(0.0, (rear_m - front_m) / WHEELBASE_M, 0.0))
}

impl Course {
    /// `name` is that of the picture which CLEARWAY_PICTURES asks for.
    pub fn start(self, name: &str) -> Drive {
        let mut config = lean("car", &[&GIVEN_POSE, &self.settings[..]].concat());
        let mut scene = Scene::new(World::new(self.solids.clone()), |_| Pose::identity(), f64::INFINITY);
        scene.goal_m = Some(Vec3::new(self.goal_m[0], self.goal_m[1], 0.0));
        let mission = Mission::begin_displaced(&mut scene, &mut config, Vec3::zeros(), 0.0).unwrap().unwrap();
        if self.is_uneven {
            let (world, level) = (World::new(self.solids), scene.motion);
            scene.motion = Box::new(move |t_s| on_the_road(&world, level.pose_at(t_s)));
        }
        let defects = |sensor: &str| {
            let lidar = self.faults.iter().find(|(name, _)| *name == sensor).map(|(_, faults)| faults.clone());
            Defects { lidar: lidar.unwrap_or_default(), ..Defects::default() }
        };
        let scene = Arc::new(scene);
        let trial = Trial::on(Bench::with_defects(&config, &scene, 1, defects).unwrap(), mission, scene);
        Drive { trial, config, name: name.into(), notes: Vec::new(), strides: 0, stood_s: 0.0 }
    }
}

/// It fails the test as soon as the car comes within its clearance of anything, or a wheel takes a step.
pub struct Drive {
    pub trial: Trial,
    pub config: Config,
    name: String,
    /// Each with its time.
    notes: Vec<(f64, String)>,
    strides: u32,
    stood_s: f64,
}

impl Drive {
    pub fn place_m(&self) -> Vec3 {
        self.trial.scene.motion.pose_at(self.trial.t_s).translation.vector
    }

    pub fn speed_mps(&self) -> f64 {
        // Looking at the future would settle it under the present order.
        self.trial.scene.motion.velocity_mps(self.trial.t_s - 0.01, &Vec3::zeros()).xy().norm()
    }

    /// Whether it has stood for a while, and not just to search for a route.
    pub fn has_stopped(&self) -> bool {
        self.stood_s >= SETTLED_S && self.trial.paths.last().is_some_and(|path| path.reason != PathReason::Searching)
    }

    pub fn has_arrived(&self) -> bool {
        self.trial.mission.verdict.arrived_s.is_some()
    }

    /// Runs until `is_done` or until the scene's time `latest_s`, and gives whether it was done.
    #[track_caller]
    pub fn run_until(&mut self, latest_s: f64, is_done: impl Fn(&Self) -> bool) -> bool {
        while self.trial.t_s < latest_s - STRIDE_S / 2.0 {
            self.trial.run_for(STRIDE_S);
            let is_standing = self.speed_mps() < STANDING_MPS && self.trial.mission.verdict.travelled_m > 0.1;
            self.stood_s = if is_standing { self.stood_s + STRIDE_S } else { 0.0 };
            self.strides += 1;
            if self.strides.is_multiple_of(STRIDES_PER_NOTE) {
                self.notes.push((self.trial.t_s, self.note()));
            }
            self.require(self.trial.mission.verdict.closest_m >= self.config.plan.clearance_m, "it came too near");
            self.require(self.trial.mission.verdict.wheel_step_m.is_none(), "a wheel took a step");
            if is_done(self) {
                return true;
            }
        }
        false
    }

    #[track_caller]
    pub fn run_to(&mut self, t_s: f64) {
        self.run_until(t_s, |_| false);
    }

    #[track_caller]
    pub fn must_arrive(&mut self, latest_s: f64) {
        let has_arrived = self.run_until(latest_s, Self::has_arrived);
        self.require(has_arrived, "it did not arrive");
    }

    /// It must come up to a hazard that begins at `x_m`, and then stop or get past, so that idling does not pass.
    #[track_caller]
    pub fn must_stop_or_pass(&mut self, x_m: f64, latest_s: f64) {
        let is_settled = self.run_until(latest_s, |drive| drive.has_stopped() || drive.place_m().x > x_m + 2.0);
        self.require(is_settled, "it neither stopped nor got past");
        self.require(self.trial.mission.verdict.travelled_m > (x_m - NOSE_M) / 3.0, "it did not come up to the hazard");
    }

    /// `odom` and the scene agree to a few centimetres, since the car starts at the origin of both.
    pub fn send_to(&mut self, [x, y]: [f64; 2]) {
        self.trial.aim(self.strides, Frame::Odom, [x, y, 0.0]);
        // What is on its way still speaks of the last goal.
        self.run_to(self.trial.t_s + 3.0 * STRIDE_S);
    }

    /// How many cells of the last map are drivable, among those whose place in `odom` is picked.
    pub fn drivable_cells(&self, is_picked: impl Fn([f64; 2]) -> bool) -> usize {
        let tiles = self.trial.snapshot.tiles.iter().filter(|tile| tile.layer == Layer::Terrain);
        tiles.flat_map(|tile| tile.cells()).filter(|&(at_m, class)| class == Class::Drivable && is_picked(at_m)).count()
    }

    /// Whether a consumer may still use the last map.
    pub fn has_valid_map(&self) -> bool {
        let header = &self.trial.snapshot.tiles_header;
        self.trial.t_s < Bench::scene_time_s(header) + f64::from(header.valid_us) * 1e-6
    }

    /// The share of a surface's known cells that the last map calls drivable, or 0 if none is known.
    pub fn drivable_share(&self, surface: Surface) -> f64 {
        let Trial { snapshot, scene, pose_s, .. } = &self.trial;
        let world_from_odom = scene.motion.pose_at(*pose_s) * pose_in(&snapshot.pose.unwrap()).inverse();
        score_terrain(snapshot, &self.config.vehicle, scene, &world_from_odom).share(surface, Class::Drivable).max(0.0)
    }

    pub fn is_healthy(&self) -> bool {
        self.trial.snapshot.health.as_ref().is_some_and(|health| health.state == State::Ok)
    }

    #[track_caller]
    pub fn require(&self, holds: bool, otherwise: &str) {
        assert!(holds, "{otherwise}, at {:.1} s\n{}", self.trial.t_s, self.story());
    }

    /// The drive so far, without the notes that repeat the one before.
    fn story(&self) -> String {
        let mut notes = [&self.notes[..], &[(self.trial.t_s, self.note())]].concat();
        notes.dedup_by(|(_, later), (_, earlier)| later == earlier);
        let lines: String = notes.iter().map(|(t_s, note)| format!("{t_s:5.1} s {note}\n")).collect();
        format!("{lines}{}: {:.2?}", self.name, self.trial.mission.verdict)
    }

    /// A line on where the car is, and what the path and health say.
    fn note(&self) -> String {
        let (place_m, speed_mps) = (self.place_m(), self.speed_mps());
        let mut line = format!("at ({:5.1}, {:5.1}), {speed_mps:.1} m/s", place_m.x, place_m.y);
        if let Some(path) = self.trial.paths.last() {
            write!(line, ": {:?} ({:?}) at {:.1} m/s", path.status, path.reason, path.speed_mps).unwrap();
        }
        for own in self.trial.snapshot.health.iter().flat_map(|health| &health.components) {
            if own.state != State::Ok {
                write!(line, "; {} is {:?}: {:.70}", own.name, own.state, own.detail).unwrap();
            }
        }
        line
    }
}

/// The picture is wanted most when the test has failed.
impl Drop for Drive {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            println!("{}", self.story());
        }
        save_picture(&self.trial.snapshot, &self.config.vehicle, &format!("hazard-{}", self.name));
    }
}
