//! What one picture shows of a sweep, and what is hidden from it.
//!
//! Points are drawn into a coarse depth image. The gap between two beams is far wider than a pixel, so each is drawn as
//! a stroke down to the beam below. On a pole the strokes join up. On the ground they go under it, and hide nothing.

use super::Shot;
use super::spots::{BATCH, Projector, Spots};
use crate::camera::Intrinsics;
use crate::cloud::Sweep;
use crate::geometry::{Rgb, small_integer};

/// About the step along a scan line, which is the depth image's cell too.
const STEP_RAD: f64 = 0.0035;
const MOST_CELLS_ACROSS: f32 = 1000.0;
const MOST_CELLS_PER_STEP: f32 = 4.0;
const NEAREST_M: f32 = 0.1;
/// Depths are held in 16 bits, which reach 655 m.
const DEPTHS_PER_M: f32 = 100.0;
/// A point's weight fades out over this share of the picture's height at its border, which leaves no seam.
const BORDER_SHARE: f32 = 0.1;
const LEAST_FADE: f32 = 0.02;

#[derive(Clone, Copy)]
pub struct Sample {
    pub point: usize,
    pub colour: Rgb,
    pub weight: f32,
    /// From the picture's corner.
    at_px: [f32; 2],
    depth_m: f32,
}

/// The distance to the nearest thing in each cell, from all the sweeps so far, with a border of one cell.
#[derive(Default)]
struct Depths {
    cells_per_px: f32,
    columns: usize,
    rows: usize,
    /// Column by column, which is how strokes run and how a LiDAR's points come.
    cells: Vec<u16>,
}

pub struct View {
    pub shot: Shot,
    /// What its colours are multiplied by, once that is known.
    pub gain: Option<f32>,
    least_cos: f32,
    depths: Depths,
}

/// How far behind the nearest thing in its direction a point may be, and still be on it. Far surfaces are seen at a
/// glancing angle, so one cell spans much of their depth.
fn slack_m(depth_m: f32) -> f32 {
    0.2 + depth_m * (0.03 + 0.003 * depth_m).min(0.25)
}

impl View {
    pub fn new(shot: Shot) -> Self {
        let mut view = Self { shot: shot.clone(), gain: None, least_cos: 0.0, depths: Depths::default() };
        view.replace(shot);
        view
    }

    /// Keeps its memory.
    pub fn replace(&mut self, shot: Shot) {
        self.depths.reset(&shot.intrinsics);
        (self.least_cos, self.gain) = (shot.intrinsics.widest_rad().cos() as f32, None);
        self.shot = shot;
    }

    /// The colours of the points that the camera can see.
    pub fn sample(&mut self, sweep: &Sweep, samples: &mut Vec<Sample>) {
        let projector = Projector::new(&self.shot.intrinsics, &self.shot.frame_from_optical, sweep);
        let mut spots = Spots::default();
        samples.clear();
        for first in (0..sweep.points.len()).step_by(BATCH) {
            let count = projector.project(sweep, first, &mut spots);
            self.take_spots(&spots, first, count, samples);
        }
        samples.retain(|sample| sample.depth_m - self.depths.nearest_m(sample.at_px) < slack_m(sample.depth_m));
        for sample in samples {
            sample.colour = self.shot.picture.colour_at(sample.at_px[0] as usize, sample.at_px[1] as usize);
        }
    }

