//! Finding what may be the board in a whole cloud.
//!
//! A board is a flat rectangle of known size that stops every ray inside it, while those around it go past. That needs
//! no beam numbers, and holds when the board touches a stand, a hand or the floor.

use std::collections::BTreeMap;
use std::f64::consts::{PI, TAU};

use super::patch::Patch;
use super::plane::Plane;
use crate::geometry::{Pose, Rotation, Vec3, pose_from};

const MOST_PATCHES: usize = 12;
/// The farthest that the LiDAR is looked for from the camera.
const MOST_APART_M: f64 = 4.0;
/// Raster cells along the board's diagonal.
const CELLS: usize = 28;
const LEAST_CELLS: i32 = 15;
const TURNS: usize = 24;
/// Cells round the board that should be clear.
const MARGIN: usize = 3;

/// Points by the cube that they are in.
struct Cubes {
    side_m: f64,
    points: BTreeMap<[i32; 3], Vec<Vec3>>,
}

impl Cubes {
    fn new(side_m: f64, points: impl Iterator<Item = Vec3>) -> Self {
        let mut cubes = Self { side_m, points: BTreeMap::new() };
        for point in points {
            cubes.points.entry(cubes.key(&point)).or_default().push(point);
        }
        cubes
    }

    fn key(&self, point: &Vec3) -> [i32; 3] {
        point.map(|value| (value / self.side_m).floor() as i32).into()
    }

    /// One real point from each cube.
    fn samples(&self) -> impl Iterator<Item = Vec3> {
        self.points.values().map(|points| points[points.len() / 2])
    }

    fn within(&self, centre: &Vec3, radius_m: f64) -> Vec<Vec3> {
        let [low, high] = [-radius_m, radius_m].map(|reach| self.key(&centre.add_scalar(reach)));
        let columns =
            (low[0]..=high[0]).flat_map(|x| (low[1]..=high[1]).map(move |y| [x, y, low[2]]..=[x, y, high[2]]));
        let near = columns.flat_map(|column| self.points.range(column)).flat_map(|(_, points)| points);
        near.filter(|point| (*point - centre).norm_squared() < radius_m * radius_m).copied().collect()
    }
}

/// The likeliest boards of `size_m`, best first, in a cloud in the LiDAR's frame. The camera sees the board at
/// `distance_m`, and it is looked for only where `is_allowed`.
pub fn find_patches(
    cloud: &[Vec3],
    size_m: [f64; 2],
    distance_m: f64,
    is_allowed: &dyn Fn(&Vec3) -> bool,
) -> Vec<Patch> {
    let (short_m, diagonal_m) = (size_m[0].min(size_m[1]), size_m[0].hypot(size_m[1]));
    let cloud: Vec<Vec3> = cloud.iter().filter(|point| (0.2..1e3).contains(&point.norm())).copied().collect();
    let thinned: Vec<_> = Cubes::new(short_m / 20.0, cloud.iter().copied()).samples().collect();
    let rays: Vec<_> = thinned.iter().map(|point| (point.normalize(), *point)).collect();
    let near = Cubes::new(short_m / 2.0, thinned.iter().copied());
    let in_reach = thinned.iter().filter(|point| (point.norm() - distance_m).abs() < MOST_APART_M && is_allowed(point));

    let mut random = fastrand::Rng::with_seed(1);
    let mut found: Vec<(f64, Pose, Plane)> = Vec::new();
    for seed in Cubes::new(short_m / 2.5, in_reach.copied()).samples() {
        let Some(plane) = Plane::dominant(&near.within(&seed, 0.55 * short_m), &mut random) else { continue };
        let lidar_from_plane = plane.frame_at(&seed);
        if plane.normal.dot(&seed.normalize()) < 0.25
            || !plane.holds(&seed)
            || is_wall(&plane, &lidar_from_plane, &near.within(&seed, 1.3 * diagonal_m), diagonal_m)
        {
            continue;
        }
        let (towards, cone) = (seed.normalize(), (diagonal_m / seed.norm()).min(1.0).asin().cos());
        let around = rays.iter().filter(|(ray, _)| ray.dot(&towards) > cone).map(|(_, point)| point);
        let placed = best_rectangle(&plane, &lidar_from_plane, around, size_m);
        found.extend(placed.map(|(score, lidar_from_board)| (score, lidar_from_board, plane)));
    }

    // The best rectangles are fitted closely, and of those that overlap the likeliest is kept.
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (mut tried, mut patches): (Vec<Vec3>, Vec<Patch>) = Default::default();
    let is_beside = |a: &Vec3, b: &Vec3, share: f64| (a - b).norm() < share * short_m;
    for (_, lidar_from_board, plane) in found {
        let centre = lidar_from_board.translation.vector;
        if tried.len() < 10 * MOST_PATCHES && !tried.iter().any(|other| is_beside(other, &centre, 0.2)) {
            tried.push(centre);
            patches.extend(Patch::cut(&cloud, plane, lidar_from_board, size_m));
        }
    }
    patches.sort_by(|a, b| b.likeness.total_cmp(&a.likeness));
    let mut kept: Vec<Patch> = Vec::new();
    for patch in patches {
        if kept.len() < MOST_PATCHES && !kept.iter().any(|other| is_beside(&other.centre_m(), &patch.centre_m(), 0.5)) {
            kept.push(patch);
        }
    }
    kept
}

