//! Compares the ground in one block with the road that leads to it, and extends the road by what lies on it.

use super::blocks::{BLOCK_CELLS, Blocks};
use super::front::Prediction;
use crate::geometry::lanes::*;
use crate::terrain::limits::Limits;
use crate::terrain::plane::Plane;

/// Ground is on the road if it is above the plane by no more than the vehicle's step and these: the noise of a mean
/// height, a share of the range, and a share of the gap across which the plane was carried.
const NOISE_M: f32 = 0.004;
const RANGE_SHARE: f32 = 0.0003;
const GAP_SHARE: f32 = 0.018;
/// Together they stay under this, or a curb would pass for road.
const MOST_MARGIN_M: f32 = 0.045;
/// Off the road, the ground may bend across a gap by this share of the vehicle's steepest slope.
const CROSS_COUNTRY_BEND: f32 = 0.25;
/// A road's camber falls away from its plane, so ground may always be this much lower, besides those margins.
const CAMBER_M: f32 = 0.08;
/// A cell that is off the plane by this share of what is tolerated, above it or below, counts half in the next plane.
/// It may be the start of a sidewalk, and must not lead the road onto it.
const HALF_WEIGHT_OFFSETS: [f32; 2] = [0.7, 0.8];
/// The road's plane is carried under a sidewalk with this share of the weight of the cells there. With none, the first
/// of them that happened to fit would outweigh it.
const CARRIED_WEIGHT: f32 = 0.2;
/// So far into a sidewalk, ground that happens to meet the road's plane again is not the road.
const FARTHEST_REJOIN_M: f32 = 8.0;
/// So many measured cells in a block end a gap.
const CELLS_ENDING_A_GAP: f32 = 2.3;
/// How much the ground before a block counts in its share of road, beside the block's own.
const EARLIER_SHARE: f32 = 0.3;

/// A block whose ground is further from the plane than this, on average, is looked at for a bend.
const BEND_M: f32 = 0.02;
/// Where the road bends, this share of the road before the bend is kept.
const KEPT_AT_A_BEND: f32 = 0.45;
/// A bend is gentle if it is measured in so many of a block's cells, with no jump over this share of the vehicle's step.
const GENTLE_CELLS: usize = 12;
const GENTLE_STEP_SHARE: f32 = 0.7;
/// On the way down the share is less, since a drop casts a shadow, and bridging that makes it look like a slope.
const GENTLE_DROP_SHARE: f32 = 0.35;
/// It must also follow straight on from the road: from at least this share of it, across at most this gap.
const FOLLOWS_ROAD_SHARE: f32 = 0.6;
const FOLLOWS_GAP_M: f32 = 0.5;

const HIGHEST_BUMP_M: f32 = 0.12;
/// The plane may have followed the near side of a bump, and then be this much too steep across the gap behind it.
const BUMP_SLOPE: f32 = 0.06;
/// The vehicle's way ahead is this much wider than the vehicle, on either side.
const WAY_MARGIN_M: f32 = 1.0;

/// How the ground measured in one block compares with the road that leads to it.
#[derive(Clone, Copy)]
pub struct Comparison {
    /// The plane of that road.
    pub(super) plane: Plane,
    /// The mean height of the block's ground above the plane. It is NaN if none is measured.
    pub(super) above_m: f32,
    /// How far before the block ground was last measured, and the share of that which was road.
    pub(super) gap_m: f32,
    pub(super) road_share_before: f32,
    /// Whether most of its ground is road.
    pub(super) is_road: bool,
    /// Whether ground that is off the road here may yet prove to be a speed bump.
    pub may_be_a_bump: bool,
}

impl Comparison {
    pub const UNMEASURED: Self = Self {
        plane: Plane { centre_m: [0.0; 3], slope: [0.0; 2] },
        above_m: f32::NAN,
        gap_m: f32::INFINITY,
        road_share_before: 0.0,
        is_road: false,
        may_be_a_bump: false,
    };
}

