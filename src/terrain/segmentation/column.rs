//! What one sweep found in one cell. Heights count from the body origin.

use super::heights::{NO_HEIGHTS, join, unpack};
use crate::geometry::lanes::Set;

/// The sums of some returns.
#[derive(Clone, Copy)]
pub struct Tally {
    /// As [`Heights`](super::heights::Heights).
    pub heights: i32,
    pub sum_mm: i32,
    pub returns: i32,
    /// A bit for each band of heights with returns, from the floor of the coarse cell up.
    pub bands: i32,
}

impl Tally {
    pub const EMPTY: Self = Self { heights: NO_HEIGHTS, sum_mm: 0, returns: 0, bands: 0 };

    #[inline(always)]
    pub fn add<S: Set>(&mut self, set: S, other: Self) {
        self.heights = join(set, self.heights, other.heights);
        self.sum_mm = self.sum_mm.wrapping_add(other.sum_mm);
        self.returns = self.returns.wrapping_add(other.returns);
        self.bands |= other.bands;
    }
}

/// A cell that has returns in the vehicle's way.
#[derive(Clone, Copy)]
pub struct Column {
    tally: Tally,
    cell: u32,
    floor_mm: i16,
    base_mm: i16,
    pub is_obstacle: bool,
}

#[inline(always)]
fn metres(mm: i16) -> f32 {
    f32::from(mm) * 0.001
}

impl Column {
    #[inline(always)]
    pub fn new(cell: usize, tally: Tally, is_obstacle: bool, floor_mm: i16, base_mm: i16) -> Self {
        Self { tally, cell: cell as u32, floor_mm, base_mm, is_obstacle }
    }

    /// In the lattice's one series.
    #[inline(always)]
    pub fn cell(&self) -> usize {
        self.cell as usize
    }

    #[inline(always)]
    pub fn returns(&self) -> u32 {
        self.tally.returns as u32
    }

    #[inline(always)]
    pub fn low_m(&self) -> f32 {
        metres(unpack(self.tally.heights)[0])
    }

    #[inline(always)]
    pub fn high_m(&self) -> f32 {
        metres(unpack(self.tally.heights)[1])
    }

    /// The sum wraps in a cell with tens of thousands of returns, so the mean is held between the extremes.
    #[inline(always)]
    pub fn mean_m(&self) -> f32 {
        (self.tally.sum_mm as f32 * 0.001 / self.tally.returns as f32).min(self.high_m()).max(self.low_m())
    }

    /// The lowest ground in the coarse cell.
    #[inline(always)]
    pub fn floor_m(&self) -> f32 {
        metres(self.floor_mm)
    }

    /// The ground model's height at this cell.
    #[inline(always)]
    pub fn base_m(&self) -> f32 {
        metres(self.base_mm)
    }

    /// The middle of its returns if they are ground, and the ground model's height under an obstacle.
    #[inline(always)]
    pub fn ground_m(&self) -> f32 {
        if self.is_obstacle { self.base_m() } else { (self.low_m() + self.high_m()) / 2.0 }
    }

    /// A bit for each band of heights with returns, from [`Self::floor_m`] up.
    #[inline(always)]
    pub fn bands(&self) -> u32 {
        self.tally.bands as u32
    }

    /// About how many of its returns are `above_m` or more over the floor, given that the highest is. Where some are
    /// lower, it is how many returns at the top would lift the mean to where it is.
    #[inline(always)]
    pub fn returns_above(&self, above_m: f32) -> u32 {
        if self.low_m() >= self.floor_m() + above_m {
            return self.returns();
        }
        let share = (self.mean_m() - self.low_m()) / (self.high_m() - self.low_m());
        ((share * self.tally.returns as f32 + 0.5) as u32).max(1)
    }
}

/// A return from far below the ground, or a run of them from above the vehicle's roof.
#[derive(Clone, Copy)]
pub struct Outlier {
    pub cell: u32,
    /// Its height above the floor of the coarse cell, which is negative for one below.
    pub above_m: f32,
}

impl Outlier {
    #[inline(always)]
    pub fn new(cell: i32, above_mm: i32) -> Self {
        Self { cell: cell as u32, above_m: above_mm as f32 * 0.001 }
    }
}
