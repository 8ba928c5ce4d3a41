//! Weighted least-squares planes, fitted from sums that can be added and scaled.

use crate::geometry::lanes::*;

/// A plane that is not upright.
#[derive(Clone, Copy, Debug, Default)]
pub struct Plane {
    /// A point on it.
    pub centre_m: [f32; 3],
    /// Its rise over run along x and y.
    pub slope: [f32; 2],
}

impl Plane {
    #[inline(always)]
    pub fn heights_at_m<S: Set>(&self, [x, y]: [Floats<S>; 2]) -> Floats<S> {
        (x - self.centre_m[0]) * self.slope[0] + (y - self.centre_m[1]) * self.slope[1] + self.centre_m[2]
    }

    #[inline(always)]
    pub fn height_at_m(&self, [x, y]: [f32; 2]) -> f32 {
        self.centre_m[2] + self.slope[0] * (x - self.centre_m[0]) + self.slope[1] * (y - self.centre_m[1])
    }
}

/// The weighted sums of 1, x, y, z, x², xy, y², xz and yz.
#[derive(Clone, Copy, Debug, Default)]
pub struct PlaneSums(pub [f32; 9]);

impl PlaneSums {
    #[inline(always)]
    pub fn weight(&self) -> f32 {
        self.0[0]
    }

    #[inline(always)]
    pub fn add(&mut self, [x, y]: [f32; 2], z: f32, weight: f32) {
        for (sum, term) in self.0.iter_mut().zip([1.0, x, y, z, x * x, x * y, y * y, x * z, y * z]) {
            *sum += weight * term;
        }
    }

    #[inline(always)]
    pub fn scale(&mut self, factor: f32) {
        self.0.iter_mut().for_each(|sum| *sum *= factor);
    }

    /// Adds a point for each lane. A lane without a point needs a weight of zero and a z that is not NaN.
    #[inline(always)]
    pub fn add_lanes<S: Set>(&mut self, [x, y]: [Floats<S>; 2], z: Floats<S>, weight: Floats<S>) {
        let (wx, wy) = (weight * x, weight * y);
        for (sum, term) in self.0.iter_mut().zip([weight, wx, wy, weight * z, wx * x, wx * y, wy * y, wx * z, wy * z]) {
            *sum += term.reduce_sum();
        }
    }

    /// The best plane, for sums whose weight is not zero.
    ///
    /// This is ridge regression: along a direction in which the points' variance is less than `ridge_m2`, as it is
    /// across a single scan line, the slope stays near `prior_slope`.
    #[inline(always)]
    pub fn fit(&self, prior_slope: [f32; 2], ridge_m2: f32) -> Plane {
        let share = 1.0 / self.weight();
        let [_, x, y, z, xx, xy, yy, xz, yz] = self.0;
        let [x, y, z] = [x * share, y * share, z * share];
        let [xx, xy, yy] = [xx * share - x * x + ridge_m2, xy * share - x * y, yy * share - y * y + ridge_m2];
        let xz = xz * share - x * z + ridge_m2 * prior_slope[0];
        let yz = yz * share - y * z + ridge_m2 * prior_slope[1];
        let scale = 1.0 / (xx * yy - xy * xy);
        Plane { centre_m: [x, y, z], slope: [(xz * yy - yz * xy) * scale, (yz * xx - xz * xy) * scale] }
    }
}
