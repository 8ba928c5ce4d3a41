//! Measures a thing's velocity by matching two of its shapes, with ICP over translations.

use nalgebra::Vector3;

use super::history::Observation;
use super::range_image::Visibility;
use super::shape::{SHAPE_POINTS, Shape};
use crate::geometry::lanes::LANES;
use crate::geometry::{Simd, Stamp, Vec3, vectorised};

/// Beams meet a thing at other heights in each sweep, so a vertical distance counts for less.
const VERTICAL_WEIGHT: f32 = 0.4;
/// Points that are farther than this from the other shape have no partner in it.
const REACH_M: f32 = 0.5;
/// So many points of each shape look for partners.
const PROBES: usize = 48;
const MOST_ROUNDS: usize = 6;
const SETTLED_M: f32 = 0.006;
/// Points that slide along a surface hold each step back, so it is lengthened by this factor.
const OVER_RELAXATION: f32 = 1.5;
/// The centres must fit better than a guess by this factor to replace it.
const CENTRES_MISFIT_RATIO: f32 = 0.95;
/// Starts that are this close together lead to the same match.
const SAME_START_M: f64 = 0.07;
/// The padding of the columns, which is never the nearest.
const FAR_M: f32 = 1e6;

/// A shape at one time, laid out for finding nearest neighbours.
pub struct Model {
    columns: [[f32; SHAPE_POINTS]; 3],
    len: usize,
    vertical_weight: f32,
}

/// Two shapes of one thing, and the last few sweeps of the LiDAR that saw them.
#[derive(Clone, Copy)]
pub struct ShapePair<'a> {
    pub old: &'a Shape,
    pub new: &'a Shape,
    pub observations: &'a [Observation],
}

pub struct Registration {
    pub velocity_mps: Vec3,
    /// The RMS distance between the matched shapes, in which no point counts for more than the reach.
    pub misfit_m: f32,
}

/// A shape that was thinned is flattened further, which keeps its outline dense.
fn vertical_weight(shape: &Shape) -> f32 {
    VERTICAL_WEIGHT * (shape.len() as f32 / shape.samples as f32).powi(2).max(0.1)
}

impl Model {
    pub fn new(shape: &Shape, velocity_mps: &Vec3, time: Stamp, origin_m: &Vec3) -> Self {
        Self::weighted(shape.carried(velocity_mps, time, origin_m), shape.len(), vertical_weight(shape))
    }

    fn weighted(points_m: impl Iterator<Item = Vector3<f32>>, len: usize, vertical_weight: f32) -> Self {
        let mut columns = [[FAR_M; SHAPE_POINTS]; 3];
        for (index, at_m) in points_m.enumerate() {
            (columns[0][index], columns[1][index], columns[2][index]) = (at_m.x, at_m.y, at_m.z * vertical_weight);
        }
        Self { columns, len, vertical_weight }
    }

    pub fn distance_m(&self, at_m: Vector3<f32>) -> f32 {
        vectorised!(Simd::detect(), self.to_nearest(Vector3::new(at_m.x, at_m.y, at_m.z * self.vertical_weight))).norm()
    }

    #[inline(always)]
    fn point(&self, index: usize) -> Vector3<f32> {
        Vector3::new(self.columns[0][index], self.columns[1][index], self.columns[2][index])
    }

    #[inline(always)]
    fn to_nearest(&self, at_m: Vector3<f32>) -> Vector3<f32> {
        let [x, y, z] = self.columns.each_ref().map(|column| column.as_chunks::<LANES>().0);
        let mut least = [u32::MAX; LANES];
        for chunk in 0..self.len.div_ceil(LANES).clamp(1, SHAPE_POINTS / LANES) {
            for (lane, least) in least.iter_mut().enumerate() {
                let (dx, dy, dz) = (x[chunk][lane] - at_m.x, y[chunk][lane] - at_m.y, z[chunk][lane] - at_m.z);
                // Positive floats order as their bits do, so the index can ride in the lowest byte through the minimum.
                *least = (*least).min((dx * dx + dy * dy + dz * dz).to_bits() & !0xFF | (chunk * LANES + lane) as u32);
            }
        }
        self.point(least.into_iter().fold(u32::MAX, u32::min) as usize & 0xFF) - at_m
    }
}

/// One shape of a pair, carried to the time of the newer.
struct Side {
    model: Model,
    /// The places in the model of the points that look for partners.
    probes: [u8; PROBES],
    probe_count: usize,
}

impl Side {
    /// A point that the other sweep could not see has no partner, and would drag the match after the edge of a shadow.
    fn new(shape: &Shape, other: Option<&Observation>, velocity_mps: &Vec3, newer: &Shape) -> Self {
        let model = Model::weighted(
            shape.carried(velocity_mps, newer.time, &newer.origin_m()),
            shape.len(),
            vertical_weight(newer),
        );
        let (mut probes, mut probe_count, most) = ([0; PROBES], 0, shape.len().min(PROBES));
        let seen_at = other.map(|other| shape.visibility_in(velocity_mps, other));
        let is_hidden = |index| {
            seen_at.as_ref().is_some_and(|at| matches!(at(index), Visibility::Occluded | Visibility::OutOfView))
        };
        for index in (0..most).map(|probe| probe * shape.len() / most).filter(|&index| !is_hidden(index)) {
            probes[probe_count] = index as u8;
            probe_count += 1;
        }
        Self { model, probes, probe_count }
    }
}

