//! Indoor maps from a laser that is swept, or fixed and level: floor, ceiling, occupancy and the bay window.

mod columns;
mod gaps;
mod levels;
mod settings;
mod window;

use nalgebra::Vector3;

use self::columns::Columns;
use self::levels::Levels;
pub use self::settings::IndoorSettings;
use self::settings::LocalMap;
use self::window::Window;
use super::{TerrainGrid, Tiler};
use crate::cloud::Sweep;
use crate::geometry::{Affine, Pose, Stamp, TILE_CELLS, Vec3, Vehicle};
use crate::protocol::{Class, Frame, Grid, Layer};

/// A scan is level if none of its rays is steeper than this.
const LEVEL_SLOPE: f32 = 0.035;
/// Farther returns, and those that are not finite, are passed over.
const FARTHEST_M: f32 = 200.0;
/// A sweep with more points is not one scan of a 2D laser.
const MOST_BEAMS: usize = 4000;

/// One scale of the maps.
struct Scale {
    columns: Columns,
    levels: Levels,
    /// For the floor and the ceiling.
    tilers: [Tiler; 2],
}

impl Scale {
    fn new(range_m: f64, cell_m: f64, layers: [Layer; 2]) -> Self {
        let columns = Columns::new(range_m, cell_m);
        Self {
            levels: Levels::new(columns.window),
            tilers: layers.map(|layer| Tiler::new(layer, &columns.window)),
            columns,
        }
    }

    fn cut(&mut self, emit: &mut impl FnMut(&Grid)) {
        self.tilers[0].cut(&self.levels.floor, &mut *emit);
        self.tilers[1].cut(&self.levels.ceiling, emit);
    }
}

pub struct Indoor {
    settings: IndoorSettings,
    vehicle: Vehicle,
    /// For each sensor, whether it is fixed and has only ever looked level. Such a laser never sees the floor.
    is_level: Vec<bool>,
    /// For each sensor, its longest return so far.
    longest_m: Vec<f32>,
    time: Stamp,
    frame: Frame,
    frame_from_body: Pose,
    global: Scale,
    local: Scale,
    window: Window,
    occupancy: TerrainGrid,
    tiler: Tiler,
}

impl Indoor {
    /// `is_fixed` says of each sensor that no motor turns it.
    pub fn new(settings: &IndoorSettings, vehicle: &Vehicle, is_fixed: Vec<bool>) -> Self {
        let window = Window::new(settings);
        let global = Scale::new(settings.range_m, settings.cell_m, [Layer::Floor, Layer::Ceiling]);
        Self {
            settings: settings.clone(),
            vehicle: vehicle.clone(),
            longest_m: vec![0.0; is_fixed.len()],
            is_level: is_fixed,
            time: Stamp::default(),
            frame: Frame::Unknown,
            frame_from_body: Pose::identity(),
            local: Scale::new(window.reach_m(), settings.local_cell_m, [Layer::LocalFloor, Layer::LocalCeiling]),
            window,
            occupancy: TerrainGrid::unknown(global.columns.window),
            tiler: Tiler::new(Layer::Occupancy, &global.columns.window),
            global,
        }
    }

    /// Takes the settings that can change while running.
    pub fn retune(&mut self, settings: &IndoorSettings, vehicle: &Vehicle) {
        (self.settings, self.vehicle) = (settings.clone(), vehicle.clone());
    }

    /// The most tiles in one update of every map.
    pub fn most_tiles(&self) -> usize {
        (3 * self.global.columns.window.cells() + 2 * self.local.columns.window.cells()) / TILE_CELLS.pow(2)
            + self.window.tiles()
    }

