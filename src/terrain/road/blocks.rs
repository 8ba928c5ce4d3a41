//! The gathered heights, seen as square blocks of cells.

use crate::geometry::lanes::*;
use crate::terrain::segmentation::{COARSE_CELLS, Lattice};

/// A block fills one vector.
pub const BLOCK_CELLS: usize = COARSE_CELLS * COARSE_CELLS;
/// A beam that falls less steeply than this grazes the ground.
const GRAZING_SLOPE: f32 = 0.05;
/// Neighbouring cells within this of each other are level.
const LEVEL_M: f32 = 0.02;

/// What the road is found in. Blocks are numbered row by row, like cells.
#[derive(Clone, Copy)]
pub struct Blocks<'a> {
    pub lattice: &'a Lattice,
    /// From the body origin. It is NaN in the cells without measured ground.
    pub height_m: &'a [f32],
    /// As in [`Steps`](crate::terrain::steps::Steps).
    pub roughness_mm: &'a [i16],
    /// For each block.
    pub has_obstacle: &'a [bool],
}

impl Blocks<'_> {
    #[inline(always)]
    pub fn columns(&self) -> usize {
        self.lattice.fine.size[0] / COARSE_CELLS
    }

    #[inline(always)]
    pub fn side_m(&self) -> f32 {
        self.lattice.cell_m * COARSE_CELLS as f32
    }

    #[inline(always)]
    fn column_and_row(&self, block: usize) -> [usize; 2] {
        let (block, columns) = (block as u32, self.columns() as u32);
        [(block % columns) as usize, (block / columns) as usize]
    }

    /// Whether a block has at least `margin` others between it and each side of the grid.
    #[inline(always)]
    pub fn is_inside(&self, block: usize, margin: usize) -> bool {
        let ([column, row], inside) = (self.column_and_row(block), margin..self.columns().saturating_sub(margin));
        inside.contains(&column) && inside.contains(&row)
    }

    #[inline(always)]
    pub fn centre_m(&self, block: usize) -> [f32; 2] {
        let [column, row] = self.column_and_row(block);
        self.lattice.in_metres([(column as f32 + 0.5) * COARSE_CELLS as f32, (row as f32 + 0.5) * COARSE_CELLS as f32])
    }

    /// The x and the y of the centres of the cells of a block whose own centre is given.
    #[inline(always)]
    pub fn places_m<S: Set>(&self, set: S, [x, y]: [f32; 2]) -> [Floats<S>; 2] {
        let (place, cell_m) = (counting(set, 0), self.lattice.cell_m);
        [(to_floats(place & 3) - 1.5) * cell_m + x, (to_floats(place >> 2) - 1.5) * cell_m + y]
    }

    #[inline(always)]
    fn first_cell(&self, block: usize) -> usize {
        let [column, row] = self.column_and_row(block);
        (row * self.lattice.fine.size[0] + column) * COARSE_CELLS
    }

    /// The heights in a block, without those that may be on the face of a curb. A low beam draws a line along such a
    /// face, from its top to its foot, which would pass for a ramp. Unlike ground, that has nothing level beside it.
    #[inline(always)]
    pub fn ground_m<S: Set>(&self, set: S, block: usize, centre_m: [f32; 2]) -> Floats<S> {
        let (own_m, sensor_m) = (Floats::load_array(set, self.read(self.height_m, block)), self.lattice.sensor_m);
        let [x_m, y_m] = [(centre_m[0] - sensor_m[0]).abs(), (centre_m[1] - sensor_m[1]).abs()];
        if sensor_m[2] > GRAZING_SLOPE * x_m.max(y_m) {
            return own_m;
        }
        let (first, across) = (self.first_cell(block), if x_m > y_m { self.lattice.fine.size[0] } else { 1 });
        let left_m = Floats::load_array(set, self.read_from(self.height_m, first - across));
        let right_m = Floats::load_array(set, self.read_from(self.height_m, first + across));
        let is_ground = (left_m - own_m).abs().simd_lt(LEVEL_M) | (right_m - own_m).abs().simd_lt(LEVEL_M);
        is_ground.select(own_m, Floats::splat(set, f32::NAN))
    }

    /// A layer's values in the cells of a block.
    #[inline(always)]
    pub fn read<T: Copy + Default>(&self, layer: &[T], block: usize) -> [T; BLOCK_CELLS] {
        self.read_from(layer, self.first_cell(block))
    }

    #[inline(always)]
    fn read_from<T: Copy + Default>(&self, layer: &[T], first: usize) -> [T; BLOCK_CELLS] {
        let mut values = [T::default(); BLOCK_CELLS];
        for (row, values) in values.as_chunks_mut::<COARSE_CELLS>().0.iter_mut().enumerate() {
            values.copy_from_slice(&layer[first + row * self.lattice.fine.size[0]..][..COARSE_CELLS]);
        }
        values
    }

    #[inline(always)]
    pub fn write<T: Copy>(&self, layer: &mut [T], block: usize, values: &[T; BLOCK_CELLS]) {
        let first = self.first_cell(block);
        for (row, values) in values.as_chunks::<COARSE_CELLS>().0.iter().enumerate() {
            layer[first + row * self.lattice.fine.size[0]..][..COARSE_CELLS].copy_from_slice(values);
        }
    }

    /// The highest abrupt rise in a block, and the number of its cells in which that could be measured.
    #[inline(always)]
    pub fn roughness(&self, block: usize) -> (f32, usize) {
        let roughness_mm = self.read(self.roughness_mm, block);
        let (highest_mm, count) =
            (roughness_mm.iter().fold(0, |most, &mm| mm.max(most)), roughness_mm.iter().filter(|&&mm| mm >= 0).count());
        (f32::from(highest_mm) * 0.001, count)
    }

    /// The eight blocks round one that is not at a side: the four that share a side with it, then those at its corners.
    #[inline(always)]
    pub fn neighbours(&self, block: usize) -> [usize; 8] {
        let (below, above) = (block - self.columns(), block + self.columns());
        [block - 1, block + 1, below, above, below - 1, below + 1, above - 1, above + 1]
    }
}
