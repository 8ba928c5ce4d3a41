//! The ground's height as it is sent.

use super::Map;
use crate::terrain::road::Road;
use crate::terrain::segmentation::Lattice;

impl Map {
    /// Gives the ground's height in the map's frame. In a gap it is the mean of the measured ground round it, and
    /// failing that the road's.
    pub fn heights(&mut self, road: &Road, lattice: &Lattice, height_m: &mut [f32]) {
        let width = lattice.fine.size[0];
        height_m.fill(f32::NAN);
        for (index, place, cell) in self.records.iter_mut() {
            if cell.is_measured() {
                height_m[index] = cell.ground_m;
            } else if cell.obstacle.is_believed() {
                height_m[index] = cell.obstacle.base_m;
            } else if cell.has_ground() {
                let measured_m = |other: usize| self.height_m.get(other).copied().filter(|height_m| !height_m.is_nan());
                let around_m = |cells: usize| {
                    let others = [
                        index.wrapping_sub(cells),
                        index + cells,
                        index.wrapping_sub(cells * width),
                        index + cells * width,
                    ];
                    let (sum_m, count) = others
                        .into_iter()
                        .filter_map(measured_m)
                        .fold((0.0, 0.0), |(sum_m, count), own_m| (sum_m + own_m, count + 1.0));
                    (count > 0.0).then(|| sum_m / count)
                };
                let on_the_road_m = || {
                    road.plane(lattice.block_of(place))
                        .map_or(0.0, |plane| plane.height_at_m(lattice.centre_at_m(place)))
                };
                height_m[index] = lattice.origin_z_m + (1..=3).find_map(around_m).unwrap_or_else(on_the_road_m);
            }
        }
    }
}
