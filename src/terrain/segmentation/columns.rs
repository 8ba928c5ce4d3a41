//! What stands in each cell: ground, an obstacle, or something overhead.

use super::bins::Runs;
use super::column::{Column, Outlier, Tally};
use super::ground::GroundModel;
use super::heights::{Heights, NO_HEIGHTS, pack};
use super::{Bins, COARSE_CELLS, Lattice, seen};
use crate::geometry::lanes::*;
use crate::geometry::{Simd, small_integer, vectorised};
use crate::terrain::evidence::BANDS;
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
    /// The cells with returns in the vehicle's way, from just under the ground up to its roof, in order.
    pub found: Vec<Column>,
    pub overhead: Vec<Outlier>,
    pub sunken: Vec<Outlier>,
    /// For each such cell, the highest of its returns that is still ground, as [`Heights`]. While the returns are being
    /// summed it holds the cell's place in `tallies`, which keeps those close together in memory.
    pub(super) heights: Vec<i32>,
    tallies: Vec<Tally>,
    /// Each such cell and its place in `tallies`.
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
            found: Vec::new(),
            overhead: Vec::new(),
            sunken: Vec::new(),
            heights: vec![NO_HEIGHTS; cells],
            tallies: Vec::new(),
            hit: Rows::default(),
            in_the_way: Vec::new(),
            way_mm: [0; 2],
        }
    }

    pub fn reserve(&mut self, points: usize) {
        let cells = points.min(self.seen.len()) + 1;
        self.found.reserve(cells);
        self.tallies.reserve(cells);
        self.overhead.reserve(points);
        self.sunken.reserve(points);
        self.hit.restart(points);
        self.in_the_way.reserve(points / LANES + 1);
    }

    /// A bit for each run that is wholly in the vehicle's way.
    #[inline(always)]
    pub fn in_the_way(&self) -> &[u16] {
        &self.in_the_way
    }

    pub fn gather(&mut self, bins: &Bins, ground: &GroundModel, lattice: &Lattice, limits: &Limits, simd: Simd) {
        let lean_m = lattice.lean() * lattice.cell_m * COARSE_CELLS as f32;
        self.way_mm = [-SUNKEN_MM, small_integer((limits.roof_m + lean_m) * 1000.0)];
        self.seen.fill(0);
        self.heights.fill(NO_HEIGHTS);
        self.tallies.resize(self.tallies.len().max(bins.runs().len.min(self.seen.len()) + 1), Tally::EMPTY);
        vectorised!(simd, |set| self.scatter(set, bins.runs(), &bins.z_mm, &ground.floor_mm, limits));
        vectorised!(simd, |set| self.list_hit(set, bins.runs().len));
        vectorised!(simd, |set| self.judge(set, ground, lattice, limits));
    }

    /// Sums each cell's runs.
    #[inline(always)]
    fn scatter<S: Set>(&mut self, set: S, runs: Runs, z_mm: &[i16], floor_mm: &[i16], limits: &Limits) {
        let (places, tallies, [sunken_mm, roof_mm]) = (&mut self.heights[..], &mut self.tallies[..], self.way_mm);
        let (unused, bands_per_mm, ones) = (places.len() as i32 - 1, 0.001 / limits.band_m, Ints::splat(set, 1));
        self.in_the_way.clear();
        self.overhead.clear();
        self.sunken.clear();
        let (mut sum_before_mm, mut used) = (0, 0);
        for first in (0..runs.len).step_by(LANES) {
            let (cell, own) = (ints(set, runs.cell, first), Heights(ints(set, runs.heights, first)));
            let (floor_mm, is_used) = (look_up(floor_mm, ints(set, runs.coarse, first)), cell.simd_ne(unused));
            let (low_mm, high_mm) = (own.low_mm() - floor_mm, own.high_mm() - floor_mm);
            let is_in_the_way = low_mm.simd_ge(sunken_mm) & high_mm.simd_le(roof_mm) & is_used;
            self.in_the_way.push(is_in_the_way.to_bitmask() as u16);

            let returns = ints(set, runs.first, first + 1) - ints(set, runs.first, first);
            let sums_mm = ints(set, runs.sum_mm, first);
            let sum_mm = (sums_mm - sums_mm.shift_elements_right::<1>(sum_before_mm)).to_array();
            sum_before_mm = sums_mm[LANES - 1];
            let (lowest, highest) = (ones << band_of(low_mm, bands_per_mm), ones << band_of(high_mm, bands_per_mm));
            let bands = returns.simd_gt(2).select(highest | (highest - lowest), highest | lowest).to_array();
            let (cells, heights, returns) = (cell.to_array(), own.0.to_array(), returns.to_array());
            for lane in set_bits(is_in_the_way.to_bitmask()).map(|lane| lane % LANES) {
                let run =
                    Tally { heights: heights[lane], sum_mm: sum_mm[lane], returns: returns[lane], bands: bands[lane] };
                tallies[place_of(&mut places[cells[lane] as usize], &mut used)].add(set, run);
            }

            let is_overhead = low_mm.simd_gt(roof_mm) & is_used;
            for lane in set_bits(is_overhead.to_bitmask()) {
                self.overhead.push(Outlier::new(cells[lane], low_mm[lane]));
            }
            for lane in set_bits((is_used & !is_in_the_way & !is_overhead).to_bitmask()) {
                for &z_mm in &z_mm[runs.points(first + lane)] {
                    match i32::from(z_mm) - floor_mm[lane] {
                        above_mm if above_mm > roof_mm => self.overhead.push(Outlier::new(cells[lane], above_mm)),
                        above_mm if above_mm < sunken_mm => self.sunken.push(Outlier::new(cells[lane], above_mm)),
                        above_mm => {
                            let bands = 1 << ((above_mm as f32 * bands_per_mm) as i32).clamp(0, BANDS - 1);
                            let point = Tally { heights: pack(z_mm, z_mm), sum_mm: z_mm.into(), returns: 1, bands };
                            tallies[place_of(&mut places[cells[lane] as usize], &mut used)].add(set, point);
                        }
                    }
                }
            }
        }
        self.overhead.iter().for_each(|run| self.seen[run.cell as usize] = seen::OVERHEAD);
    }

    #[inline(always)]
    fn list_hit<S: Set>(&mut self, set: S, most: usize) {
        self.hit.restart(most);
        for (first, &places) in (0..).step_by(LANES).zip(self.heights.as_chunks::<LANES>().0) {
            let places = Ints::load_array(set, places);
            self.hit.add([counting(set, first), places], places.simd_ne(NO_HEIGHTS));
        }
    }

    #[inline(always)]
    fn judge<S: Set>(&mut self, set: S, ground: &GroundModel, lattice: &Lattice, limits: &Limits) {
        let ([cells, places], lean_m) = (self.hit.padded(), lattice.lean() * lattice.cell_m);
        let slack_m = [lean_m, COARSE_SLACK_M + lean_m * COARSE_CELLS as f32];
        let obstacle_mm = small_integer(limits.obstacle_m * 1000.0);
        self.found.clear();
        for first in (0..self.hit.count()).step_by(LANES) {
            let (len, mut tallies, mut heights) =
                (LANES.min(self.hit.count() - first), [Tally::EMPTY; LANES], [0; LANES]);
            for ((tally, heights), &place) in tallies.iter_mut().zip(&mut heights).zip(&places[first..first + len]) {
                *tally = std::mem::replace(&mut self.tallies[place as usize], Tally::EMPTY);
                *heights = tally.heights;
            }
            let (cell, own) = (ints(set, cells, first), Heights(Ints::load_array(set, heights)));
            let (position, coarse) = lattice.centres_in_coarse_cells(cell);
            let (low_mm, top_mm, floor_mm) = (own.low_mm(), own.high_mm(), look_up(&ground.floor_mm, coarse));
            let (low_m, top_m) = (to_floats(low_mm) * 0.001, to_floats(top_mm) * 0.001);
            let (base_m, is_fine) = (ground.heights_at_m(position), cell.simd_lt(lattice.fine.cells() as i32));
            let slack_m = is_fine.select(Floats::splat(set, slack_m[0]), Floats::splat(set, slack_m[1]));

            let has_ground = (low_m - base_m).simd_lt(limits.obstacle_m + MODEL_ERROR_M);
            let is_obstacle = (top_mm - floor_mm.min(low_mm)).simd_ge(obstacle_mm)
                & (!has_ground | (top_m - low_m).simd_ge(slack_m + limits.obstacle_m));
            let foot_m = has_ground.select(low_m.min(base_m + MODEL_ERROR_M) + FOOT_M + slack_m, base_m);

            let flags =
                is_obstacle.select(Ints::splat(set, seen::OBSTACLE.into()), Ints::splat(set, seen::GROUND.into()));
            let judged = Heights::new(is_obstacle.select(rounded(foot_m * 1000.0), top_mm), top_mm).0.to_array();
            let [flags, floor_mm, base_mm] =
                [flags.to_array(), floor_mm.to_array(), rounded(base_m * 1000.0).to_array()];
            for (lane, &cell) in cells[first..first + len].iter().enumerate() {
                let (cell, lane) = (cell as usize, lane % LANES);
                self.seen[cell] |= flags[lane] as u8;
                self.heights[cell] = judged[lane];
                let is_obstacle = flags[lane] == i32::from(seen::OBSTACLE);
                self.found.push(Column::new(
                    cell,
                    tallies[lane],
                    is_obstacle,
                    floor_mm[lane] as i16,
                    base_mm[lane] as i16,
                ));
            }
        }
    }
}

/// A cell's place among the tallies. One that has none yet takes the next.
#[inline(always)]
fn place_of(place: &mut i32, used: &mut i32) -> usize {
    let is_new = *place == NO_HEIGHTS;
    *place = std::hint::select_unpredictable(is_new, *used, *place);
    *used += i32::from(is_new);
    *place as usize
}

#[inline(always)]
fn band_of<S: Set>(above_mm: Ints<S>, bands_per_mm: f32) -> Ints<S> {
    rounded((to_floats(above_mm) * bands_per_mm).floor().clamp(0.0, (BANDS - 1) as f32))
}
