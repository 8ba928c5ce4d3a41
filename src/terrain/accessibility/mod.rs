//! The accessibility map of Matos (2013), with normals from sums per cell instead of a search around each point.
//!
//! A normal is taken at each corner of a cell, over the four cells that meet there. The four corners give the cell
//! the mean and the deviation of its angles. Only what a sweep touches is worked out again.

mod moments;
mod terms;

use std::array::from_fn;

use self::moments::{Moments, normal};
use self::terms::{Summary, Values, angle_rad};
use super::survey::Survey;
use crate::cloud::Sweep;
use crate::geometry::{GridWindow, Simd, small_integer, vectorised};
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

/// Earlier sweeps count for at most this many points, so that a cell follows change.
const MEMORY_POINTS: f32 = 60.0;
const BATCH: usize = 64;

/// What a cell's summary is made of.
#[derive(Clone, Copy, Default, PartialEq)]
enum Content {
    #[default]
    Empty,
    /// Its neighbours' medians.
    Filled,
    Points,
}

/// The steps of an update, in order. A cell notes the last that it has been through.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
enum Pass {
    #[default]
    None,
    Listed,
    Summed,
}

pub struct Accessibility {
    pub settings: AccessibilitySettings,
    window: GridWindow,
    /// About the cell's centre, at the height in `level_m`.
    moments: Vec<Moments>,
    /// In the frame.
    level_m: Vec<f32>,
    content: Vec<Content>,
    summary: Vec<Summary>,
    /// As in [`Grid::accessibility`].
    value: Vec<u8>,
    pass: Vec<Pass>,
    /// The angles at each cell's low corner, in lanes 1 to 3, while `has_corner`.
    corner: Vec<Values>,
    has_corner: Vec<bool>,
    /// The cells with new points, then their neighbours.
    changed: Vec<u32>,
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
        let cells = window.cells();
        Self {
            settings: settings.clone(),
            window,
            moments: vec![Moments::default(); cells],
            level_m: vec![0.0; cells],
            content: vec![Content::Empty; cells],
            summary: vec![Summary::default(); cells],
            value: vec![Grid::NO_ACCESSIBILITY; cells],
            pass: vec![Pass::None; cells],
            corner: vec![[0.0; 4]; cells],
            has_corner: vec![false; cells],
            changed: Vec::with_capacity(cells),
            lookup: Vec::with_capacity(terrain.size[0]),
        }
    }

    /// Rolls to a place, and forgets all if `keeps` is false.
    pub fn move_to(&mut self, centre_m: [f64; 2], keeps: bool) {
        let (old, new) = (self.window, self.window.centred_on(centre_m));
        self.window = new;
        if !keeps {
            self.content.fill(Content::Empty);
            return self.value.fill(Grid::NO_ACCESSIBILITY);
        }
        new.roll_from(&old, &mut self.moments, Moments::default());
        new.roll_from(&old, &mut self.level_m, 0.0);
        new.roll_from(&old, &mut self.content, Content::Empty);
        new.roll_from(&old, &mut self.summary, Summary::default());
        new.roll_from(&old, &mut self.value, Grid::NO_ACCESSIBILITY);
    }

    /// Drops the points at a place from which something has gone.
    pub fn forget_at(&mut self, position_m: [f64; 2]) {
        if let Some(cell) = self.window.index_at(position_m) {
            (self.content[cell], self.value[cell]) = (Content::Empty, Grid::NO_ACCESSIBILITY);
        }
    }

    pub fn update(&mut self, sweep: &Sweep, survey: &Survey, simd: Simd) {
        self.pass.fill(Pass::None);
        self.has_corner.fill(false);
        self.changed.clear();
        vectorised!(simd, {
            self.add_points(sweep, survey);
            self.rate();
        });
    }

    #[inline(always)]
    fn add_points(&mut self, sweep: &Sweep, survey: &Survey) {
        let (points, origin_z_m) = (survey.order.points(sweep), sweep.origin_m.z as f32);
        let corner_m = [0, 1].map(|axis| (self.window.corner_m()[axis] - sweep.origin_m[axis]) as f32);
        let (cell_m, size) = (self.window.cell_m.map(|size| size as f32), self.window.size.map(|cells| cells as f32));
        // Points that follow each other in one cell are summed apart, about its centre and the first one's height.
        let (mut sums, mut place, mut anchor_m) = (Moments::default(), [0.0; 2], [f32::NAN; 3]);
        let mut stretches = survey
            .bins
            .spans()
            .enumerate()
            .filter(|(number, (run, _))| survey.columns.is_in_the_way(*number, run))
            .map(|(_, (_, points))| points)
            .peekable();
        while let Some(mut stretch) = stretches.next() {
            while let Some(next) = stretches.next_if(|next| next.start == stretch.end) {
                stretch.end = next.end;
            }
            for ((&x, &y), &z) in
                points.x[stretch.clone()].iter().zip(&points.y[stretch.clone()]).zip(&points.z[stretch])
            {
                let is_within =
                    ((x - anchor_m[0]).abs() <= cell_m[0] / 2.0) & ((y - anchor_m[1]).abs() <= cell_m[1] / 2.0);
                if !is_within {
                    self.add(place, size, &sums, anchor_m[2] + origin_z_m);
                    place = [((x - corner_m[0]) / cell_m[0]).floor(), ((y - corner_m[1]) / cell_m[1]).floor()];
                    anchor_m =
                        [corner_m[0] + (place[0] + 0.5) * cell_m[0], corner_m[1] + (place[1] + 0.5) * cell_m[1], z];
                    sums = Moments::default();
                }
                sums.add(&Moments::of_point([x - anchor_m[0], y - anchor_m[1], z - anchor_m[2]]));
            }
        }
        self.add(place, size, &sums, anchor_m[2] + origin_z_m);
    }

    /// Adds sums about the height `level_m` to the cell at a column and row.
    #[inline(always)]
    fn add(&mut self, [column, row]: [f32; 2], size: [f32; 2], sums: &Moments, level_m: f32) {
        // A border is kept empty, so that neighbours of neighbours need no checks.
        if (column >= 2.0) & (row >= 2.0) & (column < size[0] - 2.0) & (row < size[1] - 2.0) {
            let cell = small_integer(row * size[0] + column) as usize;
            if self.pass[cell] == Pass::None {
                self.open(cell, level_m);
            }
            self.moments[cell].add(&sums.raised(level_m - self.level_m[cell]));
        }
    }

    /// Readies a cell for this sweep's points.
    fn open(&mut self, cell: usize, z_m: f32) {
        self.pass[cell] = Pass::Summed;
        self.changed.push(cell as u32);
        if std::mem::replace(&mut self.content[cell], Content::Points) == Content::Points {
            let share = (MEMORY_POINTS / self.moments[cell].count()).min(1.0);
            self.moments[cell].scale(share);
        } else {
            (self.moments[cell], self.level_m[cell]) = (Moments::default(), z_m);
        }
    }

    #[inline(always)]
    fn rate(&mut self) {
        let angle_rad = self.settings.angle_threshold_deg.to_radians() as f32;
        let thresholds = [self.settings.height_threshold_m as f32, angle_rad, angle_rad, angle_rad];
        let columns = self.window.size[0];
        let neighbours = |cell: usize| {
            let (below, above) = (cell - columns, cell + columns);
            [below - 1, below, below + 1, cell - 1, cell + 1, above - 1, above, above + 1]
        };
        let summed = self.changed.len();
        for first in (0..summed).step_by(BATCH) {
            self.find_normals(first);
        }
        for place in 0..summed {
            let cell = self.changed[place] as usize;
            self.summary[cell] = self.summarise(cell, &thresholds);
            for other in neighbours(cell) {
                if self.pass[other] == Pass::None {
                    self.pass[other] = Pass::Listed;
                    self.changed.push(other as u32);
                }
            }
        }
        for cell in self.changed[summed..].iter().map(|&cell| cell as usize) {
            let around = neighbours(cell);
            let is_full = around.map(|other| self.content[other] == Content::Points);
            if self.content[cell] == Content::Points || is_full.iter().filter(|&&is_full| is_full).count() < 4 {
                continue;
            }
            if let Some(medians) =
                Summary::between(from_fn(|place| is_full[place].then(|| &self.summary[around[place]])))
            {
                (self.summary[cell], self.content[cell]) = (medians, Content::Filled);
            }
        }
        for cell in self.changed.iter().map(|&cell| cell as usize).filter(|&cell| self.content[cell] != Content::Empty)
        {
            let with_data = neighbours(cell).into_iter().filter(|&other| self.content[other] != Content::Empty);
            let value = self.summary[cell].accessibility(with_data.map(|other| &self.summary[other]), &thresholds);
            self.value[cell] = value.map_or(Grid::NO_ACCESSIBILITY, |value| small_integer(value * 254.0) as u8);
        }
    }

    /// Works out the corners of a batch of changed cells, side by side so that it vectorises.
    #[inline(always)]
    fn find_normals(&mut self, first: usize) {
        let columns = self.window.size[0];
        let (mut corners, mut spreads, mut angles, mut count) =
            ([0; 4 * BATCH], [[1.0; 4 * BATCH]; 6], [[0.0; 4 * BATCH]; 3], 0);
        for cell in self.changed[first..].iter().take(BATCH).map(|&cell| cell as usize) {
            for corner in [cell, cell + 1, cell + columns, cell + columns + 1] {
                if !std::mem::replace(&mut self.has_corner[corner], true) {
                    let covariance = self.patch_at(corner, self.level_m[cell]).covariance();
                    spreads.iter_mut().zip(covariance).for_each(|(column, spread)| column[count] = spread);
                    (corners[count], count) = (corner, count + 1);
                }
            }
        }
        for at in 0..count.next_multiple_of(16).min(4 * BATCH) {
            let [x, y, z] = normal([
                spreads[0][at],
                spreads[1][at],
                spreads[2][at],
                spreads[3][at],
                spreads[4][at],
                spreads[5][at],
            ]);
            (angles[0][at], angles[1][at], angles[2][at]) = (angle_rad(x), angle_rad(y), angle_rad(z));
        }
        for (at, &corner) in corners[..count].iter().enumerate() {
            self.corner[corner] = [0.0, angles[0][at], angles[1][at], angles[2][at]];
        }
    }

    #[inline(always)]
    fn summarise(&self, cell: usize, thresholds: &Values) -> Summary {
        let columns = self.window.size[0];
        let corners = [cell, cell + 1, cell + columns, cell + columns + 1].map(|corner| self.corner[corner]);
        let own = &self.moments[cell];
        let mut mean: Values = from_fn(|lane| corners.iter().map(|angles| angles[lane]).sum::<f32>() / 4.0);
        let mut deviation: Values = from_fn(|lane| {
            (corners.iter().map(|angles| (angles[lane] - mean[lane]).powi(2)).sum::<f32>() / 3.0).sqrt()
        });
        (mean[0], deviation[0]) = (self.level_m[cell] + own.mean_z(), own.deviation_z());
        Summary::new(mean, (own.count() > 1.5).then_some(deviation), thresholds)
    }

    /// The points of the four cells around a cell's low corner. `level_m` is any height near the ground there.
    #[inline(always)]
    fn patch_at(&self, corner: usize, level_m: f32) -> Moments {
        let (columns, [half_x, half_y]) = (self.window.size[0], self.window.cell_m.map(|size| size as f32 / 2.0));
        let mut patch = Moments::default();
        for (cell, x, y) in [
            (corner, half_x, half_y),
            (corner - 1, -half_x, half_y),
            (corner - columns, half_x, -half_y),
            (corner - columns - 1, -half_x, -half_y),
        ] {
            if self.content[cell] == Content::Points {
                patch.add(&self.moments[cell].moved([x, y, self.level_m[cell] - level_m]));
            }
        }
        patch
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
        for (row, values) in values.chunks_exact_mut(window.size[0]).enumerate() {
            let own = &self.value[under(1, row) * self.window.size[0]..][..self.window.size[0]];
            values.iter_mut().zip(&self.lookup).for_each(|(value, &column)| *value = own[column as usize]);
        }
    }
}
