//! Puts a sweep's ground points in the order in which each beam drew them, whatever order they came in.

use crate::cloud::Sweep;
use crate::geometry::{Points, Vec3, turn_fraction};

const RINGS: usize = 256;
/// Elevations are sorted into rings by a histogram of their sines, with bins of this size.
const ELEVATION_BIN: f32 = 0.001;
const ELEVATION_BINS: usize = (2.0 / ELEVATION_BIN) as usize + 2;
/// No LiDAR's rings are closer than this many bins.
const RING_BINS: u32 = 7;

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
    sorted: Vec<u32>,
    rings: Vec<u8>,
}

/// The unit vector from the sensor to a point.
fn bearing(points: &Points, index: u32, sensor_m: [f32; 3]) -> nalgebra::Vector3<f32> {
    (nalgebra::Vector3::from(points.xyz(index as usize)) - nalgebra::Vector3::from(sensor_m)).normalize()
}

impl Order {
    pub fn reserve(&mut self, points: usize) {
        self.sorted.reserve(points);
    }

    /// Reorders `ground`, a list of the sweep's points.
    pub fn arrange(&mut self, sweep: &Sweep, ground: &mut Vec<u32>) -> Pattern {
        let (points, sensor_m) = (&sweep.points, sweep.sensor_m());
        let up = (sweep.frame_from_sensor.rotation * Vec3::z()).cast::<f32>();
        let probes = || ground.windows(2).step_by(ground.len() / 100 + 1);
        let is_along_a_ring = |pair: &&[u32]| {
            let step = bearing(points, pair[1], sensor_m) - bearing(points, pair[0], sensor_m);
            step.norm() < 0.03 && step.dot(&up).abs() < 0.3 * step.norm() + 0.0005
        };
        if points.ring.iter().step_by(61).any(|&ring| ring != 0) {
            let rings = sort_by_ring(ground, &points.ring, &mut self.sorted);
            return if rings > 4 { Pattern::Rings } else { Pattern::LooseRings };
        }
        // Files have neither rings nor times. KITTI's come one ring after the other.
        if points.t_s.iter().step_by(61).chain(points.t_s.last()).any(|&t_s| t_s != 0.0) {
            Pattern::Planar
        } else if 3 * probes().filter(is_along_a_ring).count() > 2 * probes().count() {
            Pattern::Rings
        } else {
            self.recover_rings(points, ground, sensor_m, up)
        }
    }

    /// Finds the rings as peaks among the elevations, and orders each by azimuth.
    fn recover_rings(
        &mut self,
        points: &Points,
        ground: &mut Vec<u32>,
        sensor_m: [f32; 3],
        up: nalgebra::Vector3<f32>,
    ) -> Pattern {
        let bin = |index: u32| {
            (((up.dot(&bearing(points, index, sensor_m)) + 1.0) / ELEVATION_BIN) as usize).min(ELEVATION_BINS - 1)
        };
        let mut counts = [0u32; ELEVATION_BINS];
        ground.iter().for_each(|&index| counts[bin(index)] += 1);
        let (mut ring_of_bin, mut ring, mut width, mut forced) = ([0u8; ELEVATION_BINS], 0u8, 0, 0);
        for (own, &count) in ring_of_bin.iter_mut().zip(&counts) {
            if width > 0 && (count == 0 || width == RING_BINS) {
                (ring, width, forced) = (ring.saturating_add(1), 0, forced + u32::from(count > 0));
            }
            (*own, width) = (ring, width + u32::from(count > 0));
        }
        self.rings.resize(points.len(), 0);
        ground.iter().for_each(|&index| self.rings[index as usize] = ring_of_bin[bin(index)]);
        sort_by_ring(ground, &self.rings, &mut self.sorted);
        let azimuth = |&index: &u32| {
            turn_fraction(points.x[index as usize] - sensor_m[0], points.y[index as usize] - sensor_m[1]).to_bits()
        };
        for line in ground.chunk_by_mut(|&a, &b| self.rings[a as usize] == self.rings[b as usize]) {
            line.sort_by_cached_key(azimuth);
        }
        if 2 * forced < u32::from(ring) { Pattern::Rings } else { Pattern::LooseRings }
    }
}

/// A stable counting sort. Gives the number of rings that have points.
fn sort_by_ring(points: &mut Vec<u32>, rings: &[u8], scratch: &mut Vec<u32>) -> usize {
    let mut next = [0u32; RINGS];
    points.iter().for_each(|&index| next[usize::from(rings[index as usize])] += 1);
    let used = next.iter().filter(|&&count| count > 0).count();
    next.iter_mut().fold(0, |start, slot| start + std::mem::replace(slot, start));
    scratch.resize(points.len(), 0);
    for &index in points.iter() {
        let slot = &mut next[usize::from(rings[index as usize])];
        scratch[*slot as usize] = index;
        *slot += 1;
    }
    std::mem::swap(points, scratch);
    used
}
