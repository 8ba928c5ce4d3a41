//! The settings of the terrain grid.

use super::AccessibilitySettings;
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
        /// Ground between two beams counts as seen if they land this close together and agree. A hole this long can hide there.
        fill_gap_m: f64 = 0.8, range(0, 5), live;
        /// Drivable ground that no LiDAR has kept watch over for this long becomes unknown. If left out it is 1 s, or 5 s with a laser on a joint.
        max_age_s: Option<f64> = None, range(0.1, 3600), live;
        /// Leave out ground that lies above the road beside it, even where it can be reached, as a sidewalk can by way of a driveway. On for a car if left out.
        keep_to_road: Option<bool> = None, live;
        /// What stands this high is an obstacle, and not a step. Follows from the vehicle if left out.
        obstacle_height_m: Option<f64> = None, range(0.02, 5), live;
        /// Whether its curbs are sent as boundaries.
        boundaries: bool = true, live;
        /// Whether a coarse grid of what lies beyond it is sent too.
        far: bool = true, live;
        /// Whether each LiDAR's mount is compared with the ground at the start. Health names one that is wrong.
        check_mounts: bool = true, live;
        /// Its accessibility.
        accessibility: AccessibilitySettings = AccessibilitySettings::default();
    }
}
