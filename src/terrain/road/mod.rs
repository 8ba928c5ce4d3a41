//! Finds the surface of the road by region growing, so that a curb shows even where no beam has met its face.
//!
//! The surface is grown outward from under the vehicle, a block of cells at a time. A plane is fitted to the road that
//! has been found on the way to a block, and the block's cells are compared with it. Those that lie on it extend the
//! road. Those that do not are off the road, and the road's plane is carried on beneath them. So all of a sidewalk is
//! judged against the road beside it, and a gap in its curb gives away only the ground behind that gap.

mod blocks;
mod comparison;
mod front;
mod order;
mod ramps;
mod seed;

pub use blocks::Blocks;

use self::blocks::BLOCK_CELLS;
use self::comparison::{Comparison, compare};
use self::front::Front;
use self::order::Order;
use self::ramps::Ramps;
use self::seed::Seed;
use super::limits::Limits;
use super::plane::Plane;
use super::segmentation::{COARSE_CELLS, Lattice};
use crate::geometry::lanes::*;
use crate::geometry::{Simd, vectorised};

/// A swept laser leaves no gaps but for what the body hides, which ends within this many times the laser's height.
const SWEPT_BLIND_HEIGHTS: f32 = 2.5;
/// The road may go on across a gap of so much, and this share of its range, since scan lines lie further apart far out.
const BRIDGE_M: f32 = 1.4;
const BRIDGE_RANGE_SHARE: f32 = 0.3;
/// It may do so only where over this share of the ground before the gap is road.
const BRIDGE_ROAD_SHARE: f32 = 0.5;
/// The blind zone is no sign that the road has changed, so only this share of it counts as a gap.
const BLIND_GAP_SHARE: f32 = 0.25;

pub struct Road {
    /// Each cell's height above the road as a multiple of what is tolerated there, so that beyond 1 and -1 it is off the
    /// road. It is NaN where no ground is measured, or what is measured may be a curb's face.
    pub offset: Vec<f32>,
    /// For each block.
    pub comparisons: Vec<Comparison>,
    fronts: Vec<Front>,
    order: Order,
    ramps: Ramps,
}

impl Road {
    pub fn new(cells: usize) -> Self {
        let blocks = cells / BLOCK_CELLS;
        Self {
            offset: vec![f32::NAN; cells],
            comparisons: vec![Comparison::UNMEASURED; blocks],
            fronts: vec![Front::default(); blocks],
            order: Order::new(blocks),
            ramps: Ramps::new(blocks),
        }
    }

    /// `wheels` is the plane that the vehicle stands on, as its pose has it.
    pub fn grow(&mut self, blocks: &Blocks, wheels: Plane, limits: &Limits, simd: Simd) {
        let seed = Seed::fit(blocks, wheels, limits);
        let blind_m = seed::blind_zone_m(blocks, limits);
        self.fronts.fill(Front::default());
        self.offset.fill(f32::NAN);
        self.comparisons.fill(Comparison::UNMEASURED);
        vectorised!(simd, |set| {
            self.order.sort(blocks);
            for place in 0..self.order.blocks.len() {
                let block = self.order.blocks[place] as usize;
                let centre_m = blocks.centre_m(block);
                let height_m = blocks.ground_m(set, block, centre_m);
                let front = self.arriving_at(set, blocks, block, &seed, limits);
                if height_m.is_nan().all_true() {
                    let is_blind = blocks.lattice.range_m(centre_m) < blind_m;
                    self.fronts[block] =
                        front.across_a_gap(set, blocks.side_m() * if is_blind { BLIND_GAP_SHARE } else { 1.0 });
                } else {
                    let mut road = front.prediction();
                    let (comparison, offset) = compare(blocks, block, height_m, &mut road, limits);
                    blocks.write(&mut self.offset, block, &offset.to_array());
                    self.comparisons[block] = comparison;
                    self.fronts[block] = Front::from(&road);
                }
            }
        });
        for &block in self.ramps.find(blocks, &self.comparisons, limits, simd) {
            blocks.write(&mut self.offset, block as usize, &[0.0; BLOCK_CELLS]);
        }
    }

    /// The plane of the road at a block, whether the road lies there or was carried there. `None` at the grid's sides.
    pub fn plane(&self, block: usize) -> Option<Plane> {
        self.fronts[block].is_grown().then(|| self.fronts[block].prediction().plane())
    }

    /// How far before a block ground was last measured.
    pub fn gap_m(&self, block: usize) -> f32 {
        if self.fronts[block].is_grown() { self.fronts[block].prediction().gap_m } else { f32::INFINITY }
    }

    /// The first column and row of each block into which the road may go on, though not all of it is measured.
    pub fn blocks_that_lead_on(&self, lattice: &Lattice, limits: &Limits) -> impl Iterator<Item = [usize; 2]> {
        let columns = (lattice.fine.size[0] / COARSE_CELLS) as u32;
        let first_cell =
            move |block: u32| [block % columns, block / columns].map(|blocks| blocks as usize * COARSE_CELLS);
        let leads_on = move |&block: &u32| {
            let front = &self.fronts[block as usize];
            if self.comparisons[block as usize].may_be_a_bump {
                return true;
            }
            if !front.is_road_by_more_than(BRIDGE_ROAD_SHARE) {
                return false;
            }
            let range_m = lattice.range_m(lattice.centre_at_m(first_cell(block)));
            match limits.has_swept_laser {
                true => range_m < SWEPT_BLIND_HEIGHTS * lattice.sensor_m[2],
                false => front.prediction().gap_m < BRIDGE_M + BRIDGE_RANGE_SHARE * range_m,
            }
        };
        (0..self.fronts.len() as u32).filter(leads_on).chain(self.ramps.found.iter().copied()).map(first_cell)
    }

    /// What the blocks before one say of the road there.
    #[inline(always)]
    fn arriving_at<S: Set>(&self, set: S, blocks: &Blocks, block: usize, seed: &Seed, limits: &Limits) -> Front {
        let centre_m = blocks.centre_m(block);
        let [ahead_m, left_m] = blocks.lattice.ahead_and_left_m(centre_m);
        let is_under_the_vehicle = left_m.abs() < 0.75 * blocks.side_m()
            && (limits.tail_m - blocks.side_m()..limits.nose_m).contains(&ahead_m);
        match Front::merged(set, &self.fronts, blocks.neighbours(block)) {
            Some(front) if !is_under_the_vehicle => front,
            _ => Front::seeded(
                if ahead_m > (limits.tail_m + limits.nose_m) / 2.0 { &seed.ahead } else { &seed.behind },
                centre_m,
            ),
        }
    }
}
