//! The rolling window of voxel centroids. A return is added, and its neighbours counted, without a pass over the rest.
//!
//! The window rolls as new voxels push out the oldest, not with time, so it does not empty while the vehicle stands.

use crate::geometry::{Stamp, Trail, Vec3};

const CAPACITY: u64 = 1 << 16;
/// Voxels along the side of a column. Each column has a list of its voxels, newest first.
const COLUMN_VOXELS: i64 = 4;
/// Columns this many apart share a list.
const COLUMNS: i64 = 512;
/// A centroid follows its last this many returns.
const MOST_RETURNS: u16 = 1000;

/// How a voxel was last seen.
#[derive(Clone, Copy, Default)]
pub struct Sighting {
    pub time: Stamp,
    pub layer: u8,
    pub pitch_rad: f32,
}

#[derive(Clone, Copy, Default)]
pub struct Voxel {
    pub centroid_m: Vec3,
    pub last: Sighting,
    key: [i32; 3],
    returns: u16,
    /// The serial number of the next in its list.
    next: u64,
}

pub struct Pile {
    voxel_m: f64,
    /// By serial number, modulo the capacity.
    voxels: Vec<Voxel>,
    heads: Vec<u64>,
    /// The serial numbers in the window.
    held: std::ops::Range<u64>,
}

fn head_of(column: [i64; 2]) -> usize {
    (column[1].rem_euclid(COLUMNS) * COLUMNS + column[0].rem_euclid(COLUMNS)) as usize
}

impl Pile {
    pub fn new(voxel_m: f64) -> Self {
        let (voxels, heads) = (vec![Voxel::default(); CAPACITY as usize], vec![0; COLUMNS.pow(2) as usize]);
        Self { voxel_m, voxels, heads, held: 1..1 }
    }

    pub fn clear(&mut self) {
        self.held.start = self.held.end;
    }

    fn key(&self, value_m: f64) -> i32 {
        (value_m / self.voxel_m).floor() as i32
    }

    fn column(&self, value_m: f64) -> i64 {
        i64::from(self.key(value_m)).div_euclid(COLUMN_VOXELS)
    }

    fn list(&self, head: usize) -> impl Iterator<Item = usize> {
        let place = |serial: u64| self.held.contains(&serial).then_some((serial % CAPACITY) as usize);
        std::iter::successors(place(self.heads[head]), move |&at| place(self.voxels[at].next))
    }

    /// Gives the centroid of the return's voxel.
    pub fn add(&mut self, point_m: &Vec3, last: Sighting) -> Vec3 {
        let key = [point_m.x, point_m.y, point_m.z].map(|value_m| self.key(value_m));
        let head = head_of([self.column(point_m.x), self.column(point_m.y)]);
        let found = self.list(head).find(|&at| self.voxels[at].key == key);
        let at = found.unwrap_or_else(|| {
            let serial = self.held.end;
            self.held = self.held.start.max((serial + 1).saturating_sub(CAPACITY))..serial + 1;
            let next = std::mem::replace(&mut self.heads[head], serial);
            self.voxels[(serial % CAPACITY) as usize] = Voxel { key, next, ..Voxel::default() };
            (serial % CAPACITY) as usize
        });
        let voxel = &mut self.voxels[at];
        (voxel.returns, voxel.last) = (MOST_RETURNS.min(voxel.returns + 1), last);
        voxel.centroid_m += (point_m - voxel.centroid_m) / f64::from(voxel.returns);
        voxel.centroid_m
    }

    /// An erased voxel keeps its place in its list, with a key and a centroid that match nothing.
    pub fn erase(&mut self, trail: &Trail) {
        let [low_m, high_m] = trail.bounds_m();
        let [columns, rows] =
            [0, 1].map(|axis| (self.column(low_m[axis])..=self.column(high_m[axis])).take(COLUMNS as usize));
        for head in rows.flat_map(|row| columns.clone().map(move |column| head_of([column, row]))) {
            let mut serial = self.heads[head];
            while self.held.contains(&serial) {
                let voxel = &mut self.voxels[(serial % CAPACITY) as usize];
                if trail.holds(&voxel.centroid_m) {
                    (voxel.key, voxel.centroid_m) = ([i32::MIN; 3], Vec3::repeat(f64::NAN));
                }
                serial = voxel.next;
            }
        }
    }

    /// The voxels within `radius_m` of the upright line through a point.
    pub fn around(&self, point_m: Vec3, radius_m: f64) -> impl Iterator<Item = &Voxel> {
        let span = move |value_m: f64| self.column(value_m - radius_m)..=self.column(value_m + radius_m);
        let heads = span(point_m.y).flat_map(move |row| span(point_m.x).map(move |column| head_of([column, row])));
        let voxels = heads.flat_map(|head| self.list(head)).map(|at| &self.voxels[at]);
        voxels.filter(move |voxel| (voxel.centroid_m - point_m).xy().norm_squared() <= radius_m * radius_m)
    }

    /// Whether a centroid has `count` others within `radius_m`.
    pub fn is_dense(&self, centroid_m: Vec3, radius_m: f64, count: usize) -> bool {
        let is_near = |voxel: &&Voxel| (voxel.centroid_m - centroid_m).norm_squared() <= radius_m * radius_m;
        self.around(centroid_m, radius_m).filter(is_near).nth(count).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cloud::{CloudFilter, FilterRule};
    use crate::geometry::{Point, Points};

    #[test]
    fn adding_returns_one_by_one_keeps_what_filtering_the_whole_cloud_keeps() {
        let (mut rng, mut pile, mut points) = (fastrand::Rng::with_seed(2), Pile::new(0.05), Points::default());
        // Enough elsewhere that the window has rolled.
        for step in 0..70_000 {
            pile.add(&Vec3::new(100.0 + 0.06 * f64::from(step), 1.0, 0.0), Sighting::default());
        }
        for _ in 0..3000 {
            let xyz = [3.0, 2.0, 0.2].map(|size| (rng.f32() - rng.f32()) * size);
            points.push(Point { xyz, ..Point::default() });
            pile.add(&Vec3::from(xyz.map(f64::from)), Sighting::default());
        }
        let rule = FilterRule { max_range_m: 10.0, voxel_m: 0.05, radius_m: 0.2, min_neighbours: 15 };
        let kept = pile.around(Vec3::zeros(), 5.0).filter(|voxel| pile.is_dense(voxel.centroid_m, 0.2, 15)).count();
        assert!((500..2500).contains(&kept));
        assert_eq!(kept, CloudFilter::default().run(&points, &rule).1);
    }
}
