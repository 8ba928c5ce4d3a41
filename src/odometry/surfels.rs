//! The rolling map: voxels of several sizes, each with the running sums of its points and the plane through them.
//!
//! A match costs a look-up or two and no neighbour search. A voxel that has not been seen for a while is free for reuse.

use crate::geometry::Vec3;

const SLOT_BITS: u32 = 16;
/// A voxel lives in one of this many neighbouring slots.
const WAYS: usize = 4;
const FINEST_M: f64 = 0.25;
/// Each point goes into voxels of this many sizes, each twice the last.
pub const LEVELS: u8 = 3;
/// A voxel is forgotten after this many sweeps without a point.
const LIFE_SWEEPS: u32 = 60;
/// Older points count for less once there are this many.
const FULL: f32 = 250.0;
const FADE: f32 = 0.8;
/// A plane's points vary along its narrower side by this much at least, and across it by at most this share of that.
const LEAST_WIDTH: f64 = 0.006;
const MOST_THICKNESS_SHARE: f64 = 0.1;
/// The sine of the flattest angle at which a ray may meet a plane.
const GRAZING: f64 = 0.03;

/// The finest level for a point at this range, where the sensor's points are still dense enough to fill a voxel.
pub fn level_at(range_m: f32) -> u8 {
    u8::from(range_m > 4.0) + u8::from(range_m > 16.0)
}

fn size_m(level: u8) -> f64 {
    FINEST_M * f64::from(1u32 << level)
}

/// The voxels in a metre, without a division.
pub fn per_m(level: u8) -> f64 {
    f64::from(256u32 >> level) * (1.0 / 256.0 / FINEST_M)
}

/// Names the voxel that holds a point, and gives the point from that voxel's centre, in voxels.
#[inline(always)]
pub fn locate(point_m: &Vec3, per_m: f64, salt: u8) -> (u64, [f32; 3]) {
    // Far enough from zero for a cast to round down, and uneven so that floors and walls miss most voxel faces.
    let offset = 1e9 + 0.37 + 0.283 * f64::from(salt);
    let (mut key, mut within) = (u64::from(salt) + 1, [0.0; 3]);
    for axis in 0..3 {
        let scaled = point_m[axis] * per_m + offset;
        let whole = scaled as i64;
        key = key << 19 | whole as u64 & 0x7FFFF;
        within[axis] = (scaled - whole as f64) as f32 - 0.5;
    }
    (key, within)
}

#[inline(always)]
pub fn hash(key: u64, bits: u32) -> usize {
    ((key ^ key >> 29).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - bits)) as usize
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Shape {
    #[default]
    Unknown,
    Plane,
    Other,
}

/// Lengths are in voxels, from the centre.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Voxel {
    count: f32,
    sum: [f32; 3],
    /// xx, xy, xz, yy, yz, zz.
    squares: [f32; 6],
    normal: [f32; 3],
    offset: f32,
    thickness: f32,
    shape: Shape,
}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Bucket {
    keys: [u64; WAYS],
    /// The first sweep in which each slot is free.
    expiries: [u32; WAYS],
    voxels: [u16; WAYS],
}

/// The plane near a point.
pub struct Contact {
    pub normal: Vec3,
    pub distance_m: f64,
    /// The variance of the plane's own points about it.
    pub variance_m2: f64,
}

pub struct Surfels {
    buckets: Vec<Bucket>,
    voxels: Vec<Voxel>,
    sweep: u32,
    /// Whether the points are a level slice, whose lines stand for upright walls.
    is_flat: bool,
}

impl Default for Surfels {
    fn default() -> Self {
        let slots = 1 << SLOT_BITS;
        // Voxels are taken in order as slots are first used, so a small scene touches little memory.
        Self {
            buckets: vec![Bucket::default(); slots / WAYS],
            voxels: Vec::with_capacity(slots),
            sweep: 0,
            is_flat: false,
        }
    }
}

impl Surfels {
    pub fn clear(&mut self, is_flat: bool) {
        (self.sweep, self.is_flat) = (self.sweep + LIFE_SWEEPS, is_flat);
        // A LiDAR that never matches clears with every sweep, and would run the count over in weeks.
        if self.sweep > u32::MAX / 2 {
            self.buckets.iter_mut().for_each(|bucket| bucket.expiries = [0; WAYS]);
            self.sweep = 0;
        }
    }

    pub fn begin_sweep(&mut self) {
        self.sweep += 1;
    }

