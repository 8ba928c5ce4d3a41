//! A picture of the map from above: x to the right, y up, and a faint line every 10 m.

use super::Snapshot;
use crate::formats::{Image, Rgb};
use crate::geometry::{Pose, Rotation, Vec3, Vehicle, pose_from};
use crate::protocol::{Boundary, BoundaryKind, Class, Frame, Grid, Layer};
use crate::terrain::FULL_ACCESSIBILITY;

const SIDE_PX: f64 = 1000.0;
const MOST_SIDE_PX: usize = 4096;
const RULE_M: f64 = 10.0;
const BACKGROUND: Rgb = [22, 25, 31];
const RULE: Rgb = [44, 48, 57];
const VEHICLE: Rgb = [255, 255, 255];
const BOUNDARY: Rgb = [255, 214, 64];
const BRINK: Rgb = [255, 120, 220];
const WINDOW: Rgb = [255, 226, 170];
const OBJECT: Rgb = [80, 240, 240];
const PATH: Rgb = [90, 190, 255];

fn colour(class: Class, accessibility: u8) -> Option<Rgb> {
    let base: Rgb = match class {
        Class::Drivable => [64, 186, 112],
        Class::Ground => [150, 142, 128],
        Class::Obstacle => return Some([232, 76, 61]),
        Class::Overhead => return Some([104, 96, 190]),
        Class::Unknown => return None,
    };
    let light = if accessibility == Grid::NO_ACCESSIBILITY {
        0.75
    } else {
        0.75 + 0.25 * f32::from(accessibility) / FULL_ACCESSIBILITY
    };
    Some(base.map(|channel| (f32::from(channel) * light) as u8))
}

struct Canvas {
    image: Image,
    /// The top left corner.
    corner_m: [f64; 2],
    px_per_m: f64,
}

