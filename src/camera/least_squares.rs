//! Levenberg-Marquardt, for problems whose residuals come in blocks that each depend on a few parameters.

use nalgebra::{DMatrix, DVector};

use crate::geometry::{Pose, Rotation, Vec3, pose_from};

/// Appends the residuals of a block for these parameters, always as many.
type Residuals<'a> = &'a dyn Fn(usize, &[f64], &mut Vec<f64>);

pub struct Problem<'a> {
    /// For each block, the parameters that it depends on. Those in no block stay as they are.
    pub blocks: &'a [Vec<usize>],
    pub residuals: Residuals<'a>,
}

/// The pose that six parameters stand for, as a small turn and shift in the frame that `start` leads to.
pub fn nudged(start: &Pose, by: &[f64]) -> Pose {
    let turn = Rotation::from_scaled_axis(Vec3::from_column_slice(&by[..3]));
    pose_from(start.translation.vector + Vec3::from_column_slice(&by[3..6]), turn * start.rotation)
}

/// A residual whose square is Cauchy's loss: as it was while well under `scale`, and ever less beyond.
pub fn softened(residual: f64, scale: f64) -> f64 {
    scale * (residual / scale).powi(2).ln_1p().sqrt().copysign(residual)
}

impl Problem<'_> {
    fn block(&self, block: usize, parameters: &[f64]) -> DVector<f64> {
        let mut residuals = Vec::new();
        (self.residuals)(block, parameters, &mut residuals);
        residuals.into()
    }

    fn cost(&self, parameters: &[f64]) -> f64 {
        (0..self.blocks.len()).map(|block| self.block(block, parameters).norm_squared()).sum()
    }

    /// The normal matrix and the gradient.
    fn linearise(&self, parameters: &[f64]) -> (DMatrix<f64>, DVector<f64>) {
        let (count, mut moved) = (parameters.len(), parameters.to_vec());
        let (mut normal, mut gradient) = (DMatrix::identity(count, count) * 1e-12, DVector::zeros(count));
        for (block, used) in self.blocks.iter().enumerate() {
            let here = self.block(block, parameters);
            let slope = |&index: &usize| {
                let step = 1e-7 * parameters[index].abs().max(1.0);
                moved[index] += step;
                let slope = (self.block(block, &moved) - &here) / step;
                moved[index] = parameters[index];
                slope
            };
            let slopes: Vec<_> = used.iter().map(slope).collect();
            for (&row, slope) in used.iter().zip(&slopes) {
                gradient[row] += slope.dot(&here);
                for (&column, other) in used.iter().zip(&slopes) {
                    normal[(row, column)] += slope.dot(other);
                }
            }
        }
        (normal, gradient)
    }

    /// Improves `parameters`, and returns the sum of squares that is left.
    pub fn minimise(&self, parameters: &mut [f64], most_steps: usize) -> f64 {
        let (mut cost, mut damping) = (self.cost(parameters), 1e-4);
        for _ in 0..most_steps {
            let ((normal, gradient), before) = (self.linearise(parameters), cost);
            while cost == before && damping < 1e8 {
                let mut damped = normal.clone();
                damped.set_diagonal(&(normal.diagonal() * (1.0 + damping)));
                damping *= 8.0;
                let Some(step) = damped.cholesky().map(|factors| factors.solve(&gradient)) else { continue };
                let tried: Vec<_> = parameters.iter().zip(&step).map(|(value, step)| value - step).collect();
                let tried_cost = self.cost(&tried);
                if tried_cost < cost {
                    parameters.copy_from_slice(&tried);
                    (cost, damping) = (tried_cost, (damping / 64.0).max(1e-12));
                }
            }
            if before - cost <= 1e-9 * before {
                break;
            }
        }
        cost
    }

    /// The covariance of the parameters, if each residual has a variance of one.
    pub fn covariance(&self, parameters: &[f64]) -> Option<DMatrix<f64>> {
        Some(self.linearise(parameters).0.cholesky()?.inverse())
    }
}
