//! Finds the ramps that leave the road's surface: driveways, side streets on a hill and the like.
//!
//! Seen by a few scan lines, the foot of a ramp looks like a curb. But a ramp goes on rising, smoothly and with nothing
//! in the way, to well above any curb.

use std::ops::Range;

use super::blocks::Blocks;
use super::comparison::Comparison;
use crate::geometry::lanes::*;
use crate::geometry::{Simd, vectorised};
use crate::terrain::limits::Limits;
use crate::terrain::plane::{Plane, PlaneSums};

/// A ramp is looked for in a block that is this far off the road's plane, at most this far from the ground before it, if
/// at least this share of that is road.
const FOOT_M: Range<f32> = 0.02..0.25;
const FOOT_GAP_M: f32 = 3.5;
const FOOT_ROAD_SHARE: f32 = 0.3;
/// It is at least this much steeper than the road.
const LEAST_SLOPE: f32 = 0.03;
/// Within the first length it climbs by so much and gets so far from the road's plane. It is clear for the second.
const CLIMB_LENGTH_M: f32 = 2.4;
const CLIMB_M: f32 = 0.08;
const TOP_M: f32 = 0.22;
const CLEAR_LENGTH_M: f32 = 3.2;
/// From its top it is followed into the blocks that lie ahead by over this share of their side.
const ONWARD_SHARE: f32 = 0.6;
/// Ground is smooth if its RMS distance from a plane is within the vehicle's step and this.
const UNEVENNESS_M: f32 = 0.012;
const LEAST_PATCH_CELLS: f32 = 8.0;
const RIDGE_M2: f32 = 0.02;

/// What is known of a block. It is worked out only when asked for.
#[derive(Clone, Copy, Default)]
struct Note {
    /// The outer option is whether it has been worked out.
    patch: Option<Option<Patch>>,
    is_ramp: bool,
}

/// The plane through a block and the eight round it.
#[derive(Clone, Copy)]
struct Patch {
    plane: Plane,
    rms_m: f32,
}

pub struct Ramps {
    notes: Vec<Note>,
    pub found: Vec<u32>,
    /// The blocks from which the way has yet to be followed, each with the direction in which its ramp leads.
    to_visit: Vec<(u32, [f32; 2])>,
    simd: Simd,
}

impl Ramps {
    pub fn new(blocks: usize) -> Self {
        let (found, to_visit) = (Vec::with_capacity(blocks), Vec::with_capacity(blocks));
        Self { notes: vec![Note::default(); blocks], found, to_visit, simd: Simd::detect() }
    }

    /// The blocks of the ramps, and of the smooth ground that they lead on to.
    pub fn find(&mut self, blocks: &Blocks, comparisons: &[Comparison], limits: &Limits, simd: Simd) -> &[u32] {
        self.notes.fill(Note::default());
        self.found.clear();
        self.simd = simd;
        for (foot, comparison) in comparisons.iter().enumerate() {
            if !comparison.is_road
                && FOOT_M.contains(&comparison.above_m.abs())
                && comparison.gap_m < FOOT_GAP_M
                && comparison.road_share_before > FOOT_ROAD_SHARE
            {
                self.climb_from(foot, blocks, comparisons, limits);
            }
        }
        while let Some((block, direction)) = self.to_visit.pop() {
            let [x, y] = blocks.centre_m(block as usize);
            for next in blocks.neighbours(block as usize) {
                let [next_x, next_y] = blocks.centre_m(next);
                // To go sideways would be to go along the sidewalk that the ramp crosses.
                let is_onward =
                    (next_x - x) * direction[0] + (next_y - y) * direction[1] > ONWARD_SHARE * blocks.side_m();
                let is_new = is_onward && !comparisons[next].is_road && !self.notes[next].is_ramp;
                if is_new && self.is_smooth(next, blocks, limits) && self.patch(next, blocks).is_some() {
                    self.add(next);
                    self.to_visit.push((next as u32, direction));
                }
            }
        }
        &self.found
    }

    fn add(&mut self, block: usize) -> bool {
        let is_new = !std::mem::replace(&mut self.notes[block].is_ramp, true);
        self.found.extend(is_new.then_some(block as u32));
        is_new
    }

