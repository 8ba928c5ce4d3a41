//! What stands in each cell: ground, an obstacle, or something overhead.

use super::bins::Runs;
use super::ground::GroundModel;
use super::heights::{Heights, NO_HEIGHTS, join, pack, unpack};
use super::{Bins, COARSE_CELLS, Lattice, seen};
use crate::geometry::lanes::*;
use crate::geometry::{Simd, small_integer, vectorised};
use crate::terrain::limits::Limits;

/// A return this far under the ground is a reflection, or the inside of a deep hole.
const SUNKEN_MM: i32 = 300;
/// Beside an obstacle, points this close above the lowest are still ground.
const FOOT_M: f32 = 0.04;
/// The ground model follows the lowest points of coarse cells, and so lies a little low.
const MODEL_ERROR_M: f32 = 0.06;
/// How much the ground may vary within a coarse cell, besides the lean of the wheels' plane.
const COARSE_SLACK_M: f32 = 0.1;

/// Layers are in the lattice's one series.
pub struct Columns {
    /// The bits of [`seen`].
    pub seen: Vec<u8>,
    /// The ground's height, in cells that are ground, filled, bridged or an obstacle.
    pub ground_m: Vec<f32>,
    /// Of the points in the vehicle's way, from just under the ground up to its roof. Once a cell is judged, the
    /// lowest gives place to the highest that is still ground.
    pub(super) heights: Vec<i32>,
    /// The cells that have such points, and their heights before they were judged.
    hit: Rows<2>,
    in_the_way: Vec<u16>,
    /// Where the vehicle's way begins and ends, from the floor of a coarse cell.
    pub(super) way_mm: [i32; 2],
}

impl Columns {
    pub fn new(lattice: &Lattice) -> Self {
        let cells = lattice.unused_cell() + 1;
        Self {
            seen: vec![0; cells],
            ground_m: vec![0.0; cells],
            heights: vec![NO_HEIGHTS; cells],
            hit: Rows::default(),
            in_the_way: Vec::new(),
            way_mm: [0; 2],
        }
    }

    pub fn reserve(&mut self, points: usize) {
        self.hit.restart(points);
        self.in_the_way.reserve(points / LANES + 1);
    }

    /// The cells with points in the vehicle's way, in order.
    pub fn hit(&self) -> &[i32] {
        &self.hit.padded()[0][..self.hit.count()]
    }

    /// A bit for each run that is wholly in the vehicle's way.
    #[inline(always)]
    pub fn in_the_way(&self) -> &[u16] {
        &self.in_the_way
    }

    /// The highest point of a cell that is in the vehicle's way.
    pub fn top_mm(&self, cell: usize) -> i16 {
        unpack(self.heights[cell])[1]
    }

    pub fn gather(&mut self, bins: &Bins, ground: &GroundModel, lattice: &Lattice, limits: &Limits, simd: Simd) {
        let lean_m = lattice.lean() * lattice.cell_m * COARSE_CELLS as f32;
        self.way_mm = [-SUNKEN_MM, small_integer((limits.roof_m + lean_m) * 1000.0)];
        self.seen.fill(0);
        self.heights.fill(NO_HEIGHTS);
        vectorised!(simd, |set| self.scatter(set, bins.runs(), &bins.z_mm, &ground.floor_mm));
        vectorised!(simd, |set| self.list_hit(set, bins.runs().len));
        vectorised!(simd, |set| self.judge(set, ground, lattice, limits));
    }

