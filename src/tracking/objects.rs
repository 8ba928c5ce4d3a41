//! What the tracker tells the planner and the other stages.

use crate::geometry::{Stamp, Vec3};
use crate::protocol::Frame;

/// The most objects in one snapshot.
pub const MOST_OBJECTS: usize = 128;

/// An upright box round something that moves, or that has moved and stopped.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TrackedObject {
    /// It stays the same for as long as the thing is tracked.
    pub id: u32,
    /// The middle of the box, in `odom` and at the snapshot's time.
    pub centre_m: Vec3,
    /// Over the ground, along the axes of `odom`.
    pub velocity_mps: Vec3,
    /// Along the box's yaw, across it, and upwards.
    pub size_m: Vec3,
    pub yaw_rad: f64,
    /// One standard deviation, along the least certain direction.
    pub position_sigma_m: f64,
    pub velocity_sigma_mps: f64,
    /// How long ago a LiDAR last saw it.
    pub unseen_s: f64,
}

/// Everything that is tracked at one time.
#[derive(Clone, Debug)]
pub struct TrackedObjects {
    /// The end of the newest sweep.
    pub time: Stamp,
    /// `Odom`; or `Body`, with no objects, when there is no pose to tell motion by.
    pub frame: Frame,
    /// At most [`MOST_OBJECTS`].
    pub objects: Vec<TrackedObject>,
}

impl Default for TrackedObjects {
    fn default() -> Self {
        Self { time: Stamp::default(), frame: Frame::Body, objects: Vec::with_capacity(MOST_OBJECTS) }
    }
}

impl TrackedObjects {
    /// Copies another snapshot into this one's buffer.
    pub fn copy_from(&mut self, other: &Self) {
        (self.time, self.frame) = (other.time, other.frame);
        self.objects.clone_from(&other.objects);
    }
}
