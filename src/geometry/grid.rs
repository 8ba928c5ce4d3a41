//! Indexing for grids that roll with the vehicle.

/// Cells along the side of a tile. Windows move by whole tiles, so a tile always covers the same ground.
pub const TILE_CELLS: usize = 16;

/// The part of an endless grid that is held in memory. Layers over it are row-major, with x along a row.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct GridWindow {
    /// A cell's size along x and y.
    pub cell_m: [f64; 2],
    /// The endless grid's index of the first cell; cell 0 starts at the frame's origin.
    pub first: [i64; 2],
    /// Columns and rows.
    pub size: [usize; 2],
}

impl GridWindow {
    /// A window of whole tiles that reaches `range_m` from any point on which it is centred.
    pub fn covering(range_m: f64, cell_m: [f64; 2]) -> Self {
        let size = cell_m.map(|cell| ((2.0 * range_m / cell / TILE_CELLS as f64).ceil() as usize + 1) * TILE_CELLS);
        Self { cell_m, first: [0; 2], size }.centred_on([0.0; 2])
    }

    pub fn centred_on(self, centre_m: [f64; 2]) -> Self {
        let first = std::array::from_fn(|axis| {
            let tiles = (centre_m[axis] / self.cell_m[axis] - self.size[axis] as f64 / 2.0) / TILE_CELLS as f64;
            i64::from(tiles.round() as i32) * TILE_CELLS as i64
        });
        Self { first, ..self }
    }

    pub fn cells(&self) -> usize {
        self.size[0] * self.size[1]
    }

    /// The low corner of the first cell.
    pub fn corner_m(&self) -> [f64; 2] {
        [0, 1].map(|axis| self.first[axis] as f64 * self.cell_m[axis])
    }

    pub fn index_at(&self, position_m: [f64; 2]) -> Option<usize> {
        let along = |axis: usize| {
            let cell = (position_m[axis] / self.cell_m[axis]).floor() - self.first[axis] as f64;
            (0.0..self.size[axis] as f64).contains(&cell).then_some(cell as usize)
        };
        Some(along(1)? * self.size[0] + along(0)?)
    }

    pub fn centre_m(&self, index: usize) -> [f64; 2] {
        let cell = [index % self.size[0], index / self.size[0]];
        [0, 1].map(|axis| (self.first[axis] as f64 + cell[axis] as f64 + 0.5) * self.cell_m[axis])
    }

    /// Moves a layer that was laid out for `old` into this window, with `fresh` in the cells that are new.
    pub fn roll_from<T: Copy>(&self, old: &Self, layer: &mut [T], fresh: T) {
        let [columns, rows] = self.size.map(|cells| cells as i64);
        let [dx, dy] = [0, 1].map(|axis| self.first[axis] - old.first[axis]);
        if dx.abs() >= columns || dy.abs() >= rows {
            return layer.fill(fresh);
        }
        let shift = dy * columns + dx;
        let (len, by) = (layer.len(), shift.unsigned_abs() as usize);
        match shift {
            0 => return,
            1.. => layer.copy_within(by.., 0),
            _ => layer.copy_within(..len - by, by),
        }
        let new_columns = if dx > 0 { columns - dx..columns } else { 0..-dx };
        for (row, cells) in (0..).zip(layer.chunks_exact_mut(self.size[0])) {
            if (0..rows).contains(&(row + dy)) {
                cells[new_columns.start as usize..new_columns.end as usize].fill(fresh);
            } else {
                cells.fill(fresh);
            }
        }
    }
}

/// The 3 × 3 neighbourhoods of a layer as nine slices, row by row, for loops that vectorise. Their first entries are
/// around cell `columns + 1`, and the middle slice is the cells themselves. At the sides they wrap round.
#[inline(always)]
pub fn around<T>(layer: &[T], columns: usize) -> [&[T]; 9] {
    let len = layer.len() - 2 * columns - 2;
    let [a, b, c] = [layer, &layer[columns..], &layer[2 * columns..]];
    [
        &a[..len],
        &a[1..][..len],
        &a[2..][..len],
        &b[..len],
        &b[1..][..len],
        &b[2..][..len],
        &c[..len],
        &c[1..][..len],
        &c[2..][..len],
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_always_holds_its_range() {
        for step in -50..50 {
            let centre = [f64::from(step) * 0.37, 1e5 + f64::from(step) * 0.11];
            let window = GridWindow::covering(10.0, [0.2, 0.35]).centred_on(centre);
            for offset in [-9.999, 9.999] {
                assert!(window.index_at([centre[0] + offset, centre[1] + offset]).is_some());
            }
            assert_eq!(window.index_at([f64::NAN, centre[1]]), None);
        }
    }

    #[test]
    fn rolling_keeps_cells_over_their_ground_and_clears_the_rest() {
        let old = GridWindow::covering(30.0, [1.0; 2]);
        for centre in [[0.0, 0.0], [17.0, 0.0], [-20.0, 33.0], [40.0, -40.0], [-16.0, -16.0], [500.0, 0.0]] {
            let mut layer: Vec<_> = (0..old.cells()).map(Some).collect();
            let new = old.centred_on(centre);
            new.roll_from(&old, &mut layer, None);
            for (index, cell) in layer.iter().enumerate() {
                assert_eq!(*cell, old.index_at(new.centre_m(index)));
            }
        }
    }
}
