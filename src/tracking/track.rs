//! One moving thing: its recent shapes, its box, and a Kalman filter of its velocity.

use std::collections::VecDeque;

use super::detection::Detection;
use super::heading::fit_heading;
use super::history::Observation;
use super::objects::TrackedObject;
use super::registration::ShapePair;
use super::shape::Shape;
use crate::geometry::{BoundingBox, Stamp, Vec3};

const KEPT_SHAPES: usize = 12;
/// The velocity is measured over this long, which trades noise against lag. The box holds the shapes of this time.
const BASELINE_S: f64 = 0.35;
/// The spectral density of a thing's acceleration, in m²/s³.
const ACCELERATION_DENSITY: f64 = 0.6;
/// A match is wrong by about this much, plus this share of its misfit.
const MATCH_SIGMA_M: f64 = 0.03;
const MATCH_SIGMA_PER_MISFIT: f64 = 0.3;
const POSITION_SIGMA_M: f64 = 0.1;
const FIRST_SIGMA_MPS: f64 = 0.4;
/// A LiDAR sees only the near side of a thing, so no box is thinner than this.
const THINNEST_M: f64 = 0.2;
/// Below this speed a thing stands, and its velocity says nothing of its heading.
pub const STANDING_MPS: f64 = 0.3;

pub struct Track {
    pub id: u32,
    /// The newest is first, and there is always one.
    shapes: VecDeque<Shape>,
    /// At `seen`.
    bounds: BoundingBox,
    pub velocity_mps: Vec3,
    velocity_variance: f64,
    pub seen: Stamp,
    /// When it last moved faster than `STANDING_MPS`.
    pub moved: Stamp,
    /// In how many sweeps free space has proved that it moves, and how far it has gone since the last of them.
    pub proofs: u32,
    pub unproven_m: f64,
    /// How many sweeps have seen its place empty since it was last seen.
    pub misses: u32,
    /// While it is in the blind zone, the box round all the places at which it may have stopped.
    pub blind_bounds: Option<BoundingBox>,
}

impl Track {
    /// An empty track, for the pool. It is started before it is used.
    pub fn spare() -> Self {
        Self::with(VecDeque::with_capacity(KEPT_SHAPES))
    }

    fn with(shapes: VecDeque<Shape>) -> Self {
        Self {
            id: 0,
            shapes,
            bounds: BoundingBox { centre_m: Vec3::zeros(), size_m: Vec3::zeros(), heading: [1.0, 0.0].into() },
            velocity_mps: Vec3::zeros(),
            velocity_variance: FIRST_SIGMA_MPS * FIRST_SIGMA_MPS,
            seen: Stamp::default(),
            moved: Stamp::default(),
            proofs: 0,
            unproven_m: 0.0,
            misses: 0,
            blind_bounds: None,
        }
    }

    pub fn start(&mut self, id: u32, detection: &Detection) {
        *self = Self { id, velocity_mps: detection.velocity_mps, ..Self::with(std::mem::take(&mut self.shapes)) };
        self.shapes.clear();
        self.shapes.extend(detection.shapes.iter().cloned());
        (self.seen, self.moved) = (self.shape().time, self.shape().time);
        self.fit_bounds();
    }

    pub fn shape(&self) -> &Shape {
        &self.shapes[0]
    }

    /// The shape to match a new one against: the same LiDAR's oldest within the baseline, or else its newest.
    pub fn reference(&self, now: &Observation) -> Option<&Shape> {
        let mut own = self.shapes.iter().filter(|shape| shape.sensor == now.sensor && shape.time < now.time);
        let newest = own.next()?;
        Some(own.rfind(|shape| now.time.since(shape.time) <= BASELINE_S).unwrap_or(newest))
    }

    pub fn predicted_bounds(&self, time: Stamp) -> BoundingBox {
        self.bounds.shifted(&(self.velocity_mps * time.since(self.seen)))
    }

    /// Where it is taken to be.
    pub fn bounds_at(&self, time: Stamp) -> BoundingBox {
        self.blind_bounds.unwrap_or_else(|| self.predicted_bounds(time))
    }

    pub fn unseen_s(&self, time: Stamp) -> f64 {
        time.since(self.seen).max(0.0)
    }

