//! The settings of the terrain grid.

use crate::setting::settings;

settings! {
    /// The terrain grid.
    pub struct TerrainSettings {
        /// Whether it is made.
        enabled: bool = true;
        /// The side of a cell.
        cell_m: f64 = 0.2, range(0.02, 2);
        /// How far from the vehicle it reaches.
        range_m: f64 = 30.0, range(1, 200);
    }
}
