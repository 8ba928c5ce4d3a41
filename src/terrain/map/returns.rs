//! Adds a sweep's returns to the records: to the ground, or as evidence of an obstacle.

use super::{Map, mark};
use crate::geometry::small_integer;
use crate::terrain::cell::GroundSample;
use crate::terrain::evidence::BANDS;
use crate::terrain::limits::Limits;
use crate::terrain::segmentation::{Column, Lattice, Segmentation};

/// Rain and dust return the beam from no further than this. Beyond it, even one return is something solid.
const CLUTTER_RANGE_M: f32 = 12.0;
/// What a return counts for when it is beyond that range, or beside others.
const SUPPORTED_RETURNS: u32 = 3;
/// Returns that differ in height by less than this are of one surface.
const SAME_SURFACE_M: f32 = 0.05;
/// A cell's highest return is an outlier if it is this many times as far above the rest's mean as the lowest is below it.
const OUTLIER_SPREADS: f32 = 4.0;
/// Next to an obstacle, what stands this far above the ground is part of it: a tyre, a shoe or a kickstand.
const FOOT_M: f32 = 0.08;
/// The distances at which known ground is looked for round a column.
const NEARBY_CELLS: [isize; 3] = [1, 2, 4];

impl Map {
    pub fn add_returns(&mut self, segmentation: &Segmentation, limits: &Limits) {
        let (lattice, columns) = (&segmentation.lattice, segmentation.fine_columns());
        let width = lattice.fine.size[0];
        self.has_history = !self.records.is_empty();
        self.lone_returns = 0;
        let inner = width + 1..self.marks.len() - width - 1;
        for (place, column) in columns.iter().enumerate().filter(|(_, column)| inner.contains(&column.cell())) {
            let obstacles_beside = || segmentation.obstacles_beside(column.cell());
            let is_far = || lattice.range_m(lattice.centre_m(column.cell())) > CLUTTER_RANGE_M;

            if column.is_obstacle {
                let mut returns = column.returns_above(limits.obstacle_m);
                if returns < SUPPORTED_RETURNS && (is_far() || returns + obstacles_beside() >= SUPPORTED_RETURNS) {
                    returns = SUPPORTED_RETURNS;
                }
                self.add_obstacle(column, returns, column.floor_m(), lattice, limits);
            } else if self.has_history
                && let Some(road_m) = self.road_far_below(column, lattice, limits)
            {
                self.add_obstacle(column, column.returns(), road_m, lattice, limits);
            } else if column.high_m() - column.base_m() > FOOT_M && obstacles_beside() > 0 {
                self.add_obstacle(column, column.returns().min(SUPPORTED_RETURNS), column.floor_m(), lattice, limits);
            } else if column.returns() > 1
                || is_far()
                || self.agrees_with_the_ground(columns, place, lattice.neighbours(column.cell()))
            {
                self.add_ground(column, lattice, limits);
            } else if column.high_m() > column.floor_m() + SAME_SURFACE_M {
                self.add_obstacle(column, 1, column.floor_m(), lattice, limits);
            }
        }
        for run in segmentation.columns.overhead.iter().filter(|run| (run.cell as usize) < lattice.fine.cells()) {
            let cell = self.record(run.cell as usize);
            cell.overhead_m = cell.overhead_m.min(run.above_m);
        }
    }

    /// The height of the drivable ground near a column, if the column stands an obstacle's height above it. At the edge
    /// of the blind zone a sweep meets only the top of a crate, and by itself would take that for the ground.
    fn road_far_below(&self, column: &Column, lattice: &Lattice, limits: &Limits) -> Option<f32> {
        if (self.height_m[column.cell()] - column.low_m()).abs() < SAME_SURFACE_M {
            return None;
        }
        let columns = lattice.fine.size[0] as isize;
        let nearby =
            NEARBY_CELLS.into_iter().flat_map(|cells| [1, -1, columns, -columns].map(|stride| (cells, cells * stride)));
        nearby.into_iter().find_map(|(cells, offset)| {
            let other = column.cell().wrapping_add_signed(offset);
            let (road_m, slope_m) = (*self.height_m.get(other)?, limits.slope * lattice.cell_m * cells as f32);
            let is_far_below = column.low_m() - road_m > limits.obstacle_m.max(slope_m + limits.step_m);
            (is_far_below && self.records.get(other).reachable.is_believed()).then_some(road_m)
        })
    }

