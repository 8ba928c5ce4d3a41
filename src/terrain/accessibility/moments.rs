//! The sums from which a patch's mean, spread and normal follow with no search for neighbours.

use crate::geometry::lanes::*;

pub const SUMS: usize = 10;

/// The count; the sums of x, y and z; and of xx, xy, xz, yy, yz and zz. Each lane is another patch.
#[derive(Clone, Copy)]
pub struct Moments<S: Set>(pub [Floats<S>; SUMS]);

/// A single ring across a patch lies in many planes. This much spread, assumed along the ground, picks the level one.
const ASSUMED_SPREAD_M2: f32 = 0.03 * 0.03;

impl<S: Set> Moments<S> {
    #[inline(always)]
    pub fn of_points([x, y, z]: [Floats<S>; 3]) -> Self {
        Self([Floats::splat(x.simd, 1.0), x, y, z, x * x, x * y, x * z, y * y, y * z, z * z])
    }

    #[inline(always)]
    pub fn plus(mut self, other: Self) -> Self {
        for sum in 0..SUMS {
            self.0[sum] += other.0[sum];
        }
        self
    }

    /// For each lane, the sums of its run up to it. `starts` has a bit for each run, and none is over eight long.
    #[inline(always)]
    pub fn so_far(mut self, starts: u64) -> Self {
        let (set, by_1) = (self.count().simd, !starts);
        let by_2 = by_1 & by_1 << 1;
        let (by_4, by_2) = (Mask::from_bitmask(set, by_2 & by_2 << 2), Mask::from_bitmask(set, by_2));
        let by_1 = Mask::from_bitmask(set, by_1);
        for sum in &mut self.0 {
            *sum = by_1.select(*sum + sum.rotate_elements_right::<1>(), *sum);
            *sum = by_2.select(*sum + sum.rotate_elements_right::<2>(), *sum);
            *sum = by_4.select(*sum + sum.rotate_elements_right::<4>(), *sum);
        }
        self
    }

    #[inline(always)]
    pub fn times(mut self, factor: Floats<S>) -> Self {
        for sum in &mut self.0 {
            *sum *= factor;
        }
        self
    }

    #[inline(always)]
    pub fn count(&self) -> Floats<S> {
        self.0[0]
    }

    /// The sums of the same points, each moved along the level.
    #[inline(always)]
    pub fn moved(self, dx: f32, dy: f32) -> Self {
        let [n, x, y, z, xx, xy, xz, yy, yz, zz] = self.0;
        let (new_x, new_y) = (x + n * dx, y + n * dy);
        let [xx, xy, yy] = [xx + (x + new_x) * dx, xy + y * dx + new_x * dy, yy + (y + new_y) * dy];
        Self([n, new_x, new_y, z, xx, xy, xz + z * dx, yy, yz + z * dy, zz])
    }

    /// The same along z.
    #[inline(always)]
    pub fn raised(self, dz: Floats<S>) -> Self {
        let [n, x, y, z, xx, xy, xz, yy, yz, zz] = self.0;
        let new_z = z + n * dz;
        Self([n, x, y, new_z, xx, xy, xz + dz * x, yy, yz + dz * y, zz + dz * (z + new_z)])
    }

    #[inline(always)]
    pub fn mean_z(&self) -> Floats<S> {
        self.0[3] / self.0[0]
    }

    /// The sample deviation, for more than one point.
    #[inline(always)]
    pub fn deviation_z(&self) -> Floats<S> {
        ((self.0[9] - self.0[3] * self.mean_z()).max(0.0) / (self.0[0] - 1.0)).sqrt()
    }

    /// The direction of least spread, pointing upward.
    #[inline(always)]
    pub fn normal(self) -> [Floats<S>; 3] {
        let [_, x, y, z, xx, xy, xz, yy, yz, zz] = self.times(self.count().recip()).0;
        let [xx, yy, zz] = [xx - x * x + ASSUMED_SPREAD_M2, yy - y * y + ASSUMED_SPREAD_M2, zz - z * z];
        let [xy, xz, yz] = [xy - x * y, xz - x * z, yz - y * z];

        // The adjugate's largest eigenvector is the covariance's smallest, and a few products single it out.
        let (a, d, f) = (yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy);
        let scale = (a + d + f).recip();
        let (a, d, f) = (a * scale, d * scale, f * scale);
        let (b, c, e) = ((xz * yz - xy * zz) * scale, (xy * yz - xz * yy) * scale, (xy * xz - xx * yz) * scale);
        let (faces_y, faces_z) = (d.simd_gt(a), f.simd_ge(a) & f.simd_ge(d));
        let mut x = faces_z.select(c, faces_y.select(b, a));
        let mut y = faces_z.select(e, faces_y.select(d, b));
        let mut z = faces_z.select(f, faces_y.select(e, c));
        for _ in 0..3 {
            [x, y, z] = [a * x + b * y + c * z, b * x + d * y + e * z, c * x + e * y + f * z];
        }
        let scale = (x * x + y * y + z * z).sqrt().recip().copysign(z);
        [x * scale, y * scale, z * scale]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Simd, vectorised};

    fn normal_of_a_plane<S: Set>(set: S, along: [f32; 3]) -> [f32; 3] {
        let point = |xyz: [f32; 3]| Moments::of_points(xyz.map(|part| Floats::splat(set, part)));
        let [mut near, mut far] = [Moments([Floats::splat(set, 0.0); SUMS]); 2];
        for (u, v) in (0..100).map(|index| ((index / 10) as f32 * 0.07, (index % 10) as f32 * 0.07)) {
            let [x, y, z] = [along[0] * u, v, along[2] * u];
            match v < 0.3 {
                true => near = near.plus(point([x, y, z])),
                false => far = far.plus(point([x - 1.0, y + 2.0, z - 3.0])),
            }
        }
        near.plus(far.moved(1.0, -2.0).raised(Floats::splat(set, 3.0))).normal().map(|part| part[0])
    }

    #[test]
    fn sums_moved_and_added_give_the_normal_of_a_slope_and_of_a_wall() {
        for (along, expected) in [([0.8, 0.0, 0.6], [-0.6, 0.0, 0.8]), ([0.1, 0.0, 0.995], [-0.995, 0.0, 0.1])] {
            let found = vectorised!(Simd::detect(), |set| normal_of_a_plane(set, along));
            assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.02), "{found:?}");
        }
    }
}
