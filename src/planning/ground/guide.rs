//! The cost from each cell to the goal for a disc as wide as the vehicle. It leads the search round dead ends.

use std::collections::BinaryHeap;
use std::f32::consts::SQRT_2;

use crate::geometry::Vec3;
use crate::occupancy::{Bits, VoxelGrid};
use crate::planning::course::ranked;
use crate::planning::hull::{centre_of, voxel_at};
use crate::planning::{Hull, Query};
use crate::protocol::{Grid, PathReason};
use crate::terrain::FULL_ACCESSIBILITY;

/// What a metre costs beyond 1: on ground of no accessibility, on ground not seen, and close beside an obstacle.
const ROUGH: f32 = 1.5;
const UNSEEN: f32 = 0.4;
const CLOSE: f32 = 0.5;
const CLOSE_M: f64 = 0.4;
/// The flood stops once costs are this many times the start's, and so many lengths of the vehicle more.
const SPARE_SHARE: f32 = 1.2;
const SPARE_REACHES: f32 = 4.0;
/// Half a cell's diagonal, so that the goal's own cell always counts.
const LEAST_TOLERANCE_CELLS: f64 = 0.71;

#[derive(Default)]
pub struct Guide {
    /// The cells where the disc touches something, and those where it comes close.
    shut: Bits,
    close: Bits,
    row: Vec<u64>,
    /// What a metre costs in each cell.
    toll: Vec<f32>,
    to_go_m: Vec<f32>,
    open: BinaryHeap<u64>,
    start: usize,
    spare_m: f32,
    /// The cost at which the flood stopped, which no cell that it left is below.
    bound_m: f32,
}

impl Guide {
    pub fn prepare(&mut self, grid: &VoxelGrid, hull: Hull) {
        self.spare_m = SPARE_REACHES * hull.reach_m() as f32;
        for (bits, hull) in [(&mut self.shut, hull), (&mut self.close, hull.grown(CLOSE_M))] {
            bits.reset(grid.occupied.size());
            hull.spread(grid, false, 0, bits, &mut self.row);
        }
    }

    /// The cell of a place.
    pub fn index(grid: &VoxelGrid, place_m: &Vec3) -> Option<usize> {
        let [x, y, _] = voxel_at(&grid.to_voxels(place_m));
        grid.occupied.contains([x, y, 0]).then(|| y as usize * grid.occupied.size()[0] as usize + x as usize)
    }

    /// Sets each cell's toll, and seeds the flood at the goal.
    pub fn begin(
        &mut self,
        grid: &VoxelGrid,
        accessibility: &[u8],
        query: &Query,
        hull: Hull,
    ) -> Result<(), PathReason> {
        let [columns, rows, _] = grid.occupied.size();
        self.start = Self::index(grid, &query.from.at_m).ok_or(PathReason::StartInObstacle)?;
        let [start, goal] = [query.from.at_m, query.to_m].map(|place_m| grid.to_voxels(&place_m));
        // A vehicle may stand nearer to something than the disc can.
        let (near, tolerance) =
            (hull.reach_m() / grid.voxel_m / 2.0, (query.tolerance_m / grid.voxel_m).max(LEAST_TOLERANCE_CELLS));

        self.toll.clear();
        self.to_go_m.clear();
        self.open.clear();
        self.open.reserve((columns * rows) as usize / 4);
        for (index, cell) in (0..rows).flat_map(|y| (0..columns).map(move |x| [x, y, 0])).enumerate() {
            let is_within = |place: &Vec3, reach: f64| (centre_of(cell) - place).xy().norm_squared() <= reach * reach;
            let ground = match accessibility.get(index) {
                _ if !grid.free.get(cell) => UNSEEN,
                None | Some(&Grid::NO_ACCESSIBILITY) => 0.0,
                Some(&level) => ROUGH * (1.0 - f32::from(level) / FULL_ACCESSIBILITY),
            };
            let is_shut = self.shut.get(cell) && (grid.occupied.get(cell) || !is_within(&start, near));
            self.toll.push(if is_shut {
                f32::INFINITY
            } else {
                1.0 + ground + CLOSE * f32::from(self.close.get(cell))
            });
            let is_goal = !is_shut && is_within(&goal, tolerance);
            self.to_go_m.push(if is_goal { 0.0 } else { f32::INFINITY });
            self.open.extend(is_goal.then(|| ranked(0.0, index as u32)));
        }
        self.bound_m = f32::INFINITY;
        if self.open.is_empty() { Err(PathReason::GoalInObstacle) } else { Ok(()) }
    }