    /// Joins the heights of each cell's runs.
    #[inline(always)]
    fn scatter<S: Set>(&mut self, set: S, runs: Runs, z_mm: &[i16], floor_mm: &[i16]) {
        let (layer, flags, [sunken_mm, roof_mm]) = (&mut self.heights[..], &mut self.seen[..], self.way_mm);
        let unused = layer.len() as i32 - 1;
        self.in_the_way.clear();
        for first in (0..runs.len).step_by(LANES) {
            let (cell, own) = (ints(set, runs.cell, first), Heights(ints(set, runs.heights, first)));
            let (floor_mm, is_used) = (look_up(floor_mm, ints(set, runs.coarse, first)), cell.simd_ne(unused));
            let is_in_the_way =
                own.low_mm().simd_ge(floor_mm + sunken_mm) & own.high_mm().simd_le(floor_mm + roof_mm) & is_used;
            self.in_the_way.push(is_in_the_way.to_bitmask() as u16);
            let kept = is_in_the_way.select(own.0, Ints::splat(set, NO_HEIGHTS)).to_array();
            for (&cell, kept) in runs.cell[first..first + LANES].iter().zip(kept) {
                layer[cell as usize] = join(set, layer[cell as usize], kept);
            }

            let is_overhead = own.low_mm().simd_gt(floor_mm + roof_mm) & is_used;
            for lane in set_bits(is_overhead.to_bitmask()) {
                flags[runs.cell[first + lane] as usize] = seen::OVERHEAD;
            }
            for lane in set_bits((is_used & !is_in_the_way & !is_overhead).to_bitmask()) {
                let cell = runs.cell[first + lane] as usize;
                for &z_mm in &z_mm[runs.points(first + lane)] {
                    match i32::from(z_mm) - floor_mm[lane] {
                        above_mm if above_mm > roof_mm => flags[cell] = seen::OVERHEAD,
                        above_mm if above_mm >= sunken_mm => layer[cell] = join(set, layer[cell], pack(z_mm, z_mm)),
                        _ if flags[cell] == 0 => flags[cell] = seen::MISSING,
                        _ => {}
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn list_hit<S: Set>(&mut self, set: S, most: usize) {
        self.hit.restart(most);
        for (first, &heights) in (0..).step_by(LANES).zip(self.heights.as_chunks::<LANES>().0) {
            let heights = Ints::load_array(set, heights);
            self.hit.add([counting(set, first), heights], heights.simd_ne(NO_HEIGHTS));
        }
    }

    #[inline(always)]
    fn judge<S: Set>(&mut self, set: S, ground: &GroundModel, lattice: &Lattice, limits: &Limits) {
        let ([cells, heights], lean_m) = (self.hit.padded(), lattice.lean() * lattice.cell_m);
        let slack_m = [lean_m, COARSE_SLACK_M + lean_m * COARSE_CELLS as f32];
        let obstacle_mm = small_integer(limits.obstacle_m * 1000.0);
        for first in (0..self.hit.count()).step_by(LANES) {
            let (cell, own) = (ints(set, cells, first), Heights(ints(set, heights, first)));
            let (position, coarse) = lattice.centres_in_coarse_cells(cell);
            let (low_mm, top_mm) = (own.low_mm(), own.high_mm());
            let (low_m, top_m) = (to_floats(low_mm) * 0.001, to_floats(top_mm) * 0.001);
            let (base_m, is_fine) = (ground.heights_at_m(position), cell.simd_lt(lattice.fine.cells() as i32));
            let slack_m = is_fine.select(Floats::splat(set, slack_m[0]), Floats::splat(set, slack_m[1]));

            let has_ground = (low_m - base_m).simd_lt(limits.obstacle_m + MODEL_ERROR_M);
            let is_obstacle = (top_mm - look_up(&ground.floor_mm, coarse).min(low_mm)).simd_ge(obstacle_mm)
                & (!has_ground | (top_m - low_m).simd_ge(slack_m + limits.obstacle_m));
            let foot_m = has_ground.select(low_m.min(base_m + MODEL_ERROR_M) + FOOT_M + slack_m, base_m);
            let bare = (look_up(&ground.is_steep, coarse) * i32::from(seen::STEP)) | i32::from(seen::GROUND);

            let flags = is_obstacle.select(Ints::splat(set, seen::OBSTACLE.into()), bare).to_array();
            let ground_m = is_obstacle.select(base_m, (low_m + top_m) * 0.5).to_array();
            let judged = Heights::new(is_obstacle.select(rounded(foot_m * 1000.0), top_mm), top_mm).0.to_array();
            let (seen, layer_m, layer) = (&mut self.seen[..], &mut self.ground_m[..], &mut self.heights[..]);
            for (lane, &cell) in cells[first..self.hit.count().min(first + LANES)].iter().enumerate() {
                let (cell, lane) = (cell as usize, lane % LANES);
                seen[cell] = seen[cell] & seen::OVERHEAD | flags[lane] as u8;
                (layer_m[cell], layer[cell]) = (ground_m[lane], judged[lane]);
            }
        }
    }
}
