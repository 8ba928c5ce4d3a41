//! Makes the terrain grid from sweeps.

use super::accessibility::Accessibility;
use super::boundaries::Boundaries;
use super::findings::Findings;
use super::limits::Limits;
use super::map::Map;
use super::plane::Plane;
use super::range_image::RangeImage;
use super::reach::Reach;
use super::road::{Blocks, Road};
use super::segmentation::{COARSE_CELLS, Segmentation, seen};
use super::steps::Steps;
use super::view::View;
use super::{FULL_ACCESSIBILITY, TerrainGrid, TerrainSettings};
use crate::cloud::Sweep;
use crate::geometry::{GridWindow, Simd, Stamp, Vehicle, vectorised};
use crate::protocol::{Boundary, Class, Frame, Grid};

/// How much further than the fine grid the coarse one reaches.
const FAR_SHARE: f64 = 1.7;

pub struct Terrain {
    limits: Limits,
    simd: Simd,
    segmentation: Segmentation,
    range_image: RangeImage,
    view: View,
    map: Map,
    /// The map in `odom` while there is no pose, and the map for lone sweeps while there is one.
    set_aside: Option<Map>,
    /// Where the map in `odom` lay at its last update, and when that was.
    last_in_odom: Option<(GridWindow, Stamp)>,
    steps: Steps,
    road: Road,
    findings: Findings,
    accessibility: Option<Accessibility>,
    reach: Reach,
    boundaries: Boundaries,
    grid: TerrainGrid,
    far: TerrainGrid,
}

impl Terrain {
    pub fn new(settings: &TerrainSettings, vehicle: &Vehicle) -> Self {
        Self::build(settings, vehicle, true, false)
    }

    /// One for a vehicle with a 2D laser on a joint.
    pub fn for_swept_laser(settings: &TerrainSettings, vehicle: &Vehicle) -> Self {
        Self::build(settings, vehicle, true, true)
    }

    /// One for lone sweeps, which works out heights and accessibility only where the classes depend on them.
    pub fn for_classes(settings: &TerrainSettings, vehicle: &Vehicle) -> Self {
        Self::build(settings, vehicle, settings.accessibility.limits_drivable, false)
    }

    fn build(settings: &TerrainSettings, vehicle: &Vehicle, is_rated: bool, has_swept_laser: bool) -> Self {
        let fine = GridWindow::covering(settings.range_m, [settings.cell_m; 2]);
        // It must hold the fine grid wherever the two have rolled to.
        let far_m = (FAR_SHARE * settings.range_m).max(settings.range_m + 40.0 * settings.cell_m);
        let far = GridWindow::covering(far_m, [settings.cell_m * COARSE_CELLS as f64; 2]);
        Self {
            limits: Limits::new(settings, vehicle, has_swept_laser),
            simd: Simd::detect(),
            segmentation: Segmentation::new(fine, far),
            range_image: RangeImage::new(),
            view: View::new(),
            map: Map::new(&fine),
            set_aside: is_rated.then(|| Map::new(&fine)),
            last_in_odom: None,
            findings: Findings::new(fine.cells()),
            steps: Steps::new(fine.size),
            road: Road::new(fine.cells()),
            accessibility: is_rated.then(|| Accessibility::new(&settings.accessibility, &fine)),
            reach: Reach::new(fine.size),
            boundaries: Boundaries::new(fine.size),
            grid: TerrainGrid::unknown(fine),
            far: TerrainGrid::unknown(far),
        }
    }

    /// Sets aside the memory for sweeps of up to so many points, so that no update allocates.
    pub fn reserve(&mut self, points: usize) {
        self.segmentation.reserve(points);
        self.accessibility.iter_mut().for_each(|own| own.reserve(points));
    }

