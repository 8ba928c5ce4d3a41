//! Seeded noise.

use crate::geometry::Vec3;

pub struct Noise(pub fastrand::Rng);

impl Noise {
    pub fn new(seed: u64) -> Self {
        Self(fastrand::Rng::with_seed(seed))
    }

    /// Nearly normal: the sum of four uniform draws, which is cheap enough for every LiDAR return.
    pub fn normal(&mut self, sigma: f64) -> f64 {
        let bits = self.0.u64(..);
        let sum: f64 = (0..4).map(|part| f64::from((bits >> (16 * part)) as u16)).sum();
        (sum / 65_535.0 - 2.0) * 3f64.sqrt() * sigma
    }

    pub fn vector(&mut self, sigma: f64) -> Vec3 {
        Vec3::from_fn(|_, _| self.normal(sigma))
    }
}
