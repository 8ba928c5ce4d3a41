//! Where the two grids, the vehicle and the sensor lie in the coordinates of one sweep's points.

use crate::cloud::Sweep;
use crate::geometry::lanes::*;
use crate::geometry::{GridWindow, Vec3};

/// Fine cells along the side of a coarse one.
pub const COARSE_CELLS: usize = 4;

/// Cells are numbered in one series: the fine grid's, the coarse grid's, and one for points that are not used.
#[derive(Clone, Copy, Debug)]
pub struct Lattice {
    pub fine: GridWindow,
    pub far: GridWindow,
    pub cell_m: f32,
    pub cells_per_m: f32,
    /// The low corner of the fine grid.
    pub corner_m: [f32; 2],
    /// How many fine cells the coarse grid starts before the fine one.
    pub margin: [i32; 2],
    pub sensor_m: [f32; 3],
    /// The body origin's height in the map's frame. The points' heights count from it.
    pub origin_z_m: f32,
    /// The unit vector along the body's x, on the level.
    pub heading: [f32; 2],
    /// The slope, along x and y, of the plane that the wheels stand on.
    pub tilt: [f32; 2],
}

impl Lattice {
    pub fn new(fine: GridWindow, far: GridWindow, sweep: &Sweep) -> Self {
        let up = sweep.frame_from_body.rotation * Vec3::z();
        let yaw_rad = sweep.frame_from_body.rotation.euler_angles().2 as f32;
        Self {
            fine,
            far,
            cell_m: fine.cell_m[0] as f32,
            cells_per_m: (1.0 / fine.cell_m[0]) as f32,
            corner_m: [0, 1].map(|axis| (fine.corner_m()[axis] - sweep.origin_m[axis]) as f32),
            margin: [0, 1].map(|axis| (fine.first[axis] - far.first[axis] * COARSE_CELLS as i64) as i32),
            sensor_m: sweep.sensor_m(),
            origin_z_m: sweep.origin_m.z as f32,
            heading: [yaw_rad.cos(), yaw_rad.sin()],
            tilt: [0, 1].map(|axis| (-up[axis] / up.z.max(0.5)) as f32),
        }
    }

    pub fn unused_cell(&self) -> usize {
        self.fine.cells() + self.far.cells()
    }

    /// A position in fine cells from the fine grid's corner.
    #[inline(always)]
    pub fn in_cells(&self, [x, y]: [f32; 2]) -> [f32; 2] {
        [(x - self.corner_m[0]) * self.cells_per_m, (y - self.corner_m[1]) * self.cells_per_m]
    }

    #[inline(always)]
    pub fn in_metres(&self, [column, row]: [f32; 2]) -> [f32; 2] {
        [self.corner_m[0] + column * self.cell_m, self.corner_m[1] + row * self.cell_m]
    }

    #[inline(always)]
    pub fn fine_cell(&self, position_m: [f32; 2]) -> Option<usize> {
        let ([column, row], [columns, rows]) = (self.in_cells(position_m), self.fine.size);
        let is_inside = column >= 0.0 && row >= 0.0 && column < columns as f32 && row < rows as f32;
        is_inside.then(|| row as u32 as usize * columns + column as u32 as usize)
    }

    /// A position in coarse cells from the coarse grid's corner.
    #[inline(always)]
    pub fn in_coarse_cells(&self, position_m: [f32; 2]) -> [f32; 2] {
        let [column, row] = self.in_cells(position_m);
        [(column + self.margin[0] as f32) / COARSE_CELLS as f32, (row + self.margin[1] as f32) / COARSE_CELLS as f32]
    }

    /// The centres of cells of the one series, in coarse cells, and the coarse cells that they lie in.
    #[inline(always)]
    pub fn centres_in_coarse_cells<S: Set>(&self, cell: Ints<S>) -> ([Floats<S>; 2], Ints<S>) {
        let (fine_cells, far_columns) = (self.fine.cells() as i32, self.far.size[0] as f32);
        let is_fine = cell.simd_lt(fine_cells);
        let columns =
            is_fine.select(Floats::splat(cell.simd, self.fine.size[0] as f32), Floats::splat(cell.simd, far_columns));
        let place = to_floats(is_fine.select(cell, cell - fine_cells)) + 0.5;
        let row = (place / columns).floor();
        let mut centre = [place - row * columns, row + 0.5];
        for (cells, margin) in centre.iter_mut().zip(self.margin) {
            *cells = is_fine.select((*cells + margin as f32) * (1.0 / COARSE_CELLS as f32), *cells);
        }
        (centre, rounded(centre[1].floor() * far_columns + centre[0].floor()))
    }

    /// From the sensor, on the level.
    #[inline(always)]
    pub fn range_m(&self, [x, y]: [f32; 2]) -> f32 {
        ((x - self.sensor_m[0]).powi(2) + (y - self.sensor_m[1]).powi(2)).sqrt()
    }

    /// The centre of a fine cell.
    #[inline(always)]
    pub fn centre_m(&self, cell: usize) -> [f32; 2] {
        let (cell, columns) = (cell as u32, self.fine.size[0] as u32);
        self.in_metres([(cell % columns) as f32 + 0.5, (cell / columns) as f32 + 0.5])
    }

    /// The centre of the fine cell in a column and a row.
    #[inline(always)]
    pub fn centre_at_m(&self, [column, row]: [usize; 2]) -> [f32; 2] {
        self.in_metres([column as i32 as f32 + 0.5, row as i32 as f32 + 0.5])
    }

    /// The eight cells round a fine one, in order. At the grid's sides they wrap round, or lie outside it.
    #[inline(always)]
    pub fn neighbours(&self, cell: usize) -> [usize; 8] {
        let columns = self.fine.size[0] as isize;
        [-columns - 1, -columns, 1 - columns, -1, 1, columns - 1, columns, columns + 1]
            .map(|by| cell.wrapping_add_signed(by))
    }

    /// The block of the fine grid that holds the cell in a column and a row. A block is as large as a coarse cell.
    #[inline(always)]
    pub fn block_of(&self, [column, row]: [usize; 2]) -> usize {
        row / COARSE_CELLS * (self.fine.size[0] / COARSE_CELLS) + column / COARSE_CELLS
    }

    /// The centre and the side of any cell of the one series.
    #[inline(always)]
    pub fn centre_and_side_m(&self, cell: usize) -> ([f32; 2], f32) {
        let Some(coarse) = cell.checked_sub(self.fine.cells()) else { return (self.centre_m(cell), self.cell_m) };
        let place = [coarse % self.far.size[0], coarse / self.far.size[0]];
        let cells = [0, 1].map(|axis| (place[axis] as f32 + 0.5) * COARSE_CELLS as f32 - self.margin[axis] as f32);
        (self.in_metres(cells), self.cell_m * COARSE_CELLS as f32)
    }

    /// How far an offset goes ahead of the vehicle and to its left, on the level.
    #[inline(always)]
    pub fn ahead_and_left_m(&self, [x, y]: [f32; 2]) -> [f32; 2] {
        let [cos, sin] = self.heading;
        [x * cos + y * sin, y * cos - x * sin]
    }

    /// The place that is so far ahead of the body origin and to its left.
    #[inline(always)]
    pub fn place_m(&self, [ahead_m, left_m]: [f32; 2]) -> [f32; 2] {
        let [cos, sin] = self.heading;
        [ahead_m * cos - left_m * sin, ahead_m * sin + left_m * cos]
    }

    /// The most that the wheels' plane rises across a square of side 1.
    pub fn lean(&self) -> f32 {
        self.tilt[0].abs() + self.tilt[1].abs()
    }
}
