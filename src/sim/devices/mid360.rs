//! A LiDAR without rings, whose pattern never repeats.
//!
//! It has the field of view and the point rate of a Livox Mid-360. The curves that its beams draw are our own: four
//! beams spin together and nod apart, at rates whose ratios to each other and to the sweep rate are irrational.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use super::Placement;
use super::lidar_faults::Shot;
use crate::geometry::{Point, Points, Vec3};

const POINT_S: f64 = 1.0 / 200_000.0;
const SWEEP_POINTS: u64 = 20_000;
const ELEVATION_DEG: Range<f64> = -7.0..52.0;
const BEAMS: u64 = 4;
/// A hundred times the golden ratio.
const SPIN_HZ: f64 = 161.803_398_874_989;
const NOD_HZ: f64 = 5.0 * SQRT_2;
const RANGE_SIGMA_M: f64 = 0.02;
const MAX_RANGE_M: f32 = 40.0;

/// The azimuth and the elevation of the shot with this number, counted from time 0.
fn angles_deg(shot: u64) -> [f64; 2] {
    let t_s = shot as f64 * POINT_S;
    let nods = NOD_HZ * t_s + (shot % BEAMS) as f64 / BEAMS as f64;
    let share_up = (2.0 * nods.fract() - 1.0).abs();
    [360.0 * (SPIN_HZ * t_s).fract(), ELEVATION_DEG.start + share_up * (ELEVATION_DEG.end - ELEVATION_DEG.start)]
}

/// It gives decoded sweeps, as a recording of point clouds holds them.
pub struct Mid360 {
    /// Whether the points of a sweep are put in a random order. Each keeps its time.
    pub is_shuffled: bool,
    placement: Placement,
    shots: u64,
}

impl Mid360 {
    pub fn new(placement: Placement) -> Self {
        Self { is_shuffled: false, placement, shots: 0 }
    }

    /// The scene time at which the next sweep ends.
    pub fn due_s(&self) -> f64 {
        (self.shots + SWEEP_POINTS) as f64 * POINT_S
    }

    /// The scene time at which the next sweep starts, and its returns in the sensor's frame, with times from then.
    /// `None` for a sweep during which it has no power.
    pub fn next_sweep(&mut self) -> Option<(f64, Points)> {
        let (first, start_s) = (self.shots, self.shots as f64 * POINT_S);
        self.shots += SWEEP_POINTS;
        if !self.placement.defects.lidar.powered_s.contains(&start_s) {
            return None;
        }
        let mut returns = Vec::new();
        for firing in (first..self.shots).step_by(BEAMS as usize) {
            let pose = self.placement.world_from_sensor(firing as f64 * POINT_S);
            for number in firing..firing + BEAMS {
                let ([azimuth_deg, elevation_deg], t_s) = (angles_deg(number), number as f64 * POINT_S);
                let ray = super::placement::direction([azimuth_deg, elevation_deg]);
                let shot = Shot { origin_m: pose.translation.vector, direction: pose.rotation * ray, azimuth_deg, t_s };
                let Some(echo) = self.placement.echo(&shot, MAX_RANGE_M) else { continue };
                let at_m: Vec3 = ray * (f64::from(echo.range_m) + self.placement.noise.normal(RANGE_SIGMA_M));
                let (xyz, t_s) = (at_m.cast::<f32>().into(), (t_s - start_s) as f32);
                returns.push(Point { xyz, t_s, intensity: echo.intensity, ring: 0 });
            }
        }
        if self.is_shuffled {
            self.placement.noise.0.shuffle(&mut returns);
        }
        let mut points = Points::with_capacity(returns.len());
        returns.into_iter().for_each(|point| points.push(point));
        Some((start_s, points))
    }
}
