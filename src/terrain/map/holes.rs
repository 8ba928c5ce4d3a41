//! Gathers the evidence of pits, ditches and drops: beams that went below the road, or did not come back.

use super::{Map, mark};
use crate::terrain::evidence::Patience;
use crate::terrain::limits::Limits;
use crate::terrain::range_image::{LostBeam, RangeImage};
use crate::terrain::road::Road;
use crate::terrain::segmentation::{Lattice, Segmentation};

/// Further out, dark or wet ground gives no return either.
const SURE_RETURN_M: f32 = 12.0;
/// This close to the nearest return, a lost beam may have met the vehicle's own bonnet.
const BODY_SHADOW_M: f32 = 0.8;
/// A beam below the road shows a hole for at most this far from the brink.
const LONGEST_HOLE_M: f32 = 2.0;
/// Ground must be this many tolerances below the road before it is looked at for a hole.
const DEEP_OFFSET: f32 = 1.5;
/// Fewer returns than this from below the road may be reflections.
const LEAST_RETURNS: u32 = 2;
/// The road's height is known well enough only this near to where it was measured.
const NEAR_THE_ROAD_M: f32 = 2.0;
const HOLE_PATIENCE: Patience = Patience { to_believe: 1, to_give_up: 3 };

impl Map {
    fn add_hole(&mut self, cell: usize) {
        self.record(cell).hole.vote(true, HOLE_PATIENCE);
        self.marks[cell] |= mark::HOLE;
    }

    /// Only ground that has never answered is taken for a hole. Ground that has is wet or dark.
    pub fn add_lost_beams(&mut self, image: &RangeImage, segmentation: &Segmentation) {
        image.lost_beams(|LostBeam { from_m: [x, y, z], direction: [dx, dy], slope, nearest_return_m }| {
            let range_m = (segmentation.ground_at_m([x, y]) - z) / slope;
            if (nearest_return_m + BODY_SHADOW_M..SURE_RETURN_M).contains(&range_m)
                && let Some(cell) = segmentation.lattice.fine_cell([x + dx * range_m, y + dy * range_m])
                && self.marks[cell] & mark::MEASURED == 0
            {
                self.add_hole(cell);
            }
        });
    }

    /// A beam that came back from far below the road has been inside a hole since it passed the brink. Ground that is
    /// measured at the road's level counts against a hole.
    pub fn add_sunken_returns(&mut self, segmentation: &Segmentation, road: &Road, limits: &Limits) {
        let lattice = &segmentation.lattice;
        for column in segmentation.fine_columns().iter().filter(|column| !column.is_obstacle) {
            if road.offset[column.cell()] < -1.0 {
                if column.returns() >= LEAST_RETURNS && road.offset[column.cell()] < -DEEP_OFFSET {
                    self.add_sunken_return(column.cell(), column.low_m(), lattice, road, limits);
                }
            } else if self.marks[column.cell()] & mark::HOLE != 0 {
                self.record(column.cell()).hole.vote(false, HOLE_PATIENCE);
            }
        }
        for returns in segmentation.columns.sunken.chunk_by(|one, other| one.cell == other.cell) {
            let (cell, above_m) = (returns[0].cell as usize, returns[0].above_m);
            if cell < lattice.fine.cells() && returns.len() >= LEAST_RETURNS as usize {
                let z_m = segmentation.ground_at_m(lattice.centre_m(cell)) + above_m;
                self.add_sunken_return(cell, z_m, lattice, road, limits);
            }
        }
    }

    fn add_sunken_return(
        &mut self,
        cell: usize,
        z_m: f32,
        lattice: &Lattice,
        road: &Road,
        limits: &Limits,
    ) -> Option<()> {
        let (to_m, [from_x, from_y, from_z]) = (lattice.centre_m(cell), lattice.sensor_m);
        let block_of = |cell: usize| lattice.block_of([cell % lattice.fine.size[0], cell / lattice.fine.size[0]]);
        let depth_m = road.plane(block_of(cell))?.height_at_m(to_m) - z_m;
        (depth_m > limits.obstacle_m && from_z > z_m + depth_m).then_some(())?;

        let range_m = lattice.range_m(to_m);
        let cell_at = |along_m: f32| {
            let share = along_m / range_m;
            lattice.fine_cell([from_x + (to_m[0] - from_x) * share, from_y + (to_m[1] - from_y) * share])
        };
        let brink_m = range_m * (1.0 - depth_m / (from_z - z_m));
        (road.gap_m(block_of(cell_at(brink_m)?)) < NEAR_THE_ROAD_M).then_some(())?;
        let is_road = |back: u32| {
            cell_at(brink_m - back as f32 * lattice.cell_m).is_some_and(|cell| road.offset[cell].abs() <= 1.0)
        };
        (1..=3).any(is_road).then_some(())?;
        let steps = ((range_m - brink_m).min(LONGEST_HOLE_M) / lattice.cell_m) as u32;
        for cell in (0..=steps).filter_map(|step| cell_at(brink_m + step as f32 * lattice.cell_m)) {
            // A beam that goes on from measured road was reflected by it.
            if road.offset[cell] >= -1.0 {
                return None;
            }
            if self.marks[cell] & mark::MEASURED == 0 {
                self.add_hole(cell);
            }
        }
        Some(())
    }
}
