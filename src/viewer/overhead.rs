//! A picture of a voxel map from above, with paths on it: x to the right, y up, and higher voxels lighter.

use crate::formats::{Image, Rgb};
use crate::geometry::Vec3;
use crate::occupancy::{Bits, VoxelGrid};

const SIDE_PX: f64 = 1200.0;
const UNKNOWN: Rgb = [22, 25, 31];
const FREE: Rgb = [52, 60, 72];
const LOW: Rgb = [150, 50, 45];
const HIGH: Rgb = [255, 220, 150];
const PATH: Rgb = [90, 190, 255];

pub struct Overhead {
    pub image: Image,
    px_per_voxel: f64,
}

impl Overhead {
    pub fn of(grid: &VoxelGrid) -> Self {
        let [columns, rows, layers] = grid.free.size();
        let scale = SIDE_PX / f64::from(columns.max(rows));
        let px_per_voxel = if scale > 1.0 { scale.floor() } else { scale };
        let [width, height] = [columns, rows].map(|voxels| (f64::from(voxels) * px_per_voxel).ceil() as usize);
        let mut view = Self { image: Image::filled(width, height, UNKNOWN), px_per_voxel };
        for y in 0..rows {
            for x in (0..columns).step_by(64) {
                let free = (0..layers).fold(0, |free, z| free | grid.free.run([x, y, z], 64));
                Bits::each(free).for_each(|bit| view.fill(x + bit, y, FREE));
            }
        }
        // They come layer by layer, so the highest is drawn last.
        let count = grid.occupied.ones().count();
        // A few stray voxels must not use up the colours.
        let [low, high] = [1, 49].map(|rank| grid.occupied.ones().nth(count * rank / 50).map_or(0, |[.., z]| z));
        for [x, y, z] in grid.occupied.ones() {
            let share = (z.clamp(low, high) - low) as f32 / (high - low).max(1) as f32;
            view.fill(
                x,
                y,
                [0, 1, 2].map(|at| (f32::from(LOW[at]) * (1.0 - share) + f32::from(HIGH[at]) * share) as u8),
            );
        }
        view
    }

    fn fill(&mut self, x: i32, y: i32, colour: Rgb) {
        let ([left, bottom], side) =
            ([x, y].map(|along| (f64::from(along) * self.px_per_voxel) as i64), self.px_per_voxel.ceil() as i64);
        for at in 0..side * side {
            self.image.put(left + at % side, self.image.height as i64 - 1 - bottom - at / side, colour);
        }
    }

    /// The points are in voxels from the grid's corner.
    pub fn add_path(&mut self, points: impl Iterator<Item = Vec3>) {
        let pixels: Vec<_> = points
            .map(|point| [point.x * self.px_per_voxel, self.image.height as f64 - point.y * self.px_per_voxel])
            .collect();
        for (leg, [dx, dy]) in
            pixels.windows(2).flat_map(|leg| [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]].map(|shift| (leg, shift)))
        {
            self.image.line([leg[0][0] + dx, leg[0][1] + dy], [leg[1][0] + dx, leg[1][1] + dy], PATH);
        }
    }
}
