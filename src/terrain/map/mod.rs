//! The rolling map of cell records. Each file here brings one kind of evidence into them, or reads them out.

mod above;
mod alignment;
mod clearing;
mod heights;
mod holes;
mod judging;
mod records;
mod returns;
mod wheels;

use self::records::Records;
use super::bits::Bits;
use super::cell::Cell;
use super::limits::Limits;
use super::plane::Plane;
use super::segmentation::{COARSE_CELLS, Lattice};
use super::view::View;
use crate::geometry::GridWindow;

/// Marks for the cells, which are quicker to search than their records.
mod mark {
    /// The cell has a record.
    pub const IN_USE: u8 = 1;
    pub const MEASURED: u8 = 1 << 1;
    /// There is some evidence of an obstacle.
    pub const SUSPECT: u8 = 1 << 2;
    /// The present sweep has added to that evidence.
    pub const HIT: u8 = 1 << 3;
    /// That evidence is believed.
    pub const OBSTACLE: u8 = 1 << 4;
    /// There has been evidence of a hole.
    pub const HOLE: u8 = 1 << 5;
    /// Its ground bars the way, but was measured only once.
    pub const DOUBTFUL: u8 = 1 << 6;
}

pub struct Map {
    records: Records,
    marks: Vec<u8>,
    /// The records' ground, from the body origin. It is NaN where none is measured, or an obstacle stands on it.
    pub height_m: Vec<f32>,
    pub spread_m: Vec<f32>,
    /// For each block of cells.
    pub has_obstacle: Vec<bool>,
    /// The bits of [`flag`](super::reach::flag).
    pub flags: Vec<u8>,
    /// The cells from which an obstacle went in the last sweep.
    pub cleared: Vec<u32>,
    /// The number of lone returns that the last sweep had over drivable ground.
    pub lone_returns: u32,
    /// Whether there were records before the last sweep.
    has_history: bool,
    filled: Bits,
    /// The cells near those in `cleared`.
    vacated: Bits,
    scratch: Bits,
}

impl Map {
    pub fn new(window: &GridWindow) -> Self {
        let (cells, [filled, vacated, scratch]) = (window.cells(), [window.size; 3].map(Bits::new));
        Self {
            records: Records::new(window),
            marks: vec![0; cells],
            height_m: vec![f32::NAN; cells],
            spread_m: vec![0.0; cells],
            has_obstacle: vec![false; cells / COARSE_CELLS.pow(2)],
            flags: vec![0; cells],
            cleared: Vec::with_capacity(2 * cells),
            lone_returns: 0,
            has_history: false,
            filled,
            vacated,
            scratch,
        }
    }

    pub fn roll(&mut self, new: &GridWindow, old: &GridWindow) {
        self.records.roll(new, old);
        new.roll_from(old, &mut self.marks, 0);
    }

    pub fn forget(&mut self) {
        self.records.clear();
        self.marks.fill(0);
        self.height_m.fill(f32::NAN);
        self.cleared.clear();
    }

    /// Carries the records over to a new sweep: lifts them by the pose's error, and ages them by what the sweep saw.
    pub fn carry_over(&mut self, error: &Plane, elapsed_s: f32, view: &View, lattice: &Lattice, limits: &Limits) {
        self.height_m.fill(f32::NAN);
        for (index, place, cell) in self.records.iter_mut() {
            let at_m = lattice.centre_at_m(place);
            cell.ground_m += error.height_at_m(at_m);
            cell.obstacle.base_m += error.height_at_m(at_m);
            cell.age(elapsed_s, view.visibility(at_m, lattice, limits), limits);
            self.height_m[index] = bare_ground_m(cell, lattice);
            self.spread_m[index] = cell.spread_m;
        }
    }

    /// The record of a cell, which is begun if it has none.
    #[inline(always)]
    fn record(&mut self, index: usize) -> &mut Cell {
        self.marks[index] |= mark::IN_USE;
        self.records.entry(index)
    }

    /// Changes the ground or the obstacle in a cell's record, and keeps its marks and the layers in step.
    #[inline(always)]
    fn change(&mut self, index: usize, lattice: &Lattice, change: impl FnOnce(&mut Cell)) {
        let cell = self.records.entry(index);
        change(cell);
        let mark_if = |is_so: bool, mark: u8| if is_so { mark } else { 0 };
        self.marks[index] = self.marks[index] & (mark::HIT | mark::HOLE)
            | mark::IN_USE
            | mark_if(cell.is_measured(), mark::MEASURED)
            | mark_if(cell.obstacle.is_suspected(), mark::SUSPECT)
            | mark_if(cell.obstacle.is_believed(), mark::OBSTACLE)
            | mark_if(cell.is_measured() && cell.rests_on_one_sweep(), self.marks[index] & mark::DOUBTFUL);
        self.height_m[index] = bare_ground_m(cell, lattice);
        self.spread_m[index] = cell.spread_m;
    }

    /// Calls `visit` with each cell of `self.scratch`, and with the map.
    #[inline(always)]
    fn visit_scratch(&mut self, mut visit: impl FnMut(&mut Self, usize, [usize; 2])) {
        let cells = std::mem::take(&mut self.scratch);
        cells.for_each(|index, place| visit(self, index, place));
        self.scratch = cells;
    }

    /// Finds the gaps between measured ground that count as seen.
    pub fn fill_gaps(&mut self, radius: usize) {
        self.filled.pack(&self.marks, mark::MEASURED);
        self.filled.close(radius, &mut self.scratch);
        self.scratch.pack(&self.marks, mark::IN_USE);
        self.scratch.combine(&self.filled, |in_use, filled| filled & !in_use);
        self.visit_scratch(|map, index, _| {
            map.record(index);
        });
    }

    pub fn find_blocks_with_obstacles(&mut self, lattice: &Lattice) {
        self.has_obstacle.fill(false);
        self.scratch.pack(&self.marks, mark::OBSTACLE);
        self.scratch.for_each(|_, place| self.has_obstacle[lattice.block_of(place)] = true);
    }
}

#[inline(always)]
fn bare_ground_m(cell: &Cell, lattice: &Lattice) -> f32 {
    if cell.is_measured() & !cell.obstacle.is_believed() { cell.ground_m - lattice.origin_z_m } else { f32::NAN }
}
