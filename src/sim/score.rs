//! Scores what the datagrams say against a scene's truth.

use std::collections::BTreeMap;
use std::fmt;

use nalgebra::Point3;

use super::{Scene, Solid, Surface};
use crate::geometry::{Geodetic, Pose, Rotation, Vec3, pose_from};
use crate::protocol::{self, Class, Frame, Grid};

/// How far a cell may be from where it truly is before its class counts as wrong.
const MARGIN_M: f64 = 0.25;
/// How far from a narrow solid the cell that shows it may be, since the pose is not exact.
const NARROW_MARGIN_M: f64 = 0.1;
const SURFACES: [Surface; 4] = [Surface::Road, Surface::Sidewalk, Surface::Hole, Surface::Thing];
/// From the class that does most to keep a vehicle away to that which does least.
const BY_CAUTION: [Class; 5] = [Class::Obstacle, Class::Ground, Class::Overhead, Class::Unknown, Class::Drivable];

/// A place on the middle line of a narrow solid, in one map. Two tiles may both have cells near it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Spot {
    layer: u8,
    update: u32,
    solid: usize,
    number: usize,
}

/// Cells counted by what is truly there and by their class.
///
/// Those on a border between surfaces are left out. That would leave out the whole of a pole, a brick or a chain. So a
/// narrow solid counts as a cell for each cell's length of it, with the most cautious class that is found near there.
#[derive(Clone, Default)]
pub struct Score {
    cells: [[u32; BY_CAUTION.len()]; SURFACES.len()],
    spots: BTreeMap<Spot, Class>,
}

impl fmt::Debug for Score {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let row = |surface| (surface, BY_CAUTION.map(|class| (class, self.count(surface, class))));
        formatter.debug_map().entries(SURFACES.map(row)).finish()
    }
}

/// Places a cell apart along the middle of a solid's footprint, and half its width. `None` if it is wide enough to
/// hold a cell that is clear of its borders.
fn middle_line(solid: &Solid, cell_m: f64, t_s: f64) -> Option<(impl Iterator<Item = Point3<f64>>, f64)> {
    let pose = solid.pose_at(t_s);
    let mut half_axes_m = [0, 1, 2].map(|axis| pose.rotation * Vec3::ith(axis, solid.half_size_m[axis]));
    half_axes_m.sort_by(|a, b| b.xy().norm().total_cmp(&a.xy().norm()));
    let [half_length_m, across_m, rest_m] = half_axes_m.map(|half_m| half_m.xy().norm());
    let (half_width_m, spots) = (across_m + rest_m, (2.0 * half_length_m / cell_m).ceil());
    let place = move |spot: u32| {
        Point3::from(pose.translation.vector + half_axes_m[0] * ((2.0 * f64::from(spot) + 1.0) / spots - 1.0))
    };
    (half_width_m < MARGIN_M + cell_m / 2.0).then(|| ((0..spots as u32).map(place), half_width_m))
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
        let centre = |(([x, y], class), &height_mm): (([f64; 2], Class), &i16)| {
            let ground_m = if height_mm == Grid::NO_HEIGHT { 0.0 } else { f64::from(height_mm) / 1000.0 };
            (world_from_frame.transform_point(&[x, y, tile.origin_m[2] + ground_m].into()), class)
        };
        let cells: Vec<_> = tile.cells().zip(&tile.height_mm).map(centre).collect();
        let is_by_narrow = self.add_narrow(scene, tile, &cells, t_s, height_m);
        for (&(centre, class), _) in cells.iter().zip(is_by_narrow).filter(|(_, is_by_narrow)| !is_by_narrow) {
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

    /// Counts the narrow solids among `cells`, whose centres are in the world. Gives which cells border on one.
    fn add_narrow(
        &mut self,
        scene: &Scene,
        tile: &Grid,
        cells: &[(Point3<f64>, Class)],
        t_s: f64,
        height_m: f64,
    ) -> Vec<bool> {
        let (mut is_by_narrow, cell_m) = (vec![false; cells.len()], f64::from(tile.cell_m[0].max(tile.cell_m[1])));
        let bounds = cells.iter().map(|(centre, _)| [centre.xy(); 2]).reduce(|[a, b], [c, d]| [a.inf(&c), b.sup(&d)]);
        let Some([low_m, high_m]) = bounds.filter(|_| cell_m > 0.0) else { return is_by_narrow };
        let solids = scene.world.solids.iter().enumerate();
        for (index, solid) in solids.filter(|(_, solid)| solid.surface != Surface::Road && solid.exists_at(t_s)) {
            let Some((places, half_width_m)) = middle_line(solid, cell_m, t_s) else { continue };
            let shown_m = cell_m / 2.0 + NARROW_MARGIN_M;
            let border_m = shown_m.max(half_width_m.max(cell_m / 2.0) + MARGIN_M);
            let is_by_tile =
                |place: &Point3<f64>| (place.xy() - place.xy().sup(&low_m).inf(&high_m)).amax() <= border_m;
            for (number, place) in places.enumerate().filter(|(_, place)| is_by_tile(place)) {
                let spot = Spot { layer: tile.layer as u8, update: tile.update, solid: index, number };
                for ((centre, class), is_by_narrow) in cells.iter().zip(&mut is_by_narrow) {
                    let off_m = (centre - place).xy().amax();
                    // A beam that the vehicle passes under is not met.
                    if off_m <= border_m
                        && scene.surface_at([place.x, place.y], centre.z + height_m, t_s) == Some(solid.surface)
                    {
                        *is_by_narrow = true;
                        if off_m <= shown_m {
                            self.show(spot, solid.surface, *class);
                        }
                    }
                }
            }
        }
        is_by_narrow
    }

    /// Counts a spot once, under the most cautious class that it has been shown with.
    fn show(&mut self, spot: Spot, surface: Surface, class: Class) {
        let earlier = self.spots.get(&spot).copied();
        let kept = BY_CAUTION.into_iter().find(|&own| own == class || Some(own) == earlier).unwrap_or(class);
        self.spots.insert(spot, kept);
        self.cells[surface as usize][kept as usize] += 1;
        if let Some(earlier) = earlier {
            self.cells[surface as usize][earlier as usize] -= 1;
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
