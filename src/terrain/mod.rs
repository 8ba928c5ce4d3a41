//! The ground maps.

pub mod density;
pub mod indoor;

mod grid;
mod mapper;
mod settings;

pub use grid::{TerrainGrid, Tiler};
pub use mapper::Terrain;
pub use settings::TerrainSettings;