    pub fn update(&mut self, sweep: &Sweep) {
        let is_fresh = sweep.frame != Frame::Odom || self.frame != Frame::Odom;
        (self.time, self.frame, self.frame_from_body) = (sweep.end, sweep.frame, sweep.frame_from_body);
        let (points, vehicle, sensor_m) = (&sweep.points, &self.vehicle, sweep.sensor_m());
        let body_from_points =
            Affine::new(&Pose::from_parts(Vec3::zeros().into(), sweep.frame_from_body.rotation.inverse()));
        let own_x_m = -vehicle.rear_overhang_m as f32..(vehicle.length_m - vehicle.rear_overhang_m) as f32;
        let is_within = |[x, y, _]: [f32; 3]| own_x_m.contains(&x) && y.abs() < vehicle.width_m as f32 / 2.0;
        let is_wanted = |&index: &usize| {
            let in_body_m = body_from_points.apply(points.xyz(index));
            let is_own = is_within(in_body_m) && in_body_m[2] < vehicle.height_m as f32;
            !is_own && points.xyz(index) != sensor_m && in_body_m.iter().all(|value_m| value_m.abs() < FARTHEST_M)
        };
        let wanted = || (0..points.len()).filter(is_wanted);
        let is_level = &mut self.is_level[sweep.sensor];
        *is_level &= wanted().all(|index| {
            let [x, y, z] = body_from_points.apply([0, 1, 2].map(|axis| points.xyz(index)[axis] - sensor_m[axis]));
            z.abs() <= 0.02 + LEVEL_SLOPE * x.hypot(y)
        });
        let opens =
            *is_level && body_from_points.apply(sensor_m)[2] <= (vehicle.height_m + self.settings.headroom_m) as f32;
        let range_m =
            |index: usize| (0..3).map(|axis| (points.xyz(index)[axis] - sensor_m[axis]).powi(2)).sum::<f32>().sqrt();
        let longest_m = wanted().map(range_m).fold(self.longest_m[sweep.sensor], f32::max);
        self.longest_m[sweep.sensor] = longest_m;
        let is_one_plane = points.len() <= MOST_BEAMS && points.ring.iter().all(|&ring| ring == 0);
        let (velocity_mps, duration_s) = (sweep.velocity_mps.cast::<f32>(), sweep.end.since(sweep.start) as f32);

        for columns in [&mut self.global.columns, &mut self.local.columns] {
            if is_fresh {
                columns.clear();
            }
            columns.follow(&sweep.origin_m);
            let origin_m = columns.local(&sweep.origin_m);
            let placed = |xyz: [f32; 3]| [0, 1, 2].map(|axis| xyz[axis] + origin_m[axis]);
            wanted().for_each(|index| columns.hit(placed(points.xyz(index)), range_m(index)));
            for index in wanted() {
                let from_m =
                    [0, 1, 2].map(|axis| sensor_m[axis] - velocity_mps[axis] * (duration_s - points.t_s[index]));
                columns.cross(placed(from_m), placed(points.xyz(index)), opens);
                if is_one_plane && index > 0 {
                    let ends_m = [index - 1, index].map(|end| Vector3::from(points.xyz(end)) - Vector3::from(from_m));
                    for ray_m in gaps::unanswered(ends_m, longest_m) {
                        columns.cross(placed(from_m), placed((ray_m + Vector3::from(from_m)).into()), false);
                    }
                }
            }
            // No laser sees the floor under its own vehicle.
            let (window, reach) =
                (columns.window, (vehicle.length_m.hypot(vehicle.width_m) / columns.window.cell_m[0]) as i32 + 1);
            for offset in (-reach..=reach).flat_map(|row| (-reach..=reach).map(move |column| [column, row])) {
                let Some(cell) = window
                    .index_at([0, 1].map(|axis| sweep.origin_m[axis] + f64::from(offset[axis]) * window.cell_m[axis]))
                else {
                    continue;
                };
                let [x, y] = window.centre_m(cell);
                columns.columns[cell].is_open |= is_within(
                    body_from_points.apply([x - sweep.origin_m.x, y - sweep.origin_m.y, 0.0].map(|value| value as f32)),
                );
            }
        }
    }

    /// Draws the maps and gives their tiles: the occupancy grid's, the local map's, and if asked the global pair's.
    pub fn draw(&mut self, with_global: bool, mut emit: impl FnMut(&Grid)) {
        let has_level = self.settings.local != LocalMap::Window;
        for Scale { columns, levels, .. } in [&mut self.global].into_iter().chain(has_level.then_some(&mut self.local))
        {
            for grid in [&mut levels.floor, &mut levels.ceiling] {
                (grid.time, grid.frame, grid.frame_from_body) = (self.time, self.frame, self.frame_from_body);
            }
            levels.draw(columns, &self.vehicle, &self.settings);
        }
        self.occupancy.copy_from(&self.global.levels.floor);
        for class in self.occupancy.class.iter_mut().filter(|class| !matches!(class, Class::Drivable | Class::Obstacle))
        {
            *class = Class::Unknown;
        }
        // The vehicle does not fit one cell between two obstacles, and it is likely a part of them that the beams missed.
        let (classes, window) = (&self.global.levels.floor.class, self.occupancy.window);
        let is_obstacle = |cell: usize| classes.get(cell) == Some(&Class::Obstacle);
        for (cell, class) in self.occupancy.class.iter_mut().enumerate().filter(|(_, class)| **class == Class::Drivable)
        {
            let is_between =
                [1, window.size[0]].into_iter().any(|by| is_obstacle(cell.wrapping_sub(by)) && is_obstacle(cell + by));
            if is_between && window.cell_m[0] < self.vehicle.width_m / 2.0 {
                *class = Class::Unknown;
            }
        }
        self.tiler.cut(&self.occupancy, &mut emit);
        if self.settings.local != LocalMap::Level {
            self.window.draw(&self.local.columns, &self.frame_from_body);
            self.window.cut(&mut emit);
        }
        if has_level {
            self.local.cut(&mut emit);
        }
        if with_global {
            self.global.cut(&mut emit);
        }
    }

    /// As last drawn. Its cells are drivable, obstacle or unknown.
    pub fn occupancy(&self) -> &TerrainGrid {
        &self.occupancy
    }
}
