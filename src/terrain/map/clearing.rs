//! Counts the beams that pass through an obstacle against it, and takes away what it leaves behind when it goes.

use super::{Map, mark};
use crate::terrain::cell::Cell;
use crate::terrain::evidence::{BANDS, Obstacle};
use crate::terrain::limits::Limits;
use crate::terrain::range_image::RangeImage;
use crate::terrain::segmentation::{Segmentation, seen};

/// What lies this near an obstacle that has gone may have been part of it.
const VACATED_M: f32 = 0.8;
/// Nearer than this, low things are seen well enough to stand on their own evidence.
const AFAR_M: f32 = 8.0;
/// A beam disproves raised ground if it passes this far below it, and no further than the second figure.
const UNDERCUT_M: [f32; 2] = [0.03, 0.33];

impl Map {
    /// It comes after [`Self::add_returns`].
    pub fn clear_obstacles(&mut self, image: &RangeImage, segmentation: &Segmentation, limits: &Limits) {
        let lattice = &segmentation.lattice;
        self.cleared.clear();
        self.vacated.clear();
        self.scratch.pack(&self.marks, mark::SUSPECT);
        self.visit_scratch(|map, index, place| {
            if map.marks[index] & mark::HIT != 0 {
                map.marks[index] &= !mark::HIT;
                return;
            }
            let passed = map.bands_passed(index, place, image, segmentation, limits);
            let was_believed = map.records.get(index).obstacle.is_believed();
            map.change(index, lattice, |cell| cell.obstacle.add_miss(passed));
            if was_believed && !map.records.get(index).obstacle.is_believed() {
                map.cleared.push(index as u32);
                map.vacated.set(place);
            }
        });
        self.vacated.dilate((VACATED_M / lattice.cell_m).round() as usize, &mut self.scratch);
        self.clear_slivers(image, segmentation, limits);
        self.clear_low_parts(image, segmentation);
        self.reopen_votes();
    }

    /// What stood here kept the ground round it from being reached, and made steps in the gaps beside it.
    fn reopen_votes(&mut self) {
        self.scratch.pack(&self.marks, mark::IN_USE);
        self.scratch.combine(&self.vacated, |in_use, vacated| in_use & vacated);
        self.visit_scratch(|map, index, _| match map.record(index) {
            cell if cell.is_measured() => cell.reachable.forget_votes_against(),
            gap => gap.forget_votes(),
        });
    }

    /// The bands of a cell's obstacle that this sweep showed to be empty.
    fn bands_passed(
        &self,
        index: usize,
        place: [usize; 2],
        image: &RangeImage,
        segmentation: &Segmentation,
        limits: &Limits,
    ) -> u32 {
        let (cell, lattice) = (self.records.get(index), &segmentation.lattice);
        let (at_m, base_m) = (lattice.centre_at_m(place), cell.obstacle.base_m - lattice.origin_z_m);
        let passed_among = |bands: u32| image.bands_passed(at_m, lattice.cell_m, base_m, limits.band_m, bands);
        let mut passed = passed_among(cell.obstacle.occupied);
        // A beam in the top band alone may have skimmed over a crate or a boom that is still there.
        let is_solid_below = || passed_among(cell.obstacle.bands_under_the_top()) == 0;
        if passed == cell.obstacle.top_band() && (segmentation.obstacles_beside(index) > 0 || is_solid_below()) {
            passed = 0;
        }
        // What lies no higher than the ground that is now measured was that ground: a hill, seen from afar.
        if segmentation.columns.seen[index] & seen::GROUND != 0 && cell.is_measured() {
            let ground_bands = (cell.ground_m + limits.obstacle_m / 2.0 - cell.obstacle.base_m) / limits.band_m;
            passed |= ((1u64 << (ground_bands.ceil() as u32).min(BANDS as u32)) - 1) as u32;
        }
        passed
    }

    /// The edge of a roof is met by one beam, at a height that none may pass again. Such a sliver goes with the
    /// obstacle that stood near it, if beams pass under it.
    fn clear_slivers(&mut self, image: &RangeImage, segmentation: &Segmentation, limits: &Limits) {
        let lattice = &segmentation.lattice;
        self.scratch.pack(&self.marks, mark::SUSPECT);
        self.scratch.combine(&self.vacated, |suspect, vacated| suspect & vacated);
        self.visit_scratch(|map, index, place| {
            let obstacle = map.records.get(index).obstacle;
            let (at_m, base_m) = (lattice.centre_at_m(place), obstacle.base_m - lattice.origin_z_m);
            if obstacle.is_missed_sliver()
                && segmentation.obstacles_beside(index) == 0
                && image.bands_passed(at_m, lattice.cell_m, base_m, limits.band_m, obstacle.bands_under_the_top()) != 0
            {
                map.cleared.extend(obstacle.is_believed().then_some(index as u32));
                map.change(index, lattice, |cell| cell.obstacle = Obstacle::NONE);
            }
        });
    }

    /// From afar, a tyre or a shoe is met by one beam and taken for raised ground. Ground that bars the way, and was
    /// measured only once, goes with the obstacle that stood near it, or when a beam passes below it.
    fn clear_low_parts(&mut self, image: &RangeImage, segmentation: &Segmentation) {
        let lattice = &segmentation.lattice;
        self.scratch.pack(&self.marks, mark::DOUBTFUL);
        self.visit_scratch(|map, index, place| {
            let (cell, [least_m, most_m]) = (map.records.get(index), UNDERCUT_M);
            let bottom_m = cell.ground_m - cell.spread_m - lattice.origin_z_m - most_m;
            let is_undercut =
                || image.bands_passed(lattice.centre_at_m(place), lattice.cell_m, bottom_m, most_m - least_m, 1) != 0;
            let went_with_an_obstacle = map.vacated.get(place) && lattice.range_m(lattice.centre_at_m(place)) > AFAR_M;
            if segmentation.columns.seen[index] & seen::GROUND == 0 && (went_with_an_obstacle || is_undercut()) {
                map.change(index, lattice, Cell::forget_ground);
            }
        });
    }
}
