//! Makes the terrain grid from sweeps.

use super::accessibility::Accessibility;
use super::boundaries::Boundaries;
use super::clearing::Clearing;
use super::limits::Limits;
use super::memory::{Memory, state};
use super::reach::Reach;
use super::survey::{COARSE_CELLS, Survey, seen};
use super::{FULL_ACCESSIBILITY, TerrainGrid, TerrainSettings};
use crate::cloud::Sweep;
use crate::geometry::{GridWindow, Simd, Vehicle, vectorised};
use crate::protocol::{Boundary, Class, Frame, Grid};

/// How much further than the fine grid the coarse one reaches.
const FAR_SHARE: f64 = 1.7;

pub struct Terrain {
    limits: Limits,
    simd: Simd,
    survey: Survey,
    memory: Memory,
    clearing: Clearing,
    accessibility: Option<Accessibility>,
    reach: Reach,
    boundaries: Boundaries,
    grid: TerrainGrid,
    far: TerrainGrid,
}

impl Terrain {
    pub fn new(settings: &TerrainSettings, vehicle: &Vehicle) -> Self {
        Self::build(settings, vehicle, true)
    }

    /// One for lone sweeps, which works out heights and accessibility only where the classes depend on them.
    pub fn for_classes(settings: &TerrainSettings, vehicle: &Vehicle) -> Self {
        Self::build(settings, vehicle, settings.accessibility.limits_drivable)
    }

    fn build(settings: &TerrainSettings, vehicle: &Vehicle, is_rated: bool) -> Self {
        let fine = GridWindow::covering(settings.range_m, [settings.cell_m; 2]);
        // It must hold the fine grid wherever the two have rolled to.
        let far_m = (FAR_SHARE * settings.range_m).max(settings.range_m + 40.0 * settings.cell_m);
        let far = GridWindow::covering(far_m, [settings.cell_m * COARSE_CELLS as f64; 2]);
        Self {
            limits: Limits::new(settings, vehicle),
            simd: Simd::detect(),
            survey: Survey::new(fine, far),
            memory: Memory::new(fine.cells()),
            clearing: Clearing::new(fine.cells()),
            accessibility: is_rated.then(|| Accessibility::new(&settings.accessibility, &fine)),
            reach: Reach::new(fine.size),
            boundaries: Boundaries::new(fine.size),
            grid: TerrainGrid::unknown(fine),
            far: TerrainGrid::unknown(far),
        }
    }

    /// Sets aside the memory for sweeps of up to so many points, so that no update allocates.
    pub fn reserve(&mut self, points: usize) {
        self.survey.reserve(points);
        self.accessibility.iter_mut().for_each(|own| own.reserve(points));
    }

    /// Takes the settings that can change while running.
    pub fn retune(&mut self, settings: &TerrainSettings, vehicle: &Vehicle) {
        self.limits = Limits::new(settings, vehicle);
        self.accessibility.iter_mut().for_each(|own| own.settings.clone_from(&settings.accessibility));
    }

    /// Starts afresh with the next sweep, as when what was seen was placed or judged by other settings.
    pub fn forget(&mut self) {
        self.grid.frame = Frame::Unknown;
    }

    pub fn grid(&self) -> &TerrainGrid {
        &self.grid
    }

    /// Whether the last sweep showed any ground or obstacle. If not, the grid is only a memory.
    pub fn has_news(&self) -> bool {
        !self.survey.columns.hit().is_empty()
    }

    pub fn update(&mut self, sweep: &Sweep) {
        self.update_then(sweep, |_| {});
    }

    /// Calls `on_ready` as soon as the grid is up to date, before the work that only the next update needs.
    pub fn update_then(&mut self, sweep: &Sweep, on_ready: impl FnOnce(&mut Self)) {
        self.update_grid(sweep);
        on_ready(self);
        if sweep.frame == Frame::Odom {
            self.memory.note_spans(&self.survey, &self.limits, sweep.origin_m.z as f32);
        }
    }

