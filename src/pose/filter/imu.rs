//! Watches an IMU's samples for their recent mean, their vibration, and stretches that were not measured.

use crate::geometry::{Stamp, Vec3};

const MEAN_S: f64 = 0.15;
const VIBRATION_S: f64 = 0.5;

/// Three gyros or three accelerometers, along the body's axes.
#[derive(Clone, Copy, Default)]
pub struct Triad {
    pub newest: Vec3,
    pub mean: Vec3,
    /// The mean square about that mean.
    pub spread: f64,
    /// The variance, for each axis, of the part that changes from sample to sample.
    pub vibration: Vec3,
    step: Vec3,
}

impl Triad {
    fn new(sample: Vec3) -> Self {
        Self { newest: sample, mean: sample, ..Self::default() }
    }

    /// Gives whether the sample lies on the line through the last two, far closer than their noise allows.
    fn push(&mut self, sample: Vec3, share: impl Fn(f64) -> f64) -> bool {
        let step = sample - std::mem::replace(&mut self.newest, sample);
        let bend = step - std::mem::replace(&mut self.step, step);
        self.mean += (sample - self.mean) * share(MEAN_S);
        self.spread += ((sample - self.mean).norm_squared() - self.spread) * share(MEAN_S);
        let is_straight = step.cross(&bend).norm_squared() <= 1e-6 * self.vibration.sum() * step.norm_squared()
            && bend.norm_squared() < 0.01 * self.vibration.sum();
        if !is_straight {
            self.vibration += (bend.component_mul(&bend) / 6.0 - self.vibration) * share(VIBRATION_S);
        }
        is_straight
    }
}

#[derive(Clone, Copy)]
pub struct Imu {
    pub sensor: usize,
    pub began: Stamp,
    pub time: Stamp,
    pub period_s: f64,
    pub gyro: Triad,
    pub accel: Triad,
    straight_samples: u32,
}

impl Imu {
    pub fn new(sensor: usize, time: Stamp, rate_radps: Vec3, force_mps2: Vec3) -> Self {
        let (gyro, accel) = (Triad::new(rate_radps), Triad::new(force_mps2));
        Self { sensor, began: time, time, period_s: 0.01, gyro, accel, straight_samples: 0 }
    }

    pub fn push(&mut self, time: Stamp, rate_radps: Vec3, force_mps2: Vec3) {
        let dt_s = time.since(std::mem::replace(&mut self.time, time));
        let age_s = time.since(self.began) + dt_s + 1e-9;
        self.period_s += (dt_s - self.period_s) * (dt_s / age_s).max(0.02);
        let period_s = self.period_s;
        let share = |span_s: f64| (period_s / span_s.min(age_s)).min(1.0);
        let is_straight = self.gyro.push(rate_radps, share) & self.accel.push(force_mps2, share);
        self.straight_samples = if is_straight { self.straight_samples.saturating_add(1) } else { 0 };
    }

    /// Whether the samples are repeated or interpolated, as some devices and loggers fill a gap. An unbroken run of
    /// several seconds is taken for a source that has no noise.
    pub fn is_filling(&self) -> bool {
        self.straight_samples >= 4
            && f64::from(self.straight_samples) * self.period_s < 3.0
            && self.accel.vibration.sum() > 1e-5
    }
}
