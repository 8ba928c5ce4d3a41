//! Point-to-plane matching of a sample to the map, and which directions the scene pins down.

use nalgebra::{Matrix3, Matrix6, Vector2, Vector6};

use super::sample::Sample;
use super::surfels::{Contact, LEVELS, Surfels};
use super::twist::{Twist, turned};
use super::uprights::{Uprights, YAW_STEP_RAD};
use crate::geometry::{Pose, Rotation, Vec3, pose_from};
use crate::pose::Axis;

const RANGE_NOISE_M: f64 = 0.02;
/// How many probes the coarse rounds use.
const COARSE_PROBES: usize = 600;
/// A direction is pinned down if this many planes, and this share of all, face along it.
const FEWEST_PLANES: f64 = 6.0;
const LEAST_SHARE: f64 = 0.015;

/// Upright things may shift a direction that planes have pinned down by this much.
const HELD_M: f64 = 0.25;
/// Walls are looked for in lanes of this width, and three lanes with so many probes hold one.
const LANE_M: f64 = 0.25;
const LANES: usize = 256;
const WALL_PROBES: f64 = 20.0;
/// A point this near a plane is a part of it.
const ON_WALL_M: f64 = 0.15;
const ON_GROUND_M: f64 = 0.05;

/// One probe on its plane, along the map's axes.
struct Pair {
    point_m: Vec3,
    normal: Vec3,
    /// How a turn moves it off the plane, for each metre of its range.
    lever: Vec3,
    /// From 1 on the plane to 0 far from it.
    fit: f64,
}

pub struct Matcher {
    map: Surfels,
    uprights: Uprights,
    pairs: Vec<Pair>,
    information: Matrix6<f64>,
}

impl Matcher {
    pub fn new(most_probes: usize) -> Self {
        Self {
            map: Surfels::default(),
            uprights: Uprights::default(),
            pairs: Vec::with_capacity(most_probes),
            information: Matrix6::identity(),
        }
    }

    pub fn clear(&mut self, is_flat: bool) {
        self.map.clear(is_flat);
        self.uprights.clear();
    }

    pub fn add(&mut self, sample: &Sample, skew: &Twist, map_from_body: &Pose) {
        self.map.begin_sweep();
        let inserted = sample.placed(skew, map_from_body).inspect(|(point_m, level)| self.map.insert(point_m, *level));
        self.uprights.find(inserted.map(|(point_m, _)| point_m));
        self.uprights.remember();
    }

    /// Settles by upright things, within `reach_m`, the level directions that planes have left open, and gives those their sigmas.
    pub fn close_gaps(
        &mut self,
        sample: &Sample,
        skew: &Twist,
        pose: &mut Pose,
        [shifts, turns]: &mut [[Axis; 3]; 2],
        reach_m: f64,
    ) {
        let is_level = |axis: &Axis| axis.direction.z.abs() < 0.5;
        let is_open = |axis: &Axis| axis.sigma.is_none() && is_level(axis);
        let (open, held, centre_m) =
            (shifts.iter().filter(|axis| is_open(axis)).count(), *shifts, pose.translation.vector);
        if open == 0 {
            return;
        }
        self.uprights.find(sample.placed(skew, pose).map(|(point_m, _)| point_m));
        let along = held.iter().find(|axis| open == 1 && is_open(axis)).map(|axis| axis.direction);
        self.drop_uprights_on_planes(&centre_m, along);
        self.uprights.draw(&centre_m);

        let is_allowed = |shift_m: &Vector2<f64>| {
            let keeps =
                |axis: &Axis| is_open(axis) || !is_level(axis) || axis.direction.xy().dot(shift_m).abs() < HELD_M;
            shift_m.norm_squared() <= reach_m * reach_m && held.iter().all(keeps)
        };
        let yaw = turns.iter_mut().find(|axis| axis.sigma.is_none() && axis.direction.z.abs() > 0.8);
        let yaw_rad = yaw.as_ref().and_then(|_| self.uprights.best_yaw_rad(&centre_m, is_allowed));
        let scores = self.uprights.correlate(&centre_m, yaw_rad.unwrap_or(0.0));
        let peak = scores.peak(is_allowed);
        for axis in shifts.iter_mut().filter(|axis| is_open(axis)) {
            let direction = axis.direction.xy();
            axis.sigma = scores.sigma_m(peak, &direction, is_allowed);
            pose.translation.vector +=
                axis.direction * axis.sigma.map_or(0.0, |_| peak.0.dot(&direction) / direction.norm_squared());
        }
        if let Some((yaw, yaw_rad)) = yaw.zip(yaw_rad) {
            pose.rotation = Rotation::from_scaled_axis(yaw.direction * (yaw_rad / yaw.direction.z)) * pose.rotation;
            yaw.sigma = Some(YAW_STEP_RAD / 2.0);
        }
    }

