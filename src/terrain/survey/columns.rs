//! What stands in each cell: ground, an obstacle, or something overhead.

use std::hint::select_unpredictable as pick;

use super::bins::{LONGEST_RUN, Run};
use super::ground::GroundModel;
use super::{Bins, COARSE_CELLS, Lattice, seen};
use crate::geometry::{Simd, small_integer, vectorised};
use crate::protocol::Class;
use crate::terrain::limits::Limits;

/// A return this far under the ground is a reflection, or the inside of a deep hole.
const SUNKEN_MM: i16 = 300;
/// Beside an obstacle, points this close above the lowest are still ground.
const FOOT_M: f32 = 0.04;
/// The ground model follows the lowest points of coarse cells, and so lies a little low.
const MODEL_ERROR_M: f32 = 0.06;
const NO_SLOT: u32 = u32::MAX;

/// A cell that has points.
#[derive(Clone, Copy, Default)]
pub struct Column {
    /// Four heights, arranged so that a run joins them by one vector minimum.
    least_mm: [i16; 4],
    bands: Bands,
    cell: u32,
    coarse: u32,
}

impl Column {
    /// The lowest of the points in the vehicle's way: from just under the ground up to its roof.
    pub fn low_mm(self) -> i16 {
        self.least_mm[0]
    }

    /// The highest of those.
    pub fn top_mm(self) -> i16 {
        -self.least_mm[1]
    }

    /// The lowest point that stands clear of the ground.
    pub fn clear_mm(self) -> i16 {
        self.least_mm[2]
    }

    fn highest_mm(self) -> i16 {
        -self.least_mm[3]
    }
}

/// The heights that part a cell's points into classes, and the class of those on the ground.
#[derive(Clone, Copy, Default)]
struct Bands {
    low_mm: i16,
    ground_mm: i16,
    top_mm: i16,
    ground: Class,
}

/// The columns lie close together, in the order in which they were hit, because a grid of them would not fit the cache.
pub struct Columns {
    /// The bits of [`seen`], in the lattice's one series.
    pub seen: Vec<u8>,
    /// The ground's height, in cells that have any bit set.
    pub ground_m: Vec<f32>,
    /// The first is the unused cell's.
    columns: Vec<Column>,
    slot_of_run: Vec<u32>,
    /// These two serve only to find the slots.
    slot_of_cell: Vec<u32>,
    first_runs: Vec<u32>,
}

fn millimetres(metres: f32) -> i16 {
    small_integer(metres * 1000.0) as i16
}

impl Columns {
    pub fn new(lattice: &Lattice) -> Self {
        let cells = lattice.unused_cell() + 1;
        Self {
            seen: vec![0; cells],
            ground_m: vec![0.0; cells],
            columns: Vec::new(),
            first_runs: Vec::new(),
            slot_of_cell: vec![NO_SLOT; cells],
            slot_of_run: Vec::new(),
        }
    }

    pub fn reserve(&mut self, points: usize) {
        self.columns.reserve(points + 2);
        self.first_runs.reserve(points + 2);
        self.slot_of_run.reserve(points);
    }

    /// Each cell that has points, with its column.
    pub fn hit(&self) -> impl Iterator<Item = (usize, &Column)> {
        self.columns[1..].iter().map(|column| (column.cell as usize, column))
    }

    /// Whether the points of the run with that number are the ground, or in the vehicle's way.
    #[inline(always)]
    pub fn is_in_the_way(&self, number: usize, run: &Run) -> bool {
        let bands = self.columns[self.slot_of_run[number] as usize].bands;
        (run.low_mm >= bands.low_mm) & (run.high_mm <= bands.top_mm)
    }

    pub fn gather(&mut self, bins: &Bins, ground: &GroundModel, lattice: &Lattice, limits: &Limits) {
        let lean_m = lattice.lean() * lattice.cell_m * COARSE_CELLS as f32;
        let above_mm = [limits.obstacle_m, limits.roof_m + lean_m].map(millimetres);
        self.find_slots(bins, lattice.unused_cell());
        scatter(bins, &self.slot_of_run, &ground.floor_mm, above_mm, &mut self.columns);
        self.judge(ground, lattice, limits, above_mm[1]);
    }

    fn find_slots(&mut self, bins: &Bins, unused_cell: usize) {
        let (runs, slot_of_cell) = (bins.runs(), &mut self.slot_of_cell[..]);
        self.slot_of_run.resize(runs.len(), 0);
        self.first_runs.resize(self.first_runs.len().max(runs.len() + 2), 0);
        slot_of_cell[unused_cell] = 0;
        let (first_runs, mut count) = (&mut self.first_runs[..], 1);
        for ((number, run), own) in (0..).zip(runs).zip(&mut self.slot_of_run) {
            let held = slot_of_cell[run.cell as usize];
            (*own, first_runs[count as usize]) = (pick(held == NO_SLOT, count, held), number);
            slot_of_cell[run.cell as usize] = *own;
            count += u32::from(held == NO_SLOT);
        }
        let empty = Column {
            least_mm: [i16::MAX; 4],
            bands: Bands { low_mm: i16::MAX, ..Bands::default() },
            cell: 0,
            coarse: 0,
        };
        self.columns.clear();
        self.columns.push(empty);
        self.columns.extend(first_runs[1..count as usize].iter().map(|&number| {
            let Run { cell, coarse, .. } = runs[number as usize];
            slot_of_cell[cell as usize] = NO_SLOT;
            Column { cell, coarse, ..empty }
        }));
    }

