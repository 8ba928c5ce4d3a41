//! Finds the heading by comparing how the IMU and GNSS say that the velocity changed, whichever way the vehicle faces.

use nalgebra::{Complex, ComplexField};

use crate::geometry::{Stamp, Vec3};

const SHORTEST_STEP_S: f64 = 0.45;
const LONGEST_STEP_S: f64 = 2.5;
/// The share of the evidence that outlives a step.
const KEPT: f64 = 0.93;

/// Horizontal vectors are complex numbers, so that a turn is a product.
#[derive(Clone, Copy, Default)]
pub struct Compass {
    thrust_mps: Complex<f64>,
    last: Option<(Stamp, Complex<f64>)>,
    weight: f64,
    /// The sums of the IMU's and of the GNSS's accelerations, of their squares, and of their product.
    sums: [Complex<f64>; 2],
    squares: [f64; 2],
    product: Complex<f64>,
}

impl Compass {
    pub fn add_thrust(&mut self, change_mps: Vec3) {
        self.thrust_mps += Complex::new(change_mps.x, change_mps.y);
    }

    /// Gives the turn that the filter's heading needs, and its sigma, once the vehicle has manoeuvred enough.
    pub fn add_velocity(&mut self, time: Stamp, velocity_mps: Vec3) -> Option<(f64, f64)> {
        let velocity_mps = Complex::new(velocity_mps.x, velocity_mps.y);
        if self.last.is_some_and(|(then, _)| time.since(then) < SHORTEST_STEP_S) {
            return None;
        }
        let thrust_mps = std::mem::take(&mut self.thrust_mps);
        let (then, before_mps) = self.last.replace((time, velocity_mps))?;
        let dt_s = Some(time.since(then)).filter(|dt_s| *dt_s < LONGEST_STEP_S)?;
        let seen = [thrust_mps / dt_s, (velocity_mps - before_mps) / dt_s];
        self.weight = self.weight * KEPT + 1.0;
        self.sums = [0, 1].map(|side| self.sums[side] * KEPT + seen[side]);
        self.squares = [0, 1].map(|side| self.squares[side] * KEPT + seen[side].norm_sqr());
        self.product = self.product * KEPT + seen[1] * seen[0].conj();

        // Taking the means out removes the gravity that leaks in through a wrong tilt.
        let product = self.product - self.sums[1] * self.sums[0].conj() / self.weight;
        let [own, other] = [0, 1].map(|side| self.squares[side] - self.sums[side].norm_sqr() / self.weight);
        let misfit = (own + other - 2.0 * product.modulus()).max(0.0) / (self.weight - 2.0).max(0.1);
        let sigma_rad = ((misfit + 0.01) / product.modulus()).sqrt();
        (self.weight > 3.0 && sigma_rad < 0.2).then(|| (product.argument(), sigma_rad.max(0.1)))
    }
}
