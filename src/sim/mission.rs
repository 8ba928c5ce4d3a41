//! A closed loop: a scene's vehicle is given the scene's goal, steered by the datagrams, and judged by the truth.

use std::f64::consts::TAU;

use anyhow::Result;

use super::body::Body;
use super::pilot::Pilot;
use super::wheels::Wheels;
use super::{Motion, Scene, Surface, World};
use crate::config::{Config, Override};
use crate::geometry::{Vec3, VehicleKind};
use crate::protocol::{Header, Message, PathStatus};

/// The seed moves the start by up to this much, and turns a car by up to this.
const SCATTER_M: f64 = 0.4;
const SCATTER_RAD: f64 = 0.08;
const JUDGE_S: f64 = 0.02;
/// The vehicle is moving if any part of it is faster than this.
const MOVING_MPS: f64 = 0.02;

/// How it has gone so far.
#[derive(Clone, Debug, serde::Serialize)]
pub struct Verdict {
    /// When a path first said so.
    pub arrived_s: Option<f64>,
    pub travelled_m: f64,
    /// The least gap between the body and anything solid. 0 is a collision.
    pub closest_m: f64,
    /// The same while the vehicle was moving. Whatever runs into a vehicle that stands is itself to blame.
    pub closest_moving_m: f64,
    /// The first step over the vehicle's limit that a wheel took: up a curb, or if negative into a hole.
    pub wheel_step_m: Option<f64>,
    /// From the scene's own goal.
    pub short_m: f64,
}

pub struct Mission {
    pub verdict: Verdict,
    pilot: Pilot,
    goal_m: Vec3,
    world: World,
    body: Body,
    /// A drone has none.
    wheels: Option<Wheels>,
    judged_s: f64,
}

impl Mission {
    /// Puts a steered vehicle in the scene, and the scene's goal in the config unless that has one. `None` for a scene
    /// that has no goal.
    pub fn begin(scene: &mut Scene, config: &mut Config, seed: u64) -> Result<Option<Self>> {
        let mut random = fastrand::Rng::with_seed(seed);
        let [x, y, turn] = [(); 3].map(|()| 2.0 * random.f64() - 1.0);
        let turn_rad = turn * if config.vehicle.kind == VehicleKind::Drone { TAU / 2.0 } else { SCATTER_RAD };
        Self::begin_displaced(scene, config, Vec3::new(x, y, 0.0) * SCATTER_M, turn_rad)
    }

    /// The same, with the vehicle moved and turned by exactly this much from the scene's start.
    pub fn begin_displaced(
        scene: &mut Scene,
        config: &mut Config,
        shift_m: Vec3,
        turn_rad: f64,
    ) -> Result<Option<Self>> {
        let Some(goal_m) = scene.goal_m else { return Ok(None) };
        let (start, kind) = (scene.motion.pose_at(0.0), config.vehicle.kind);
        let (position_m, yaw_rad) = (start.translation.vector + shift_m, start.rotation.euler_angles().2 + turn_rad);
        let pilot = Pilot::new(kind, config.plan.turning_radius_m, position_m, yaw_rad);
        scene.motion = Box::new(pilot.clone());
        if config.plan.goal.is_none() && config.can_plan().is_ok() {
            let in_body = pilot.pose_at(0.0).inverse_transform_point(&goal_m.into());
            let goal = format!("{:?}", in_body.coords.as_slice());
            *config =
                config.with(&[Override::new("", "plan.goal", &goal), Override::new("", "plan.goal_frame", "body")])?;
        }
        Ok(Some(Self {
            verdict: Verdict {
                arrived_s: None,
                travelled_m: 0.0,
                closest_m: f64::INFINITY,
                closest_moving_m: f64::INFINITY,
                wheel_step_m: None,
                short_m: (goal_m - position_m).norm(),
            },
            pilot,
            goal_m,
            world: World::new(scene.world.solids.clone()),
            body: Body::new(&config.vehicle),
            wheels: (kind != VehicleKind::Drone).then(|| Wheels::new(&config.vehicle)),
            judged_s: 0.0,
        }))
    }

    /// A message that arrived at scene time `t_s`.
    pub fn hear(&mut self, header: &Header, message: &Message, t_s: f64) {
        self.pilot.hear(header, message, t_s);
        if let Message::Path(path) = message {
            self.verdict.arrived_s =
                (path.status == PathStatus::Arrived).then(|| self.verdict.arrived_s.unwrap_or(t_s));
        }
        while self.judged_s + JUDGE_S <= t_s {
            self.judge();
        }
    }

    fn judge(&mut self) {
        let before = self.pilot.pose_at(self.judged_s);
        self.judged_s += JUDGE_S;
        let (pose, verdict) = (self.pilot.pose_at(self.judged_s), &mut self.verdict);
        let moved_m = (pose.translation.vector - before.translation.vector).norm();
        let swung_m = before.rotation.angle_to(&pose.rotation) * self.body.reach_m;
        let is_moving = moved_m + swung_m > MOVING_MPS * JUDGE_S;
        verdict.travelled_m += moved_m;
        verdict.short_m = (pose.translation.vector - self.goal_m).norm();
        // The ground that a vehicle rolls on is judged by its wheels.
        let is_rolled_on = |surface| self.wheels.is_some() && matches!(surface, Surface::Road | Surface::Hole);
        for solid in self.world.solids.iter().filter(|solid| !is_rolled_on(solid.surface)) {
            let least_m = if is_moving { &mut verdict.closest_moving_m } else { &mut verdict.closest_m };
            *least_m = self.body.gap_m(&pose, solid, self.judged_s, *least_m);
            verdict.closest_m = verdict.closest_m.min(verdict.closest_moving_m);
        }
        if let (Some(wheels), None) = (&self.wheels, verdict.wheel_step_m) {
            verdict.wheel_step_m = wheels.step_m(&self.world, [&before, &pose], self.judged_s);
        }
    }
}
