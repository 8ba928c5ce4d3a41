//! What one picture shows of a sweep, and what is hidden from it.
//!
//! Points are drawn into a coarse depth image. The gap between two beams is far wider than a pixel, so each is drawn as
//! a stroke down to the beam below. On a pole the strokes join up. On the ground they go under it, and hide nothing.

use super::Shot;
use crate::camera::{Intrinsics, Pixel};
use crate::cloud::Sweep;
use crate::geometry::{Rgb, Vec3};

/// About the step along a scan line, which is the depth image's cell too.
const STEP_RAD: f64 = 0.0035;
const MOST_CELLS_ACROSS: f64 = 1000.0;
const NEAREST_M: f64 = 0.1;

#[derive(Clone, Copy)]
pub struct Sample {
    pub point: usize,
    pub colour: Rgb,
    pub weight: f32,
    pixel: [usize; 2],
    depth_m: f32,
}

pub struct View {
    pub shot: Shot,
    /// What its colours are multiplied by, once that is known.
    pub gain: Option<f32>,
    least_cos: f64,
    cells_per_px: f64,
    columns: usize,
    /// The distance to the nearest thing in each cell, from all the sweeps so far, with a border of one cell.
    depths_m: Vec<f32>,
}

/// The angle between beams, going by their number.
fn beam_gap_rad(sweep: &Sweep) -> f64 {
    let rings = sweep.points.ring.iter().max().map_or(0, |&ring| usize::from(ring)) + 1;
    let beams = if rings > 1 { rings } else { sweep.points.len() / 1800 + 1 };
    (40.0 / beams as f64).clamp(0.8, 2.5).to_radians()
}

impl View {
    pub fn new(shot: Shot) -> Self {
        let mut view = Self {
            shot: shot.clone(),
            gain: None,
            least_cos: 0.0,
            cells_per_px: 1.0,
            columns: 0,
            depths_m: Vec::new(),
        };
        view.replace(shot);
        view
    }

    /// Keeps its memory.
    pub fn replace(&mut self, shot: Shot) {
        let Intrinsics { width, height, fx, xi, .. } = shot.intrinsics;
        let cell_px = (fx / (1.0 + xi) * STEP_RAD).max(width.max(height) as f64 / MOST_CELLS_ACROSS).max(1.0);
        self.cells_per_px = 1.0 / cell_px;
        self.columns = (width as f64 / cell_px) as usize + 3;
        self.depths_m.clear();
        self.depths_m.resize(self.columns * ((height as f64 / cell_px) as usize + 3), f32::INFINITY);
        (self.least_cos, self.gain) = (shot.intrinsics.widest_rad().cos(), None);
        self.shot = shot;
    }

    /// The colours of the points that the camera can see.
    pub fn sample(&mut self, sweep: &Sweep, samples: &mut Vec<Sample>) {
        let optical_from_frame = self.shot.frame_from_optical.inverse();
        let turn = optical_from_frame.rotation.to_rotation_matrix().into_inner();
        let origin = optical_from_frame.transform_point(&sweep.origin_m.into()).coords;
        let lidar = (optical_from_frame * sweep.frame_from_sensor).translation.vector;
        let axis = sweep.frame_from_sensor.rotation * Vec3::z();
        let stroke = turn * axis * -axis.z.signum() * beam_gap_rad(sweep);
        let (camera, rows) = (self.shot.intrinsics, <[[f64; 3]; 3]>::from(turn.transpose()));
        let origin: [f64; 3] = origin.into();
        let size = (self.columns as i32, (self.depths_m.len() / self.columns) as i32);
        samples.clear();
        for point in 0..sweep.points.len() {
            let [x, y, z] = sweep.points.xyz(point);
            let along = |axis: usize| {
                rows[axis][0] * f64::from(x)
                    + rows[axis][1] * f64::from(y)
                    + rows[axis][2] * f64::from(z)
                    + origin[axis]
            };
            let (x, y, z) = (along(0), along(1), along(2));
            let depth_m = (x * x + y * y + z * z).sqrt();
            if !(depth_m > NEAREST_M && z > self.least_cos * depth_m) {
                continue;
            }
            let (at, range_m) = (Vec3::new(x, y, z), (Vec3::new(x, y, z) - lidar).norm());
            let (place, end) = (camera.project(&at), camera.project(&(at + stroke * range_m)));
            let half_width = (range_m / depth_m + 0.7).clamp(1.0, 5.0) as i32;
            self.draw(&place, &end, half_width, depth_m as f32, size);
            if let Some(pixel) = camera.pixel_at(&place) {
                // A near view is the sharper, and fading out towards the border leaves no seam.
                let border = pixel[0].min(camera.width - 1 - pixel[0]).min(pixel[1]).min(camera.height - 1 - pixel[1]);
                let fade = (0.02 + 10.0 * border as f64 / camera.height as f64).min(1.0);
                let weight = (fade / (1.0 + depth_m * depth_m)) as f32;
                samples.push(Sample { point, colour: [0; 3], weight, pixel, depth_m: depth_m as f32 });
            }
        }
        // Far surfaces are seen at a glancing angle, so one cell spans much of their depth.
        let slack_m = |depth_m: f32| 0.2 + depth_m * (0.03 + 0.003 * depth_m).min(0.25);
        samples.retain(|sample| sample.depth_m - self.nearest_m(sample.pixel) < slack_m(sample.depth_m));
        for sample in samples {
            sample.colour = self.shot.picture.colour_at(sample.pixel[0], sample.pixel[1]);
        }
    }

    /// The nearest depth in the square of nine cells round a pixel. Widening here is cheaper than in each stroke.
    fn nearest_m(&self, [x, y]: [usize; 2]) -> f32 {
        let corner = (y as f64 * self.cells_per_px) as usize * self.columns + (x as f64 * self.cells_per_px) as usize;
        let lesser = |a: f32, b: f32| if a < b { a } else { b };
        let row = |row: usize| {
            let cells = &self.depths_m[corner + row * self.columns..][..3];
            lesser(lesser(cells[0], cells[1]), cells[2])
        };
        lesser(lesser(row(0), row(1)), row(2))
    }

    /// Dots that, once widened, make a stroke `half` cells to each side, which reaches no farther back than `from`.
    fn draw(&mut self, from: &Pixel, to: &Pixel, half: i32, depth_m: f32, (columns, rows): (i32, i32)) {
        let (x, y) = (from[0] * self.cells_per_px + 1.0, from[1] * self.cells_per_px + 1.0);
        let (dx, dy) = ((to[0] - from[0]) * self.cells_per_px, (to[1] - from[1]) * self.cells_per_px);
        let length = dx.abs().max(dy.abs()).max(1e-9);
        if !(x.abs().max(y.abs()) < 2.0 * MOST_CELLS_ACROSS && length < MOST_CELLS_ACROSS) {
            return;
        }
        let (dx, dy, mut along) = (dx / length, dy / length, 1.0);
        let mut dot = |column: i32, row: i32| {
            if (0..columns).contains(&column) && (0..rows).contains(&row) {
                let cell = &mut self.depths_m[(row * columns + column) as usize];
                *cell = if depth_m < *cell { depth_m } else { *cell };
            }
        };
        loop {
            let (column, row) = ((x + dx * along) as i32, (y + dy * along) as i32);
            dot(column, row);
            for reach in 1..half {
                let (across, down) = if dx.abs() < dy.abs() { (reach, 0) } else { (0, reach) };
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
