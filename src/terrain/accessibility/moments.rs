//! The sums from which a patch's mean, spread and normal follow with no search for neighbours.

/// The count; the sums of x, y and z; and of xx, xy, xz, yy, yz and zz. Two lanes of padding keep it three vectors long.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(16))]
pub struct Moments([f32; 12]);

/// A single ring across a patch lies in many planes. This much spread, assumed along the ground, picks the level one.
const ASSUMED_SPREAD_M2: f32 = 0.03 * 0.03;

impl Moments {
    #[inline(always)]
    pub fn of_point([x, y, z]: [f32; 3]) -> Self {
        Self([1.0, x, y, z, x * x, x * y, x * z, y * y, y * z, z * z, 0.0, 0.0])
    }

    #[inline(always)]
    pub fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(own, other)| *own += other);
    }

    pub fn scale(&mut self, factor: f32) {
        self.0.iter_mut().for_each(|sum| *sum *= factor);
    }

    pub fn count(&self) -> f32 {
        self.0[0]
    }

    /// The sums of the same points, each moved by an offset.
    #[inline(always)]
    pub fn moved(&self, [dx, dy, dz]: [f32; 3]) -> Self {
        let [n, x, y, z, xx, xy, xz, yy, yz, zz, ..] = self.0;
        let (new_x, new_y, new_z) = (x + n * dx, y + n * dy, z + n * dz);
        let [xx, xy, xz] = [xx + dx * (x + new_x), xy + dx * y + dy * new_x, xz + dx * z + dz * new_x];
        let [yy, yz, zz] = [yy + dy * (y + new_y), yz + dy * z + dz * new_y, zz + dz * (z + new_z)];
        Self([n, new_x, new_y, new_z, xx, xy, xz, yy, yz, zz, 0.0, 0.0])
    }

    /// The same for an offset along z alone.
    #[inline(always)]
    pub fn raised(&self, dz: f32) -> Self {
        let [n, x, y, z, xx, xy, xz, yy, yz, zz, ..] = self.0;
        Self([n, x, y, z + n * dz, xx, xy, xz + dz * x, yy, yz + dz * y, zz + dz * (2.0 * z + n * dz), 0.0, 0.0])
    }

    pub fn mean_z(&self) -> f32 {
        self.0[3] / self.0[0]
    }

    /// The sample deviation, for more than one point.
    pub fn deviation_z(&self) -> f32 {
        ((self.0[9] - self.0[3] * self.mean_z()).max(0.0) / (self.0[0] - 1.0)).sqrt()
    }

    /// The spreads xx, xy, xz, yy, yz and zz about the mean.
    #[inline(always)]
    pub fn covariance(&self) -> [f32; 6] {
        let [_, x, y, z, xx, xy, xz, yy, yz, zz, ..] = self.0.map(|sum| sum * (1.0 / self.0[0]));
        [xx - x * x + ASSUMED_SPREAD_M2, xy - x * y, xz - x * z, yy - y * y + ASSUMED_SPREAD_M2, yz - y * z, zz - z * z]
    }
}

/// The direction of least spread, pointing upward.
#[inline(always)]
pub fn normal([xx, xy, xz, yy, yz, zz]: [f32; 6]) -> [f32; 3] {
    // The adjugate's largest eigenvector is the covariance's smallest, and a few products single it out.
    let (a, d, f) = (yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy);
    let scale = 1.0 / (a + d + f);
    let (a, d, f) = (a * scale, d * scale, f * scale);
    let (b, c, e) = ((xz * yz - xy * zz) * scale, (xy * yz - xz * yy) * scale, (xy * xz - xx * yz) * scale);
    let times = |[x, y, z]: [f32; 3]| [a * x + b * y + c * z, b * x + d * y + e * z, c * x + e * y + f * z];
    let upright = if d > a { [b, d, e] } else { [a, b, c] };
    let [x, y, z] = times(times(times(if (f >= a) & (f >= d) { [c, e, f] } else { upright })));
    let scale = (1.0 / (x * x + y * y + z * z).sqrt()).copysign(z);
    [x * scale, y * scale, z * scale]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_moved_and_added_give_the_normal_of_a_slope_and_of_a_wall() {
        for (along, expected) in [([0.8, 0.0, 0.6], [-0.6, 0.0, 0.8]), ([0.1, 0.0, 0.995], [-0.995, 0.0, 0.1])] {
            let (mut near, mut far) = (Moments::default(), Moments::default());
            for (u, v) in (0..100).map(|index| ((index / 10) as f32 * 0.07, (index % 10) as f32 * 0.07)) {
                let [x, y, z] = [along[0] * u, v, along[2] * u];
                if v < 0.3 {
                    near.add(&Moments::of_point([x, y, z]))
                } else {
                    far.add(&Moments::of_point([x - 1.0, y + 2.0, z - 3.0]))
                }
            }
            near.add(&far.moved([1.0, -2.0, 3.0]));
            let found = normal(near.covariance());
            assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.02), "{found:?}");
        }
    }
}