impl Canvas {
    /// With whole pixels to a cell, so that all cells look the same size.
    fn ruled([[left, right], [bottom, top]]: [[f64; 2]; 2], cell_m: f64) -> Self {
        let side_m = (right - left).max(top - bottom);
        let px_per_m = (SIDE_PX / side_m * cell_m).round().max(1.0) / cell_m;
        let [width, height] =
            [right - left, top - bottom].map(|size_m| ((size_m * px_per_m).round() as usize).clamp(1, MOST_SIDE_PX));
        let mut canvas = Self { image: Image::filled(width, height, BACKGROUND), corner_m: [left, top], px_per_m };
        for step in 0..=(side_m / RULE_M) as u8 {
            let [x, y] = canvas.pixel([left, bottom].map(|low_m| ((low_m / RULE_M).ceil() + f64::from(step)) * RULE_M));
            canvas.image.line([x, 0.0], [x, height as f64], RULE);
            canvas.image.line([0.0, y], [width as f64, y], RULE);
        }
        canvas
    }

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

/// Adds the bay window below a picture, its panels side by side. What stands out farther is brighter.
fn add_window(image: &mut Image, snapshot: &Snapshot) {
    let mut tiles: Vec<_> = snapshot.tiles.iter().filter(|tile| tile.layer == Layer::Window).collect();
    if tiles.is_empty() {
        return;
    }
    tiles.sort_by_key(|tile| tile.part);
    let (mut cells, mut size_m) = (Vec::new(), [0.0, 0.0]);
    for panel in tiles.chunk_by(|a, b| a.orientation == b.orientation) {
        let (turn, left_m) = (Rotation::new_normalize(panel[0].orientation.map(f64::from).into()), size_m[0]);
        for tile in panel {
            let corner_m = turn.inverse_transform_vector(&(Vec3::from(tile.origin_m) - Vec3::from(panel[0].origin_m)));
            let flat = Grid { origin_m: [left_m + corner_m.x, corner_m.y, 0.0], ..(*tile).clone() };
            for ((centre_m, _), &out_mm) in flat.cells().zip(&tile.height_mm) {
                size_m = [0, 1].map(|axis| size_m[axis].max(centre_m[axis] + 1.5 * f64::from(tile.cell_m[axis])));
                let light = (0.3 + f32::from(out_mm) / 5000.0).min(1.0);
                let colour =
                    if out_mm == Grid::NO_HEIGHT { RULE } else { WINDOW.map(|full| (f32::from(full) * light) as u8) };
                cells.push((centre_m, tile.cell_m, colour));
            }
        }
    }
    let px_per_m = (image.width as f64 / size_m[0]).min(SIDE_PX / 2.0 / size_m[1]);
    let strip = Image::filled(image.width, (size_m[1] * px_per_m) as usize, BACKGROUND);
    let mut canvas = Canvas { image: strip, corner_m: [0.0, size_m[1]], px_per_m };
    cells.into_iter().for_each(|(centre_m, cell_m, colour)| canvas.fill_cell(centre_m, cell_m, colour));
    image.height += canvas.image.height;
    image.pixels.append(&mut canvas.image.pixels);
}

/// From where to where the tiles reach along an axis; without any, the boundaries and their origin, with a margin.
fn span_m(tiles: &[&Grid], boundaries: &[Boundary], axis: usize) -> [f64; 2] {
    let tile_ends = tiles.iter().flat_map(|tile| {
        let size_m = f64::from(tile.cell_m[axis]) * f64::from([tile.columns, tile.rows][axis]);
        [tile.origin_m[axis], tile.origin_m[axis] + size_m]
    });
    let line_ends = boundaries.iter().filter(|_| tiles.is_empty()).flat_map(|line| {
        let along_m = line.points_m.iter().map(move |point| f64::from(point[axis])).chain([0.0]);
        along_m.flat_map(move |along_m| [-0.5, 0.5].map(|rules| line.origin_m[axis] + along_m + rules * RULE_M))
    });
    tile_ends.chain(line_ends).fold([f64::MAX, f64::MIN], |[low, high], end| [low.min(end), high.max(end)])
}

/// Draws the first level layer that the snapshot holds, and its boundaries; `None` if it has neither.
pub fn draw(snapshot: &Snapshot, vehicle: &Vehicle) -> Option<Image> {
    let layers = snapshot.tiles.iter().map(|tile| tile.layer).filter(|&layer| layer != Layer::Window);
    let layer = layers.min_by_key(|&layer| layer as u8);
    let tiles: Vec<_> = snapshot.tiles.iter().filter(|tile| Some(tile.layer) == layer).collect();
    let frame = tiles.first().map(|tile| tile.frame).or(snapshot.boundaries.first().map(|line| line.frame))?;
    let cell_m = tiles.first().map_or(1.0, |tile| f64::from(tile.cell_m[0]));
    let mut canvas = Canvas::ruled([0, 1].map(|axis| span_m(&tiles, &snapshot.boundaries, axis)), cell_m);

    for tile in &tiles {
        for ((centre_m, class), &accessibility) in tile.cells().zip(&tile.accessibility) {
            colour(class, accessibility).into_iter().for_each(|colour| canvas.fill_cell(centre_m, tile.cell_m, colour));
        }
    }
    let level = |origin: [f64; 3]| move |&[x, y, _]: &[f32; 3]| [origin[0] + f64::from(x), origin[1] + f64::from(y)];
    for boundary in &snapshot.boundaries {
        let colour = if boundary.kind == BoundaryKind::Dropping { BRINK } else { BOUNDARY };
        canvas.polyline(boundary.points_m.iter().map(level(boundary.origin_m)), colour);
    }
    for part in snapshot.objects.iter().filter(|part| part.frame == frame) {
        for object in &part.objects {
            let [a, b, c, d] = object.footprint_m().map(|[x, y]| [x, y, 0.0]);
            canvas.polyline([a, b, c, d, a].iter().map(level(part.origin_m)), OBJECT);
            // The line ends where it will be in a second.
            let ahead_m = [0, 1, 2].map(|axis| object.centre_m[axis] + object.velocity_mps[axis]);
            canvas.polyline([object.centre_m, ahead_m].iter().map(level(part.origin_m)), OBJECT);
        }
    }
    if let Some(path) = &snapshot.path {
        canvas.polyline(path.waypoints_m.iter().map(level(path.origin_m)), PATH);
    }

    let pose = snapshot.pose.filter(|_| frame == Frame::Odom);
    let frame_from_body = pose.map_or(Pose::identity(), |pose| {
        pose_from(pose.position_m.into(), Rotation::new_normalize(pose.orientation.into()))
    });
    let (tail, nose, side) =
        (-vehicle.rear_overhang_m, vehicle.length_m - vehicle.rear_overhang_m, vehicle.width_m / 2.0);
    let outline =
        [[tail, side], [nose - side / 2.0, side], [nose, 0.0], [nose - side / 2.0, -side], [tail, -side], [tail, side]];
    canvas.polyline(outline.map(|[x, y]| frame_from_body.transform_point(&[x, y, 0.0].into()).xy().into()), VEHICLE);
    add_window(&mut canvas.image, snapshot);
    Some(canvas.image)
}
