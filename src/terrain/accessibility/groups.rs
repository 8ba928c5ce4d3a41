//! Layers whose cells are held sixteen to a group along each row, so that a group's values load as vectors.

use crate::geometry::GridWindow;
use crate::geometry::lanes::*;

/// `N` values for each of a group's cells.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Group<const N: usize>(pub [[f32; LANES]; N]);

impl<const N: usize> Group<N> {
    pub const ZERO: Self = Self([[0.0; LANES]; N]);

    #[inline(always)]
    pub fn get<S: Set>(&self, set: S, value: usize) -> Floats<S> {
        Floats::load_array_ref(set, &self.0[value])
    }

    #[inline(always)]
    pub fn put<S: Set>(&mut self, value: usize, chosen: Mask<S>, new: Floats<S>) {
        self.0[value] = chosen.select(new, self.get(new.simd, value)).to_array();
    }
}

/// The window whose cells are the groups of another.
pub fn of_groups(cells: &GridWindow) -> GridWindow {
    GridWindow {
        first: [cells.first[0] / LANES as i64, cells.first[1]],
        size: [cells.size[0] / LANES, cells.size[1]],
        ..*cells
    }
}

/// A group with those before and after it in the layer. At a side of the grid, the cells that wrap round are not used.
#[derive(Clone, Copy)]
pub struct Strip<'a, T>([&'a T; 3]);

impl<'a, T> Strip<'a, T> {
    #[inline(always)]
    pub fn new(layer: &'a [T], group: usize) -> Self {
        Self([&layer[group.saturating_sub(1)], &layer[group], &layer[(group + 1).min(layer.len() - 1)]])
    }
}

impl<const N: usize> Strip<'_, Group<N>> {
    /// One value of the cells before the group's own, of its own, and of those after.
    #[inline(always)]
    pub fn get<S: Set>(&self, set: S, value: usize) -> [Floats<S>; 3] {
        let [before, own, after] = [self.0[0].get(set, value), self.0[1].get(set, value), self.0[2].get(set, value)];
        [before.slide::<{ LANES - 1 }>(own), own, own.slide::<1>(after)]
    }
}

impl Strip<'_, u16> {
    /// The same for a layer with a bit for each cell.
    #[inline(always)]
    pub fn get(&self) -> [u16; 3] {
        let [before, &own, after] = self.0;
        [own << 1 | before >> (LANES - 1), own, own >> 1 | after << (LANES - 1)]
    }
}

/// The eight neighbours of each cell of a group that is not in the first or the last row.
pub struct Around<'a, T>([Strip<'a, T>; 3]);

impl<'a, T> Around<'a, T> {
    #[inline(always)]
    pub fn new(layer: &'a [T], group: usize, row_groups: usize) -> Self {
        Self([Strip::new(layer, group - row_groups), Strip::new(layer, group), Strip::new(layer, group + row_groups)])
    }
}

impl<const N: usize> Around<'_, Group<N>> {
    #[inline(always)]
    pub fn get<S: Set>(&self, set: S, value: usize) -> [Floats<S>; 8] {
        eight([self.0[0].get(set, value), self.0[1].get(set, value), self.0[2].get(set, value)])
    }
}

impl Around<'_, u16> {
    #[inline(always)]
    pub fn get(&self) -> [u16; 8] {
        eight([self.0[0].get(), self.0[1].get(), self.0[2].get()])
    }

    /// The cells with any neighbour set.
    #[inline(always)]
    pub fn any(&self) -> u16 {
        self.get().into_iter().fold(0, |any, bits| any | bits)
    }
}

#[inline(always)]
fn eight<T: Copy>([below, own, above]: [[T; 3]; 3]) -> [T; 8] {
    [below[0], below[1], below[2], own[0], own[2], above[0], above[1], above[2]]
}

#[inline(always)]
pub fn mask<S: Set>(set: S, bits: u16) -> Mask<S> {
    Mask::from_bitmask(set, bits.into())
}

#[inline(always)]
pub fn masks<S: Set>(set: S, bits: [u16; 8]) -> [Mask<S>; 8] {
    let mut masks = [Mask::splat(set, false); 8];
    for (own, bits) in masks.iter_mut().zip(bits) {
        *own = mask(set, bits);
    }
    masks
}