    /// Whether a cell's only return lies on ground that is measured there or next to it, or that this sweep found there.
    fn agrees_with_the_ground(&self, columns: &[Column], place: usize, neighbours: [usize; 8]) -> bool {
        let column = &columns[place];
        let agrees = |ground_m: f32| (ground_m - column.low_m()).abs() < SAME_SURFACE_M;
        // The columns before this one are in the map already.
        let later = columns[place + 1..].iter().take_while(|later| later.cell() <= neighbours[7]);
        neighbours.into_iter().chain([column.cell()]).any(|cell| agrees(self.height_m[cell]))
            || later
                .filter(|later| neighbours.contains(&later.cell()))
                .any(|later| !later.is_obstacle && agrees(later.low_m()))
    }

    fn add_ground(&mut self, column: &Column, lattice: &Lattice, limits: &Limits) {
        let (low_m, mut high_m, mut mean_m, mut returns) =
            (column.low_m(), column.high_m(), column.mean_m(), column.returns());
        // One return well above a level rest may be a raindrop, so it must repeat like any other lone return.
        let rest_m = || (mean_m * returns as f32 - high_m) / (returns as f32 - 1.0);
        if high_m - low_m > SAME_SURFACE_M
            && returns > 2
            && high_m - rest_m() > SAME_SURFACE_M.max(OUTLIER_SPREADS * (rest_m() - low_m))
        {
            let rest_m = rest_m();
            self.add_obstacle(column, 1, column.floor_m(), lattice, limits);
            (high_m, mean_m, returns) = (rest_m, rest_m, returns - 1);
        }
        let spread_m = (high_m - mean_m).max(mean_m - low_m);
        let sample = GroundSample { mean_m: mean_m + lattice.origin_z_m, spread_m, returns };
        self.change(column.cell(), lattice, |cell| cell.add_ground(sample));
    }

    /// `base_m` is the height of the ground under it, in case this is the first that is seen of it.
    fn add_obstacle(&mut self, column: &Column, returns: u32, base_m: f32, lattice: &Lattice, limits: &Limits) {
        // The bands of the ground itself are left out, or every beam that met the ground there would count against it.
        let above_the_ground = u32::MAX << ((limits.obstacle_m / limits.band_m) as u32).min(BANDS as u32 - 1);
        let bands = column.bands() & above_the_ground | 1 << (column.bands() | 1).ilog2();
        let (floor_m, mut is_lone) = (column.floor_m() + lattice.origin_z_m, false);
        self.change(column.cell(), lattice, |cell| {
            if !cell.obstacle.is_suspected() {
                cell.obstacle.base_m = base_m + lattice.origin_z_m;
            }
            cell.obstacle
                .add_returns(shifted(bands, small_integer((floor_m - cell.obstacle.base_m) / limits.band_m)), returns);
            is_lone = !cell.obstacle.is_believed() && cell.reachable.is_believed();
        });
        self.lone_returns += u32::from(is_lone);
        self.marks[column.cell()] |= mark::HIT;
    }
}

/// Bands that are moved up by some places, or down. Those that would leave the range stay in its last band.
fn shifted(bands: u32, up: i32) -> u32 {
    let places = up.unsigned_abs().min(BANDS as u32 - 1);
    match up {
        0.. => bands << places | u32::from(bands.leading_zeros() < places) << (BANDS - 1),
        _ => bands >> places | u32::from(bands.trailing_zeros() < places),
    }
}
