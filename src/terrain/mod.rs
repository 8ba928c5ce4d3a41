//! The ground maps.

mod grid;
mod mapper;
mod settings;

pub use grid::{TerrainGrid, Tiler};
pub use mapper::Terrain;
pub use settings::TerrainSettings;
