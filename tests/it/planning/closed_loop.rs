//! Only the emulated sensors go in, and only the datagrams steer.

use std::sync::Arc;

use clearway::internals::config::Config;
use clearway::internals::geometry::Vec3;
use clearway::internals::sim::scenes::SCENES;
use clearway::internals::sim::{Bench, Mission, Scene, Verdict};
use clearway::internals::viewer::Snapshot;
use clearway::protocol::{Command, Datagram, Frame, Goal, Header, Message, Path, Request};

use crate::support::config;

const TICK_S: f64 = 0.01;

pub struct Trial {
    pub bench: Bench,
    pub mission: Mission,
    pub scene: Arc<Scene>,
    pub t_s: f64,
    pub paths: Vec<Path>,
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
        Self { bench, mission, scene, t_s: 0.0, paths: Vec::new(), snapshot: Snapshot::default(), pose_s: 0.0 }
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
            self.bench.run_until(self.t_s, |header, message| {
                self.mission.hear(header, &message, self.t_s);
                match &message {
                    Message::Path(path) => self.paths.push(path.clone()),
                    Message::Pose(_) => self.pose_s = Bench::scene_time_s(header),
                    _ => {}
                }
                self.snapshot.absorb(header, message);
            });
        }
    }

    /// Until it has arrived and stopped, or the scene ends.
    pub fn finish(&mut self) -> Verdict {
        while self.t_s < self.mission.verdict.arrived_s.map_or(self.scene.duration_s, |arrived_s| arrived_s + 1.0) {
            self.run_for(0.5);
            if let (Some(path), Some(_)) = (self.paths.last(), std::env::var_os("CLEARWAY_TRACE")) {
                let at_m = self.scene.motion.pose_at(self.t_s).translation.vector;
                let next_m = Vec3::from(path.next_m) - Vec3::from(path.origin_m);
                let Path { status, reason, speed_mps, is_assumed, waypoints_m, .. } = path;
                println!(
                    "{:5.1} {:5.1?} {status:?} {reason:?} {:.1?} {speed_mps:.1} {is_assumed} {:.1?}",
                    self.t_s,
                    at_m.as_slice(),
                    next_m.as_slice(),
                    &waypoints_m[..waypoints_m.len().min(4)]
                );
            }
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

/// CLEARWAY_SEEDS gives how many seeds, or a range such as 3-5, and CLEARWAY_PLANNER another planner.
/// Gives the paths of the last seed.
fn cross(name: &str, preset: &str, longest_m: f64) -> Vec<Path> {
    let seeds = std::env::var("CLEARWAY_SEEDS").unwrap_or("1".into());
    let (first, last) = seeds.split_once('-').unwrap_or(("1", &seeds));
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
    for verdict in (first.parse().unwrap()..=last.parse().unwrap()).map(run).collect::<Vec<_>>() {
        assert!(verdict.closest_m > 0.0, "it collided: {verdict:?}");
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
