//! What the tracker tells the planner and the other stages.

use crate::geometry::{BoundingBox, MovingBox, Stamp, Vec3};
use crate::protocol::Frame;

/// The most objects in one snapshot.
pub const MOST_OBJECTS: usize = 128;

/// A thing that has been unseen for longer than this may not be where it is predicted.
pub const IN_SIGHT_S: f64 = 0.15;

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

impl TrackedObject {
    pub fn bounds(&self) -> BoundingBox {
        let heading = [self.yaw_rad.cos(), self.yaw_rad.sin()].into();
        BoundingBox { centre_m: self.centre_m, size_m: self.size_m, heading }
    }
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
    /// The boxes of the things that are in sight, or none if the snapshot is too old to say where they are at `time`.
    pub fn boxes_in_sight(&self, time: Stamp) -> impl Iterator<Item = MovingBox> {
        let in_sight = self.objects.iter().filter(|object| object.unseen_s <= IN_SIGHT_S);
        let boxes = in_sight.map(|object| MovingBox::new(&object.bounds(), object.velocity_mps, self.time));
        boxes.filter(move |moving| moving.is_valid_at(time))
    }

    /// Copies another snapshot into this one's buffer.
    pub fn copy_from(&mut self, other: &Self) {
        (self.time, self.frame) = (other.time, other.frame);
        self.objects.clone_from(&other.objects);
    }
}