    pub fn insert(&mut self, point_m: &Vec3, finest: u8) {
        for level in finest..finest + LEVELS {
            let (key, [x, y, z]) = locate(point_m, per_m(level), level);
            let bucket = &mut self.buckets[hash(key, SLOT_BITS - WAYS.ilog2())];
            // Its own slot, or a free one, or else the one that was seen longest ago.
            let held = bucket.find(key, self.sweep);
            let way = held.or_else(|| (0..WAYS).find(|&way| bucket.expiries[way] <= self.sweep));
            let way = way.unwrap_or_else(|| (0..WAYS).min_by_key(|&way| bucket.expiries[way]).unwrap_or(0));
            if bucket.keys[way] == 0 {
                bucket.voxels[way] = self.voxels.len() as u16;
                self.voxels.push(Voxel::default());
            }
            (bucket.keys[way], bucket.expiries[way]) = (key, self.sweep + LIFE_SWEEPS);

            let voxel = &mut self.voxels[usize::from(bucket.voxels[way])];
            if held.is_none() {
                *voxel = Voxel::default();
            } else if voxel.count >= FULL {
                voxel.count *= FADE;
                voxel.sum.iter_mut().chain(&mut voxel.squares).for_each(|sum| *sum *= FADE);
            }
            (voxel.count, voxel.shape) = (voxel.count + 1.0, Shape::Unknown);
            voxel.sum.iter_mut().zip([x, y, z]).for_each(|(sum, value)| *sum += value);
            voxel
                .squares
                .iter_mut()
                .zip([x * x, x * y, x * z, y * y, y * z, z * z])
                .for_each(|(sum, value)| *sum += value);
        }
    }

    /// The plane in the voxel of one level that holds a point, which was seen along the unit vector `ray`.
    #[inline(always)]
    pub fn contact(&mut self, point_m: &Vec3, level: u8, ray: &Vec3) -> Option<Contact> {
        let size_m = size_m(level);
        let (key, [x, y, z]) = locate(point_m, per_m(level), level);
        let bucket = &self.buckets[hash(key, SLOT_BITS - WAYS.ilog2())];
        let voxel = &mut self.voxels[usize::from(bucket.voxels[bucket.find(key, self.sweep)?])];
        if voxel.shape == Shape::Unknown {
            voxel.shape = voxel.fit(self.is_flat).map_or(Shape::Other, |()| Shape::Plane);
        }
        let [nx, ny, nz] = voxel.normal;
        let normal = Vec3::new(nx.into(), ny.into(), nz.into());
        // One ring of points, bent by a corner or by noise, makes a false plane that the rays lie in.
        (voxel.shape == Shape::Plane && normal.dot(ray).abs() > GRAZING).then(|| Contact {
            normal,
            distance_m: f64::from(nx * x + ny * y + nz * z - voxel.offset) * size_m,
            variance_m2: f64::from(voxel.thickness) * size_m * size_m,
        })
    }
}

impl Bucket {
    #[inline(always)]
    fn find(&self, key: u64, sweep: u32) -> Option<usize> {
        let matches = (0..WAYS)
            .fold(0u32, |bits, way| bits | u32::from((self.keys[way] == key) & (self.expiries[way] > sweep)) << way);
        (matches != 0).then(|| matches.trailing_zeros() as usize % WAYS)
    }
}

impl Voxel {
    fn fit(&mut self, is_flat: bool) -> Option<()> {
        if self.count < if is_flat { 4.0 } else { 6.0 } {
            return None;
        }
        let share = 1.0 / f64::from(self.count);
        let [x, y, z] = self.sum.map(|sum| f64::from(sum) * share);
        let [xx, xy, xz, yy, yz, zz] = self.squares.map(|sum| f64::from(sum) * share);
        let (xx, xy, yy) = (xx - x * x, xy - x * y, yy - y * y);
        let [xz, yz, zz] = if is_flat { [0.0, 0.0, 1.0] } else { [xz - x * z, yz - y * z, zz - z * z] };
        let ([thickness, width], normal) = flattest([xx, xy, xz, yy, yz, zz])?;
        // A few points are often flat by chance.
        let thickness = thickness * f64::from(self.count / (self.count - 3.0));
        (width > LEAST_WIDTH && thickness < MOST_THICKNESS_SHARE * width).then(|| {
            self.normal = normal.cast::<f32>().into();
            (self.offset, self.thickness) = (normal.dot(&Vec3::new(x, y, z)) as f32, thickness as f32);
        })
    }
}

/// The two smallest eigenvalues of a covariance, and the direction of the smallest.
pub fn flattest([xx, xy, xz, yy, yz, zz]: [f64; 6]) -> Option<([f64; 2], Vec3)> {
    let (trace, minors) = (xx + yy + zz, xx * yy + xx * zz + yy * zz - xy * xy - xz * xz - yz * yz);
    let determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz);
    // From zero, Newton's method climbs to the smallest root, and quickly where it stands well apart.
    let mut least = 0.0;
    for _ in 0..3 {
        least +=
            (determinant - least * (minors - least * (trace - least))) / (minors - least * (2.0 * trace - 3.0 * least));
    }
    let rest = trace - least;
    let middle = (rest - (rest * rest - 4.0 * (minors - least * rest)).max(0.0).sqrt()) / 2.0;
    let [a, b, c] = [Vec3::new(xx - least, xy, xz), Vec3::new(xy, yy - least, yz), Vec3::new(xz, yz, zz - least)];
    let longer = |one: Vec3, other: Vec3| if one.norm_squared() > other.norm_squared() { one } else { other };
    let normal = longer(longer(a.cross(&b), a.cross(&c)), b.cross(&c));
    (normal.norm_squared() > 1e-30).then(|| ([least.max(0.0), middle], normal.normalize()))
}
