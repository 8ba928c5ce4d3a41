//! Keeps a car to the road: ground that it could reach only by a long way round, as a sidewalk by way of a driveway
//! further on, is left out.

use super::bits::Bits;
use super::limits::Limits;
use super::segmentation::{COARSE_CELLS, Lattice};

/// A way is a detour if it is longer than this multiple of the straight line, plus this share of the vehicle's length.
const LONGEST_SHARE: f32 = 1.3;
const SLACK_LENGTHS: f32 = 0.6;

/// A breadth-first search over blocks of cells.
pub struct Detours {
    roomy: Bits,
    reached: Bits,
    scratch: Bits,
}

impl Detours {
    pub fn new(size: [usize; 2]) -> Self {
        let [roomy, reached, scratch] = [size.map(|cells| cells / COARSE_CELLS); 3].map(Bits::new);
        Self { roomy, reached, scratch }
    }

    /// Takes from `roomy` what is too far from `start` by way of it.
    pub fn rule_out(&mut self, roomy: &mut Bits, start: &Bits, lattice: &Lattice, limits: &Limits) {
        self.roomy.coarsen(roomy);
        self.reached.coarsen(start);
        let side_m = lattice.cell_m * COARSE_CELLS as f32;
        let centre = lattice.in_cells([0.0; 2]).map(|cells| cells / COARSE_CELLS as f32);
        let slack_m = SLACK_LENGTHS * (limits.nose_m - limits.tail_m);
        for step in 1..lattice.fine.size[0] / COARSE_CELLS {
            self.reached.grow(step % 2 == 1, &mut self.scratch);
            self.reached.combine(&self.roomy, |reached, roomy| reached & roomy);
            // What lies this near, and has not been reached yet, is reached only by a detour.
            let near_m = (step as f32 * side_m - slack_m) / LONGEST_SHARE;
            self.scratch.copy_disc(&self.roomy, centre, near_m.max(0.0) / side_m);
            self.scratch.combine(&self.reached, |near, reached| near & !reached);
            self.roomy.combine(&self.scratch, |roomy, detour| roomy & !detour);
        }
        roomy.keep_blocks(&self.reached);
    }
}
