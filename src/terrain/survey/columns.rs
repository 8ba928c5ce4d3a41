//! What stands in each cell: ground, an obstacle, or something overhead.

use std::hint::select_unpredictable as pick;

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
/// Points are prepared this many at a time, so that they stay in the first-level cache.
const BATCH: usize = 512;

/// Four heights of a cell's points, arranged so that a point joins them by one vector minimum.
#[derive(Clone, Copy)]
#[repr(align(8))]
pub struct Column([i16; 4]);

impl Column {
    const EMPTY: Self = Self([i16::MAX; 4]);

    /// The lowest of the points in the vehicle's way: from just under the ground up to its roof.
    pub fn low_mm(self) -> i16 {
        self.0[0]
    }

    /// The highest of those.
    pub fn top_mm(self) -> i16 {
        -self.0[1]
    }

    /// The lowest point that stands clear of the ground.
    pub fn clear_mm(self) -> i16 {
        self.0[2]
    }

    fn highest_mm(self) -> i16 {
        -self.0[3]
    }
}

/// The heights that part a cell's points into classes, and the class of those on the ground.
#[derive(Clone, Copy, Default)]
#[repr(align(8))]
struct Bands {
    low_mm: i16,
    ground_mm: i16,
    top_mm: i16,
    ground: Class,
}

/// Every layer is indexed in the lattice's one series.
pub struct Columns {
    pub column: Vec<Column>,
    /// The bits of [`seen`].
    pub seen: Vec<u8>,
    /// The ground's height, in cells that have any bit set.
    pub ground_m: Vec<f32>,
    bands: Vec<Bands>,
    /// The first `hits` are the cells that have points, each with its coarse cell.
    hit: Vec<[u32; 2]>,
    hits: usize,
}

fn millimetres(metres: f32) -> i16 {
    small_integer(metres * 1000.0) as i16
}

impl Columns {
    pub fn new(lattice: &Lattice) -> Self {
        let cells = lattice.unused_cell() + 1;
        let mut bands = vec![Bands::default(); cells];
        bands[cells - 1].low_mm = i16::MAX;
        Self {
            column: vec![Column::EMPTY; cells],
            seen: vec![0; cells],
            ground_m: vec![0.0; cells],
            bands,
            hit: vec![[0; 2]; cells + 1],
            hits: 0,
        }
    }

    pub fn hit_cells(&self) -> impl Iterator<Item = usize> {
        self.hit[..self.hits].iter().map(|&[cell, _]| cell as usize)
    }

    /// Whether a point of a cell is in the vehicle's way, or is the ground.
    #[inline(always)]
    pub fn is_in_the_way(&self, cell: u32, z_mm: i16) -> bool {
        let bands = self.bands[cell as usize];
        (z_mm >= bands.low_mm) & (z_mm <= bands.top_mm)
    }

    pub fn gather(&mut self, bins: &Bins, ground: &GroundModel, lattice: &Lattice, limits: &Limits, simd: Simd) {
        let (column, hit) = (&mut self.column[..], &mut self.hit[..]);
        hit[..self.hits].iter().for_each(|&[cell, _]| column[cell as usize] = Column::EMPTY);
        column[lattice.unused_cell()] = Column([0; 4]);
        let lean_m = lattice.lean() * lattice.cell_m * COARSE_CELLS as f32;
        let above_mm = [limits.obstacle_m, limits.roof_m + lean_m].map(millimetres);
        self.hits = vectorised!(simd, scatter(bins, &ground.floor_mm, above_mm, column, hit));
        self.judge(ground, lattice, limits, above_mm[1]);
    }

    fn judge(&mut self, ground: &GroundModel, lattice: &Lattice, limits: &Limits, roof_mm: i16) {
        self.seen.fill(0);
        let fine_cells = lattice.fine.cells() as u32;
        let slack_m = [0.1 + lattice.lean() * lattice.cell_m * COARSE_CELLS as f32, lattice.lean() * lattice.cell_m];
        let surely_bare_mm = i32::from(millimetres(limits.obstacle_m));
        for &[cell, coarse] in &self.hit[..self.hits] {
            let (own, floor_mm) = (self.column[cell as usize], i32::from(ground.floor_mm[coarse as usize]));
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
            (self.seen[cell as usize], self.ground_m[cell as usize], self.bands[cell as usize]) = verdict;
        }
    }

    /// Each point's class, given the classes of the fine grid's cells.
    pub fn classify(&mut self, bins: &Bins, cell_classes: &[Class], classes: &mut Vec<u8>, simd: Simd) {
        for &[cell, _] in &self.hit[..self.hits] {
            let (cell, own) = (cell as usize, cell_classes.get(cell as usize));
            let other = pick(self.seen[cell] & seen::HOLE != 0, Class::Obstacle, Class::Ground);
            self.bands[cell].ground = pick(own == Some(&Class::Drivable), Class::Drivable, other);
        }
        classes.resize(bins.cell.len(), 0);
        vectorised!(simd, name_points(bins, &self.bands, classes));
    }
}

/// Gives the number of cells hit.
#[inline(always)]
fn scatter(
    bins: &Bins,
    floor_mm: &[i16],
    [clear_mm, roof_mm]: [i16; 2],
    column: &mut [Column],
    hit: &mut [[u32; 2]],
) -> usize {
    let (mut floors_mm, mut entries, mut hits) = ([0; BATCH], [Column::EMPTY; BATCH], 0);
    for ((cells, coarse), z_mm) in bins.cell.chunks(BATCH).zip(bins.coarse.chunks(BATCH)).zip(bins.z_mm.chunks(BATCH)) {
        floors_mm.iter_mut().zip(coarse).for_each(|(own, &coarse)| *own = floor_mm[coarse as usize]);
        for ((entry, &z_mm), &floor_mm) in entries.iter_mut().zip(z_mm).zip(&floors_mm) {
            let above_mm = z_mm.saturating_sub(floor_mm);
            let is_in_the_way = (above_mm >= -SUNKEN_MM) & (above_mm <= roof_mm);
            let or_none = |is_kept: bool, mm: i16| if is_kept { mm } else { i16::MAX };
            let down_mm = z_mm.wrapping_neg();
            *entry = Column([
                or_none(is_in_the_way, z_mm),
                or_none(is_in_the_way, down_mm),
                or_none(above_mm > clear_mm, z_mm),
                down_mm,
            ]);
        }
        for ((&cell, &coarse), entry) in cells.iter().zip(coarse).zip(&entries) {
            let own = &mut column[cell as usize];
            hit[hits] = [cell, coarse];
            hits += usize::from(own.0[3] == i16::MAX);
            for (own, &new) in own.0.iter_mut().zip(&entry.0) {
                *own = new.min(*own);
            }
        }
    }
    hits
}

#[inline(always)]
fn name_points(bins: &Bins, bands: &[Bands], classes: &mut [u8]) {
    let mut own = [Bands::default(); BATCH];
    for ((cells, z_mm), classes) in bins.cell.chunks(BATCH).zip(bins.z_mm.chunks(BATCH)).zip(classes.chunks_mut(BATCH))
    {
        own.iter_mut().zip(cells).for_each(|(own, &cell)| *own = bands[cell as usize]);
        for ((class, &z_mm), bands) in classes.iter_mut().zip(z_mm).zip(&own) {
            let raised = if z_mm > bands.top_mm { Class::Overhead } else { Class::Obstacle };
            let found = if z_mm > bands.ground_mm { raised } else { bands.ground };
            *class = if z_mm < bands.low_mm { Class::Unknown } else { found } as u8;
        }
    }
}
