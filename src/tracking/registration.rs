//! Measures a thing's velocity by matching two of its shapes, with ICP over translations.

use nalgebra::Vector3;

use super::shape::{SHAPE_POINTS, Shape};
use crate::geometry::lanes::LANES;
use crate::geometry::{Simd, Stamp, Vec3, vectorised};

/// Beams meet a thing at other heights in each sweep, so a vertical distance counts for less.
const VERTICAL_WEIGHT: f32 = 0.4;
/// Points that are farther than this from the other shape have no partner in it.
const REACH_M: f32 = 0.5;
/// So many points of each shape look for partners.
const PROBES: usize = 40;
const MOST_ROUNDS: usize = 8;
const SETTLED_M: f32 = 0.004;
/// The padding of the columns, which is never the nearest.
const FAR_M: f32 = 1e6;

/// A shape at one time, laid out for finding nearest neighbours.
pub struct Model {
    columns: [[f32; SHAPE_POINTS]; 3],
    len: usize,
}

pub struct Registration {
    pub velocity_mps: Vec3,
    /// The RMS distance between the matched shapes, in which no point counts for more than the reach.
    pub misfit_m: f32,
}

fn weighted(at_m: Vector3<f32>) -> Vector3<f32> {
    Vector3::new(at_m.x, at_m.y, at_m.z * VERTICAL_WEIGHT)
}

impl Model {
    pub fn new(shape: &Shape, velocity_mps: &Vec3, time: Stamp, origin_m: &Vec3) -> Self {
        let mut columns = [[FAR_M; SHAPE_POINTS]; 3];
        for (index, at_m) in shape.carried(velocity_mps, time, origin_m).map(weighted).enumerate() {
            (columns[0][index], columns[1][index], columns[2][index]) = (at_m.x, at_m.y, at_m.z);
        }
        Self { columns, len: shape.len() }
    }

    pub fn distance_m(&self, at_m: Vector3<f32>) -> f32 {
        vectorised!(Simd::detect(), self.to_nearest(weighted(at_m))).norm()
    }

    #[inline(always)]
    fn point(&self, index: usize) -> Vector3<f32> {
        Vector3::new(self.columns[0][index], self.columns[1][index], self.columns[2][index])
    }

    #[inline(always)]
    fn to_nearest(&self, at_m: Vector3<f32>) -> Vector3<f32> {
        let ([x, y, z], mut least) = (&self.columns, u32::MAX);
        // Positive floats order as their bits do, so the index can ride in the lowest byte through one vector minimum.
        for index in 0..self.len.next_multiple_of(LANES).clamp(LANES, SHAPE_POINTS) {
            let (dx, dy, dz) = (x[index] - at_m.x, y[index] - at_m.y, z[index] - at_m.z);
            least = least.min((dx * dx + dy * dy + dz * dz).to_bits() & !0xFF | index as u32);
        }
        self.point(least as usize & 0xFF) - at_m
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
    fn between(old: &Model, new: &Model, shift_m: Vector3<f32>) -> Self {
        let mut residuals = Self::default();
        vectorised!(Simd::detect(), {
            residuals.add(old, new, shift_m, 1.0);
            residuals.add(new, old, -shift_m, -1.0);
        });
        residuals
    }

    #[inline(always)]
    fn add(&mut self, from: &Model, to: &Model, shift_m: Vector3<f32>, sign: f32) {
        let probes = from.len.min(PROBES);
        for probe in 0..probes {
            let residual_m = to.to_nearest(from.point(probe * from.len / probes) + shift_m);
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
        (self.squares_m2 / self.probes.max(1.0)).sqrt()
    }
}

fn models(old: &Shape, new: &Shape, velocity_mps: &Vec3) -> [Model; 2] {
    [old, new].map(|shape| Model::new(shape, velocity_mps, new.time, &new.origin_m()))
}

/// How badly a velocity carries one shape onto the other.
pub fn misfit_m(old: &Shape, new: &Shape, velocity_mps: &Vec3) -> f32 {
    let [old, new] = models(old, new, velocity_mps);
    Residuals::between(&old, &new, Vector3::zeros()).misfit_m()
}

/// The velocity that carries one shape's centroid onto the other's. Only a thing in the air may climb.
pub fn centroid_velocity_mps(old: &Shape, new: &Shape) -> Vec3 {
    let centroid_m = |shape: &Shape| {
        shape.carried(&Vec3::zeros(), new.time, &new.origin_m()).sum::<Vector3<f32>>() / shape.len().max(1) as f32
    };
    let velocity_mps = (centroid_m(new) - centroid_m(old)).cast::<f64>() / new.time.since(old.time);
    if new.is_aloft() { velocity_mps } else { velocity_mps.xy().push(0.0) }
}

/// Refines a guess of the velocity. `old` must be the earlier shape.
pub fn register(old: &Shape, new: &Shape, guess_mps: &Vec3) -> Registration {
    let [old_model, new_model] = models(old, new, guess_mps);
    let (mut shift_m, mut misfit_m) = (Vector3::zeros(), REACH_M);
    for _ in 0..MOST_ROUNDS {
        let residuals = Residuals::between(&old_model, &new_model, shift_m);
        let mut step_m = residuals.sum_m / residuals.paired.max(1.0);
        step_m.z = if new.is_aloft() { step_m.z } else { 0.0 };
        // Points that slide along a surface hold each step back, so it is lengthened.
        shift_m += step_m * 1.5;
        misfit_m = residuals.misfit_m();
        if step_m.norm() < SETTLED_M {
            break;
        }
    }
    shift_m.z /= VERTICAL_WEIGHT;
    Registration { velocity_mps: guess_mps + shift_m.cast::<f64>() / new.time.since(old.time), misfit_m }
}

/// Starts from the guess or from the centroids, whichever fits better. ICP alone hardly moves along a flat side.
pub fn register_from_either(old: &Shape, new: &Shape, guess_mps: &Vec3) -> Registration {
    let by_centroids_mps = centroid_velocity_mps(old, new);
    // A shape that is partly hidden has its centroid in the wrong place.
    let is_whole = old.samples.min(new.samples) * 4 >= old.samples.max(new.samples) * 3;
    let is_better = is_whole && misfit_m(old, new, &by_centroids_mps) < misfit_m(old, new, guess_mps);
    register(old, new, if is_better { &by_centroids_mps } else { guess_mps })
}