    /// Far down a wall, the sensor's own columns of points stand apart like posts. `along` is the one open direction.
    fn drop_uprights_on_planes(&mut self, centre_m: &Vec3, along: Option<Vec3>) {
        let Self { map, uprights, pairs, .. } = self;
        // The lines, seen from above, that walls along that direction stand on.
        let across = along.map_or(Vec3::zeros(), |along| Vec3::z().cross(&along));
        let lane = |point_m: &Vec3| {
            (((point_m - centre_m).dot(&across) / LANE_M + LANES as f64 / 2.0) as usize).clamp(1, LANES - 2)
        };
        let mut walls = [0.0; LANES];
        for pair in pairs.iter().filter(|pair| pair.normal.dot(&across).abs() > 0.9) {
            walls[lane(&pair.point_m)] += pair.fit;
        }
        uprights.found.retain(|point_m| {
            let ray = (point_m - centre_m).normalize();
            let is_ahead = along.is_some_and(|along| along.dot(&ray).abs() > 0.98);
            let is_in_line = walls[lane(point_m) - 1..][..3].iter().sum::<f64>() > WALL_PROBES;
            let is_on = |contact: Contact| {
                contact.distance_m.abs() < if contact.normal.z.abs() < 0.5 { ON_WALL_M } else { ON_GROUND_M }
            };
            !is_ahead
                && !is_in_line
                && !(0..LEVELS + 2).any(|level| map.contact(point_m, level, &ray).is_some_and(is_on))
        });
    }

    /// Brings `map_from_body` from within a voxel or so to within a few centimetres.
    pub fn approach(&mut self, sample: &Sample, skew: &Twist, map_from_body: &mut Pose) {
        let reach_m = (sample.mean_range_m / 30.0).clamp(0.15, 0.5);
        for (share, is_coarse) in [(1.0, true), (0.5, true), (0.25, false), (0.12, false)] {
            self.round(sample, skew, map_from_body, (reach_m * share, is_coarse), COARSE_PROBES);
        }
    }

    /// With all the probes, until a round hardly moves them.
    pub fn refine(&mut self, sample: &Sample, skew: &Twist, map_from_body: &mut Pose, most_rounds: usize) {
        for _ in 0..most_rounds {
            if self.round(sample, skew, map_from_body, (0.02, false), usize::MAX) < 0.002 {
                break;
            }
        }
    }

    /// Like `approach`, from all the places that a vehicle could have reached in a sweep or two.
    pub fn search(&mut self, sample: &Sample, skew: &Twist, map_from_body: &mut Pose) {
        let (guess, step_m, mut best) = (*map_from_body, (sample.mean_range_m / 15.0).clamp(0.25, 1.0), f64::MIN);
        let shifts = (0..32).map(|index| {
            let (sin, cos) = (f64::from(index % 8) * std::f64::consts::FRAC_PI_4).sin_cos();
            Pose::from(Vec3::new(cos, sin, 0.0) * step_m * f64::from(1 + index / 8))
        });
        let turns = [-0.1, 0.1, -0.25, 0.25].map(|yaw_rad| Pose::rotation(Vec3::z() * yaw_rad));
        for offset in [Pose::identity()].into_iter().chain(turns).chain(shifts) {
            let mut pose = guess * offset;
            self.approach(sample, skew, &mut pose);
            // The ground fits everywhere. Nearer starts come first, and keep their place unless clearly beaten.
            let score: f64 = self.pairs.iter().map(|pair| pair.fit * pair.normal.xy().norm_squared()).sum();
            if score > 1.05 * best + 1.0 {
                (best, *map_from_body) = (score, pose);
            }
        }
    }

