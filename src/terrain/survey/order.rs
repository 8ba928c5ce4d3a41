//! Puts a sweep's points in the order in which each beam drew them, whatever order they came in. Neighbours in that
//! order mostly share a cell, which makes all later work cheaper too.

use nalgebra::Vector3;

use crate::cloud::Sweep;
use crate::geometry::lanes::*;
use crate::geometry::{Points, Simd, Vec3, turn_fraction, vectorised};

const RINGS: usize = 256;
/// Elevations are sorted into rings by a histogram of their sines, with bins of this size.
const ELEVATION_BIN: f32 = 0.001;
const ELEVATION_BINS: usize = (2.0 / ELEVATION_BIN) as usize + 2;
/// No LiDAR's rings are closer than this many bins.
const RING_BINS: u32 = 7;
/// In a sweep of over so many points, every so many are looked at: a prime, which does not fall in step with the rings.
const PROBE_STRIDES: [(usize, usize); 2] = [(60_000, 1009), (10_000, 251)];

/// What kind of sensor drew the lines.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Pattern {
    /// A spinning LiDAR of many beams, whose returns come at regular angles.
    Rings,
    /// One of a few beams, or one whose rings could not be told apart.
    LooseRings,
    /// A 2D laser, whose lines run in any direction.
    #[default]
    Planar,
}

#[derive(Default)]
pub struct Order {
    pub pattern: Pattern,
    /// The sweep's own number of each point. Empty if the sweep was in order already.
    sources: Vec<i32>,
    sorted: Points,
    rings: Vec<u8>,
}

impl Order {
    pub fn reserve(&mut self, points: usize) {
        self.sources.reserve(points);
        self.sorted = Points::with_capacity(points + LANES);
    }

    /// The places of the last sweep's points, line by line.
    pub fn points<'a>(&'a self, sweep: &'a Sweep) -> &'a Points {
        if self.sources.is_empty() { &sweep.points } else { &self.sorted }
    }

    /// The times of a vector of those. Few are needed, so they are not sorted beforehand.
    #[inline(always)]
    pub fn times_s<S: Set>(&self, set: S, sweep: &Sweep, first: usize) -> Floats<S> {
        match self.sources.is_empty() {
            true => floats(set, &sweep.points.t_s, first),
            false => look_up(&sweep.points.t_s, ints(set, &self.sources, first)).bitcast(),
        }
    }

    /// Puts a value for each point back in the sweep's own order.
    pub fn restore(&mut self, values: &mut Vec<u8>) {
        if !self.sources.is_empty() {
            self.rings.resize(values.len(), 0);
            self.sources.iter().zip(&*values).for_each(|(&source, &value)| self.rings[source as usize] = value);
            std::mem::swap(values, &mut self.rings);
        }
    }

    pub fn arrange(&mut self, sweep: &Sweep, simd: Simd) {
        let (points, sensor_m) = (&sweep.points, Vector3::from(sweep.sensor_m()));
        let up = (sweep.frame_from_sensor.rotation * Vec3::z()).cast::<f32>();
        let bearing = |index: usize| (Vector3::from(points.xyz(index)) - sensor_m).normalize();
        let stride = PROBE_STRIDES.iter().find(|(over, _)| points.len() > *over).map_or(1, |&(_, stride)| stride);
        let probes = || (1..points.len()).step_by(stride);
        let steps = || probes().map(|index| bearing(index) - bearing(index - 1)).filter(|step| step.norm() >= 0.0);
        let is_along_a_ring =
            |step: &Vector3<f32>| step.norm() < 0.03 && step.dot(&up).abs() < 0.3 * step.norm() + 0.0005;
        self.sources.clear();
        self.pattern = if probes().any(|index| points.ring[index] != 0) {
            if sort_by_ring(&points.ring, &mut self.sources) > 4 { Pattern::Rings } else { Pattern::LooseRings }
        } else if probes().any(|index| points.t_s[index] != 0.0) {
            Pattern::Planar
        } else if 3 * steps().filter(is_along_a_ring).count() >= 2 * steps().count() {
            // Files have neither rings nor times. KITTI's come one ring after the other.
            Pattern::Rings
        } else {
            let pattern = self.recover_rings(points.len(), |index| up.dot(&bearing(index)));
            let azimuth = |&index: &i32| {
                turn_fraction(points.x[index as usize] - sensor_m.x, points.y[index as usize] - sensor_m.y).to_bits()
            };
            for line in self.sources.chunk_by_mut(|&a, &b| self.rings[a as usize] == self.rings[b as usize]) {
                line.sort_by_cached_key(azimuth);
            }
            pattern
        };
        let Points { x, y, z, .. } = &mut self.sorted;
        for (sorted, column) in [x, y, z].into_iter().zip([&points.x, &points.y, &points.z]) {
            sorted.resize(self.sources.len().next_multiple_of(LANES), 0.0);
            vectorised!(simd, |set| copy_in_order(set, column, &self.sources, sorted));
            sorted.truncate(self.sources.len());
        }
    }

    /// Finds the rings as peaks among the sines of the elevations, and sorts by them.
    fn recover_rings(&mut self, len: usize, sine: impl Fn(usize) -> f32) -> Pattern {
        let bins: Vec<_> =
            (0..len).map(|index| (((sine(index) + 1.0) / ELEVATION_BIN) as usize).min(ELEVATION_BINS - 1)).collect();
        let mut counts = [0u32; ELEVATION_BINS];
        bins.iter().for_each(|&bin| counts[bin] += 1);
        // Near things, seen from beams that start off the centre, blur the peaks a little.
        let (mut ring_of_bin, mut ring, mut width, mut forced) = ([0u8; ELEVATION_BINS], 0u8, 0, 0);
        for (own, is_used) in ring_of_bin.iter_mut().zip(counts.map(|count| count as usize > len / 5000)) {
            if width > 0 && (!is_used || width == RING_BINS) {
                (ring, width, forced) = (ring.saturating_add(1), 0, forced + u32::from(is_used));
            }
            (*own, width) = (ring, width + u32::from(is_used));
        }
        self.rings.clear();
        self.rings.extend(bins.iter().map(|&bin| ring_of_bin[bin]));
        sort_by_ring(&self.rings, &mut self.sources);
        if 2 * forced < u32::from(ring) { Pattern::Rings } else { Pattern::LooseRings }
    }
}

#[inline(always)]
fn copy_in_order<S: Set>(set: S, column: &[f32], sources: &[i32], sorted: &mut [f32]) {
    for (first, sorted) in (0..).step_by(LANES).zip(sorted.as_chunks_mut::<LANES>().0) {
        *sorted = look_up(column, ints(set, sources, first)).bitcast::<Floats<S>>().to_array();
    }
}

/// A stable counting sort. Gives the number of rings that have points.
fn sort_by_ring(rings: &[u8], sources: &mut Vec<i32>) -> usize {
    let mut next = [0u32; RINGS];
    rings.iter().for_each(|&ring| next[usize::from(ring)] += 1);
    let used = next.iter().filter(|&&count| count > 0).count();
    next.iter_mut().fold(0, |start, slot| start + std::mem::replace(slot, start));
    sources.resize(rings.len(), 0);
    for (index, &ring) in (0..).zip(rings) {
        let slot = &mut next[usize::from(ring)];
        sources[*slot as usize] = index;
        *slot += 1;
    }
    used
}
