//! Drops the lone returns that rain and dust give.
//!
//! A return is lone if no other lies in its cube or the 26 round it, in its own sweep or in the same LiDAR's last. A thin
//! pole that gives one return a sweep gives it in the same place each time, so it shows from its second sweep on.

use super::Sweep;
use crate::geometry::small_integer;

/// The table wraps round after so many cubes along x, y and z. Returns beyond half of that from the sensor are kept.
const SIDES: [i32; 3] = [256, 256, 64];
const BEYOND: u32 = u32::MAX;
/// A cube's bits: this sweep has a return in it; has two or more; and, for each of a few LiDARs, its last sweep had one.
const ONCE: u8 = 1;
const TWICE: u8 = 2;
const FIRST_LAST_SWEEP_BIT: usize = 2;

pub struct LoneReturns {
    cube_m: f64,
    table: Vec<u8>,
    /// The place in the table of each return of this sweep, and of each LiDAR's last.
    cubes: Vec<u32>,
    last_cubes: Vec<Vec<u32>>,
    lone: Vec<usize>,
    kept: Sweep,
}

fn place_of([x, y, z]: [i32; 3]) -> u32 {
    (((z & (SIDES[2] - 1)) * SIDES[1] + (y & (SIDES[1] - 1))) * SIDES[0] + (x & (SIDES[0] - 1))) as u32
}

/// The places of the 27 cubes at and round a place.
fn around(place: u32) -> impl Iterator<Item = u32> {
    let [x, y, z] = [1, SIDES[0], SIDES[0] * SIDES[1]].map(|stride| place as i32 / stride);
    (0..27).map(move |step| place_of([x + step % 3 - 1, y + step / 3 % 3 - 1, z + step / 9 - 1]))
}

impl LoneReturns {
    pub fn new(cube_m: f64, sensors: usize) -> Self {
        let (table, last_cubes) = (vec![0; SIDES.iter().product::<i32>() as usize], vec![Vec::new(); sensors]);
        Self { cube_m, table, cubes: Vec::new(), last_cubes, lone: Vec::new(), kept: Sweep::default() }
    }

    /// Sets aside the memory for sweeps of up to so many points.
    pub fn reserve(&mut self, points: usize) {
        self.last_cubes.iter_mut().chain([&mut self.cubes]).for_each(|cubes| cubes.reserve(points));
        self.lone.reserve(points);
        self.kept = Sweep::with_capacity(points);
    }

    /// The sweep without those of its lone returns for whose index `could_be_a_drop` holds.
    pub fn filter<'a>(&'a mut self, sweep: &'a Sweep, could_be_a_drop: impl Fn(usize) -> bool) -> &'a Sweep {
        self.locate(sweep);
        let Self { table, cubes, last_cubes, lone, kept, .. } = self;
        let Some(last_cubes) = last_cubes.get_mut(sweep.sensor) else { return sweep };
        let last_sweep = 1 << (FIRST_LAST_SWEEP_BIT + sweep.sensor % (8 - FIRST_LAST_SWEEP_BIT));

        change(table, cubes, |bits| bits | ONCE | ((bits & ONCE) * TWICE));
        let has_company = |own: u32| {
            let bits_at = |place: u32| table[place as usize];
            bits_at(own) & (TWICE | last_sweep) != 0
                || around(own).any(|place| place != own && bits_at(place) & (ONCE | last_sweep) != 0)
        };
        lone.clear();
        lone.extend((0..cubes.len()).filter(|&index| cubes[index] != BEYOND && !has_company(cubes[index])));
        lone.retain(|&index| could_be_a_drop(index));
        change(table, last_cubes, |bits| bits & !last_sweep);
        change(table, cubes, |bits| bits & !(ONCE | TWICE) | last_sweep);
        std::mem::swap(cubes, last_cubes);

        if lone.is_empty() {
            return sweep;
        }
        kept.copy_from(sweep);
        kept.points.remove(lone.iter().copied());
        kept
    }

    fn locate(&mut self, sweep: &Sweep) {
        let (points, per_m) = (&sweep.points, (1.0 / self.cube_m) as f32);
        let origin = [0, 1, 2].map(|axis| (sweep.origin_m[axis] / self.cube_m).rem_euclid(SIDES[axis].into()) as f32);
        let (sensor_m, reach_m) = (sweep.sensor_m(), SIDES.map(|side| (side / 2 - 2) as f32 / per_m));
        self.cubes.clear();
        self.cubes.extend(points.x.iter().zip(&points.y).zip(&points.z).map(|((&x, &y), &z)| {
            let is_near = |axis: usize, at_m: f32| (at_m - sensor_m[axis]).abs() < reach_m[axis];
            let cube = |axis: usize, at_m: f32| small_integer(at_m * per_m + origin[axis]);
            let place = place_of([cube(0, x), cube(1, y), cube(2, z)]);
            if is_near(0, x) & is_near(1, y) & is_near(2, z) { place } else { BEYOND }
        }));
    }
}

fn change(table: &mut [u8], places: &[u32], new_bits: impl Fn(u8) -> u8) {
    for &place in places {
        if let Some(bits) = table.get_mut(place as usize) {
            *bits = new_bits(*bits);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Point, Vec3};

    #[test]
    fn a_drop_goes_and_a_pair_a_far_return_and_a_pole_that_is_hit_again_stay() {
        let mut filter = LoneReturns::new(0.15, 2);
        let mut kept_x = |sensor: usize, origin_x_m: f64, places_m: &[[f32; 3]]| {
            let origin_m = Vec3::x() * origin_x_m;
            let mut sweep = Sweep { sensor, origin_m, frame_from_sensor: origin_m.into(), ..Sweep::default() };
            places_m.iter().for_each(|&xyz| sweep.points.push(Point { xyz, ..Point::default() }));
            filter.filter(&sweep, |_| true).points.x.clone()
        };
        let first_m = [[2.0, 1.0, 0.0], [5.0, 0.0, 0.0], [5.1, 0.1, 0.0], [9.0, 0.0, 0.0], [40.0, 0.0, 0.0]];
        assert_eq!(kept_x(0, -1000.0, &first_m), [5.0, 5.1, 40.0]);
        assert!(kept_x(1, -1000.0, &[[0.0, 3.0, 0.0]]).is_empty());
        assert_eq!(kept_x(0, -999.0, &[[3.0, -1.0, 0.0], [8.05, 0.0, 0.0]]), [8.05]);
        assert!(kept_x(0, -1000.0, &first_m[..1]).is_empty(), "only the last sweep vouches for a return");
    }
}