    /// Floods outward from the goal, and says whether it has finished.
    pub fn flood(&mut self, grid: &VoxelGrid, work: &mut i64) -> bool {
        /// A cell is this much cheaper than a step of the search.
        const CELLS_PER_STEP: usize = 4;
        let ([columns, rows, _], cell_m) = (grid.occupied.size(), grid.voxel_m as f32);
        while *work > 0 {
            *work -= 1;
            for _ in 0..CELLS_PER_STEP {
                let Some(entry) = self.open.pop() else { return true };
                let (index, cost_m) = (entry as u32 as i32, self.to_go_m[entry as u32 as usize]);
                if entry != ranked(cost_m, entry as u32) {
                    continue;
                }
                if cost_m > SPARE_SHARE * self.to_go_m[self.start] + self.spare_m {
                    self.bound_m = cost_m;
                    self.open.clear();
                    return true;
                }
                for (dx, dy) in [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)] {
                    if (0..columns).contains(&(index % columns + dx)) && (0..rows).contains(&(index / columns + dy)) {
                        let next = (index + dy * columns + dx) as usize;
                        let cost_m = cost_m + self.toll[next] * cell_m * if dx * dy == 0 { 1.0 } else { SQRT_2 };
                        if cost_m < self.to_go_m[next] {
                            self.to_go_m[next] = cost_m;
                            self.open.push(ranked(cost_m, next as u32));
                        }
                    }
                }
            }
        }
        false
    }

    /// Of the cells that the disc can reach from the start and that were seen free, the nearest to a goal. It uses up
    /// the flood.
    pub fn nearest_reachable(&mut self, grid: &VoxelGrid, goal_m: &Vec3) -> Option<Vec3> {
        let (columns, mut nearest) = (grid.occupied.size()[0], (f64::INFINITY, None));
        self.open.clear();
        self.open.push(self.start as u64);
        while let Some(index) = self.open.pop() {
            let [x, y] = [index as i32 % columns, index as i32 / columns];
            let place_m = grid.centre_m([x, y, 0]).xy().push(goal_m.z);
            if grid.free.get([x, y, 0]) && (place_m - goal_m).norm() < nearest.0 {
                nearest = ((place_m - goal_m).norm(), Some(place_m));
            }
            let beside = [[x + 1, y, 0], [x - 1, y, 0], [x, y + 1, 0], [x, y - 1, 0]];
            for [x, y, _] in beside.into_iter().filter(|&cell| grid.occupied.contains(cell)) {
                // A cell that has been reached is shut behind it.
                let next = (y * columns + x) as usize;
                if std::mem::replace(&mut self.toll[next], f32::INFINITY).is_finite() {
                    self.open.push(next as u64);
                }
            }
        }
        nearest.1
    }

    pub fn reaches_start(&self) -> bool {
        self.to_go_m[self.start].is_finite()
    }

    /// What a metre costs in a cell, and the cost from there on; `None` where the vehicle cannot be.
    pub fn at(&self, index: usize) -> Option<(f32, f32)> {
        let (toll, to_go_m) = (self.toll[index], self.to_go_m[index].min(self.bound_m));
        (toll + to_go_m).is_finite().then_some((toll, to_go_m))
    }
}