    /// Follows the slope away from the road's surface, up or down, and keeps the way if it is a ramp.
    fn climb_from(&mut self, foot: usize, blocks: &Blocks, comparisons: &[Comparison], limits: &Limits) -> Option<()> {
        let (road, sign) = (comparisons[foot].plane, comparisons[foot].above_m.signum());
        self.is_smooth(foot, blocks, limits).then_some(())?;
        let slope = self.patch(foot, blocks)?.plane.slope;
        let away = [0, 1].map(|axis| sign * (slope[axis] - road.slope[axis]));
        let steepness = away[0].hypot(away[1]);
        (steepness > LEAST_SLOPE).then_some(())?;

        let length = (CLIMB_LENGTH_M / blocks.side_m()).round().max(2.0) as isize;
        let block_at = |steps: isize| {
            let [columns, rows] = away.map(|part| (part / steepness * steps as f32).round() as isize);
            foot.wrapping_add_signed(rows * blocks.columns() as isize + columns)
        };
        let onward = (CLEAR_LENGTH_M / blocks.side_m()).round() as isize;
        (-1..=length.max(onward)).all(|steps| self.is_smooth(block_at(steps), blocks, limits)).then_some(())?;
        let top = block_at(length);
        let mut above_the_road_m = |block: usize| {
            let at_m = blocks.centre_m(block);
            Some(sign * (self.patch(block, blocks)?.plane.height_at_m(at_m) - road.height_at_m(at_m)))
        };
        // A curb with a sloping sidewalk behind it gets much of its height at once.
        let (foot_m, top_m) = (above_the_road_m(foot)?, above_the_road_m(top)?);
        (top_m > TOP_M && top_m - foot_m > CLIMB_M).then_some(())?;

        for block in (-1..=length).map(block_at) {
            if self.add(block) && block == top {
                self.to_visit.push((block as u32, away.map(|part| part / steepness)));
            }
        }
        Some(())
    }

    fn is_smooth(&mut self, block: usize, blocks: &Blocks, limits: &Limits) -> bool {
        block < self.notes.len()
            && blocks.is_inside(block, 2)
            && !blocks.has_obstacle[block]
            && blocks.roughness(block).0 < limits.measured_step_m(0.0)
            && self.patch(block, blocks).is_none_or(|patch| patch.rms_m < limits.step_m + UNEVENNESS_M)
    }

    /// `None` if too little is measured there.
    fn patch(&mut self, block: usize, blocks: &Blocks) -> Option<Patch> {
        let simd = self.simd;
        *self.notes[block].patch.get_or_insert_with(|| vectorised!(simd, |set| Patch::fit(set, block, blocks)))
    }
}

impl Patch {
    #[inline(always)]
    fn fit<S: Set>(set: S, block: usize, blocks: &Blocks) -> Option<Self> {
        // The sums are taken about the block itself, since the residual is a small difference of them.
        let (centre_m, zero) = (blocks.centre_m(block), Floats::splat(set, 0.0));
        let (level_m, mut lanes) =
            (blocks.lattice.tilt[0] * centre_m[0] + blocks.lattice.tilt[1] * centre_m[1], [zero; 10]);
        for part in 0..9 {
            let [column, row] = [part % 3, part / 3];
            let [x, y] =
                blocks.places_m(set, [(column as f32 - 1.0) * blocks.side_m(), (row as f32 - 1.0) * blocks.side_m()]);
            let part = block + column + row * blocks.columns() - 1 - blocks.columns();
            let z = Floats::load_array(set, blocks.read(blocks.height_m, part)) - level_m;
            let (weight, z) = (z.is_nan().select(zero, zero + 1.0), z.is_nan().select(zero, z));
            let (x, y) = (x * weight, y * weight);
            for (sum, term) in lanes.iter_mut().zip([weight, x, y, z, x * x, x * y, y * y, x * z, y * z, z * z]) {
                *sum += term;
            }
        }
        let mut sums = PlaneSums::default();
        for (sum, lanes) in sums.0.iter_mut().zip(lanes) {
            *sum = lanes.reduce_sum();
        }
        let [count, .., xz, yz] = sums.0;
        if count < LEAST_PATCH_CELLS {
            return None;
        }
        let Plane { centre_m: [x, y, z], slope } = sums.fit(blocks.lattice.tilt, RIDGE_M2);
        let explained_m2 = z * z + slope[0] * (xz / count - x * z) + slope[1] * (yz / count - y * z);
        let plane = Plane { centre_m: [x + centre_m[0], y + centre_m[1], z + level_m], slope };
        Some(Self { plane, rms_m: (lanes[9].reduce_sum() / count - explained_m2).max(0.0).sqrt() })
    }
}
