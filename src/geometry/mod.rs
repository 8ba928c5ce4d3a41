//! Time, frames, poses, geodesy, point columns and rolling-grid indexing.

pub mod lanes;

mod bounding_box;
mod geodesy;
mod grid;
mod image;
mod moving_box;
mod picture;
mod points;
mod pose;
mod simd;
mod time;
mod utm;
mod vehicle;

pub use bounding_box::BoundingBox;
pub use geodesy::{Geodetic, LocalFrame};
pub use grid::{GridWindow, TILE_CELLS, around};
pub use image::{Image, Rgb};
pub use moving_box::{MovingBox, Trail};
pub use picture::{Picture, PixelFormat};
pub use points::{Point, Points};
pub use pose::{Affine, Mount, Pose, Rotation, Vec3, interpolate, pose_from};
pub(crate) use simd::vectorised;
pub use simd::{Simd, baseline, small_integer, turn_fraction};
pub use time::{NS_PER_S, Stamp};
pub use utm::UtmZone;
pub use vehicle::{Vehicle, VehicleKind};
