//! The lowest and the highest of some points, in millimetres, packed so that one instruction joins two such pairs.

use fearless_simd::{i16x8, i16x32, i32x4};

use crate::geometry::lanes::*;

/// In each lane, the lowest in the low half and minus the highest in the high half.
#[derive(Clone, Copy)]
pub struct Heights<S: Set>(pub Ints<S>);

/// Those of no points at all.
pub const NO_HEIGHTS: i32 = 0x7FFF_7FFF;

impl<S: Set> Heights<S> {
    #[inline(always)]
    pub fn new(low_mm: Ints<S>, high_mm: Ints<S>) -> Self {
        Self(low_mm & 0xFFFF | -high_mm << 16)
    }

    /// For each point, those of its run up to it. `starts` has a bit for each lane in which a run starts.
    #[inline(always)]
    pub fn so_far(z_mm: Ints<S>, starts: u64) -> Self {
        let (own, by_1) = (Self::new(z_mm, z_mm), !starts);
        let by_2 = by_1 & by_1 << 1;
        let by_4 = by_2 & by_2 << 2;
        own.reach_back::<1>(by_1).reach_back::<2>(by_2).reach_back::<4>(by_4).reach_back::<8>(by_4 & by_4 << 4)
    }

    /// Joins the chosen lanes with those so many places before them.
    #[inline(always)]
    fn reach_back<const PLACES: usize>(self, chosen: u64) -> Self {
        let earlier: i16x32<S> = self.0.rotate_elements_right::<PLACES>().bitcast();
        Self(
            Mask::from_bitmask(self.0.simd, chosen)
                .select(earlier.min(self.0.bitcast::<i16x32<S>>()).bitcast(), self.0),
        )
    }

    #[inline(always)]
    pub fn low_mm(self) -> Ints<S> {
        self.0 << 16 >> 16
    }

    #[inline(always)]
    pub fn high_mm(self) -> Ints<S> {
        -(self.0 >> 16)
    }
}

/// One lane of [`Heights`].
#[inline(always)]
pub fn pack(low_mm: i16, high_mm: i16) -> i32 {
    i32::from(low_mm as u16) | -i32::from(high_mm) << 16
}

#[inline(always)]
pub fn unpack(heights: i32) -> [i16; 2] {
    [heights as i16, -(heights >> 16) as i16]
}

#[inline(always)]
pub fn join<S: Set>(set: S, one: i32, other: i32) -> i32 {
    let (one, other): (i16x8<S>, i16x8<S>) = (i32x4::splat(set, one).bitcast(), i32x4::splat(set, other).bitcast());
    one.min(other).bitcast::<i32x4<S>>()[0]
}
