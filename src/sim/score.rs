//! Scores what the datagrams say against a scene's truth.

use super::{Scene, Surface};
use crate::geometry::{Geodetic, Pose, Rotation, Vec3, pose_from};
use crate::protocol::{self, Class, Frame, Grid};

/// How far a cell may be from where it truly is before its class counts as wrong.
const MARGIN_M: f64 = 0.25;
const SURFACES: usize = 4;
const CLASSES: usize = 5;

/// Cells counted by what is truly there and by their class. Those on a border between surfaces are left out.
#[derive(Clone, Debug, Default)]
pub struct Score {
    cells: [[u32; CLASSES]; SURFACES],
}

fn pose_of(position: [f64; 3], orientation: [f64; 4]) -> Pose {
    pose_from(position.into(), Rotation::new_normalize(orientation.into()))
}

impl Scene {
    /// Where `odom` lies in the scene, going by the latitude and longitude in a pose message.
    pub fn world_from_odom(&self, pose: &protocol::Pose) -> Option<Pose> {
        let [lat_deg, lon_deg, height_m] = pose.origin;
        let origin = Some(Geodetic { lat_deg, lon_deg, height_m }).filter(Geodetic::is_plausible)?;
        let world_from_map = pose_from(self.earth.to_local(origin), Rotation::identity());
        Some(world_from_map * pose_of(pose.map_from_odom_m, pose.map_from_odom_orientation))
    }

    /// What a body would meet, coming down on a place from `from_z_m`.
    pub fn surface_at(&self, [x, y]: [f64; 2], from_z_m: f64, t_s: f64) -> Option<Surface> {
        self.world.cast(&Vec3::new(x, y, from_z_m), &-Vec3::z(), 100.0, t_s).map(|hit| hit.surface)
    }
}

impl Score {
    /// Counts a tile's cells, as seen at time `t_s` of the scene by a vehicle of `height_m`.
    pub fn add(&mut self, scene: &Scene, tile: &Grid, world_from_odom: &Pose, t_s: f64, height_m: f64) {
        let world_from_frame = if tile.frame == Frame::Odom { *world_from_odom } else { scene.motion.pose_at(t_s) };
        for (([x, y], class), &height_mm) in tile.cells().zip(&tile.height_mm) {
            let ground_m = if height_mm == Grid::NO_HEIGHT { 0.0 } else { f64::from(height_mm) / 1000.0 };
            let centre = world_from_frame.transform_point(&[x, y, tile.origin_m[2] + ground_m].into());
            let truth = |[dx, dy]: [f64; 2]| {
                scene.surface_at([centre.x + dx * MARGIN_M, centre.y + dy * MARGIN_M], centre.z + height_m, t_s)
            };
            let Some(surface) = truth([0.0, 0.0]) else { continue };
            if [[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]]
                .into_iter()
                .all(|corner| truth(corner) == Some(surface))
            {
                self.cells[surface as usize][class as usize] += 1;
            }
        }
    }

    pub fn count(&self, surface: Surface, class: Class) -> u32 {
        self.cells[surface as usize][class as usize]
    }

    /// The share of a surface's cells that have a class, among those that are not unknown. NaN if there are none.
    pub fn share(&self, surface: Surface, class: Class) -> f64 {
        f64::from(self.count(surface, class)) / f64::from(self.cells[surface as usize][1..].iter().sum::<u32>())
    }
}
