//! The terrain grid as consumers see it, and its cutting into tiles.

use crate::geometry::{GridWindow, Pose, Stamp, TILE_CELLS};
use crate::protocol::{Class, Frame, Grid, Layer};

/// How [`Grid::accessibility`] writes an accessibility of 1.
pub const FULL_ACCESSIBILITY: f32 = 254.0;

/// A level grid. The layers are laid out as [`GridWindow`] says.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TerrainGrid {
    /// The time of the newest data in it.
    pub time: Stamp,
    pub frame: Frame,
    /// Where the vehicle was then.
    pub frame_from_body: Pose,
    pub window: GridWindow,
    pub class: Vec<Class>,
    /// As in [`Grid::accessibility`].
    pub accessibility: Vec<u8>,
    /// The ground's z in the frame; NaN where it is not known.
    pub height_m: Vec<f32>,
}

impl TerrainGrid {
    pub fn unknown(window: GridWindow) -> Self {
        Self {
            window,
            class: vec![Class::Unknown; window.cells()],
            accessibility: vec![Grid::NO_ACCESSIBILITY; window.cells()],
            height_m: vec![f32::NAN; window.cells()],
            ..Self::default()
        }
    }

    /// Copies another grid into this one's buffers.
    pub fn copy_from(&mut self, other: &Self) {
        (self.time, self.frame, self.frame_from_body) = (other.time, other.frame, other.frame_from_body);
        self.window = other.window;
        self.class.clone_from(&other.class);
        self.accessibility.clone_from(&other.accessibility);
        self.height_m.clone_from(&other.height_m);
    }

    /// The cells of each row of the tile whose first cell is `first`.
    fn tile_rows(&self, first: usize) -> impl Iterator<Item = std::ops::Range<usize>> {
        (0..TILE_CELLS).map(move |row| first + row * self.window.size[0]).map(|start| start..start + TILE_CELLS)
    }
}

/// Cuts grids into messages, in buffers that it keeps.
pub struct Tiler {
    tile: Grid,
    /// Each tile's distance from the vehicle in centimetres, and its first cell.
    order: Vec<(u32, usize)>,
}

impl Tiler {
    pub fn new(layer: Layer, window: &GridWindow) -> Self {
        let side = TILE_CELLS as u8;
        let tile = Grid { layer, columns: side, rows: side, orientation: [0.0, 0.0, 0.0, 1.0], ..Grid::default() };
        Self { tile, order: Vec::with_capacity(window.cells() / TILE_CELLS.pow(2)) }
    }

    /// Gives the tiles that hold anything, those nearest the vehicle first. There is always at least one, so that
    /// an empty map replaces the one before it.
    pub fn cut(&mut self, grid: &TerrainGrid, mut emit: impl FnMut(&Grid)) {
        let (window, body) = (&grid.window, grid.frame_from_body.translation);
        let [columns, rows] = window.size;
        self.order.clear();
        for row in (0..rows).step_by(TILE_CELLS) {
            for first in (row * columns..(row + 1) * columns).step_by(TILE_CELLS) {
                if grid.tile_rows(first).any(|cells| grid.class[cells] != [Class::Unknown; TILE_CELLS]) {
                    let [x, y] = window.centre_m(first + TILE_CELLS / 2 * (columns + 1));
                    self.order.push((((x - body.x).hypot(y - body.y) * 100.0) as u32, first));
                }
            }
        }
        if self.order.is_empty() {
            self.order.push((0, 0));
        }
        self.order.sort_unstable();

        let tile = &mut self.tile;
        (tile.update, tile.parts) = (tile.update.wrapping_add(1), self.order.len() as u16);
        (tile.frame, tile.cell_m) = (grid.frame, window.cell_m.map(|size| size as f32));
        for (part, &(_, first)) in (0..).zip(&self.order) {
            let [x, y] = window.centre_m(first);
            (tile.part, tile.origin_m) = (part, [x - window.cell_m[0] / 2.0, y - window.cell_m[1] / 2.0, body.z]);
            tile.class.clear();
            tile.accessibility.clear();
            tile.height_mm.clear();
            for cells in grid.tile_rows(first) {
                tile.class.extend(grid.class[cells.clone()].iter().map(|&class| class as u8));
                tile.accessibility.extend_from_slice(&grid.accessibility[cells.clone()]);
                tile.height_mm.extend(grid.height_m[cells].iter().map(|z_m| {
                    let mm = (z_m - body.z as f32) * 1000.0;
                    if mm.abs() < 32_767.0 { (mm + 0.5f32.copysign(mm)) as i16 } else { Grid::NO_HEIGHT }
                }));
            }
            emit(tile);
        }
    }
}
