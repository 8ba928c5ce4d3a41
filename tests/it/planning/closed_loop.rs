//! Only the emulated sensors go in, and only the datagrams steer.

use std::ops::RangeInclusive;
use std::sync::Arc;

use clearway::internals::config::Config;
use clearway::internals::geometry::Vec3;
use clearway::internals::sim::scenes::SCENES;
use clearway::internals::sim::{Bench, Mission, Scene, Verdict};
use clearway::internals::viewer::Snapshot;
use clearway::protocol::{Command, Datagram, Frame, Goal, Header, Message, Object, Path, PathReason, Request};

use crate::support::config;

const TICK_S: f64 = 0.01;
const TICKS_PER_TRACE: u32 = 30;

pub struct Trial {
    pub bench: Bench,
    pub mission: Mission,
    pub scene: Arc<Scene>,
    pub t_s: f64,
    pub paths: Vec<Path>,
    objects: Vec<Object>,
    pub snapshot: Snapshot,
    /// The scene time of the snapshot's pose.
    pub pose_s: f64,
}

impl Trial {
    pub fn new(mut scene: Scene, mut config: Config, seed: u64) -> Self {
        let mission = Mission::begin(&mut scene, &mut config, seed).unwrap().unwrap();
        let scene = Arc::new(scene);
        Self::on(Bench::new(&config, &scene, seed).unwrap(), mission, scene)
    }

    pub fn on(bench: Bench, mission: Mission, scene: Arc<Scene>) -> Self {
        Self {
            bench,
            mission,
            scene,
            t_s: 0.0,
            paths: Vec::new(),
            objects: Vec::new(),
            snapshot: Snapshot::default(),
            pose_s: 0.0,
        }
    }

    pub fn ask(&mut self, request: Request) {
        let mut command = Command::default();
        command.request = request;
        self.bench.pipeline.command(Datagram::new(&command).unwrap().seal(&Header::default()));
    }

    pub fn aim(&mut self, id: u32, frame: Frame, position: [f64; 3]) {
        let mut goal = Goal::default();
        (goal.id, goal.frame, goal.position) = (id, frame, position);
        self.ask(Request::Goal(goal));
    }

    pub fn run_for(&mut self, duration_s: f64) {
        for _ in 0..(duration_s / TICK_S).round() as u32 {
            self.t_s += TICK_S;
            if ((self.t_s / TICK_S).round() as u32).is_multiple_of(TICKS_PER_TRACE) {
                self.trace();
            }
            self.bench.run_until(self.t_s, |header, message| {
                self.mission.hear(header, &message, self.t_s);
                match &message {
                    Message::Path(path) => self.paths.push(path.clone()),
                    Message::Objects(part) => self.objects.clone_from(&part.objects),
                    Message::Pose(_) => self.pose_s = Bench::scene_time_s(header),
                    _ => {}
                }
                self.snapshot.absorb(header, message);
            });
        }
    }

    /// With CLEARWAY_TRACE, prints where the vehicle is, its path, and what it tracks.
    fn trace(&self) {
        let (Some(path), Some(_)) = (self.paths.last(), std::env::var_os("CLEARWAY_TRACE")) else { return };
        let (Path { status, reason, speed_mps, .. }, origin_m) = (path, Vec3::from(path.origin_m));
        let next_m: [f64; 3] = (Vec3::from(path.next_m) - origin_m).into();
        let (at_m, gap_m) = (path.origin_m, self.mission.verdict.closest_moving_m);
        print!("{:4.1} {at_m:.1?} {status:?} {reason:?} {speed_mps:.1} to {next_m:.1?} gap {gap_m:.2}", self.t_s);
        for Object { id, centre_m, velocity_mps, size_m, velocity_sigma_mps, .. } in &self.objects {
            print!("; #{id} at {centre_m:.1?} v {velocity_mps:.1?}±{velocity_sigma_mps:.1} size {size_m:.1?}");
        }
        println!();
    }

    /// Until it has arrived and stopped, or the scene ends.
    pub fn finish(&mut self) -> Verdict {
        while self.t_s < self.mission.verdict.arrived_s.map_or(self.scene.duration_s, |arrived_s| arrived_s + 1.0) {
            self.run_for(0.5);
        }
        self.mission.verdict.clone()
    }
}

pub fn build(name: &str) -> Scene {
    (SCENES.iter().find(|entry| entry.name == name).unwrap().build)()
}

/// A preset without the stages that the planner does not need.
pub fn lean(preset: &str, settings: &[(&str, &str)]) -> Config {
    let unused: &[_] = match preset {
        "drone" => &[("terrain.enabled", "false"), ("occupancy.faces.rate_hz", "0")],
        _ => &[("terrain.far", "false"), ("terrain.boundaries", "false")],
    };
    config(preset, &[unused, settings].concat())
}

/// CLEARWAY_SEEDS gives how many seeds in place of `usual`, or a range such as 3-5.
pub fn seeds(usual: u64) -> RangeInclusive<u64> {
    let seeds = std::env::var("CLEARWAY_SEEDS").unwrap_or(usual.to_string());
    let (first, last) = seeds.split_once('-').unwrap_or(("1", &seeds));
    first.parse().unwrap()..=last.parse().unwrap()
}

/// CLEARWAY_PLANNER gives another planner. Gives the paths of the last seed.
fn cross(name: &str, preset: &str, longest_m: f64) -> Vec<Path> {
    let clearance_m = lean(preset, &[]).plan.clearance_m;
    let planner = std::env::var("CLEARWAY_PLANNER").unwrap_or("cells".into());
    let mut paths = Vec::new();
    let run = |seed: u64| {
        let config = lean(preset, &[("plan.planner", &planner), ("plan.seed", &seed.to_string())]);
        let mut trial = Trial::new(build(name), config, seed);
        let verdict = trial.finish();
        paths = trial.paths;
        println!("{name} {planner} seed {seed}: {}", serde_json::to_string(&verdict).unwrap());
        verdict
    };
    for verdict in seeds(1).map(run).collect::<Vec<_>>() {
        assert!(verdict.closest_m >= clearance_m, "it came too near: {verdict:?}");
        assert!(verdict.wheel_step_m.is_none(), "a wheel left the road: {verdict:?}");
        assert!(verdict.arrived_s.is_some() && verdict.short_m < 1.5 && verdict.travelled_m < longest_m, "{verdict:?}");
    }
    paths
}

#[test]
fn a_drone_crosses_the_window() {
    // Round the end of the wall is over 29 m.
    cross("window", "drone", 25.0);
}

#[test]
fn a_drone_crosses_the_maze() {
    cross("maze", "drone", 90.0);
}

#[test]
fn a_drone_crosses_the_ruin() {
    cross("ruin", "drone", 60.0);
}

#[test]
fn a_car_drives_round_the_blocked_lane() {
    let paths = cross("lane", "car", 55.0);
    let assumed: Vec<_> = paths.iter().filter(|path| path.speed_mps > 0.0).map(|path| path.is_assumed).collect();
    assert!(assumed[0] && !assumed[assumed.len() / 2..].contains(&true), "only the start relies on assumed room");
}

#[test]
fn the_car_of_the_demo_waits_for_the_walker_and_arrives() {
    assert_eq!(SCENES[0].name, "town");
    assert!(cross("town", "car", 46.0).iter().any(|path| path.reason == PathReason::Yielding));
}
