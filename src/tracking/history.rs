//! Each LiDAR's last few sweeps, reduced to what tracking needs.

use super::clusters::{Clusterer, Clusters};
use super::ground::Ground;
use super::range_image::{Projector, RangeImage, Visibility};
use super::samples::{MOST_SAMPLES, Samples, VoxelFilter};
use crate::cloud::Sweep;
use crate::geometry::{Stamp, Vec3};

/// At 10 Hz these span 0.6 s, in which a slow walker moves far enough to show.
pub const KEPT_SWEEPS: usize = 7;
/// After a longer gap the pose may have drifted by more than the margin of free space.
const LONGEST_GAP_S: f64 = 0.55;

/// A LiDAR is sparse if its sweeps have fewer points than this.
const SPARSE_POINTS: usize = 40_000;

/// One sweep.
pub struct Observation {
    pub sensor: usize,
    pub time: Stamp,
    /// What the samples are measured from, in `odom`.
    pub origin_m: Vec3,
    pub sensor_m: Vec3,
    pub image: RangeImage,
    pub samples: Samples,
    /// What an earlier sweep saw at each sample's place. A sample that is `Free` here has moved in.
    pub before: Vec<Visibility>,
    pub clusters: Clusters,
    /// The clusters of only those samples that have moved in. They find a thing that touches something still.
    pub fresh_clusters: Clusters,
}

impl Observation {
    fn new(sensor: usize) -> Self {
        Self {
            sensor,
            time: Stamp::default(),
            origin_m: Vec3::zeros(),
            sensor_m: Vec3::zeros(),
            image: RangeImage::default(),
            samples: Samples::new(),
            before: Vec::with_capacity(MOST_SAMPLES),
            clusters: Clusters::new(),
            fresh_clusters: Clusters::new(),
        }
    }
}

pub struct History {
    /// The newest is first.
    slots: Vec<Observation>,
    len: usize,
    most_points: usize,
}

impl History {
    pub fn new(sensor: usize) -> Self {
        Self { slots: (0..KEPT_SWEEPS).map(|_| Observation::new(sensor)).collect(), len: 0, most_points: 0 }
    }

    pub fn sensor(&self) -> usize {
        self.slots[0].sensor
    }

    /// The newest is first.
    pub fn observations(&self) -> &[Observation] {
        &self.slots[..self.len]
    }

    pub fn clear(&mut self) {
        self.len = 0;
    }
}

/// Turns sweeps into observations. One serves all LiDARs.
pub struct Segmenter {
    is_airborne: bool,
    projector: Projector,
    ground: Ground,
    voxel_filter: VoxelFilter,
    clusterer: Clusterer,
    lately: Vec<Visibility>,
}

impl Segmenter {
    pub fn new(range_m: f64, is_airborne: bool) -> Self {
        Self {
            is_airborne,
            projector: Projector::new(is_airborne),
            ground: Ground::new(range_m),
            voxel_filter: VoxelFilter::new(range_m),
            clusterer: Clusterer::new(range_m),
            lately: Vec::with_capacity(MOST_SAMPLES),
        }
    }

    pub fn add(&mut self, sweep: &Sweep, history: &mut History) {
        if !(0.0..LONGEST_GAP_S).contains(&sweep.end.since(history.slots[0].time)) {
            history.clear();
        }
        let known_rows = history.observations().first().map_or(0..0, |last| last.image.rows());
        history.most_points = history.most_points.max(sweep.points.len());
        history.slots.rotate_right(1);
        history.len = KEPT_SWEEPS.min(history.len + 1);
        let [now, earlier @ ..] = &mut history.slots[..history.len] else { return };
        (now.time, now.origin_m, now.sensor_m) =
            (sweep.end, sweep.origin_m, sweep.frame_from_sensor.translation.vector);
        self.projector.project(sweep, known_rows, &mut now.image);
        if self.is_airborne {
            earlier.iter_mut().for_each(|then| then.image.add_empty_rows(now.image.rows()));
        }
        match (now.image.is_planar(), self.is_airborne) {
            (false, _) => self.ground.fit(sweep),
            (true, false) => self.ground.assume_plane(sweep),
            (true, true) => self.ground.assume_none(),
        }
        // The sparser a LiDAR is, the more of its returns can be afforded, and the more a small thing needs them.
        let splits = if now.image.is_planar() { 2 } else { u32::from(history.most_points < SPARSE_POINTS) };
        self.voxel_filter.apply(sweep, &self.ground, splits, &mut now.samples);
        self.compare(now, earlier);
        let all = 0..now.samples.len();
        self.clusterer.apply(&now.samples, all.clone(), &mut now.clusters);
        let fresh = all.filter(|&index| now.before[index] == Visibility::Free);
        self.clusterer.apply(&now.samples, fresh, &mut now.fresh_clusters);
    }

    /// The oldest sweep shows slow things best, and a recent one shows places that have only lately come into view.
    fn compare(&mut self, now: &mut Observation, earlier: &[Observation]) {
        let Some(oldest) = earlier.last() else {
            now.before.clear();
            return now.before.resize(now.samples.len(), Visibility::OutOfView);
        };
        oldest.image.lookup(&now.origin_m).at_each(now.samples.places_m(), &mut now.before);
        if let [_, recent, _, ..] = earlier {
            recent.image.lookup(&now.origin_m).at_each(now.samples.places_m(), &mut self.lately);
            for (before, &lately) in now.before.iter_mut().zip(&self.lately) {
                *before = if lately == Visibility::Free { lately } else { *before };
            }
        }
    }
}
