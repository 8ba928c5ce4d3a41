//! The settings of the 3D map.

use super::BLOCK;
use crate::setting::settings;

const MOST_VOXELS: usize = 200_000_000;

settings! {
    /// The 3D map.
    pub struct OccupancySettings {
        /// Whether it is made.
        enabled: bool = false;
        /// The side of a voxel.
        voxel_m: f64 = 0.2, range(0.01, 5);
        /// How far from the vehicle it reaches.
        range_m: f64 = 25.0, range(1, 200);
        /// How far above and below the vehicle it reaches.
        height_m: f64 = 6.0, range(0.5, 200);
        /// The chance that a voxel with a return in it is occupied.
        hit: f64 = 0.7, range(0.52, 0.97), live;
        /// The chance that a voxel which a ray passed through is occupied.
        miss: f64 = 0.4, range(0.03, 0.48), live;
        /// The lowest chance that a voxel can reach in `clearway map`. Higher, one that was long free fills sooner.
        clamp_low: f64 = 0.12, range(0.02, 0.48);
        /// The highest chance that a voxel can reach. Lower, what has moved is cleared sooner.
        clamp_high: f64 = 0.97, range(0.52, 0.98), live;
        /// How far along an upward beam of a Velodyne that met nothing the air is assumed free. Glass returns nothing either.
        sky_m: f64 = 0.0, range(0, 50), live;
        /// Free voxels that should be in view become unknown when they have not been seen for this long. If left out it is 1 s, or more for a laser on a joint.
        max_age_s: Option<f64> = None, range(0.2, 3600), live;
        /// Its faces.
        faces: FaceSettings = FaceSettings::default();
    }
}

settings! {
    /// How occupied voxels are grouped into the faces of `obstacles` messages.
    pub struct FaceSettings {
        /// Updates a second; 0 for none.
        rate_hz: f64 = 2.0, range(0, 50), live;
        /// Voxels this many apart are neighbours.
        gap_voxels: i32 = 2, range(1, 4), live;
        /// A face ends where the surface has turned by this much.
        angle_deg: f64 = 30.0, range(5, 90), live;
        /// Smaller groups are not sent. The planner still avoids them.
        min_voxels: u32 = 5, range(1, 10_000), live;
    }
}

impl OccupancySettings {
    /// The blocks that are kept on each side of the vehicle's own.
    pub fn reach_blocks(&self) -> [i32; 3] {
        [self.range_m, self.range_m, self.height_m].map(|reach_m| (reach_m / self.voxel_m / BLOCK as f64).ceil() as i32)
    }

    /// The size of the rolling map.
    pub fn voxels(&self) -> [usize; 3] {
        self.reach_blocks().map(|reach| (2 * reach as usize + 1) * BLOCK)
    }

    pub fn check(&self) -> Result<(), String> {
        match self.voxels().iter().product::<usize>() {
            voxels if self.enabled && voxels > MOST_VOXELS => Err(format!(
                "the map would have {voxels} voxels, over the limit of {MOST_VOXELS}; raise this or lower occupancy.range_m"
            )),
            _ => Ok(()),
        }
    }
}
