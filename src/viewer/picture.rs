//! A picture of the map from above: x to the right, y up, and a faint line every 10 m.

use super::Snapshot;
use crate::formats::{Image, Rgb};
use crate::geometry::{Pose, Rotation, Vehicle, pose_from};
use crate::protocol::{Class, Frame, Grid};

const SIDE_PX: f64 = 1000.0;
const RULE_M: f64 = 10.0;
const BACKGROUND: Rgb = [22, 25, 31];
const RULE: Rgb = [44, 48, 57];
const VEHICLE: Rgb = [255, 255, 255];
const BOUNDARY: Rgb = [255, 214, 64];
const PATH: Rgb = [90, 190, 255];

fn colour(class: Class, accessibility: u8) -> Option<Rgb> {
    let base: Rgb = match class {
        Class::Drivable => [64, 186, 112],
        Class::Ground => [150, 142, 128],
        Class::Obstacle => return Some([232, 76, 61]),
        Class::Overhead => return Some([104, 96, 190]),
        Class::Unknown => return None,
    };
    let light =
        if accessibility == Grid::NO_ACCESSIBILITY { 0.75 } else { 0.75 + 0.25 * f32::from(accessibility) / 254.0 };
    Some(base.map(|channel| (f32::from(channel) * light) as u8))
}

struct Canvas {
    image: Image,
    /// The top left corner.
    corner_m: [f64; 2],
    px_per_m: f64,
}

impl Canvas {
    fn pixel(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        [(x - self.corner_m[0]) * self.px_per_m, (self.corner_m[1] - y) * self.px_per_m]
    }

    fn fill_cell(&mut self, [x, y]: [f64; 2], cell_m: [f32; 2], colour: Rgb) {
        let [dx, dy] = cell_m.map(|size| f64::from(size) / 2.0);
        let [[left, top], [right, bottom]] =
            [[x - dx, y + dy], [x + dx, y - dy]].map(|at| self.pixel(at).map(|px| px.round() as i64));
        for row in top..bottom.max(top + 1) {
            (left..right.max(left + 1)).for_each(|column| self.image.put(column, row, colour));
        }
    }

    fn polyline(&mut self, points_m: impl IntoIterator<Item = [f64; 2]>, colour: Rgb) {
        let pixels: Vec<_> = points_m.into_iter().map(|point| self.pixel(point)).collect();
        for pair in pixels.windows(2) {
            for [dx, dy] in [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]] {
                self.image.line([pair[0][0] + dx, pair[0][1] + dy], [pair[1][0] + dx, pair[1][1] + dy], colour);
            }
        }
    }
}

/// Draws the first layer that the snapshot holds; `None` if it has no map.
pub fn draw(snapshot: &Snapshot, vehicle: &Vehicle) -> Option<Image> {
    let layer = snapshot.tiles.iter().map(|tile| tile.layer).min_by_key(|&layer| layer as u8)?;
    let tiles: Vec<_> = snapshot.tiles.iter().filter(|tile| tile.layer == layer).collect();
    let span = |axis: usize| {
        let ends = tiles.iter().flat_map(|tile| {
            let size_m = f64::from(tile.cell_m[axis]) * f64::from([tile.columns, tile.rows][axis]);
            [tile.origin_m[axis], tile.origin_m[axis] + size_m]
        });
        (ends.clone().fold(f64::MAX, f64::min), ends.fold(f64::MIN, f64::max))
    };
    let ((left, right), (bottom, top)) = (span(0), span(1));
    // Whole pixels to a cell, so that all cells look the same size.
    let cell_m = f64::from(tiles[0].cell_m[0]);
    let px_per_m = (SIDE_PX / (right - left).max(top - bottom) * cell_m).round().max(1.0) / cell_m;
    let [width, height] =
        [right - left, top - bottom].map(|size_m| ((size_m * px_per_m).round() as usize).clamp(1, 4096));
    let mut canvas = Canvas { image: Image::filled(width, height, BACKGROUND), corner_m: [left, top], px_per_m };

    for step in 0..=((right - left).max(top - bottom) / RULE_M) as u8 {
        let [x, y] = canvas.pixel([left, bottom].map(|low_m| ((low_m / RULE_M).ceil() + f64::from(step)) * RULE_M));
        canvas.image.line([x, 0.0], [x, height as f64], RULE);
        canvas.image.line([0.0, y], [width as f64, y], RULE);
    }
    for tile in &tiles {
        for ((centre_m, class), &accessibility) in tile.cells().zip(&tile.accessibility) {
            colour(class, accessibility).into_iter().for_each(|colour| canvas.fill_cell(centre_m, tile.cell_m, colour));
        }
    }
    let level = |origin: [f64; 3]| move |&[x, y, _]: &[f32; 3]| [origin[0] + f64::from(x), origin[1] + f64::from(y)];
    for boundary in &snapshot.boundaries {
        canvas.polyline(boundary.points_m.iter().map(level(boundary.origin_m)), BOUNDARY);
    }
    if let Some(path) = &snapshot.path {
        canvas.polyline(path.waypoints_m.iter().map(level(path.origin_m)), PATH);
    }

    let pose = snapshot.pose.filter(|_| tiles[0].frame == Frame::Odom);
    let frame_from_body = pose.map_or(Pose::identity(), |pose| {
        pose_from(pose.position_m.into(), Rotation::new_normalize(pose.orientation.into()))
    });
    let (tail, nose, side) =
        (-vehicle.rear_overhang_m, vehicle.length_m - vehicle.rear_overhang_m, vehicle.width_m / 2.0);
    let outline =
        [[tail, side], [nose - side / 2.0, side], [nose, 0.0], [nose - side / 2.0, -side], [tail, -side], [tail, side]];
    canvas.polyline(outline.map(|[x, y]| frame_from_body.transform_point(&[x, y, 0.0].into()).xy().into()), VEHICLE);
    Some(canvas.image)
}
