//! Finds how to level the map with each new sweep, so that an error in the pose cannot make a step.

use super::Map;
use crate::terrain::plane::{Plane, PlaneSums};
use crate::terrain::segmentation::{Column, Lattice};

/// Each fit takes only the cells that lie this close to the last, which leaves out what has changed.
const THICKNESSES_M: [f32; 3] = [0.3, 0.1, 0.03];
/// At most so many cells are compared, and no fit is made with fewer than so many.
const MOST_CELLS: usize = 1500;
const LEAST_CELLS: f32 = 12.0;
/// The pose is trusted as much as so many cells without error at each of these places. Otherwise a few cells that happen
/// to differ would tilt the whole map.
const PRIOR_CELLS: f32 = 2.0;
const PRIOR_PLACES_M: [[f32; 2]; 4] = [[10.0, 0.0], [-10.0, 0.0], [0.0, 10.0], [0.0, -10.0]];
/// A cell is flat if at least so many of its eight neighbours are measured, and all those lie within this of it.
const FLAT_NEIGHBOURS: usize = 3;
const FLAT_M: f32 = 0.03;

impl Map {
    /// How far a sweep's ground lies above the gathered heights, as a plane through the cells that they share.
    ///
    /// A pitch that is wrong by 0.2° puts the ground at 20 m out by 7 cm. It is the map that is then moved, so that it
    /// cannot drift away from the vehicle.
    pub fn height_error(&self, columns: &[Column], lattice: &Lattice) -> Plane {
        let (mut differences, mut count) = ([([0.0; 2], 0.0); MOST_CELLS], 0);
        let sample = columns.iter().step_by(columns.len() / MOST_CELLS + 1);
        for column in sample.filter(|column| !column.is_obstacle && self.is_flat(column.cell(), lattice)) {
            let difference_m = column.mean_m() + lattice.origin_z_m - self.records.get(column.cell()).ground_m;
            differences[count] = (lattice.centre_m(column.cell()), difference_m);
            count += 1;
        }

        let mut error = Plane::default();
        for thickness_m in THICKNESSES_M {
            let mut sums = PlaneSums::default();
            for &(at_m, difference_m) in &differences[..count] {
                if (difference_m - error.height_at_m(at_m)).abs() < thickness_m {
                    sums.add(at_m, difference_m, 1.0);
                }
            }
            if sums.weight() < LEAST_CELLS {
                return Plane::default();
            }
            PRIOR_PLACES_M.into_iter().for_each(|at_m| sums.add(at_m, 0.0, PRIOR_CELLS));
            error = sums.fit([0.0; 2], 0.0);
        }
        error
    }

    /// The face of a curb is met at another height from each new place, and would drag the map along.
    fn is_flat(&self, index: usize, lattice: &Lattice) -> bool {
        let own = self.records.get(index);
        if !own.is_measured() {
            return false;
        }
        let measured = lattice
            .neighbours(index)
            .map(|other| self.records.get(other))
            .into_iter()
            .filter(|other| other.is_measured());
        let (count, most_m) = measured
            .fold((0, 0.0), |(count, most_m), other| (count + 1, (other.ground_m - own.ground_m).abs().max(most_m)));
        count >= FLAT_NEIGHBOURS && most_m < FLAT_M
    }
}