    /// Takes the settings that can change while running.
    pub fn retune(&mut self, settings: &TerrainSettings, vehicle: &Vehicle) {
        // The records keep their heights in bands of the size that they began with.
        self.limits =
            Limits { band_m: self.limits.band_m, ..Limits::new(settings, vehicle, self.limits.has_swept_laser) };
        self.accessibility.iter_mut().for_each(|own| own.settings.clone_from(&settings.accessibility));
    }

    /// Starts afresh with the next sweep, as when what was seen was placed or judged by other settings.
    pub fn forget(&mut self) {
        self.last_in_odom = None;
        self.accessibility.iter_mut().for_each(|own| own.move_to([0.0; 2], false));
        self.view.forget();
    }

    pub fn grid(&self) -> &TerrainGrid {
        &self.grid
    }

    /// Whether the last sweep showed any ground or obstacle. If not, the grid is only a memory.
    pub fn has_news(&self) -> bool {
        !self.segmentation.columns.found.is_empty()
    }

    /// The number of lone returns that the last sweep had over drivable ground, as from rain or dust.
    pub fn lone_returns(&self) -> u32 {
        self.map.lone_returns
    }

    pub fn update(&mut self, sweep: &Sweep) {
        let elapsed_s = self.move_to(sweep);
        self.segmentation.segment(sweep, self.grid.window, self.far.window, &self.limits, self.simd);
        match sweep.frame {
            Frame::Odom => self.add_to_the_evidence(sweep, elapsed_s),
            _ => self.map.add_returns(&self.segmentation, &self.limits),
        }
        self.classify_cells();
        self.rate_accessibility(sweep);
    }

    fn add_to_the_evidence(&mut self, sweep: &Sweep, elapsed_s: f32) {
        let Self { limits, simd, segmentation, range_image, view, map, .. } = self;
        let lattice = &segmentation.lattice;
        range_image.project(sweep, lattice, *simd);
        view.look(sweep.sensor, &segmentation.columns.found, lattice, limits);
        let height_error = map.height_error(segmentation.fine_columns(), lattice);
        map.carry_over(&height_error, elapsed_s, view, lattice, limits);

        map.add_returns(segmentation, limits);
        map.clear_obstacles(range_image, segmentation, limits);
        map.add_lost_beams(range_image, segmentation);
        if !limits.flies {
            map.add_footprint(lattice, limits);
        }
    }

    fn classify_cells(&mut self) {
        let Self { limits, simd, segmentation, map, steps, road, findings, reach, grid, .. } = self;
        let lattice = &segmentation.lattice;
        // The cells between the scan lines hold no points, so they are left out when only the points are to be classed.
        map.fill_gaps(if self.accessibility.is_some() { limits.fill_radius(lattice.cell_m) } else { 0 });
        map.find_blocks_with_obstacles(lattice);
        steps.measure(&map.height_m, &map.spread_m, *simd);

        let ground_m = if limits.flies { segmentation.ground_at_m([0.0; 2]) } else { 0.0 };
        let wheels = Plane { centre_m: [0.0, 0.0, ground_m], slope: lattice.tilt };
        let blocks = Blocks {
            lattice,
            height_m: &map.height_m,
            roughness_mm: &steps.roughness_mm,
            has_obstacle: &map.has_obstacle,
        };
        road.grow(&blocks, wheels, limits, *simd);
        findings.find(steps, road, &blocks, limits, *simd);
        map.add_sunken_returns(segmentation, road, limits);

        map.judge_ground(findings, limits);
        reach.find(&map.flags, road, lattice, limits);
        map.look_above(&self.range_image, reach, lattice, limits);
        map.classify(reach, limits, &mut grid.class);
    }

