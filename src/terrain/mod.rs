//! The ground maps.

pub mod density;
pub mod indoor;

mod accessibility;
mod bits;
mod boundaries;
mod clearing;
mod grid;
mod limits;
mod mapper;
mod memory;
mod mount;
mod navigability;
mod reach;
mod settings;
mod survey;
#[cfg(test)]
mod tests;

pub use accessibility::{Accessibility, AccessibilitySettings};
pub use grid::{FULL_ACCESSIBILITY, TerrainGrid, Tiler};
pub use mapper::Terrain;
pub use mount::{GroundPlane, MountCheck, is_in_reach};
pub use navigability::Navigability;
pub use settings::TerrainSettings;
