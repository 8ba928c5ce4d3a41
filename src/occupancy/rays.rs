//! Marks the voxels that one sweep's rays end in and pass through.
//!
//! Points in one voxel share a ray, to its centre. A ray enters a new voxel at each grid plane that it crosses, and the
//! crossings of one axis are evenly spaced. So the walk is exact with no branch: three arithmetic series a ray.

use super::{BLOCK, Voxel};
use crate::cloud::Sweep;
use crate::geometry::{Simd, Vec3, small_integer, vectorised};

pub(super) const MISS: u8 = 1;
pub(super) const HIT: u8 = 2;
const LANES: usize = 16;
/// Crossings are gathered, and marked this many at a time.
const BATCH: usize = 2048;
const LONGEST_VOXELS: usize = 8192;
const MOST_MARKS: usize = 2_000_000_000;
/// Beyond these a voxel's number, or a sweep's travel, would overflow.
const FARTHEST_VOXELS: f64 = 1e9;
const FASTEST_VOXELS_PER_S: f64 = 2e4;
/// Places along a ray are fixed-point numbers.
const ONE: f32 = 65_536.0;

/// Which points count.
#[derive(Clone, Copy, Debug)]
pub struct Reach {
    pub range_m: f64,
    /// Above and below the sensor.
    pub height_m: f64,
    /// Whether a point beyond the reach still clears up to it, or is dropped.
    pub do_far_points_clear: bool,
}

#[derive(Clone, Copy, Default)]
struct End {
    /// From the sensor's voxel.
    voxel: [i16; 3],
    mark: u8,
    /// How long before the sweep's end it was measured.
    age_s: f32,
}

pub struct Rays {
    simd: Simd,
    voxel_m: f64,
    /// For each point, its voxel from the sensor's, and its mark.
    columns: [Vec<i16>; 4],
    ends: Vec<End>,
    sensor: Voxel,
    /// The box of `marks`, which is made of whole blocks.
    first: Voxel,
    size: Voxel,
    marks: Vec<u8>,
    crossings: Vec<u32>,
}

impl Rays {
    /// Takes memory at once for sweeps of so many points, in a box of so many voxels.
    pub fn new(voxel_m: f64, points: usize, voxels: usize) -> Self {
        // Written to, so that the first sweep does not wait for the pages.
        let mut marks = vec![1; voxels];
        std::hint::black_box(&mut marks).fill(0);
        Self {
            simd: Simd::detect(),
            voxel_m,
            columns: std::array::from_fn(|_| vec![1; points]),
            ends: vec![End { mark: MISS, ..End::default() }; points + 1],
            sensor: [0; 3],
            first: [0; 3],
            size: [0; 3],
            marks,
            crossings: vec![1; BATCH + 3 * (LONGEST_VOXELS + LANES)],
        }
    }

    /// The box's first voxel, its size and its marks, which the taker must clear.
    pub(super) fn marks(&mut self) -> (Voxel, Voxel, &mut [u8]) {
        (self.first, self.size, &mut self.marks)
    }

    /// Whether no point of the last cast counted.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The map must absorb each cast.
    pub fn cast(&mut self, sweep: &Sweep, reach: &Reach) -> Result<(), &'static str> {
        self.ends.clear();
        self.size = [0; 3];
        let sensor = sweep.frame_from_sensor.translation.vector / self.voxel_m;
        let duration_s = sweep.end.since(sweep.start).clamp(0.0, 1.0) as f32;
        let velocity = sweep.velocity_mps / self.voxel_m;
        let is_under = |vector: &Vec3, limit: f64| vector.iter().all(|along| along.abs() < limit);
        if !is_under(&sensor, FARTHEST_VOXELS) || !is_under(&velocity, FASTEST_VOXELS_PER_S) {
            return Err("the sensor's pose is too far from the origin for voxels of this size");
        }

