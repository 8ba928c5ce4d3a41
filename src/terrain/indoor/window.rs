//! The bay window: three upright panels, whose cells hold how far the nearest surface stands out toward the vehicle.
//!
//! It is drawn afresh from what is held in `odom`, so motion leaves no error or gap in it.

use std::f64::consts::FRAC_PI_2;

use super::IndoorSettings;
use super::columns::{Bounds, Columns};
use crate::geometry::{Affine, Pose, Rotation, TILE_CELLS, Vec3, pose_from};
use crate::protocol::{Class, Frame, Grid, Layer};

/// A surface up to this far behind a panel is shown, with a negative value.
const BEHIND_M: f32 = 0.5;

struct Panel {
    /// Its x runs to the right as the vehicle sees it, y up, and z toward the vehicle.
    body_from_panel: Pose,
    /// NaN where there is no surface.
    stands_out_m: Vec<f32>,
}

pub struct Window {
    /// Left, middle and right.
    panels: [Panel; 3],
    size: [usize; 2],
    cell_m: f32,
    tile: Grid,
}

impl Window {
    pub fn new(settings: &IndoorSettings) -> Self {
        let cell_m = settings.local_cell_m;
        let size = settings.window_size_m.map(|size_m| (size_m / cell_m).round().max(1.0) as usize);
        let [width_m, height_m] = size.map(|cells| cells as f64 * cell_m);
        let panel = |side: f64| {
            let turn =
                Rotation::from_euler_angles(FRAC_PI_2, 0.0, side * settings.window_fold_deg.to_radians() - FRAC_PI_2);
            let hinge_m = Vec3::new(settings.window_ahead_m, width_m / 2.0, settings.window_up_m - height_m / 2.0);
            let shift_m = if side > 0.0 { turn * Vec3::x() * -width_m } else { Vec3::y() * side * width_m };
            Panel {
                body_from_panel: pose_from(hinge_m + shift_m, turn),
                stands_out_m: vec![f32::NAN; size[0] * size[1]],
            }
        };
        let tile = Grid { layer: Layer::Window, frame: Frame::Body, cell_m: [cell_m as f32; 2], ..Grid::default() };
        Self { panels: [1.0, 0.0, -1.0].map(panel), size, cell_m: cell_m as f32, tile }
    }

    /// How far from the body origin it shows anything.
    pub fn reach_m(&self) -> f64 {
        let width_m = self.size[0] as f64 * f64::from(self.cell_m);
        let corner_m = |panel: &Panel, x| {
            panel.body_from_panel.transform_point(&[x, 0.0, (-BEHIND_M).into()].into()).xy().coords.norm()
        };
        self.panels.iter().flat_map(|panel| [0.0, width_m].map(|x| corner_m(panel, x))).fold(0.0, f64::max)
    }

    pub fn tiles(&self) -> usize {
        3 * self.size[0].div_ceil(TILE_CELLS) * self.size[1].div_ceil(TILE_CELLS)
    }

    pub fn draw(&mut self, columns: &Columns, frame_from_body: &Pose) {
        let [x, y] = columns.window.corner_m();
        let views = self.panels.each_mut().map(|panel| {
            panel.stands_out_m.fill(f32::NAN);
            let panel_from_body = panel.body_from_panel.inverse();
            let panel_from_local =
                Affine::new(&(panel_from_body * frame_from_body.inverse() * Pose::translation(x, y, 0.0)));
            (panel_from_local, -BEHIND_M..panel_from_body.translation.z as f32)
        });
        for (bounds, _) in (0..columns.window.cells()).flat_map(|cell| columns.boxes(cell)) {
            for (panel, (panel_from_local, depth_m)) in self.panels.iter_mut().zip(&views) {
                let [low_m, high_m] = seen_from(panel_from_local, &bounds);
                if !depth_m.contains(&high_m[2]) {
                    continue;
                }
                let [across, up] = [0, 1].map(|axis| {
                    let end = ((high_m[axis] / self.cell_m + 1.0) as usize).min(self.size[axis]);
                    ((low_m[axis] / self.cell_m) as usize).min(end)..end
                });
                for row in up {
                    for value_m in &mut panel.stands_out_m[row * self.size[0]..][across.clone()] {
                        *value_m = value_m.max(high_m[2]);
                    }
                }
            }
        }
    }

    /// Gives every tile, the empty ones too.
    pub fn cut(&mut self, mut emit: impl FnMut(&Grid)) {
        let (parts, [columns, rows]) = (self.tiles() as u16, self.size);
        let tile = &mut self.tile;
        (tile.update, tile.part, tile.parts) = (tile.update.wrapping_add(1), 0, parts);
        for Panel { body_from_panel, stands_out_m } in &self.panels {
            tile.orientation = body_from_panel.rotation.coords.cast::<f32>().into();
            for (row, column) in (0..rows)
                .step_by(TILE_CELLS)
                .flat_map(|row| (0..columns).step_by(TILE_CELLS).map(move |column| (row, column)))
            {
                let [x, y] = [column, row].map(|cells| cells as f64 * f64::from(self.cell_m));
                tile.origin_m = body_from_panel.transform_point(&[x, y, 0.0].into()).into();
                let (wide, high) = (TILE_CELLS.min(columns - column), TILE_CELLS.min(rows - row));
                (tile.columns, tile.rows) = (wide as u8, high as u8);
                let values_m = (row..row + high).flat_map(|row| &stands_out_m[row * columns + column..][..wide]);
                tile.class.clear();
                tile.class.extend(
                    values_m
                        .clone()
                        .map(|value_m| if value_m.is_nan() { Class::Unknown } else { Class::Obstacle } as u8),
                );
                tile.height_mm.clear();
                tile.height_mm.extend(
                    values_m.map(
                        |value_m| if value_m.is_nan() { Grid::NO_HEIGHT } else { (value_m * 1000.0).round() as i16 },
                    ),
                );
                tile.accessibility.resize(wide * high, Grid::NO_ACCESSIBILITY);
                emit(tile);
                tile.part += 1;
            }
        }
    }
}

/// The box round a box, in other axes.
fn seen_from(new_from_old: &Affine, [low, high]: &Bounds) -> Bounds {
    let centre = new_from_old.apply([0, 1, 2].map(|axis| low[axis].midpoint(high[axis])));
    let reach =
        new_from_old.0.map(|row| (0..3).map(|axis| row[axis].abs() * (high[axis] - low[axis]) / 2.0).sum::<f32>());
    [-1.0, 1.0].map(|sign| [0, 1, 2].map(|axis| centre[axis] + sign * reach[axis]))
}
