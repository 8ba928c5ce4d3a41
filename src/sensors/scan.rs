//! A packet's worth of LiDAR points.

use super::{DeviceTime, Fault, Sink};
use crate::geometry::Point;

/// The most points in a [`Scan`]: one Velodyne packet. Longer scans come in pieces.
pub const SCAN_POINTS: usize = 384;

/// For a scan that has the number or the time of the one before.
pub const REPEATED_SCAN: Fault = Fault::Stale("it repeats one scan; power-cycle it");

/// Valid returns in the sensor's frame, in the order measured. Its size is fixed, so rings can carry it.
#[derive(Clone, Debug)]
pub struct Scan {
    len: usize,
    pub x: [f32; SCAN_POINTS],
    pub y: [f32; SCAN_POINTS],
    pub z: [f32; SCAN_POINTS],
    pub t_s: [f32; SCAN_POINTS],
    pub intensity: [u8; SCAN_POINTS],
    pub ring: [u8; SCAN_POINTS],
    /// The time of the last shot, whether or not it returned.
    pub duration_s: f32,
    /// Whether this completes a pass over the sensor's field of view.
    pub ends_sweep: bool,
}

impl Default for Scan {
    fn default() -> Self {
        let (column, bytes) = ([0.0; SCAN_POINTS], [0; SCAN_POINTS]);
        Self {
            len: 0,
            x: column,
            y: column,
            z: column,
            t_s: column,
            intensity: bytes,
            ring: bytes,
            duration_s: 0.0,
            ends_sweep: false,
        }
    }
}

impl Scan {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn is_full(&self) -> bool {
        self.len == SCAN_POINTS
    }

    pub fn clear(&mut self) {
        (self.len, self.duration_s, self.ends_sweep) = (0, 0.0, false);
    }

    /// Adds a point, unless the scan is full.
    #[inline]
    pub fn push(&mut self, point: Point) {
        if !self.is_full() {
            self.set(self.len, point);
            self.len += 1;
        }
    }

    /// Adds those of `N` points that are kept, unless there is no room for all. No branch depends on a point.
    #[inline]
    pub fn extend<const N: usize>(&mut self, is_kept: &[bool; N], point: impl Fn(usize) -> Point) {
        if self.len + N > SCAN_POINTS {
            return;
        }
        let mut len = self.len;
        for (index, &is_kept) in is_kept.iter().enumerate() {
            self.set(len.min(SCAN_POINTS - 1), point(index));
            len += usize::from(is_kept);
        }
        self.len = len;
    }

    #[inline]
    fn set(&mut self, index: usize, point: Point) {
        [self.x[index], self.y[index], self.z[index]] = point.xyz;
        (self.t_s[index], self.intensity[index], self.ring[index]) = (point.t_s, point.intensity, point.ring);
    }

    /// Starts on a whole pass that took `duration_s`, to be given point by point to [`Self::add`].
    pub fn begin(&mut self, duration_s: f32) {
        self.clear();
        self.duration_s = duration_s;
    }

    /// Adds a point, after handing on the piece so far if that is full.
    pub fn add(&mut self, point: Point, time: DeviceTime, sink: &mut dyn Sink) {
        if self.is_full() {
            sink.scan(time, self);
            self.len = 0;
        }
        self.push(point);
    }

    /// Hands on the last piece of the pass.
    pub fn end(&mut self, time: DeviceTime, sink: &mut dyn Sink) {
        self.ends_sweep = true;
        sink.scan(time, self);
    }

    pub fn points(&self) -> impl Iterator<Item = Point> {
        (0..self.len).map(|index| Point {
            xyz: [self.x[index], self.y[index], self.z[index]],
            t_s: self.t_s[index],
            intensity: self.intensity[index],
            ring: self.ring[index],
        })
    }
}
