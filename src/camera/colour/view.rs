//! What one picture shows of a sweep, and what is hidden from it.
//!
//! Points are drawn into a coarse depth image. The gap between two beams is far wider than a pixel, so each is drawn as
//! a stroke down to the beam below. On a pole the strokes join up. On the ground they go under it, and hide nothing.

use super::Shot;
use crate::camera::Intrinsics;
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
    cell_px: f64,
    columns: usize,
    /// The distance to the nearest thing in each cell, from all the sweeps so far.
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
        let mut view =
            Self { shot: shot.clone(), gain: None, least_cos: 0.0, cell_px: 1.0, columns: 0, depths_m: Vec::new() };
        view.replace(shot);
        view
    }

    /// Keeps its memory.
    pub fn replace(&mut self, shot: Shot) {
        let Intrinsics { width, height, fx, xi, .. } = shot.intrinsics;
        self.cell_px = (fx / (1.0 + xi) * STEP_RAD).max(width.max(height) as f64 / MOST_CELLS_ACROSS).max(1.0);
        self.columns = (width as f64 / self.cell_px) as usize + 1;
        self.depths_m.clear();
        self.depths_m.resize(self.columns * ((height as f64 / self.cell_px) as usize + 1), f32::INFINITY);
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
            self.draw([place.x, place.y], [end.x, end.y], half_width, depth_m as f32);
            if let Some(pixel) = camera.pixel_at(&place) {
                // A near view is the sharper, and fading out towards the border leaves no seam.
                let border = pixel[0].min(camera.width - 1 - pixel[0]).min(pixel[1]).min(camera.height - 1 - pixel[1]);
                let fade = (0.02 + 10.0 * border as f64 / camera.height as f64).min(1.0);
                let weight = (fade / (1.0 + depth_m * depth_m)) as f32;
                samples.push(Sample { point, colour: [0; 3], weight, pixel, depth_m: depth_m as f32 });
            }
        }
        samples.retain_mut(|sample| {
            let ([x, y], depth_m) = (sample.pixel, sample.depth_m);
            let cell = (y as f64 / self.cell_px) as usize * self.columns + (x as f64 / self.cell_px) as usize;
            sample.colour = self.shot.picture.colour_at(x, y);
            // Far surfaces are seen at a glancing angle, so one cell spans much of their depth.
            depth_m - self.depths_m[cell] < 0.2 + depth_m * (0.03 + 0.003 * depth_m).min(0.25)
        });
    }

    /// A stroke of squares that reaches no farther back than `from`.
    fn draw(&mut self, from: [f64; 2], to: [f64; 2], half: i32, depth_m: f32) {
        let (columns, rows) = (self.columns as i32, (self.depths_m.len() / self.columns) as i32);
        let (x, y) = (from[0] / self.cell_px, from[1] / self.cell_px);
        let (dx, dy) = (to[0] / self.cell_px - x, to[1] / self.cell_px - y);
        let length = dx.abs().max(dy.abs()).max(1e-9);
        if !(x.abs().max(y.abs()) < 2.0 * MOST_CELLS_ACROSS && length < MOST_CELLS_ACROSS) {
            return;
        }
        let (mut along, side) = (f64::from(half), f64::from(2 * half + 1));
        loop {
            let (column, row) = ((x + dx * along / length) as i32, (y + dy * along / length) as i32);
            let (left, right) = ((column - half).clamp(0, columns), (column + half + 1).clamp(0, columns));
            for row in (row - half).max(0)..(row + half + 1).min(rows) {
                for cell in &mut self.depths_m[(row * columns + left) as usize..(row * columns + right) as usize] {
                    *cell = cell.min(depth_m);
                }
            }
            if along + f64::from(half) >= length {
                return;
            }
            along += side;
        }
    }
}
