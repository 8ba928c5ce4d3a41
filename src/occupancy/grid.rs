//! The 3D map as its readers see it.

use super::{Bits, Voxel};
use crate::geometry::{Pose, Stamp, Vec3};
use crate::protocol::Frame;

/// A box of voxels. One that is neither occupied nor free is unknown.
#[derive(Clone, Debug, Default)]
pub struct VoxelGrid {
    /// The time of the newest data in it.
    pub time: Stamp,
    pub frame: Frame,
    /// Where the vehicle was then.
    pub frame_from_body: Pose,
    pub voxel_m: f64,
    /// The frame's voxel at which the box starts.
    pub first: Voxel,
    pub occupied: Bits,
    pub free: Bits,
    /// The unknown voxels that beams with no return have crossed. It may have no size.
    pub sky: Bits,
}

impl VoxelGrid {
    pub fn unknown(voxel_m: f64, first: Voxel, size: Voxel) -> Self {
        Self { voxel_m, first, occupied: Bits::new(size), free: Bits::new(size), ..Self::default() }
    }

    /// Copies another grid into this one's buffers.
    pub fn copy_from(&mut self, other: &Self) {
        (self.time, self.frame, self.frame_from_body) = (other.time, other.frame, other.frame_from_body);
        (self.voxel_m, self.first) = (other.voxel_m, other.first);
        self.occupied.copy_from(&other.occupied);
        self.free.copy_from(&other.free);
        self.sky.copy_from(&other.sky);
    }

    /// The low corner of the box.
    pub fn corner_m(&self) -> Vec3 {
        Vec3::from(self.first.map(f64::from)) * self.voxel_m
    }

    /// The middle of a voxel of the box.
    pub fn centre_m(&self, voxel: Voxel) -> Vec3 {
        self.corner_m() + Vec3::from(voxel.map(|along| f64::from(along) + 0.5)) * self.voxel_m
    }

    /// A place in the frame, in voxels from the low corner.
    pub fn to_voxels(&self, position_m: &Vec3) -> Vec3 {
        (position_m - self.corner_m()) / self.voxel_m
    }
}