    fn update_grid(&mut self, sweep: &Sweep) {
        let remembers = self.move_to(sweep);
        let Self { limits, simd, survey, memory, clearing, accessibility, reach, grid, far, .. } = self;
        let origin_z_m = sweep.origin_m.z as f32;
        survey.take(sweep, grid.window, far.window, limits, *simd);
        if remembers {
            clearing.clear(sweep, survey, memory, limits, *simd);
        }
        if accessibility.is_some() || survey.has_planar {
            memory.note_heights(survey, origin_z_m, &mut grid.height_m, remembers, *simd);
        }
        memory.absorb(survey, remembers, *simd);
        if survey.has_planar {
            memory.compare_heights(&grid.height_m, &survey.lattice, limits.step_m);
        }

        if let Some(accessibility) = accessibility {
            for &cell in clearing.cleared.iter().filter(|_| remembers) {
                accessibility.forget_at(grid.window.centre_m(cell as usize));
            }
            accessibility.update(sweep, survey, *simd);
            accessibility.sample(&grid.window, &mut grid.accessibility);
            if accessibility.settings.limits_drivable {
                memory.rule_out(
                    &grid.accessibility,
                    (accessibility.settings.accessible_above as f32 * FULL_ACCESSIBILITY) as u8,
                );
            }
        }
        reach.find(&memory.state, &survey.lattice, limits, remembers);
        vectorised!(simd, name_states(&memory.state, &mut grid.class));
        reach.drivable.runs(|cells| grid.class[cells].fill(Class::Drivable));
        if accessibility.is_some() {
            vectorised!(simd, reconcile(&grid.class, &mut grid.accessibility));
        }
    }

    /// Rolls the grids to where a sweep was taken. False if nothing carries over, as without a pose.
    fn move_to(&mut self, sweep: &Sweep) -> bool {
        let (old, grid) = (self.grid.window, &mut self.grid);
        let centre_m = [sweep.origin_m.x, sweep.origin_m.y];
        (grid.window, self.far.window) = (old.centred_on(centre_m), self.far.window.centred_on(centre_m));
        let remembers = sweep.frame == Frame::Odom && grid.frame == Frame::Odom;
        if remembers {
            self.memory.roll(&grid.window, &old);
            grid.window.roll_from(&old, &mut grid.height_m, f32::NAN);
        }
        self.accessibility.iter_mut().for_each(|own| own.move_to(centre_m, remembers));
        for grid in [grid, &mut self.far] {
            (grid.time, grid.frame, grid.frame_from_body) = (sweep.end, sweep.frame, sweep.frame_from_body);
        }
        remembers
    }

    /// What the last sweep showed beyond the fine grid, in coarse cells. Nothing there is drivable.
    pub fn far_grid(&mut self) -> &TerrainGrid {
        let (columns, first, origin_z_m) =
            (&self.survey.columns, self.grid.window.cells(), self.grid.frame_from_body.translation.z as f32);
        for (((class, height_m), &flags), &ground_m) in self
            .far
            .class
            .iter_mut()
            .zip(&mut self.far.height_m)
            .zip(&columns.seen[first..])
            .zip(&columns.ground_m[first..])
        {
            let meanings =
                [(seen::OBSTACLE, Class::Obstacle), (seen::GROUND, Class::Ground), (seen::OVERHEAD, Class::Overhead)];
            *class = meanings.iter().find(|(bit, _)| flags & bit != 0).map_or(Class::Unknown, |&(_, class)| class);
            *height_m = if flags & (seen::GROUND | seen::OBSTACLE) != 0 { ground_m + origin_z_m } else { f32::NAN };
        }
        &self.far
    }

    /// The curbs along the drivable ground, as the messages of one update.
    pub fn boundaries(&mut self) -> &[Boundary] {
        self.boundaries.trace(&self.grid, &self.memory.state, &self.reach.drivable)
    }

    /// The class of each point of the sweep that was last given. A point on the ground has its cell's.
    pub fn classify_points(&mut self, classes: &mut Vec<u8>) {
        self.survey.classify(&self.grid.class, classes, self.simd);
    }

    #[cfg(test)]
    pub(super) fn with_simd(self, simd: Simd) -> Self {
        Self { simd, ..self }
    }
}

#[inline(always)]
fn name_states(states: &[u8], classes: &mut [Class]) {
    for (class, &bits) in classes.iter_mut().zip(states) {
        let clear = if bits & state::OVERHEAD != 0 { Class::Overhead } else { Class::Unknown };
        let clear = if bits & state::GROUND != 0 { Class::Ground } else { clear };
        *class = if bits & (state::SOLID | state::HOLE) != 0 { Class::Obstacle } else { clear };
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
