//! Makes the terrain grid from sweeps.

use super::{TerrainGrid, TerrainSettings};
use crate::cloud::Sweep;
use crate::geometry::{GridWindow, Vehicle};
use crate::protocol::{Class, Frame};

pub struct Terrain {
    vehicle: Vehicle,
    grid: TerrainGrid,
    lowest_m: Vec<f32>,
}

impl Terrain {
    pub fn new(settings: &TerrainSettings, vehicle: &Vehicle) -> Self {
        let window = GridWindow::covering(settings.range_m, [settings.cell_m; 2]);
        Self { vehicle: vehicle.clone(), grid: TerrainGrid::unknown(window), lowest_m: vec![0.0; window.cells()] }
    }

    /// Takes the settings that can change while running.
    pub fn retune(&mut self, _settings: &TerrainSettings, vehicle: &Vehicle) {
        self.vehicle = vehicle.clone();
    }

    pub fn grid(&self) -> &TerrainGrid {
        &self.grid
    }

    fn cell_of(&self, sweep: &Sweep, point: usize) -> Option<(usize, f32)> {
        let [x, y, z] = sweep.points.xyz(point);
        let cell = self.grid.window.index_at([sweep.origin_m.x + f64::from(x), sweep.origin_m.y + f64::from(y)]);
        cell.zip(z.is_finite().then_some(z))
    }

    pub fn update(&mut self, sweep: &Sweep) {
        let (old, grid) = (self.grid.window, &mut self.grid);
        grid.window = old.centred_on([sweep.origin_m.x, sweep.origin_m.y]);
        grid.window.roll_from(&old, &mut grid.class, Class::Unknown);
        grid.window.roll_from(&old, &mut grid.height_m, f32::NAN);
        if sweep.frame != Frame::Odom || grid.frame != Frame::Odom {
            grid.class.fill(Class::Unknown);
            grid.height_m.fill(f32::NAN);
        }
        (grid.time, grid.frame, grid.frame_from_body) = (sweep.end, sweep.frame, sweep.frame_from_body);
        self.lowest_m.fill(f32::INFINITY);
        let step_m = self.vehicle.max_step_m as f32;
        for point in 0..sweep.points.len() {
            if let Some((cell, z)) = self.cell_of(sweep, point).filter(|&(cell, z)| z < self.lowest_m[cell]) {
                self.lowest_m[cell] = z;
                self.grid.height_m[cell] = z + sweep.origin_m.z as f32;
                self.grid.class[cell] = if z.abs() < step_m { Class::Drivable } else { Class::Ground };
            }
        }
        for point in 0..sweep.points.len() {
            if let Some((cell, _)) =
                self.cell_of(sweep, point).filter(|(_, z)| (0.25..self.vehicle.height_m as f32).contains(z))
            {
                self.grid.class[cell] = Class::Obstacle;
            }
        }
    }

    /// The class of each point of the sweep that was last given.
    pub fn classify_points(&mut self, sweep: &Sweep, classes: &mut Vec<u8>) {
        classes.clear();
        let class = |point| self.cell_of(sweep, point).map_or(Class::Unknown, |(cell, _)| self.grid.class[cell]) as u8;
        classes.extend((0..sweep.points.len()).map(class));
    }
}