        self.sensor = sensor.map(|along| along.floor() as i32).into();
        let within: [f32; 3] = (sensor - sensor.map(f64::floor)).cast::<f32>().into();
        vectorised!(self.simd, self.find_voxels(sweep, reach, within));
        let travel = velocity * f64::from(duration_s);
        vectorised!(self.simd, self.fit_box(&travel))?;
        self.find_ends(&sweep.points.t_s, duration_s);
        let start = [0, 1, 2].map(|axis| (self.sensor[axis] - self.first[axis]) as f32 + within[axis]);
        vectorised!(self.simd, self.walk(start, velocity.cast::<f32>().into()));
        Ok(())
    }

    /// Fills `columns`. A far point is drawn in to the edge of the reach. `within` is the sensor's place in its voxel.
    #[inline(always)]
    fn find_voxels(&mut self, sweep: &Sweep, reach: &Reach, within: [f32; 3]) {
        let (points, sensor_m, per_m) = (&sweep.points, sweep.sensor_m(), (1.0 / self.voxel_m) as f32);
        let most_m = (2 * LONGEST_VOXELS) as f64 * self.voxel_m;
        let [range_m, height_m] = [reach.range_m.min(most_m), reach.height_m].map(|m| m as f32);
        let far_mark = if reach.do_far_points_clear { i16::from(MISS) } else { 0 };
        let place = |[x, y, z]: [f32; 3]| {
            let squared = x * x + y * y + z * z;
            let is_near = (squared <= range_m * range_m) & (z.abs() <= height_m);
            let is_point = (squared > 0.0) & (squared < f32::MAX);
            let mark = if is_near { i16::from(HIT) } else { far_mark };
            let mark = if is_point { mark } else { 0 };
            let (by_range, by_height) = (range_m / squared.sqrt(), height_m / z.abs());
            let share = if by_height < by_range { by_height } else { by_range };
            let scale = if is_near { per_m } else { per_m * share };
            let along =
                |m: f32, within: f32| if mark == 0 { 0 } else { small_integer((m * scale + within).floor()) as i16 };
            [along(x, within[0]), along(y, within[1]), along(z, within[2]), mark]
        };
        self.columns.iter_mut().for_each(|column| column.resize(points.len(), 0));
        let [xs, ys, zs, marks] = &mut self.columns;
        let outputs = xs.iter_mut().zip(ys.iter_mut()).zip(zs.iter_mut()).zip(marks.iter_mut());
        for (((x_m, y_m), z_m), (((x, y), z), mark)) in points.x.iter().zip(&points.y).zip(&points.z).zip(outputs) {
            [*x, *y, *z, *mark] = place([x_m - sensor_m[0], y_m - sensor_m[1], z_m - sensor_m[2]]);
        }
    }

    /// Lays the marks over every end, and over the sensor's track during the sweep.
    #[inline(always)]
    fn fit_box(&mut self, travel: &Vec3) -> Result<(), &'static str> {
        let mut size = [0; 3];
        for axis in 0..3 {
            let (mut low, mut high) = (0, 0);
            for &along in &self.columns[axis] {
                (low, high) = (low.min(along), high.max(along));
            }
            let spare = travel[axis].abs().ceil() as i32 + 1;
            let (low, high) = (i32::from(low).min(-spare), i32::from(high).max(spare));
            self.first[axis] = (self.sensor[axis] + low) & -(BLOCK as i32);
            size[axis] = ((self.sensor[axis] + high) | (BLOCK as i32 - 1)) + 1 - self.first[axis];
        }
        let voxels = size.iter().map(|&along| along as usize).product();
        if voxels > MOST_MARKS || size.iter().any(|&along| along as usize > LONGEST_VOXELS) {
            return Err("the cloud spans over 8192 voxels, or 2 billion in all; use larger voxels or a shorter range");
        }
        if voxels > self.marks.len() {
            self.marks = vec![0; voxels];
        }
        self.size = size;
        Ok(())
    }

    /// What gives the place in `marks` of a voxel that is counted from the sensor's.
    #[inline(always)]
    fn indexer(&self) -> impl Fn([i16; 3]) -> usize + use<> {
        let [x0, y0, z0] = [0, 1, 2].map(|axis| (self.sensor[axis] - self.first[axis]) as isize);
        let [columns, rows, _] = self.size.map(|along| along as isize);
        let sensor = (z0 * rows + y0) * columns + x0;
        move |[x, y, z]| {
            ((isize::from(z).wrapping_mul(rows).wrapping_add(y.into()))
                .wrapping_mul(columns)
                .wrapping_add(x.into())
                .wrapping_add(sensor)) as usize
        }
    }

    /// Keeps the first point of each voxel, and a hit that follows a miss.
    fn find_ends(&mut self, times_s: &[f32], duration_s: f32) {
        let (index_of, [xs, ys, zs, marks]) = (self.indexer(), &self.columns);
        self.ends.resize(xs.len() + 1, End::default());
        let (mut count, held, ends) = (0, &mut self.marks[..], &mut self.ends[..]);
        for (point, (((&x, &y), &z), &mark)) in xs.iter().zip(ys).zip(zs).zip(marks).enumerate() {
            let (held, mark) = (&mut held[index_of([x, y, z])], mark as u8);
            ends[count] = End { voxel: [x, y, z], mark, age_s: times_s.get(point).copied().unwrap_or(duration_s) };
            count += usize::from(*held < mark);
            *held = mark.max(*held);
        }
        self.ends.truncate(count);
        for end in &mut self.ends {
            // `min` and `max` also turn NaN into a number.
            end.age_s = duration_s - end.age_s.min(duration_s).max(0.0);
        }
    }

    /// Marks all that the rays cross, and then their hits. `sensor` is in voxels from the corner, at the sweep's end.
    #[inline(always)]
    fn walk(&mut self, sensor: [f32; 3], velocity: [f32; 3]) {
        let (index_of, strides) = (self.indexer(), [1, self.size[0], self.size[0] * self.size[1]]);
        let offset = [0, 1, 2].map(|axis| self.sensor[axis] - self.first[axis]);
        let (marks, crossings, mut count) = (&mut self.marks[..], &mut self.crossings[..], 0);
        let flush = |marks: &mut [u8], crossings: &[u32]| {
            let (groups, rest) = crossings.as_chunks::<8>();
            groups.iter().for_each(|group| group.iter().for_each(|&index| marks[index as usize] = MISS));
            rest.iter().for_each(|&index| marks[index as usize] = MISS);
        };
        for end in &self.ends {
            let (mut from, mut home, mut steps, mut way) = ([0.0; 3], [0; 3], [0; 3], [0.0; 3]);
            for axis in 0..3 {
                let to = offset[axis] + i32::from(end.voxel[axis]);
                from[axis] = sensor[axis] - velocity[axis] * end.age_s;
                home[axis] = small_integer(from[axis].floor());
                (steps[axis], way[axis]) = (to - home[axis], to as f32 + 0.5 - from[axis]);
            }
            crossings[count] = (home[0] + home[1] * strides[1] + home[2] * strides[2]) as u32;
            count += 1;
            let ray = Ray { from, home, steps, way };
            count += ray.cross::<0, 1, 2>(strides, &mut crossings[count..]);
            count += ray.cross::<1, 0, 2>(strides, &mut crossings[count..]);
            count += ray.cross::<2, 0, 1>(strides, &mut crossings[count..]);
            if count >= BATCH {
                flush(marks, &crossings[..std::mem::take(&mut count)]);
            }
        }
        flush(marks, &crossings[..count]);
        self.ends.iter().filter(|end| end.mark == HIT).for_each(|end| marks[index_of(end.voxel)] = HIT);
    }
}

