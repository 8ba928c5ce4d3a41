//! The 3D map: voxels that are free, occupied or unknown, and the faces that the occupied ones make.

mod bits;
mod faces;
mod grid;
mod map;
mod rays;
mod rolling;
mod settings;
mod sky;
#[cfg(test)]
mod tests;

pub use bits::Bits;
pub use faces::Faces;
pub use grid::VoxelGrid;
pub use map::{BLOCK, VoxelMap};
pub use rays::{Rays, Reach};
pub use rolling::Occupancy;
pub use settings::{FaceSettings, OccupancySettings};

/// A voxel's place along x, y and z. Voxel 0 starts at the origin.
pub type Voxel = [i32; 3];
