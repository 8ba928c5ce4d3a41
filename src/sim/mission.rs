//! A closed loop: a scene's vehicle is given the scene's goal, steered by the datagrams, and judged by the truth.

use std::f64::consts::TAU;

use anyhow::Result;

use super::pilot::Pilot;
use super::{Motion, Scene, Solid, Surface};
use crate::config::{Config, Override};
use crate::geometry::{Vec3, Vehicle, VehicleKind};
use crate::protocol::{Header, Message, PathStatus};

/// The seed moves the start by up to this much, and turns a car by up to this.
const SCATTER_M: f64 = 0.4;
const SCATTER_RAD: f64 = 0.08;
const JUDGE_S: f64 = 0.02;
/// The spacing of the points on the body that are tested, which is less than any solid's thickness.
const SKIN_M: f64 = 0.1;

/// How it has gone so far.
#[derive(Clone, Debug, serde::Serialize)]
pub struct Verdict {
    /// When a path first said so.
    pub arrived_s: Option<f64>,
    pub travelled_m: f64,
    /// The least gap between the body and anything solid. 0 is a collision.
    pub closest_m: f64,
    /// From the scene's own goal.
    pub short_m: f64,
}

pub struct Mission {
    pub verdict: Verdict,
    pilot: Pilot,
    goal_m: Vec3,
    solids: Vec<Solid>,
    skin_m: Vec<Vec3>,
    judged_s: f64,
}

/// Points on the body: a drone's cylinder, or the sides of a box from just above the highest step.
fn skin_m(vehicle: &Vehicle) -> Vec<Vec3> {
    let spaced = |low: f64, high: f64| {
        let steps = ((high - low) / SKIN_M).ceil();
        (0..=steps as u32).map(move |step| low + (high - low) * f64::from(step) / steps)
    };
    let Vehicle { length_m, width_m, height_m, rear_overhang_m: tail_m, .. } = *vehicle;
    if vehicle.kind == VehicleKind::Drone {
        let ring = |radius_m: f64| {
            spaced(0.0, TAU * radius_m)
                .map(move |arc_m| (arc_m / radius_m).sin_cos())
                .map(move |(y, x)| [x * radius_m, y * radius_m])
        };
        let disc = spaced(SKIN_M / 2.0, length_m.max(width_m) / 2.0).flat_map(ring);
        return disc.flat_map(|[x, y]| [-0.5, 0.0, 0.5].map(|up| Vec3::new(x, y, up * height_m))).collect();
    }
    let sides = spaced(-tail_m, length_m - tail_m).flat_map(|x| [[x, -width_m / 2.0], [x, width_m / 2.0]]);
    let ends = spaced(-width_m / 2.0, width_m / 2.0).flat_map(|y| [[-tail_m, y], [length_m - tail_m, y]]);
    sides
        .chain(ends)
        .flat_map(|[x, y]| spaced(vehicle.max_step_m, height_m).step_by(3).map(move |z| Vec3::new(x, y, z)))
        .collect()
}

impl Mission {
    /// Puts a steered vehicle in the scene, and the scene's goal in the config unless that has one. `None` for a scene
    /// that has no goal.
    pub fn begin(scene: &mut Scene, config: &mut Config, seed: u64) -> Result<Option<Self>> {
        let Some(goal_m) = scene.goal_m else { return Ok(None) };
        let (mut random, start, kind) =
            (fastrand::Rng::with_seed(seed), scene.motion.pose_at(0.0), config.vehicle.kind);
        let [x, y, turn] = [(); 3].map(|()| 2.0 * random.f64() - 1.0);
        let yaw_rad =
            start.rotation.euler_angles().2 + turn * if kind == VehicleKind::Drone { TAU / 2.0 } else { SCATTER_RAD };
        let position_m = start.translation.vector + Vec3::new(x, y, 0.0) * SCATTER_M;
        let pilot = Pilot::new(kind, config.plan.turning_radius_m, position_m, yaw_rad);
        scene.motion = Box::new(pilot.clone());
        if config.plan.goal.is_none() && config.can_plan().is_ok() {
            let in_body = pilot.pose_at(0.0).inverse_transform_point(&goal_m.into());
            let goal = format!("{:?}", in_body.coords.as_slice());
            *config =
                config.with(&[Override::new("", "plan.goal", &goal), Override::new("", "plan.goal_frame", "body")])?;
        }
        let is_solid =
            |solid: &&Solid| kind == VehicleKind::Drone || !matches!(solid.surface, Surface::Road | Surface::Hole);
        Ok(Some(Self {
            verdict: Verdict {
                arrived_s: None,
                travelled_m: 0.0,
                closest_m: f64::INFINITY,
                short_m: (goal_m - position_m).norm(),
            },
            pilot,
            goal_m,
            solids: scene.world.solids.iter().filter(is_solid).cloned().collect(),
            skin_m: skin_m(&config.vehicle),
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
        let before_m = self.pilot.pose_at(self.judged_s).translation.vector;
        self.judged_s += JUDGE_S;
        let (pose, verdict) = (self.pilot.pose_at(self.judged_s), &mut self.verdict);
        verdict.travelled_m += (pose.translation.vector - before_m).norm();
        verdict.short_m = (pose.translation.vector - self.goal_m).norm();
        let reach_m = self.skin_m.iter().map(Vec3::norm_squared).fold(0.0, f64::max).sqrt();
        for solid in &self.solids {
            let mut solid_from_body = pose;
            solid_from_body.translation.vector -= solid.velocity_mps * self.judged_s;
            solid_from_body = solid.world_from_solid.inverse() * solid_from_body;
            let gap_m = |point_m: &Vec3| {
                ((solid_from_body * nalgebra::Point3::from(*point_m)).coords.abs() - solid.half_size_m)
                    .sup(&Vec3::zeros())
                    .norm()
            };
            if gap_m(&Vec3::zeros()) < reach_m + verdict.closest_m {
                verdict.closest_m = self.skin_m.iter().map(gap_m).fold(verdict.closest_m, f64::min);
            }
        }
    }
}
