//! What one sweep shows of the terrain. Heights are only ever compared within a sweep, so that an error in the pose
//! cannot make a step.

mod bins;
mod columns;
mod curbs;
mod ground;
mod heights;
mod labels;
mod lattice;
mod links;
mod order;
mod rays;
mod scanlines;
mod steps;
mod stretches;

pub use bins::Bins;
pub use columns::Columns;
pub use lattice::{COARSE_CELLS, Lattice};
pub use stretches::Stretches;

use self::curbs::Curbs;
use self::ground::GroundModel;
use self::labels::Labels;
use self::order::{Order, Pattern};
use self::rays::Rays;
use self::scanlines::Scanlines;
use self::steps::Steps;
use super::limits::Limits;
use crate::cloud::Sweep;
use crate::geometry::{GridWindow, Simd, small_integer};
use crate::protocol::Class;

/// What a sweep found in a cell, as bits.
pub mod seen {
    /// Returns from the ground.
    pub const GROUND: u8 = 1;
    /// No returns, but close between two from the ground that agree.
    pub const FILLED: u8 = 1 << 1;
    /// No returns, and further between two that agree: not seen, but no reason to think the way is cut.
    pub const BRIDGED: u8 = 1 << 2;
    pub const OBSTACLE: u8 = 1 << 3;
    pub const OVERHEAD: u8 = 1 << 4;
    /// A step or a slope beyond the vehicle's limits.
    pub const STEP: u8 = 1 << 5;
    /// A pit, or the brink of a drop.
    pub const HOLE: u8 = 1 << 6;
    /// Beams that should have met the ground here did not come back. With `BRIDGED`, that may be for another
    /// reason than a hole.
    pub const MISSING: u8 = 1 << 7;
}

/// A pit is this much deeper than the highest step, and at most this many samples across.
const PIT_MARGIN_M: f32 = 0.05;
const WIDEST_PIT: usize = 25;

pub struct Survey {
    pub lattice: Lattice,
    pub order: Order,
    pub bins: Bins,
    pub columns: Columns,
    /// Whether any sweep so far was a 2D laser's.
    pub has_planar: bool,
    ground: GroundModel,
    scanlines: Scanlines,
    steps: Steps,
    curbs: Curbs,
    rays: Rays,
    labels: Labels,
}

impl Survey {
    pub fn new(fine: GridWindow, far: GridWindow) -> Self {
        let lattice = Lattice::new(fine, far, &Sweep::default());
        Self {
            has_planar: false,
            order: Order::default(),
            bins: Bins::default(),
            columns: Columns::new(&lattice),
            ground: GroundModel::new(&far),
            scanlines: Scanlines::default(),
            steps: Steps::default(),
            curbs: Curbs::new(&far),
            rays: Rays::new(&fine),
            labels: Labels::default(),
            lattice,
        }
    }

    pub fn reserve(&mut self, points: usize) {
        self.order.reserve(points);
        self.columns.reserve(points);
        self.bins.reserve(points);
        self.scanlines.reserve(points);
        self.steps.reserve(points);
        self.curbs.reserve(points / 4);
    }

    pub fn take(&mut self, sweep: &Sweep, fine: GridWindow, far: GridWindow, limits: &Limits, simd: Simd) {
        self.lattice = Lattice::new(fine, far, sweep);
        if limits.flies {
            self.lattice.tilt = [0.0; 2];
        }
        let Self { lattice, order, bins, columns, ground, scanlines, steps, curbs, rays, has_planar, .. } = self;
        order.arrange(sweep, simd);
        let (points, pattern) = (order.points(sweep), order.pattern);
        *has_planar |= pattern == Pattern::Planar;
        bins.locate(sweep, order, lattice, limits, simd);
        ground.fit(bins, lattice, limits, simd);
        columns.gather(bins, ground, lattice, limits, simd);
        scanlines.trace(points, pattern, bins, columns, lattice, simd);
        steps.find(scanlines, points, limits, simd);
        curbs.mark(&steps.found, lattice, &mut columns.seen, simd);
        rays.walk(columns, lattice, limits, pattern, simd);
        self.mark_pits(sweep, limits);
    }

    /// Each point's class in the sweep's own order, given the classes of the fine grid's cells.
    pub fn classify(&mut self, cell_classes: &[Class], classes: &mut Vec<u8>, simd: Simd) {
        self.labels.write((&self.bins, &self.columns, &self.ground.floor_mm), cell_classes, classes, simd);
        self.order.restore(classes);
    }

    /// Gives each run of an obstacle that reaches clear of the ground: its cell, and its lowest height that is clear.
    pub fn raised_runs(&self, limits: &Limits, mut visit: impl FnMut(usize, i16)) {
        let (runs, obstacle_mm) = (self.bins.runs(), small_integer(limits.obstacle_m * 1000.0) as i16);
        for ((&cell, &coarse), &heights) in runs.cell.iter().zip(runs.coarse).zip(runs.heights) {
            if self.columns.seen[cell as usize] & seen::OBSTACLE != 0 {
                let [low_mm, high_mm] = heights::unpack(heights);
                let clear_mm = self.ground.floor_mm[coarse as usize].saturating_add(obstacle_mm);
                if high_mm > clear_mm {
                    visit(cell as usize, low_mm.max(clear_mm));
                }
            }
        }
    }

    /// A line that steps down and soon up again has crossed a pit.
    fn mark_pits(&mut self, sweep: &Sweep, limits: &Limits) {
        for pair in self.steps.found.windows(2) {
            let floor = pair[0].sample as usize..pair[1].sample as usize + 1;
            let is_deep = pair[1].rise_m.min(-pair[0].rise_m) > limits.step_m + PIT_MARGIN_M;
            if is_deep
                && floor.len() < WIDEST_PIT
                && self.scanlines.z_m[floor.clone()].iter().all(|z_m| z_m.is_finite())
            {
                let cells = floor.filter_map(|sample| {
                    self.lattice.fine_cell(self.scanlines.position_m(self.order.points(sweep), sample))
                });
                cells.for_each(|cell| self.columns.seen[cell] |= seen::HOLE);
            }
        }
    }
}
