//! Ground segmentation of one sweep: which cells hold ground, and which an obstacle. It needs no rings, and gives the
//! same cells in whatever order the points come.

mod bins;
mod column;
mod columns;
mod ground;
mod heights;
mod labels;
mod lattice;
mod stretches;

pub use bins::Bins;
pub use column::Column;
pub use columns::Columns;
pub use lattice::{COARSE_CELLS, Lattice};
pub use stretches::Stretches;

use self::ground::GroundModel;
use self::labels::Labels;
use super::limits::Limits;
use crate::cloud::Sweep;
use crate::geometry::{GridWindow, Simd};
use crate::protocol::Class;

/// What a sweep found in a cell, as bits.
pub mod seen {
    pub const GROUND: u8 = 1;
    pub const OBSTACLE: u8 = 1 << 1;
    pub const OVERHEAD: u8 = 1 << 2;
}

pub struct Segmentation {
    pub lattice: Lattice,
    pub bins: Bins,
    pub columns: Columns,
    ground: GroundModel,
    labels: Labels,
}

impl Segmentation {
    pub fn new(fine: GridWindow, far: GridWindow) -> Self {
        let lattice = Lattice::new(fine, far, &Sweep::default());
        Self {
            bins: Bins::default(),
            columns: Columns::new(&lattice),
            ground: GroundModel::new(&far),
            labels: Labels::default(),
            lattice,
        }
    }

    pub fn reserve(&mut self, points: usize) {
        self.columns.reserve(points);
        self.bins.reserve(points);
    }

    pub fn segment(&mut self, sweep: &Sweep, fine: GridWindow, far: GridWindow, limits: &Limits, simd: Simd) {
        self.lattice = Lattice::new(fine, far, sweep);
        if limits.flies {
            self.lattice.tilt = [0.0; 2];
        }
        self.bins.locate(&sweep.points, &self.lattice, simd);
        self.ground.fit(&self.bins, &self.lattice, limits, simd);
        self.columns.gather(&self.bins, &self.ground, &self.lattice, limits, simd);
    }

    /// The columns of the fine grid, in the order of their cells.
    pub fn fine_columns(&self) -> &[Column] {
        let found = &self.columns.found;
        &found[..found.partition_point(|column| column.cell() < self.lattice.fine.cells())]
    }

    /// How many of the eight cells round a fine one hold an obstacle.
    #[inline]
    pub fn obstacles_beside(&self, cell: usize) -> u32 {
        let is_obstacle = |cell: &usize| self.columns.seen.get(*cell).is_some_and(|seen| seen & seen::OBSTACLE != 0);
        self.lattice.neighbours(cell).into_iter().filter(is_obstacle).count() as u32
    }

    /// Roughly how high the ground is at a place, whether or not it was seen there.
    pub fn ground_at_m(&self, at_m: [f32; 2]) -> f32 {
        self.ground.height_at_m(at_m, &self.lattice)
    }

    /// Each point's class, given the classes of the fine grid's cells.
    pub fn classify(&mut self, cell_classes: &[Class], classes: &mut Vec<u8>, simd: Simd) {
        self.labels.write((&self.bins, &self.columns, &self.ground.floor_mm), cell_classes, classes, simd);
    }
}
