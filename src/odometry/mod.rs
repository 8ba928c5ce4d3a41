//! LiDAR odometry: each sweep is matched to a rolling map of small planes.

mod follower;
mod matcher;
mod sample;
mod surfels;
mod tracker;
mod twist;
mod uprights;

pub use follower::Follower;
pub use tracker::{Odometry, Prior};

use crate::setting::settings;

settings! {
    /// LiDAR odometry.
    pub struct OdometrySettings {
        /// Whether sweeps are matched to each other. Without it, a vehicle with only a LiDAR maps each sweep alone.
        enabled: bool = true;
        /// Nearer points are left out.
        min_range_m: f64 = 0.3, range(0.01, 50), live;
        /// Farther points are left out.
        max_range_m: f64 = 80.0, range(1, 500), live;
        /// How many points of a sweep are looked at. Time per sweep is about proportional.
        points: usize = 12_000, range(500, 200_000);
    }
}