/// Brings `road` forward through a block that has some measured ground. Also gives each cell's height above the road,
/// as a multiple of what is tolerated.
#[inline(always)]
pub fn compare<S: Set>(
    blocks: &Blocks,
    block: usize,
    height_m: Floats<S>,
    road: &mut Prediction,
    limits: &Limits,
) -> (Comparison, Floats<S>) {
    let (plane, centre_m, zero) = (road.plane(), blocks.centre_m(block), Floats::splat(height_m.simd, 0.0));
    let (is_measured, places_m) = (!height_m.is_nan(), blocks.places_m(height_m.simd, centre_m));
    let cells = is_measured.to_bitmask().count_ones() as f32;
    let mut above_m = height_m - plane.heights_at_m(places_m);
    let mut found = Comparison {
        plane,
        above_m: is_measured.select(above_m, zero).reduce_sum() / cells,
        gap_m: road.gap_m,
        road_share_before: road.road_share,
        ..Comparison::UNMEASURED
    };
    if found.above_m.abs() > BEND_M {
        if is_measured_gentle(blocks, block, &found, limits) {
            road.sums.scale(KEPT_AT_A_BEND);
            above_m *= 0.0;
        } else {
            found.may_be_a_bump = may_be_a_bump(blocks, block, &found, limits);
        }
    }

    let [up_m, down_m] = tolerances_m(road, blocks.lattice.range_m(centre_m), limits);
    let is_above = above_m.simd_gt(0.0);
    let mut offset = above_m / is_above.select(zero + up_m, zero + down_m);
    if limits.keeps_to_the_road && road.off_road_m > FARTHEST_REJOIN_M {
        offset = offset.abs().simd_le(1.0).select(zero - 1.01, offset);
    }
    // Off the road, any level may be driven on, and only the way from one to the next is barred.
    let is_road = if limits.keeps_to_the_road { offset.abs().simd_le(1.0) } else { is_measured };
    let road_cells = is_road.to_bitmask().count_ones() as f32;
    found.is_road = road_cells > cells / 2.0;
    if found.may_be_a_bump && !found.is_road {
        // Ground that cannot be judged yet is passed over like a gap.
        road.gap_m += blocks.side_m();
        return (found, offset);
    }

    note_ground(road, cells, road_cells, blocks.side_m());
    if road_cells > 0.0 {
        let [above, below] = HALF_WEIGHT_OFFSETS;
        let doubt = (offset * is_above.select(zero + 1.0 / above, zero + 1.0 / below)).abs().min(2.0);
        let weight = is_road.select((doubt * doubt * doubt * doubt + 1.0).recip(), zero);
        road.sums.add_lanes(places_m, is_road.select(height_m, zero), weight);
        road.slope = road.plane().slope;
    }
    (found, offset)
}

/// How far ground may be above the road's plane and below it.
#[inline(always)]
fn tolerances_m(road: &Prediction, range_m: f32, limits: &Limits) -> [f32; 2] {
    // A gap that follows a sidewalk is no reason to expect the road again.
    let bend = if limits.keeps_to_the_road { GAP_SHARE * road.road_share } else { CROSS_COUNTRY_BEND * limits.slope };
    let margin_m = NOISE_M + RANGE_SHARE * range_m + bend * road.gap_m;
    let margin_m = if limits.keeps_to_the_road { margin_m.min(MOST_MARGIN_M) } else { margin_m };
    [limits.step_m + margin_m, limits.step_m.max(CAMBER_M) + margin_m]
}

/// Takes in how many of a block's cells are measured, and how many of those are road.
#[inline(always)]
fn note_ground(road: &mut Prediction, cells: f32, road_cells: f32, side_m: f32) {
    let earlier = road.measured * EARLIER_SHARE;
    road.road_share = (road.road_share * earlier + road_cells) / (earlier + cells);
    road.measured += cells;
    road.gap_m *= (1.0 - cells / CELLS_ENDING_A_GAP).max(0.0);
    road.off_road_m = (road.off_road_m + side_m) * (1.0 - road_cells / cells);
    road.sums.scale((CARRIED_WEIGHT * (cells - road_cells) / road.sums.weight()).max(1.0));
}

/// Whether the ground was measured all the way from the road into this block, with no step, as over a speed bump. What
/// is measured overrules a curb that is only inferred.
#[inline(always)]
fn is_measured_gentle(blocks: &Blocks, block: usize, found: &Comparison, limits: &Limits) -> bool {
    let (roughness_m, cells) = blocks.roughness(block);
    if !limits.keeps_to_the_road {
        return cells >= BLOCK_CELLS / 2;
    }
    let gentle_m = limits.step_m * if found.above_m > 0.0 { GENTLE_STEP_SHARE } else { GENTLE_DROP_SHARE };
    found.road_share_before > FOLLOWS_ROAD_SHARE
        && found.gap_m < FOLLOWS_GAP_M
        && cells >= GENTLE_CELLS
        && roughness_m < gentle_m
        && blocks.neighbours(block)[..4].iter().all(|&neighbour| blocks.roughness(neighbour).0 < gentle_m)
}

/// A low rise across the vehicle's way, in which no step is measured, is a curb or a speed bump. Only a closer look
/// tells which.
#[inline(always)]
fn may_be_a_bump(blocks: &Blocks, block: usize, found: &Comparison, limits: &Limits) -> bool {
    let [ahead_m, left_m] = blocks.lattice.ahead_and_left_m(blocks.centre_m(block));
    ahead_m > limits.nose_m
        && left_m.abs() < limits.half_width_m + WAY_MARGIN_M
        && found.road_share_before > FOLLOWS_ROAD_SHARE
        && found.above_m.abs() < HIGHEST_BUMP_M + BUMP_SLOPE * found.gap_m
        && blocks.roughness(block).0 < limits.measured_step_m(0.0)
}
