//! The accessibility map of Matos (2013), with normals from sums per cell instead of a search around each point.
//!
//! A normal is taken at each corner of a cell, over the four cells that meet there. The four corners give the cell
//! the mean and the deviation of its angles. Only what a sweep touches is worked out again.

mod groups;
mod moments;
mod sums;
mod terms;

use self::groups::{Around, Group, Strip, mask, masks, of_groups};
use self::sums::Sums;
use super::FULL_ACCESSIBILITY;
use super::segmentation::Segmentation;
use crate::cloud::Sweep;
use crate::geometry::lanes::*;
use crate::geometry::{GridWindow, Simd, vectorised};
use crate::protocol::Grid;
use crate::setting::settings;

settings! {
    /// The accessibility that the terrain grid carries.
    pub struct AccessibilitySettings {
        /// The sides of its own cells, along x and y. Normals are taken over two cells each way.
        cell_m: [f64; 2] = [0.35, 0.35], range(0.04, 4);
        /// The difference in height between neighbours that makes a cell inaccessible.
        height_threshold_m: f64 = 0.1, range(0.005, 2), live;
        /// The same for the angle between their normals.
        angle_threshold_deg: f64 = 11.46, range(1, 90), live;
        /// A cell is accessible above this.
        accessible_above: f64 = 0.25, range(0, 1), live;
        /// Whether ground must be accessible to be drivable.
        limits_drivable: bool = false;
    }
}

/// A cell's height, and the angles between its normal and the three axes.
const VALUES: usize = 4;
/// An empty cell with so many full neighbours is filled in.
const FULL_NEIGHBOURS: f32 = 4.0;

pub struct Accessibility {
    pub settings: AccessibilitySettings,
    window: GridWindow,
    sums: Sums,
    /// The angles at each cell's low corner, for the corners of the cells with new points.
    corners: Vec<Group<3>>,
    /// The mean of each value, then the doubt in each.
    estimates: Vec<Group<{ 2 * VALUES }>>,
    /// A bit for each cell that has points or is filled in.
    has_data: Vec<u16>,
    /// The groups with cells that have new points or are beside one, each with a bit for those cells.
    changed: Vec<(usize, u16)>,
    /// As in [`Grid::accessibility`].
    value: Vec<u8>,
    /// Our column under each column of the terrain grid.
    lookup: Vec<u32>,
}

impl Accessibility {
    /// `terrain` is the grid that it must cover.
    pub fn window(settings: &AccessibilitySettings, terrain: &GridWindow) -> GridWindow {
        let range_m = (terrain.size[0] / 2 - 8) as f64 * terrain.cell_m[0];
        GridWindow::covering(range_m, settings.cell_m)
    }

    pub fn new(settings: &AccessibilitySettings, terrain: &GridWindow) -> Self {
        let window = Self::window(settings, terrain);
        let groups = of_groups(&window).cells();
        Self {
            settings: settings.clone(),
            window,
            sums: Sums::new(groups),
            corners: vec![Group::ZERO; groups],
            estimates: vec![Group::ZERO; groups],
            has_data: vec![0; groups],
            changed: Vec::with_capacity(groups),
            value: vec![Grid::NO_ACCESSIBILITY; window.cells()],
            lookup: Vec::with_capacity(terrain.size[0]),
        }
    }

    pub fn reserve(&mut self, points: usize) {
        self.sums.reserve(points);
    }

    /// Rolls to a place, and forgets all if `keeps` is false.
    pub fn move_to(&mut self, centre_m: [f64; 2], keeps: bool) {
        let (old, new) = (self.window, self.window.centred_on(centre_m));
        self.window = new;
        if keeps {
            self.sums.roll(&new, &old);
            of_groups(&new).roll_from(&of_groups(&old), &mut self.estimates, Group::ZERO);
            of_groups(&new).roll_from(&of_groups(&old), &mut self.has_data, 0);
            new.roll_from(&old, &mut self.value, Grid::NO_ACCESSIBILITY);
        } else {
            self.sums.forget_all();
            self.has_data.fill(0);
            self.value.fill(Grid::NO_ACCESSIBILITY);
        }
    }

    /// Drops the points at a place from which something has gone.
    pub fn forget_at(&mut self, position_m: [f64; 2]) {
        if let Some(cell) = self.window.index_at(position_m) {
            self.sums.forget(cell);
            self.has_data[cell / LANES] &= !(1 << (cell % LANES));
            self.value[cell] = Grid::NO_ACCESSIBILITY;
        }
    }

    pub fn update(&mut self, sweep: &Sweep, segmentation: &Segmentation, simd: Simd) {
        let angle_rad = self.settings.angle_threshold_deg.to_radians() as f32;
        let thresholds = [self.settings.height_threshold_m as f32, angle_rad, angle_rad, angle_rad];
        vectorised!(simd, |set| self.sums.take_points(set, sweep, segmentation, &self.window));
        vectorised!(simd, |set| self.sums.merge(set, sweep.origin_m.z as f32));
        self.list_changed();
        vectorised!(simd, |set| self.find_normals(set));
        vectorised!(simd, |set| self.estimate(set, &thresholds));
        vectorised!(simd, |set| self.fill_in(set));
        vectorised!(simd, |set| self.rate(set, &thresholds));
    }

    fn row_groups(&self) -> usize {
        self.window.size[0] / LANES
    }

