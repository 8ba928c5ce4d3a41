//! One pass of one LiDAR, placed.

use crate::geometry::{Points, Pose, Stamp, Vec3};
use crate::protocol::Frame;

#[derive(Clone, Debug, Default)]
pub struct Sweep {
    /// The sensor's place in the config's list.
    pub sensor: usize,
    /// The time that the points' own times count from.
    pub start: Stamp,
    pub end: Stamp,
    /// `Odom`; or `Body`, with no motion taken out, when there was no pose to place the points by.
    pub frame: Frame,
    /// What the points are measured from, along the frame's axes: the body origin at `end`.
    pub origin_m: Vec3,
    /// At `end`.
    pub frame_from_body: Pose,
    /// At `end`.
    pub frame_from_sensor: Pose,
    /// The body's, along the frame's axes; zero when not known.
    pub velocity_mps: Vec3,
    /// In the order measured.
    pub points: Points,
}

impl Sweep {
    pub fn with_capacity(points: usize) -> Self {
        Self { points: Points::with_capacity(points), ..Self::default() }
    }

    /// Becomes a sweep in `Body` of points in the sensor's frame, which keep their order and their NaNs.
    /// Its old buffers are given in exchange.
    pub fn fill_from_sensor(&mut self, points: &mut Points, body_from_sensor: &Pose) {
        std::mem::swap(&mut self.points, points);
        self.points.transform(body_from_sensor);
        (self.frame, self.frame_from_sensor) = (Frame::Body, *body_from_sensor);
    }

    /// Where the rays start, in the points' own coordinates.
    pub fn sensor_m(&self) -> [f32; 3] {
        (self.frame_from_sensor.translation.vector - self.origin_m).cast::<f32>().into()
    }
}
