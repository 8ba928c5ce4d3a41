//! The ground maps.

pub mod density;
pub mod indoor;

mod accessibility;
mod bits;
mod boundaries;
mod cell;
mod detours;
mod evidence;
mod findings;
mod grid;
mod limits;
mod map;
mod mapper;
mod mount;
mod navigability;
mod plane;
mod range_image;
mod reach;
mod road;
mod rules;
mod segmentation;
mod settings;
mod steps;
#[cfg(test)]
mod tests;
mod view;

pub use accessibility::{Accessibility, AccessibilitySettings};
pub use grid::{FULL_ACCESSIBILITY, TerrainGrid, Tiler};
pub use mapper::Terrain;
pub use mount::{GroundPlane, MountCheck, is_in_reach};
pub use navigability::Navigability;
pub use settings::TerrainSettings;
