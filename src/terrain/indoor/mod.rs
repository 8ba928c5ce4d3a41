//! Indoor maps from a laser that is swept, or fixed and level: floor, ceiling, occupancy and the bay window.

mod beams;
mod columns;
mod gaps;
mod levels;
mod settings;
mod window;

use self::beams::{Beams, could_be_a_drop};
use self::columns::Columns;
use self::levels::Levels;
pub use self::settings::IndoorSettings;
use self::settings::LocalMap;
use self::window::Window;
use super::{TerrainGrid, Tiler};
use crate::cloud::{FieldOfView, LoneReturns, Sweep};
use crate::geometry::{Pose, Stamp, TILE_CELLS, Trail, Vehicle};
use crate::pose::{PoseGap, Transition};
use crate::protocol::{Class, Frame, Grid, Layer};

/// A return with no other within about this distance may be from rain or dust.
const LONE_M: f64 = 0.06;
/// The greatest age of free floor, unless it is set or a laser is slower.
const MAX_AGE_S: f64 = 1.0;

/// What is known of one sensor.
struct Laser {
    /// Whether it is fixed and has only ever looked level. Such a laser never sees the floor.
    is_level: bool,
    /// Its longest return so far.
    longest_m: f32,
}

/// One scale of the maps.
struct Scale {
    columns: Columns,
    /// The columns in `odom` while the pose is lost, and otherwise spare ones for lone sweeps.
    aside: Columns,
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
            aside: Columns::new(range_m, cell_m),
            columns,
        }
    }

    fn choose_columns(&mut self, transition: Transition) {
        if matches!(transition, Transition::SetAside | Transition::Resume { .. }) {
            std::mem::swap(&mut self.columns, &mut self.aside);
        }
        match transition {
            Transition::SetAside | Transition::StandAlone => self.columns.clear(),
            Transition::Resume { was_long: true } => self.columns.forget_free(),
            Transition::Resume { was_long: false } | Transition::Continue => {}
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
    /// In the order of the config's sensors.
    lasers: Vec<Laser>,
    lone_returns: LoneReturns,
    view: FieldOfView,
    gap: PoseGap,
    has_news: bool,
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
            lone_returns: LoneReturns::new(LONE_M, is_fixed.len()),
            view: FieldOfView::new(is_fixed.len()),
            lasers: is_fixed.into_iter().map(|is_level| Laser { is_level, longest_m: 0.0 }).collect(),
            gap: PoseGap::default(),
            has_news: false,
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

    /// Sets aside the memory for sweeps of up to so many points, so that no update allocates.
    pub fn reserve(&mut self, points: usize) {
        self.lone_returns.reserve(points);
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

    /// Starts afresh with the next sweep.
    pub fn forget(&mut self) {
        for scale in [&mut self.global, &mut self.local] {
            scale.columns.clear();
            scale.aside.clear();
        }
        self.view.forget();
    }

    pub fn erase(&mut self, trail: &Trail) {
        self.global.columns.erase(trail);
        self.local.columns.erase(trail);
    }

    /// Whether the last sweep had any return from beyond the vehicle. If not, the maps are only a memory.
    pub fn has_news(&self) -> bool {
        self.has_news
    }

    pub fn update(&mut self, sweep: &Sweep) {
        let transition = self.gap.transition(sweep.frame, sweep.end);
        (self.time, self.frame, self.frame_from_body) = (sweep.end, sweep.frame, sweep.frame_from_body);
        let sweep = self.lone_returns.filter(sweep, could_be_a_drop(sweep));
        self.view.add(sweep);
        let (beams, laser) = (Beams::new(sweep, &self.vehicle), &mut self.lasers[sweep.sensor]);
        laser.is_level &= beams.are_level();
        let longest_m = beams.longest_m();
        (self.has_news, laser.longest_m) = (longest_m > 0.0, longest_m.max(laser.longest_m));
        let opens = laser.is_level && beams.sensor_up_m() <= (self.vehicle.height_m + self.settings.headroom_m) as f32;

        for scale in [&mut self.global, &mut self.local] {
            scale.choose_columns(transition);
            let columns = &mut scale.columns;
            columns.follow(&sweep.origin_m, sweep.end);
            beams.add_to(columns, laser.longest_m, opens);
            beams.open_under_vehicle(columns);
        }
    }

    /// Free floor goes stale where a laser should see it, or see across it, and has lost sight that way.
    fn age(&mut self) {
        let since = self.time.plus_s(-self.settings.max_age_s.unwrap_or(self.view.revisit_s().max(MAX_AGE_S)));
        if !self.view.has_lost_any(since) {
            return;
        }
        let body_m = self.frame_from_body.translation.vector;
        let is_lost = self.view.lost_since(since, body_m);
        for columns in [&mut self.global.columns, &mut self.local.columns] {
            columns.age(since, |[x, y]| {
                let mut heights_m = [0.0].into_iter().chain(self.view.sensor_heights_m());
                heights_m.any(|up_m| is_lost([x - body_m.x, y - body_m.y, up_m].map(|along_m| along_m as f32)))
            });
        }
    }

    /// Draws the maps and gives their tiles: the occupancy grid's, the local map's, and if asked the global pair's.
    pub fn draw(&mut self, with_global: bool, mut emit: impl FnMut(&Grid)) {
        self.age();
        let has_level = self.settings.local != LocalMap::Window;
        for Scale { columns, levels, .. } in [&mut self.global].into_iter().chain(has_level.then_some(&mut self.local))
        {
            for grid in [&mut levels.floor, &mut levels.ceiling] {
                (grid.time, grid.frame, grid.frame_from_body) = (self.time, self.frame, self.frame_from_body);
            }
            levels.draw(columns, &self.vehicle, &self.settings);
        }
        self.draw_occupancy();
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

    fn draw_occupancy(&mut self) {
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
    }

    /// As last drawn. Its cells are drivable, obstacle or unknown.
    pub fn occupancy(&self) -> &TerrainGrid {
        &self.occupancy
    }
}