/// Whether the plane goes on, farther than a board could, in most directions. This only saves time.
fn is_wall(plane: &Plane, lidar_from_plane: &Pose, points: &[Vec3], diagonal_m: f64) -> bool {
    let mut sectors = 0u32;
    for point in points.iter().filter(|point| plane.holds(point)) {
        let flat = lidar_from_plane.inverse_transform_point(&(*point).into());
        if flat.coords.xy().norm() > 0.9 * diagonal_m {
            sectors |= 1 << ((flat.y.atan2(flat.x) + PI) / TAU * 16.0) as u32;
        }
    }
    sectors.count_ones() > 9
}

/// Tries every place and turn of the rectangle that covers the plane's origin. The score is at most 1.
fn best_rectangle<'a>(
    plane: &Plane,
    lidar_from_plane: &Pose,
    points: impl Iterator<Item = &'a Vec3>,
    size_m: [f64; 2],
) -> Option<(f64, Pose)> {
    const SIDE: usize = 2 * (CELLS + MARGIN) + 1;
    let cell_m = size_m[0].hypot(size_m[1]) / CELLS as f64;
    // Where each ray meets the plane, and whether it stopped there. Those that stopped short say nothing.
    let mut marks = Vec::new();
    let mut is_marked = vec![[false; 2]; SIDE * SIDE];
    let cell_of = |x: f64, y: f64| {
        let (x, y) = (x + SIDE as f64 / 2.0, y + SIDE as f64 / 2.0);
        (x.min(y) >= 1.0 && x.max(y) < SIDE as f64).then(|| y as usize * SIDE + x as usize)
    };
    for point in points.filter(|point| plane.beyond_m(point) > -plane.tolerance_m) {
        let flat = lidar_from_plane.inverse_transform_point(&plane.along_ray(point).into()) / cell_m;
        let kind = usize::from(!plane.holds(point));
        if cell_of(flat.x, flat.y).is_some_and(|cell| !std::mem::replace(&mut is_marked[cell][kind], true)) {
            marks.push((flat.x, flat.y, kind));
        }
    }
    // Too few rays stop on it to tell.
    if marks.iter().filter(|mark| mark.2 == 0).count() < LEAST_CELLS as usize {
        return None;
    }

    let [long, wide] = size_m.map(|side| ((side / cell_m).round() as usize).max(1));
    let (mut best, mut sums) = ((0, 0, Pose::identity()), vec![[0i32; 2]; SIDE * SIDE]);
    for turn_rad in (0..TURNS).map(|turn| turn as f64 * PI / TURNS as f64) {
        let (sin, cos) = turn_rad.sin_cos();
        // A summed-area table of the marks at this turn.
        sums.fill([0; 2]);
        for &(x, y, kind) in &marks {
            cell_of(cos * x + sin * y, cos * y - sin * x).inspect(|&cell| sums[cell][kind] += 1);
        }
        for row in 1..SIDE {
            let ((above, here), mut run) = (sums[(row - 1) * SIDE..(row + 1) * SIDE].split_at_mut(SIDE), [0; 2]);
            for (sum, above) in here.iter_mut().zip(above) {
                run = [run[0] + sum[0], run[1] + sum[1]];
                *sum = [run[0] + above[0], run[1] + above[1]];
            }
        }
        // Of the cells after (x, y).
        let count = |x: usize, y: usize, long: usize, wide: usize, kind: usize| {
            let at = |x: usize, y: usize| sums[y * SIDE + x][kind];
            at(x + long, y + wide) - at(x, y + wide) - at(x + long, y) + at(x, y)
        };
        for (x, y) in (SIDE / 2 - wide..SIDE / 2).flat_map(|y| (SIDE / 2 - long..SIDE / 2).map(move |x| (x, y))) {
            let inside = count(x, y, long, wide, 0);
            let outside = count(x - MARGIN, y - MARGIN, long + 2 * MARGIN, wide + 2 * MARGIN, 0) - inside;
            let score = inside - outside - count(x, y, long, wide, 1);
            if score > best.0 {
                let middle = |low: usize, cells: usize| (low + 1) as f64 + (cells as f64 - SIDE as f64) / 2.0;
                let rotation = Rotation::from_euler_angles(0.0, 0.0, turn_rad);
                let centre = rotation * Vec3::new(middle(x, long), middle(y, wide), 0.0) * cell_m;
                best = (score, inside, pose_from(centre, rotation));
            }
        }
    }
    let (score, inside, plane_from_board) = best;
    (score >= LEAST_CELLS && 5 * score > 2 * inside)
        .then(|| (f64::from(score) / f64::from(inside + 20), lidar_from_plane * plane_from_board))
}