    pub fn position_sigma_m(&self, time: Stamp) -> f64 {
        let unseen_s = self.unseen_s(time);
        let drift_m2 = self.velocity_variance * unseen_s.powi(2) + ACCELERATION_DENSITY * unseen_s.powi(3) / 3.0;
        (POSITION_SIGMA_M.powi(2) + drift_m2).sqrt()
    }

    /// Takes in the thing's shape in the newest sweep. `has_moved_in` says that some of it stands in space that was free.
    pub fn update(&mut self, shape: Shape, has_moved_in: bool, observations: &[Observation]) {
        let now = &observations[0];
        let elapsed_s = self.unseen_s(now.time);
        self.velocity_variance += ACCELERATION_DENSITY * elapsed_s;
        let mut is_proven = has_moved_in;
        if let Some(old) = self.reference(now) {
            is_proven |= old.conflicts(&Vec3::zeros(), now) > 0;
            let found = ShapePair { old, new: &shape, observations }.register_from_either(&self.velocity_mps);
            let sigma_m = MATCH_SIGMA_M + MATCH_SIGMA_PER_MISFIT * f64::from(found.misfit_m);
            self.correct_velocity(&found.velocity_mps, sigma_m / now.time.since(old.time));
        }
        let speed_mps = self.velocity_mps.norm();
        if speed_mps >= STANDING_MPS {
            self.moved = now.time;
            self.unproven_m += speed_mps * elapsed_s;
        }
        if is_proven {
            (self.proofs, self.unproven_m) = (self.proofs.saturating_add(1), 0.0);
        }
        self.shapes.truncate(KEPT_SHAPES - 1);
        self.shapes.push_front(shape);
        (self.seen, self.misses, self.blind_bounds) = (now.time, 0, None);
        self.fit_bounds();
    }

    fn correct_velocity(&mut self, measured_mps: &Vec3, sigma_mps: f64) {
        let innovation_mps = measured_mps - self.velocity_mps;
        // A match that is far from what was expected is more often wrong than right, so it counts for less.
        let variance = (self.velocity_variance + sigma_mps * sigma_mps).max(innovation_mps.norm_squared() / 9.0);
        let gain = self.velocity_variance / variance;
        self.velocity_mps += innovation_mps * gain;
        self.velocity_variance *= 1.0 - gain;
    }

    /// Makes room in the box for another part of the same thing.
    pub fn include(&mut self, part: &BoundingBox) {
        self.bounds = self.bounds.joined(part);
    }

    fn fit_bounds(&mut self) {
        let (newest, velocity_mps, time) = (self.shape(), self.velocity_mps, self.seen);
        let origin_m = newest.origin_m();
        let forward = velocity_mps.xy().try_normalize(STANDING_MPS).unwrap_or(self.bounds.heading);
        let heading = fit_heading(newest.carried(&velocity_mps, time, &origin_m), &forward);
        let recent = self.shapes.iter().filter(|shape| time.since(shape.time) <= BASELINE_S);
        let points_m = recent.flat_map(|shape| shape.carried(&velocity_mps, time, &origin_m));
        let mut bounds = BoundingBox::around(points_m.map(|at_m| origin_m + at_m.cast::<f64>()), heading);
        if !newest.is_aloft() {
            // Its lowest part was taken for ground, or lies under the beams.
            bounds = bounds.joined(&bounds.shifted(&(-Vec3::z() * f64::from(newest.clearance_m))));
        }
        self.bounds = BoundingBox { size_m: bounds.size_m.sup(&Vec3::repeat(THINNEST_M)), ..bounds };
    }

    pub fn object(&self, time: Stamp) -> TrackedObject {
        let (bounds, unseen_s) = (self.bounds_at(time), self.unseen_s(time));
        let mut object = TrackedObject {
            id: self.id,
            centre_m: bounds.centre_m,
            velocity_mps: self.velocity_mps,
            size_m: bounds.size_m,
            yaw_rad: bounds.yaw_rad(),
            position_sigma_m: self.position_sigma_m(time),
            velocity_sigma_mps: (self.velocity_variance + ACCELERATION_DENSITY * unseen_s).sqrt(),
            unseen_s,
        };
        if self.blind_bounds.is_some() {
            // The box already holds the doubt of where it is.
            object.velocity_mps = Vec3::zeros();
            object.position_sigma_m = POSITION_SIGMA_M;
            object.velocity_sigma_mps = FIRST_SIGMA_MPS;
        }
        object
    }
}