/// In voxels from the box's corner.
struct Ray {
    from: [f32; 3],
    /// The voxel that it starts in, and how many lie between that and its last.
    home: Voxel,
    steps: Voxel,
    way: [f32; 3],
}

impl Ray {
    /// Writes the voxels that it enters across the planes of axis `A`, and gives their number.
    #[inline(always)]
    fn cross<const A: usize, const B: usize, const C: usize>(&self, strides: Voxel, out: &mut [u32]) -> usize {
        let count = self.steps[A].unsigned_abs() as usize;
        if count == 0 {
            return 0;
        }
        let (sign, per_step) = (self.steps[A].signum(), 1.0 / self.way[A].abs());
        let lead = ((self.home[A] + i32::from(sign > 0)) as f32 - self.from[A]).abs();
        let series = |axis: usize| {
            let slope = self.way[axis] * per_step;
            // The nudge takes a ray through an edge into the voxel beyond it.
            let start = self.from[axis] - self.home[axis] as f32 + lead * slope + 2e-4f32.copysign(slope);
            ((start * ONE) as i32, (slope * ONE) as i32)
        };
        let ((b, b_step), (c, c_step), a_step) = (series(B), series(C), sign * strides[A]);
        let a = self.home[0] + self.home[1] * strides[1] + self.home[2] * strides[2] + a_step;
        // Lanes past the end may wrap; they are written over.
        for (group, lanes) in (0..count).step_by(LANES).zip(out.as_chunks_mut::<LANES>().0) {
            for (lane, index) in lanes.iter_mut().enumerate() {
                let at = |first: i32, step: i32| first.wrapping_add(step.wrapping_mul((group | lane) as i32));
                let across = (at(b, b_step) >> 16).wrapping_mul(strides[B]);
                let up = (at(c, c_step) >> 16).wrapping_mul(strides[C]);
                *index = at(a, a_step).wrapping_add(across).wrapping_add(up) as u32;
            }
        }
        count
    }
}