    /// Draws the points that the lens covers, and adds to `samples` those that are in the picture.
    fn take_spots(&mut self, spots: &Spots, first: usize, count: usize, samples: &mut Vec<Sample>) {
        let [width, height] = [self.shot.intrinsics.width, self.shot.intrinsics.height].map(|side| side as f32);
        let (fade_per_px, lesser) = (1.0 / (BORDER_SHARE * height), |a: f32, b: f32| if a < b { a } else { b });
        for at in 0..count.min(BATCH) {
            let depth_m = spots.depth_m[at];
            if !(depth_m > NEAREST_M && spots.ahead_m[at] > self.least_cos * depth_m) {
                continue;
            }
            let [from, to] = [&spots.at_px, &spots.below_px].map(|[xs, ys]| [xs[at] + 0.5, ys[at] + 0.5]);
            // A thing may reach a whole step beyond its last return, which is more than a cell to a nearer camera.
            let half_width = 1 + lesser(spots.range_m[at] / depth_m, MOST_CELLS_PER_STEP) as i32;
            self.depths.draw(from, to, half_width, depth_m);

            let [x, y] = from;
            if x >= 0.0 && y >= 0.0 && x < width && y < height {
                let border_px = lesser(lesser(x, width - x), lesser(y, height - y));
                // A near view is the sharper.
                let weight = lesser(LEAST_FADE + border_px * fade_per_px, 1.0) / (1.0 + depth_m * depth_m);
                samples.push(Sample { point: first + at, colour: [0; 3], weight, at_px: [x, y], depth_m });
            }
        }
    }
}

impl Depths {
    fn reset(&mut self, &Intrinsics { width, height, fx, xi, .. }: &Intrinsics) {
        let cell_px = ((fx / (1.0 + xi) * STEP_RAD) as f32).max(width.max(height) as f32 / MOST_CELLS_ACROSS).max(1.0);
        self.cells_per_px = 1.0 / cell_px;
        [self.columns, self.rows] = [width, height].map(|side| (side as f32 * self.cells_per_px) as usize + 3);
        self.cells.clear();
        self.cells.resize(self.columns * self.rows, u16::MAX);
    }

    /// The nearest depth in the square of nine cells round a place. Widening here is cheaper than in each stroke.
    #[inline]
    fn nearest_m(&self, [x, y]: [f32; 2]) -> f32 {
        let cell = |px: f32| (px * self.cells_per_px) as u32 as usize;
        let corner = cell(x) * self.rows + cell(y);
        let column = |column: usize| {
            let cells = &self.cells[corner + column * self.rows..][..3];
            cells[0].min(cells[1]).min(cells[2])
        };
        f32::from(column(0).min(column(1)).min(column(2))) * (1.0 / DEPTHS_PER_M)
    }

    /// Dots that, once widened, make a stroke `half` cells to each side, which reaches no farther back than `from`.
    #[inline]
    fn draw(&mut self, from: [f32; 2], to: [f32; 2], half: i32, depth_m: f32) {
        let (x, y) = (from[0] * self.cells_per_px + 1.0, from[1] * self.cells_per_px + 1.0);
        let (dx, dy) = ((to[0] - from[0]) * self.cells_per_px, (to[1] - from[1]) * self.cells_per_px);
        let is_upright = dx.abs() < dy.abs();
        let length = if is_upright { dy.abs() } else { dx.abs() } + 1e-6;
        // This leaves out NaN too.
        if !(x.abs() + y.abs() < 4.0 * MOST_CELLS_ACROSS && dx.abs() + dy.abs() < MOST_CELLS_ACROSS) {
            return;
        }
        let (dx, dy, depth) = (dx / length, dy / length, (depth_m * DEPTHS_PER_M) as u16);
        let mut dot = |column: i32, row: i32| {
            if (column as usize) < self.columns && (row as usize) < self.rows {
                let cell = &mut self.cells[column as usize * self.rows + row as usize];
                *cell = depth.min(*cell);
            }
        };
        let mut along = 1.0;
        loop {
            let (column, row) = (small_integer(x + dx * along - 0.5), small_integer(y + dy * along - 0.5));
            dot(column, row);
            for reach in 1..half {
                let (across, down) = if is_upright { (reach, 0) } else { (0, reach) };
                dot(column - across, row - down);
                dot(column + across, row + down);
            }
            if along + 1.0 >= length {
                return;
            }
            along += 3.0;
        }
    }
}
