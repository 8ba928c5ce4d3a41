//! The layout of the error state, and the algebra on its covariance.

use nalgebra::{Matrix3, SMatrix};

use crate::geometry::Vec3;

/// Position, velocity and attitude, along the axes of the filter's frame.
pub const POSITION: usize = 0;
pub const VELOCITY: usize = 3;
pub const ATTITUDE: usize = 6;
/// The part of the errors in position and heading that arose lately, which is all that `odom` is corrected for.
pub const ODOM_SHIFT: usize = 9;
pub const ODOM_TURN: usize = 12;
/// Copies of position and attitude at the last LiDAR match, and at the last external pose.
pub const ANCHORS: [usize; 2] = [13, 19];
/// The states from here on are plain numbers, corrected by addition.
pub const PLAIN: usize = 25;
/// Without an IMU the gyros read zero, so this is minus the angular rate.
pub const GYRO_BIAS: usize = 25;
pub const ACCEL_BIAS: usize = 28;
pub const GYRO_SCALE: usize = 31;
/// The slowly changing part of the GNSS error, in units of its stated sigma.
pub const GNSS_BIAS: usize = 34;
pub const POSITION_LAG: usize = 37;
pub const VELOCITY_LAG: usize = 38;
pub const WHEEL_SCALE: usize = 39;
/// How the direction of travel differs from the body's x: at rest, and for each m/s² along and across it.
pub const TRAVEL_YAW: usize = 40;
pub const TRAVEL_PITCH: usize = 41;
pub const SQUAT: usize = 42;
pub const SLIP: usize = 43;
/// How far the body origin is ahead of the axle that does not steer.
pub const AXLE: usize = 44;
pub const STATES: usize = 45;

/// A direction in the error state, or the derivatives of one measured number.
#[derive(Clone, Copy)]
pub struct Row(pub [f64; STATES]);

impl Row {
    pub const ZERO: Self = Self([0.0; STATES]);

    pub fn with(mut self, block: usize, values: Vec3) -> Self {
        (0..3).for_each(|axis| self.0[block + axis] += values[axis]);
        self
    }

    pub fn with_one(mut self, state: usize, value: f64) -> Self {
        self.0[state] += value;
        self
    }

    pub fn block(&self, block: usize) -> Vec3 {
        Vec3::from_column_slice(&self.0[block..block + 3])
    }

    pub fn dot(&self, other: &Self) -> f64 {
        self.0.iter().zip(&other.0).map(|(a, b)| a * b).sum()
    }

    pub fn add(&mut self, other: &Self, factor: f64) {
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| *own += factor * other);
    }
}

#[derive(Clone)]
pub struct Covariance([Row; STATES]);

impl Default for Covariance {
    fn default() -> Self {
        Self([Row::ZERO; STATES])
    }
}

impl Covariance {
    pub fn times(&self, row: &Row) -> Row {
        let mut product = Row::ZERO;
        for (own, &factor) in self.0.iter().zip(&row.0).filter(|(_, factor)| **factor != 0.0) {
            product.add(own, factor);
        }
        product
    }

    pub fn variance(&self, row: &Row) -> f64 {
        self.times(row).dot(row).max(0.0)
    }

    /// Adds uncertainty along one direction; a negative variance takes it away.
    pub fn widen(&mut self, direction: &Row, variance: f64) {
        for (own, &factor) in self.0.iter_mut().zip(&direction.0).filter(|(_, factor)| **factor != 0.0) {
            own.0.iter_mut().zip(&direction.0).for_each(|(own, other)| *own += (factor * other) * variance);
        }
    }

    /// Adds independent noise to `count` states.
    pub fn add_noise(&mut self, first: usize, count: usize, variance: f64) {
        (first..first + count).for_each(|state| self.0[state].0[state] += variance);
    }

    pub fn scale(&mut self, first: usize, count: usize, factor: f64) {
        for state in first..first + count {
            self.0[state].0.iter_mut().for_each(|value| *value *= factor);
            self.0.iter_mut().for_each(|row| row.0[state] *= factor);
        }
    }

    /// Forgets all that is known of `count` states.
    pub fn reset(&mut self, first: usize, count: usize, sigma: f64) {
        self.scale(first, count, 0.0);
        self.add_noise(first, count, sigma * sigma);
    }

    /// The errors at `to` gain `gain` times the errors at `from`.
    pub fn couple<const TO: usize, const FROM: usize>(
        &mut self,
        to: usize,
        from: usize,
        gain: &SMatrix<f64, TO, FROM>,
    ) {
        let sources: [Row; FROM] = std::array::from_fn(|column| self.0[from + column]);
        for row in 0..TO {
            sources.iter().enumerate().for_each(|(column, source)| self.0[to + row].add(source, gain[(row, column)]));
        }
        for Row(own) in &mut self.0[to..to + TO] {
            let sources: [f64; FROM] = std::array::from_fn(|column| own[from + column]);
            for row in 0..TO {
                own[to + row] += (0..FROM).map(|column| gain[(row, column)] * sources[column]).sum::<f64>();
            }
        }
        // The columns are copied, not worked out. Updates do not shrink what rounding leaves between the two halves,
        // so within half an hour it would outgrow the covariance itself.
        for state in to..to + TO {
            let Row(values) = self.0[state];
            self.0.iter_mut().zip(values).for_each(|(Row(own), value)| own[state] = value);
        }
    }

    pub fn copy_block(&mut self, to: usize, from: usize) {
        self.scale(to, 3, 0.0);
        self.couple(to, from, &Matrix3::identity());
    }

    pub fn is_finite(&self) -> bool {
        (0..STATES).all(|state| self.0[state].0[state].is_finite())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_stays_symmetric_to_the_bit() {
        let (mut covariance, mut random) = (Covariance::default(), fastrand::Rng::with_seed(1));
        for (to, from) in [(POSITION, VELOCITY), (VELOCITY, VELOCITY), (ATTITUDE, GYRO_BIAS), (VELOCITY, ATTITUDE)] {
            covariance.widen(&Row(std::array::from_fn(|_| random.f64())), 0.3);
            covariance.couple(to, from, &Matrix3::from_fn(|_, _| random.f64()));
            covariance.copy_block(ANCHORS[0], to);
            covariance.scale(from, 3, 0.9);
        }
        let is_mirrored = |a: usize| (0..a).all(|b| covariance.0[a].0[b] == covariance.0[b].0[a]);
        assert!((0..STATES).all(is_mirrored));
    }
}
