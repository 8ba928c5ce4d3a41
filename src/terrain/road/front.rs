//! What each block hands on to those after it, as the road is grown.

use crate::geometry::lanes::*;
use crate::terrain::plane::{Plane, PlaneSums};

/// The road counts for this share as much with each block that lies between.
const KEPT_PER_BLOCK: f32 = 0.35;
/// A plane keeps the slope of those before it where its cells spread over less than this variance. Across a gap that
/// grows by this share of the gap's square, since an error in the slope then does more harm.
const RIDGE_M2: f32 = 0.3;
const RIDGE_GAP_SHARE: f32 = 0.3;
/// The plane under the vehicle counts as so many cells in each block there.
const SEED_WEIGHT: f32 = 0.7;

/// What is known of the road on the way to a block.
pub struct Prediction {
    /// Of the road's cells, which count for less with each block that lies between.
    pub sums: PlaneSums,
    /// The slope of the planes fitted before, which holds where the sums are too narrow to give one.
    pub slope: [f32; 2],
    /// The number of cells of measured ground, road or not, counted in the same way.
    pub measured: f32,
    /// How far back that ground was measured.
    pub gap_m: f32,
    /// The share of it that was road.
    pub road_share: f32,
    /// How far the way has led over ground that is not road.
    pub off_road_m: f32,
}

impl Prediction {
    #[inline(always)]
    pub fn plane(&self) -> Plane {
        self.sums.fit(self.slope, RIDGE_M2 + RIDGE_GAP_SHARE * self.gap_m * self.gap_m)
    }
}

/// A [`Prediction`] in the lanes of one vector, so that several can be averaged at once. The sums come first. The slope
/// is multiplied by their weight, and the rest by the measured cells, so that each counts by its evidence.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Front([f32; LANES]);

const WEIGHT: usize = 0;
const SLOPE: usize = 9;
const MEASURED: usize = 11;
const GAP: usize = 12;
const ROAD_SHARE: usize = 13;
const OFF_ROAD: usize = 14;
/// This lane holds 1 once a block has been grown.
const GROWN: usize = 15;

/// Far from any road the weight is held at this, so that it does not sink to zero.
const LEAST_WEIGHT: f32 = 1e-6;
/// How much a block at a corner counts beside one at a side.
const CORNER_SHARE: f32 = 0.7;

impl From<&Prediction> for Front {
    #[inline(always)]
    fn from(road: &Prediction) -> Self {
        let ([weight, x, y, z, xx, xy, yy, xz, yz], [slope_x, slope_y]) = (road.sums.0, road.slope);
        let [slope_x, slope_y] = [slope_x * weight, slope_y * weight];
        let [gap_m, road_share, off_road_m] =
            [road.gap_m, road.road_share, road.off_road_m].map(|value| value * road.measured);
        Self([weight, x, y, z, xx, xy, yy, xz, yz, slope_x, slope_y, road.measured, gap_m, road_share, off_road_m, 1.0])
    }
}

impl Front {
    /// The road as it starts, at a place under the vehicle.
    #[inline(always)]
    pub fn seeded(seed: &Plane, at_m: [f32; 2]) -> Self {
        let mut sums = PlaneSums::default();
        sums.add(at_m, seed.height_at_m(at_m), SEED_WEIGHT);
        Self::from(&Prediction {
            sums,
            slope: seed.slope,
            measured: SEED_WEIGHT,
            gap_m: 0.0,
            road_share: 1.0,
            off_road_m: 0.0,
        })
    }

    /// The mean of those of a block's neighbours that have been grown: four at its sides, then four at its corners.
    #[inline(always)]
    pub fn merged<S: Set>(set: S, fronts: &[Self], neighbours: [usize; 8]) -> Option<Self> {
        let (mut sides, mut corners) = (Floats::splat(set, 0.0), Floats::splat(set, 0.0));
        for place in 0..4 {
            sides += Floats::load_array(set, fronts[neighbours[place]].0);
            corners += Floats::load_array(set, fronts[neighbours[place + 4]].0);
        }
        let sum = sides + corners * CORNER_SHARE;
        let kept = if sum[WEIGHT] > LEAST_WEIGHT { KEPT_PER_BLOCK } else { 1.0 };
        let is_weighted = counting(set, 0).simd_lt(GROWN as i32);
        (sum[GROWN] > 0.0).then_some(Self((is_weighted.select(sum * kept, sum) * (1.0 / sum[GROWN])).to_array()))
    }

    #[inline(always)]
    pub fn across_a_gap<S: Set>(self, set: S, gap_m: f32) -> Self {
        let lanes = Floats::load_array(set, self.0);
        Self(counting(set, 0).simd_eq(GAP as i32).select(lanes + gap_m * self.0[MEASURED], lanes).to_array())
    }

    #[inline(always)]
    pub fn is_grown(&self) -> bool {
        self.0[GROWN] > 0.0
    }

    #[inline(always)]
    pub fn is_road_by_more_than(&self, share: f32) -> bool {
        self.0[ROAD_SHARE] > share * self.0[MEASURED]
    }

    /// For one that has been grown.
    #[inline(always)]
    pub fn prediction(&self) -> Prediction {
        let ([sums @ .., _, _, _, _, _, _, _], per_weight) = (self.0, 1.0 / self.0[WEIGHT]);
        Prediction {
            sums: PlaneSums(sums),
            slope: [self.0[SLOPE] * per_weight, self.0[SLOPE + 1] * per_weight],
            measured: self.0[MEASURED],
            gap_m: self.0[GAP] / self.0[MEASURED],
            road_share: self.0[ROAD_SHARE] / self.0[MEASURED],
            off_road_m: self.0[OFF_ROAD] / self.0[MEASURED],
        }
    }
}
