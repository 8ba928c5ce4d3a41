//! Finds the ground that has been seen only from under something, such as the road beneath a distant car.

use super::Map;
use crate::terrain::cell::Above;
use crate::terrain::limits::Limits;
use crate::terrain::range_image::RangeImage;
use crate::terrain::reach::Reach;
use crate::terrain::segmentation::Lattice;

/// Beams are looked for up to this height, which is under the bonnet of a car.
const LOOK_UP_TO_M: f32 = 0.8;
/// A cell in a gap takes the height of measured ground at one of these distances.
const NEARBY_CELLS: [isize; 4] = [0, 1, 2, 4];

impl Map {
    /// It comes after the flood fill, since only ground that can be reached is worth the search.
    pub fn look_above(&mut self, image: &RangeImage, reach: &Reach, lattice: &Lattice, limits: &Limits) {
        if !self.has_history {
            return;
        }
        let columns = lattice.fine.size[0] as isize;
        let top_m = LOOK_UP_TO_M.min(limits.roof_m);
        for (index, place, cell) in self.records.iter_mut() {
            if cell.above == Above::Open || !reach.reachable.get(place) {
                continue;
            }
            let offsets = NEARBY_CELLS.into_iter().flat_map(|cells| [1, -1, columns, -columns].map(|by| cells * by));
            let mut heights_m = offsets.filter_map(|offset| self.height_m.get(index.wrapping_add_signed(offset)));
            let Some(ground_m) = heights_m.find(|height_m| !height_m.is_nan()) else { continue };
            let between_m = [ground_m + limits.obstacle_m, ground_m + top_m];
            cell.above = cell.above.max(image.above(lattice.centre_at_m(place), lattice.cell_m, between_m));
        }
    }
}