    fn rate_accessibility(&mut self, sweep: &Sweep) {
        let Self { simd, segmentation, map, road, accessibility: Some(accessibility), grid, .. } = self else { return };
        map.heights(road, &segmentation.lattice, &mut grid.height_m);
        map.cleared.iter().for_each(|&cell| accessibility.forget_at(grid.window.centre_m(cell as usize)));
        accessibility.update(sweep, segmentation, *simd);
        accessibility.sample(&grid.window, &mut grid.accessibility);
        if accessibility.settings.limits_drivable {
            let limit = (accessibility.settings.accessible_above as f32 * FULL_ACCESSIBILITY) as u8;
            for (class, _) in grid
                .class
                .iter_mut()
                .zip(&grid.accessibility)
                .filter(|(class, value)| **class == Class::Drivable && **value <= limit)
            {
                *class = Class::Ground;
            }
        }
        vectorised!(simd, reconcile(&grid.class, &mut grid.accessibility));
    }

    /// Rolls the grids to where a sweep was taken, and gives the time since the map last took one.
    ///
    /// A sweep without a pose is mapped alone. The map in `odom` is set aside until the pose is back, so that what was
    /// seen before the gap is not forgotten.
    fn move_to(&mut self, sweep: &Sweep) -> f32 {
        let centre_m = [sweep.origin_m.x, sweep.origin_m.y];
        let (is_in_odom, was_in_odom) = (sweep.frame == Frame::Odom, self.grid.frame == Frame::Odom);
        if is_in_odom != was_in_odom
            && let Some(set_aside) = &mut self.set_aside
        {
            std::mem::swap(&mut self.map, set_aside);
        }
        self.accessibility.iter_mut().for_each(|own| own.move_to(centre_m, is_in_odom && was_in_odom));
        for grid in [&mut self.grid, &mut self.far] {
            grid.window = grid.window.centred_on(centre_m);
            (grid.time, grid.frame, grid.frame_from_body) = (sweep.end, sweep.frame, sweep.frame_from_body);
        }

        let before = if is_in_odom { self.last_in_odom.replace((self.grid.window, sweep.end)) } else { None };
        match before {
            Some((window, _)) => self.map.roll(&self.grid.window, &window),
            None => self.map.forget(),
        }
        before.map_or(0.0, |(_, time)| sweep.end.since(time).max(0.0) as f32)
    }

    /// What the last sweep showed beyond the fine grid, in coarse cells. Nothing there is drivable.
    pub fn far_grid(&mut self) -> &TerrainGrid {
        let (columns, first) = (&self.segmentation.columns, self.grid.window.cells());
        let meanings =
            [(seen::OBSTACLE, Class::Obstacle), (seen::GROUND, Class::Ground), (seen::OVERHEAD, Class::Overhead)];
        for (class, &flags) in self.far.class.iter_mut().zip(&columns.seen[first..]) {
            *class = meanings.iter().find(|(bit, _)| flags & bit != 0).map_or(Class::Unknown, |&(_, class)| class);
        }
        self.far.height_m.fill(f32::NAN);
        for column in &columns.found[self.segmentation.fine_columns().len()..] {
            self.far.height_m[column.cell() - first] = column.ground_m() + self.segmentation.lattice.origin_z_m;
        }
        &self.far
    }

    /// The curbs along the drivable ground, as the messages of one update.
    pub fn boundaries(&mut self) -> &[Boundary] {
        self.boundaries.trace(&self.grid, &self.reach)
    }

    /// The class of each point of the sweep that was last given. A point on the ground has its cell's.
    pub fn classify_points(&mut self, classes: &mut Vec<u8>) {
        self.segmentation.classify(&self.grid.class, classes, self.simd);
    }

    #[cfg(test)]
    pub(super) fn with_simd(self, simd: Simd) -> Self {
        Self { simd, ..self }
    }
}

/// Accessibility has cells of its own and a shorter memory, and must not contradict the classes.
#[inline(always)]
fn reconcile(classes: &[Class], accessibility: &mut [u8]) {
    for (value, &class) in accessibility.iter_mut().zip(classes) {
        let is_ground = (class == Class::Drivable) | (class == Class::Ground);
        let fixed = if class == Class::Obstacle { 0 } else { Grid::NO_ACCESSIBILITY };
        *value = if is_ground { *value } else { fixed };
    }
}