    fn list_changed(&mut self) {
        let (row, is_new) = (self.row_groups(), &self.sums.is_new[..self.has_data.len()]);
        let near_new = |group: usize| (group, is_new[group] | Around::new(is_new, group, row).any());
        self.changed.clear();
        self.changed.extend((row..is_new.len() - row).map(near_new).filter(|&(_, cells)| cells != 0));
    }

    #[inline(always)]
    fn find_normals<S: Set>(&mut self, set: S) {
        let (row, is_new) = (self.row_groups(), &self.sums.is_new);
        for &(group, _) in &self.changed {
            let ([a, b, _], [c, d, _]) = (Strip::new(is_new, group - row).get(), Strip::new(is_new, group).get());
            if a | b | c | d != 0 {
                let normal = self.sums.of_corners(set, group, &self.window).normal();
                for (angles, cosine) in self.corners[group].0.iter_mut().zip(normal) {
                    *angles = terms::angle_rad(cosine).to_array();
                }
            }
        }
    }

    /// Works out the means and doubts of the cells with new points.
    #[inline(always)]
    fn estimate<S: Set>(&mut self, set: S, thresholds: &[f32; VALUES]) {
        let row = self.row_groups();
        for &(group, _) in self.changed.iter().filter(|&&(group, _)| self.sums.is_new[group] != 0) {
            let ((own, level_m), is_new) = (self.sums.of_cells(set, group), mask(set, self.sums.is_new[group]));
            let (below, above) = (Strip::new(&self.corners, group), Strip::new(&self.corners, group + row));
            let mut spreads = [(level_m + own.mean_z(), own.deviation_z()); VALUES];
            for (axis, spread) in spreads[1..].iter_mut().enumerate() {
                let ([_, a, b], [_, c, d]) = (below.get(set, axis), above.get(set, axis));
                let mean = (a + b + c + d) * 0.25;
                let [a, b, c, d] = [a - mean, b - mean, c - mean, d - mean];
                *spread = (mean, ((a * a + b * b + c * c + d * d) * (1.0 / 3.0)).sqrt());
            }
            for (value, (mean, deviation)) in spreads.into_iter().enumerate() {
                let [mean, doubt] = terms::estimate(mean, deviation, own.count().simd_lt(1.5), thresholds[value]);
                self.estimates[group].put(value, is_new, mean);
                self.estimates[group].put(VALUES + value, is_new, doubt);
            }
            self.has_data[group] |= self.sums.is_new[group];
        }
    }

    #[inline(always)]
    fn fill_in<S: Set>(&mut self, set: S) {
        let row = self.row_groups();
        for &(group, cells) in &self.changed {
            let is_full = masks(set, Around::new(&self.sums.has_points, group, row).get());
            let is_empty = mask(set, cells & !self.sums.has_points[group]);
            let is_filled = is_empty & terms::count(set, &is_full).simd_ge(FULL_NEIGHBOURS);
            if is_filled.any_true() {
                for value in 0..2 * VALUES {
                    let median = terms::median(Around::new(&self.estimates, group, row).get(set, value), &is_full);
                    self.estimates[group].put(value, is_filled, median);
                }
                self.has_data[group] |= is_filled.to_bitmask() as u16;
            }
        }
    }

    #[inline(always)]
    fn rate<S: Set>(&mut self, set: S, thresholds: &[f32; VALUES]) {
        let row = self.row_groups();
        for &(group, cells) in self.changed.iter().filter(|&&(group, cells)| cells & self.has_data[group] != 0) {
            let has_data = masks(set, Around::new(&self.has_data, group, row).get());
            let (own, around) = (&self.estimates[group], Around::new(&self.estimates, group, row));
            let (count, mut rating) = (terms::count(set, &has_data), Floats::splat(set, FULL_ACCESSIBILITY));
            for (value, &threshold) in thresholds.iter().enumerate() {
                let others = [around.get(set, value), around.get(set, VALUES + value)];
                let estimate = [own.get(set, value), own.get(set, VALUES + value)];
                rating *= terms::factor(estimate, others, (&has_data, count), threshold);
            }
            let new = count.simd_gt(0.0).select(rounded(rating), Ints::splat(set, Grid::NO_ACCESSIBILITY.into()));
            let values = &mut self.value.as_chunks_mut::<LANES>().0[group];
            let old = Ints::load_array(set, values.map(i32::from));
            *values = mask(set, cells & self.has_data[group]).select(new, old).to_array().map(|value| value as u8);
        }
    }

    /// Gives each cell of another grid the value under its centre.
    pub fn sample(&mut self, window: &GridWindow, values: &mut [u8]) {
        let under = |axis: usize, cell: usize| {
            let centre_m = (window.first[axis] as f64 + cell as f64 + 0.5) * window.cell_m[axis];
            (((centre_m / self.window.cell_m[axis]).floor() - self.window.first[axis] as f64) as usize)
                .min(self.window.size[axis] - 1)
        };
        self.lookup.clear();
        self.lookup.extend((0..window.size[0]).map(|column| under(0, column) as u32));
        for (row, first) in (0..values.len()).step_by(window.size[0]).enumerate() {
            if row > 0 && under(1, row) == under(1, row - 1) {
                values.copy_within(first - window.size[0]..first, first);
            } else {
                let own = &self.value[under(1, row) * self.window.size[0]..][..self.window.size[0]];
                values[first..].iter_mut().zip(&self.lookup).for_each(|(value, &column)| *value = own[column as usize]);
            }
        }
    }
}
