//! The settings of the indoor maps.

use crate::geometry::GridWindow;
use crate::setting::{choice, settings};

const MOST_CELLS: usize = 1_000_000;

choice! {
    /// The form of the local map.
    pub enum LocalMap {
        /// Three upright panels ahead.
        Window = "window",
        /// A level floor and ceiling, for a laser that looks all round.
        Level = "level",
        Both = "both",
    }
}

settings! {
    /// Floor and ceiling maps, the occupancy grid and the bay window.
    pub struct IndoorSettings {
        /// Whether they are made.
        enabled: bool = false;
        /// The side of a cell of the global maps and the occupancy grid.
        cell_m: f64 = 0.2, range(0.05, 0.5);
        /// How far from the vehicle they reach.
        range_m: f64 = 10.0, range(1, 50);
        /// How often the global floor and ceiling are sent. The other maps go at `output.rate_hz`.
        global_hz: f64 = 1.0, range(0.01, 100), live;
        /// The room needed above `vehicle.height_m`. What is higher still is ceiling.
        headroom_m: f64 = 0.05, range(0, 2), live;
        /// How far the laser's aim may be off. A step that this could explain is no obstacle until it is seen from nearer.
        aim_error_deg: f64 = 0.5, range(0, 5), live;
        /// Free floor that should be in view becomes unknown when it has not been seen for this long. If left out it is 1 s, or a little more than a swept laser takes to look there again.
        max_age_s: Option<f64> = None, range(0.2, 3600), live;
        /// The local map: the bay `window`, a `level` floor and ceiling, or `both`.
        local: LocalMap = LocalMap::Both, live;
        /// The side of a cell of the local map.
        local_cell_m: f64 = 0.1, range(0.05, 0.5);
        /// How far ahead the window's middle panel stands.
        window_ahead_m: f64 = 4.0, range(0.5, 10);
        /// The width and the height of each panel.
        window_size_m: [f64; 2] = [3.0, 3.0], range(0.5, 6);
        /// How high the panels' centres are.
        window_up_m: f64 = 1.0, range(0, 3);
        /// How far the wings are folded in.
        window_fold_deg: f64 = 67.5, range(0, 90);
    }
}

impl IndoorSettings {
    /// The key that does not go with the others, and why.
    pub fn check(&self) -> Result<(), (&'static str, &'static str)> {
        if GridWindow::covering(self.range_m, [self.cell_m; 2]).cells() > MOST_CELLS {
            return Err((
                "indoor.cell_m",
                "the maps would have over a million cells; raise this or lower indoor.range_m",
            ));
        }
        Ok(())
    }
}
