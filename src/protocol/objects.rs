//! What moves round the vehicle.

use super::Frame;
use super::wire::record;

record! {
    /// An upright box round something that moves, or that has moved and stopped.
    #[derive(Copy)]
    pub struct Object {
        /// It stays the same for as long as the thing is tracked.
        id: u32,
        /// The middle of the box, from the message's `origin_m`.
        centre_m: [f32; 3],
        /// Over the ground, along the frame's axes.
        velocity_mps: [f32; 3],
        /// Along the box's yaw, across it, and upwards.
        size_m: [f32; 3],
        /// Counter-clockwise from the frame's x.
        yaw_rad: f32,
        /// One standard deviation of the position.
        position_sigma_m: f32,
        /// One standard deviation of the velocity.
        velocity_sigma_mps: f32,
        /// How long ago a LiDAR last saw it.
        unseen_s: f32,
    }
}

record! {
    /// Some of the things that are tracked at the end of one sweep.
    pub struct Objects {
        /// Counts the sweeps.
        update: u32,
        /// This datagram's number within the update.
        part: u16,
        /// How many datagrams the update has. An update in which nothing moves is one part with no objects.
        parts: u16,
        /// The frame of `origin_m`. In [`Frame::Body`] there is no pose to tell motion by, and so there are no objects.
        frame: Frame,
        /// What the objects are measured from.
        origin_m: [f64; 3],
        /// The objects.
        objects: Vec<Object>,
    }
}

impl Object {
    /// The corners of its footprint in x and y, counter-clockwise and from the message's `origin_m`.
    pub fn footprint_m(&self) -> [[f32; 2]; 4] {
        let ((sin, cos), [x, y, _]) = (self.yaw_rad.sin_cos(), self.centre_m);
        [[0.5, 0.5], [-0.5, 0.5], [-0.5, -0.5], [0.5, -0.5]].map(|[along, across]| {
            let (along_m, across_m) = (along * self.size_m[0], across * self.size_m[1]);
            [x + cos * along_m - sin * across_m, y + sin * along_m + cos * across_m]
        })
    }
}
