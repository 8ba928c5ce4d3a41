//! Point clouds as columns.

use super::{Affine, Pose, Simd, vectorised};

/// One row of [`Points`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    pub xyz: [f32; 3],
    /// Seconds after the time that the cloud's owner states.
    pub t_s: f32,
    pub intensity: u8,
    /// The beam's rank by elevation, 0 the lowest; 0 too when it is not known.
    pub ring: u8,
}

/// Columns of equal length.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Points {
    pub x: Vec<f32>,
    pub y: Vec<f32>,
    pub z: Vec<f32>,
    pub t_s: Vec<f32>,
    pub intensity: Vec<u8>,
    pub ring: Vec<u8>,
}

impl Points {
    pub fn with_capacity(points: usize) -> Self {
        let column = || Vec::with_capacity(points);
        let bytes = || Vec::with_capacity(points);
        Self { x: column(), y: column(), z: column(), t_s: column(), intensity: bytes(), ring: bytes() }
    }

    pub fn len(&self) -> usize {
        self.x.len()
    }

    pub fn is_empty(&self) -> bool {
        self.x.is_empty()
    }

    pub fn clear(&mut self) {
        self.resize(0);
    }

    pub fn resize(&mut self, len: usize) {
        for column in [&mut self.x, &mut self.y, &mut self.z, &mut self.t_s] {
            column.resize(len, 0.0);
        }
        self.intensity.resize(len, 0);
        self.ring.resize(len, 0);
    }

    pub fn push(&mut self, point: Point) {
        self.x.push(point.xyz[0]);
        self.y.push(point.xyz[1]);
        self.z.push(point.xyz[2]);
        self.t_s.push(point.t_s);
        self.intensity.push(point.intensity);
        self.ring.push(point.ring);
    }

    /// Copies other points into these buffers.
    pub fn copy_from(&mut self, other: &Self) {
        self.x.clone_from(&other.x);
        self.y.clone_from(&other.y);
        self.z.clone_from(&other.z);
        self.t_s.clone_from(&other.t_s);
        self.intensity.clone_from(&other.intensity);
        self.ring.clone_from(&other.ring);
    }

    pub fn get(&self, index: usize) -> Point {
        Point { xyz: self.xyz(index), t_s: self.t_s[index], intensity: self.intensity[index], ring: self.ring[index] }
    }

    /// Takes out the points at some places, which must rise. The rest keep their order.
    pub fn remove(&mut self, places: impl Iterator<Item = usize>) {
        let (mut kept, mut next) = (0, 0);
        for place in places.chain([self.len()]) {
            if kept < next && next < place {
                for column in [&mut self.x, &mut self.y, &mut self.z, &mut self.t_s] {
                    column.copy_within(next..place, kept);
                }
                self.intensity.copy_within(next..place, kept);
                self.ring.copy_within(next..place, kept);
            }
            (kept, next) = (kept + place - next, place + 1);
        }
        self.resize(kept);
    }

    /// Moves every point by `new_from_old`.
    pub fn transform(&mut self, new_from_old: &Pose) {
        #[inline(always)]
        fn apply(affine: Affine, x: &mut [f32], y: &mut [f32], z: &mut [f32]) {
            for ((x, y), z) in x.iter_mut().zip(y).zip(z) {
                [*x, *y, *z] = affine.apply([*x, *y, *z]);
            }
        }
        let affine = Affine::new(new_from_old);
        vectorised!(Simd::detect(), apply(affine, &mut self.x, &mut self.y, &mut self.z));
    }

    #[inline(always)]
    pub fn xyz(&self, index: usize) -> [f32; 3] {
        [self.x[index], self.y[index], self.z[index]]
    }
}