/// The sums of one round of ICP.
#[derive(Default)]
struct Residuals {
    sum_m: Vector3<f32>,
    paired: f32,
    squares_m2: f32,
    probes: f32,
}

impl Residuals {
    /// Pairs each shape with the other, so that neither can hide inside it.
    fn between([old, new]: &[Side; 2], shift_m: Vector3<f32>) -> Self {
        let mut residuals = Self::default();
        vectorised!(Simd::detect(), {
            residuals.add(old, &new.model, shift_m, 1.0);
            residuals.add(new, &old.model, -shift_m, -1.0);
        });
        residuals
    }

    #[inline(always)]
    fn add(&mut self, from: &Side, to: &Model, shift_m: Vector3<f32>, sign: f32) {
        for &probe in &from.probes[..from.probe_count] {
            let residual_m = to.to_nearest(from.model.point(probe.into()) + shift_m);
            let square_m2 = residual_m.norm_squared().min(REACH_M * REACH_M);
            if square_m2 < REACH_M * REACH_M {
                self.sum_m += residual_m * sign;
                self.paired += 1.0;
            }
            self.squares_m2 += square_m2;
            self.probes += 1.0;
        }
    }

    fn misfit_m(&self) -> f32 {
        if self.probes > 0.0 { (self.squares_m2 / self.probes).sqrt() } else { REACH_M }
    }
}

impl ShapePair<'_> {
    pub fn interval_s(&self) -> f64 {
        self.new.time.since(self.old.time)
    }

    fn sides(&self, velocity_mps: &Vec3) -> [Side; 2] {
        [(self.old, self.new), (self.new, self.old)].map(|(own, other)| {
            let other = self.observations.iter().find(|observation| observation.time == other.time);
            Side::new(own, other, velocity_mps, self.new)
        })
    }

    /// How badly a velocity carries one shape onto the other.
    pub fn misfit_m(&self, velocity_mps: &Vec3) -> f32 {
        Residuals::between(&self.sides(velocity_mps), Vector3::zeros()).misfit_m()
    }

    /// The velocity that carries one shape's centre onto the other's. Only a thing in the air may climb.
    pub fn centre_velocity_mps(&self) -> Vec3 {
        let [old_m, new_m] = [self.old, self.new].map(|shape| {
            let points_m = shape.carried(&Vec3::zeros(), self.new.time, &self.new.origin_m());
            if self.new.is_thinned() {
                // A long side is denser where it is near, so its ends say more than its centroid does.
                let (low_m, high_m) = (points_m.clone().reduce(|a, b| a.inf(&b)), points_m.reduce(|a, b| a.sup(&b)));
                (low_m.unwrap_or_default() + high_m.unwrap_or_default()) / 2.0
            } else {
                points_m.sum::<Vector3<f32>>() / shape.len().max(1) as f32
            }
        });
        let velocity_mps = (new_m - old_m).cast::<f64>() / self.interval_s();
        if self.new.is_aloft() { velocity_mps } else { velocity_mps.xy().push(0.0) }
    }

    /// Refines a guess of the velocity.
    pub fn register(&self, guess_mps: &Vec3) -> Registration {
        let (sides, mut shift_m, mut misfit_m) = (self.sides(guess_mps), Vector3::zeros(), REACH_M);
        for _ in 0..MOST_ROUNDS {
            let residuals = Residuals::between(&sides, shift_m);
            let mut step_m = residuals.sum_m / residuals.paired.max(1.0);
            step_m.z = if self.new.is_aloft() { step_m.z } else { 0.0 };
            shift_m += step_m * OVER_RELAXATION;
            misfit_m = residuals.misfit_m();
            if step_m.norm() < SETTLED_M {
                break;
            }
        }
        shift_m.z /= vertical_weight(self.new);
        Registration { velocity_mps: guess_mps + shift_m.cast::<f64>() / self.interval_s(), misfit_m }
    }

    /// Starts from the guess or from the centres, whichever fits better. ICP alone hardly moves along a flat side.
    pub fn register_from_either(&self, guess_mps: &Vec3) -> Registration {
        let by_centres_mps = self.centre_velocity_mps();
        // A shape that is partly hidden has its centre in the wrong place.
        let is_whole = self.old.samples.min(self.new.samples) * 4 >= self.old.samples.max(self.new.samples) * 3;
        let is_different = (by_centres_mps - guess_mps).norm() * self.interval_s() > SAME_START_M;
        let is_better = is_whole
            && is_different
            && self.misfit_m(&by_centres_mps) < CENTRES_MISFIT_RATIO * self.misfit_m(guess_mps);
        self.register(if is_better { &by_centres_mps } else { guess_mps })
    }
}