    fn judge(&mut self, ground: &GroundModel, lattice: &Lattice, limits: &Limits, roof_mm: i16) {
        self.seen.fill(0);
        let fine_cells = lattice.fine.cells() as u32;
        let slack_m = [0.1 + lattice.lean() * lattice.cell_m * COARSE_CELLS as f32, lattice.lean() * lattice.cell_m];
        let surely_bare_mm = i32::from(millimetres(limits.obstacle_m));
        for column in &mut self.columns[1..] {
            let Column { cell, coarse, .. } = *column;
            let (own, floor_mm) = (*column, i32::from(ground.floor_mm[coarse as usize]));
            let (low_mm, top_mm, has_points) = (own.low_mm(), own.top_mm(), own.low_mm() <= own.top_mm());
            let (low_m, top_m) = (f32::from(low_mm) * 0.001, f32::from(top_mm) * 0.001);
            let is_overhead = i32::from(own.highest_mm()) - floor_mm > i32::from(roof_mm);
            let bare = seen::GROUND | (u8::from(ground.is_steep[coarse as usize]) * seen::STEP);
            let mut verdict =
                (bare, (low_m + top_m) / 2.0, Bands { low_mm, ground_mm: top_mm, top_mm, ground: Class::Ground });
            if !has_points | (i32::from(top_mm) - floor_mm.min(low_mm.into()) >= surely_bare_mm) {
                let base_m = ground.height_at_m(lattice.centre_in_coarse_cells(cell));
                let (base_mm, slack_m) = (millimetres(base_m), slack_m[usize::from(cell < fine_cells)]);
                let has_ground = low_m - base_m < limits.obstacle_m + MODEL_ERROR_M;
                if !has_points {
                    let flags = if is_overhead { 0 } else { seen::MISSING };
                    verdict =
                        (flags, base_m, Bands { low_mm: base_mm, ground_mm: base_mm, top_mm: base_mm, ..verdict.2 });
                } else if !has_ground | (top_m - low_m >= limits.obstacle_m + slack_m) {
                    let foot_m = pick(has_ground, low_m.min(base_m + MODEL_ERROR_M) + FOOT_M + slack_m, base_m);
                    verdict = (seen::OBSTACLE, base_m, Bands { ground_mm: millimetres(foot_m), ..verdict.2 });
                }
            }
            verdict.0 |= u8::from(is_overhead) * seen::OVERHEAD;
            (self.seen[cell as usize], self.ground_m[cell as usize], column.bands) = verdict;
        }
    }

    /// Each point's class, given the classes of the fine grid's cells.
    pub fn classify(&mut self, bins: &Bins, cell_classes: &[Class], classes: &mut Vec<u8>, simd: Simd) {
        for column in &mut self.columns[1..] {
            let (cell, own) = (column.cell as usize, cell_classes.get(column.cell as usize));
            let other = pick(self.seen[cell] & seen::HOLE != 0, Class::Obstacle, Class::Ground);
            column.bands.ground = pick(own == Some(&Class::Drivable), Class::Drivable, other);
        }
        classes.resize(bins.z_mm.len(), 0);
        vectorised!(simd, name_points(bins, &self.slot_of_run, &self.columns, classes));
        classes.truncate(bins.points());
    }
}

fn scatter(bins: &Bins, slots: &[u32], floor_mm: &[i16], [clear_mm, roof_mm]: [i16; 2], columns: &mut [Column]) {
    for ((run, points), &slot) in bins.spans().zip(slots) {
        let (own, floor_mm) = (&mut columns[slot as usize].least_mm, floor_mm[run.coarse as usize]);
        let [sunken_mm, clear_mm, roof_mm] =
            [-SUNKEN_MM, clear_mm, roof_mm].map(|above_mm| i32::from(floor_mm) + i32::from(above_mm));
        let mut take = |low_mm: i16, high_mm: i16| {
            let is_in_the_way = (i32::from(low_mm) >= sunken_mm) & (i32::from(high_mm) <= roof_mm);
            let or_none = |is_kept: bool, mm: i16| pick(is_kept, mm, i16::MAX);
            let lowest_clear_mm = or_none(i32::from(high_mm) > clear_mm, low_mm.max(clear_mm as i16));
            let new = [or_none(is_in_the_way, low_mm), or_none(is_in_the_way, -high_mm), lowest_clear_mm, -high_mm];
            own.iter_mut().zip(new).for_each(|(own, new)| *own = new.min(*own));
        };
        let straddles = |level_mm: i32| (i32::from(run.low_mm) <= level_mm) & (i32::from(run.high_mm) >= level_mm);
        if straddles(sunken_mm) | straddles(roof_mm) {
            bins.z_mm[points].iter().for_each(|&z_mm| take(z_mm, z_mm));
        } else {
            take(run.low_mm, run.high_mm);
        }
    }
}

/// Each run writes a whole vector of classes, and the next writes over what is too much.
#[inline(always)]
fn name_points(bins: &Bins, slots: &[u32], columns: &[Column], classes: &mut [u8]) {
    for (run, &slot) in bins.runs().iter().zip(slots) {
        let (bands, first) = (columns[slot as usize].bands, run.first as usize);
        let Some(&heights_mm) = bins.z_mm[first..].first_chunk::<LONGEST_RUN>() else { return };
        let mut found = [0; LONGEST_RUN];
        for (class, z_mm) in found.iter_mut().zip(heights_mm) {
            let raised = if z_mm > bands.top_mm { Class::Overhead } else { Class::Obstacle };
            let known = if z_mm > bands.ground_mm { raised } else { bands.ground };
            *class = if z_mm < bands.low_mm { Class::Unknown } else { known } as u8;
        }
        classes[first..first + LONGEST_RUN].copy_from_slice(&found);
    }
}