    /// One Gauss-Newton step. Gives about how far it moved the points.
    fn round(
        &mut self,
        sample: &Sample,
        skew: &Twist,
        pose: &mut Pose,
        (slack_m, is_coarse): (f64, bool),
        most: usize,
    ) -> f64 {
        let (turn, shift_m) = (pose.rotation.to_rotation_matrix(), pose.translation.vector);
        let (sensor_m, floor_m2) = (turn * sample.sensor_m, RANGE_NOISE_M.powi(2) + slack_m.powi(2));
        let (mut information, mut gradient) = (Matrix6::<f64>::zeros(), Vector6::<f64>::zeros());
        self.pairs.clear();
        for probe in sample.probes.iter().step_by(sample.probes.len().div_ceil(most).max(1)) {
            let arm_m = turned(&turn, &skew.carry(&probe.at_m, probe.t_s.into()));
            let (point_m, ray) = (arm_m + shift_m, (arm_m - sensor_m) * f64::from(probe.per_range));
            let level = |step| probe.level + if is_coarse { LEVELS - 1 - step } else { step };
            let Some(contact) = (0..LEVELS).find_map(|step| self.map.contact(&point_m, level(step), &ray)) else {
                continue;
            };
            let (normal, lever_m, per_m2) =
                (contact.normal, arm_m.cross(&contact.normal), 1.0 / (contact.variance_m2 + floor_m2));
            // Geman-McClure, so that things that move or are new have no say.
            let fit = (1.0 + contact.distance_m.powi(2) * per_m2 / 6.0).powi(-2);
            let row = Vector6::new(normal.x, normal.y, normal.z, lever_m.x, lever_m.y, lever_m.z);
            let weighted = row * (fit * per_m2);
            for (column, factor) in information.data.0.iter_mut().zip(row.data.0[0]) {
                column.iter_mut().zip(weighted.data.0[0]).for_each(|(sum, value)| *sum += value * factor);
            }
            gradient += weighted * contact.distance_m;
            self.pairs.push(Pair { point_m, normal, lever: ray.cross(&normal), fit });
        }

        // A little damping keeps a direction that nothing pins down from running away.
        self.information =
            information + Matrix6::from_diagonal(&Vector6::new(1.0, 1.0, 1.0, 50.0, 50.0, 50.0)) * (0.05 / floor_m2);
        let step = self.information.cholesky().map_or(Vector6::zeros(), |factors| -factors.solve(&gradient));
        let (step_m, step_rad) = (step.xyz(), Vec3::new(step[3], step[4], step[5]));
        *pose = pose_from(
            shift_m + step_m,
            Rotation::new_normalize(*(Rotation::from_scaled_axis(step_rad) * pose.rotation)),
        );
        step_m.norm() + step_rad.norm() * sample.mean_range_m
    }

    /// Of the last round: how many probes lay on a plane, and what share that is of those that found an upright one.
    pub fn agreement(&self) -> (f64, f64) {
        let upright = || self.pairs.iter().filter(|pair| pair.normal.z.abs() < 0.7);
        let share = (upright().map(|pair| pair.fit).sum::<f64>() + 5.0) / (upright().count() as f64 + 5.0);
        (self.pairs.iter().map(|pair| pair.fit).sum(), share)
    }

    /// The main directions of shift and of turn in the last round, along the map's axes.
    pub fn axes(&self) -> [[Axis; 3]; 2] {
        let covariance = self.information.cholesky().map_or(Matrix6::identity(), |factors| factors.inverse());
        let needed = FEWEST_PLANES.max(LEAST_SHARE * self.agreement().0);
        let of = |first: usize, part: fn(&Pair) -> Vec3, facing: f64, floor: f64| {
            let spread: Matrix3<f64> =
                self.pairs.iter().map(|pair| part(pair) * part(pair).transpose() * pair.fit).sum();
            let directions = spread.symmetric_eigen().eigenvectors;
            [0, 1, 2].map(|column| {
                let direction: Vec3 = directions.column(column).into();
                // Noise tilts every plane a little, so only those that squarely face this way count.
                let support: f64 = self
                    .pairs
                    .iter()
                    .filter(|pair| part(pair).dot(&direction).abs() > facing)
                    .map(|pair| pair.fit)
                    .sum();
                let variance = direction.dot(&(covariance.fixed_view::<3, 3>(first, first) * direction));
                Axis { direction, sigma: (support >= needed).then(|| floor + 2.0 * variance.sqrt()) }
            })
        };
        [of(0, |pair| pair.normal, 0.6, 0.001), of(3, |pair| pair.lever, 0.2, 0.0001)]
    }
}
