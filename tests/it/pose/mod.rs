//! The pose estimator, LiDAR odometry and `fuse`.

mod drive;
mod filter;
mod fuse;
mod lidar;
mod placing;
mod presets;
