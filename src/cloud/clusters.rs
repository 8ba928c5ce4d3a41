//! Groups the returns that lie close round the vehicle into things.

use nalgebra::Vector3;

use super::body_mask::NearReturn;

pub(super) type Place = Vector3<f32>;

/// Returns this close together are of one thing.
const LINK_M: f32 = 0.25;
const MOST_CLUSTERS: usize = 64;

/// A box along the axes of `body`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bounds {
    pub low_m: Place,
    pub high_m: Place,
}

impl Bounds {
    pub fn at(place_m: Place) -> Self {
        Self { low_m: place_m, high_m: place_m }
    }

    pub fn joined(&self, other: &Self) -> Self {
        Self { low_m: self.low_m.inf(&other.low_m), high_m: self.high_m.sup(&other.high_m) }
    }

    /// The widest gap between the two along any axis. It is negative if they overlap.
    pub fn gap_m(&self, other: &Self) -> f32 {
        (other.low_m - self.high_m).sup(&(self.low_m - other.high_m)).max()
    }

    pub fn longest_m(&self) -> f32 {
        (self.high_m - self.low_m).max()
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Cluster {
    pub bounds: Bounds,
    pub returns: usize,
    sum_m: Place,
    /// How far outside the body its nearest and its farthest return are.
    pub least_gap_m: f32,
    pub most_gap_m: f32,
}

impl Cluster {
    fn of(near: &NearReturn) -> Self {
        let place_m = near.in_body_m.into();
        Self {
            bounds: Bounds::at(place_m),
            returns: 1,
            sum_m: place_m,
            least_gap_m: near.gap_m,
            most_gap_m: near.gap_m,
        }
    }

    pub fn centroid_m(&self) -> Place {
        self.sum_m / self.returns as f32
    }

    /// Takes in another, if the two are linked and together no longer than `longest_m`.
    fn absorb(&mut self, other: &Self, longest_m: f32) -> bool {
        let bounds = self.bounds.joined(&other.bounds);
        let does_fit = self.bounds.gap_m(&other.bounds) <= LINK_M && bounds.longest_m() <= longest_m;
        if does_fit {
            *self = Self {
                bounds,
                returns: self.returns + other.returns,
                sum_m: self.sum_m + other.sum_m,
                least_gap_m: self.least_gap_m.min(other.least_gap_m),
                most_gap_m: self.most_gap_m.max(other.most_gap_m),
            };
        }
        does_fit
    }
}

pub(super) struct Clusters(Vec<Cluster>);

impl Default for Clusters {
    fn default() -> Self {
        Self(Vec::with_capacity(MOST_CLUSTERS))
    }
}

impl Clusters {
    /// A thing that is longer than `longest_m` makes several clusters, which touch. A crowd of things makes none.
    pub fn gather<'a>(&mut self, returns: impl Iterator<Item = &'a NearReturn>, longest_m: f32) {
        let clusters = &mut self.0;
        clusters.clear();
        for single in returns.map(Cluster::of) {
            if !clusters.iter_mut().rev().any(|cluster| cluster.absorb(&single, longest_m)) {
                if clusters.len() == MOST_CLUSTERS {
                    return clusters.clear();
                }
                clusters.push(single);
            }
        }
        // Clusters that began apart may have grown together.
        for index in (0..clusters.len()).rev() {
            let cluster = clusters.swap_remove(index);
            if !clusters.iter_mut().any(|other| other.absorb(&cluster, longest_m)) {
                clusters.push(cluster);
            }
        }
    }

    /// Those that are a whole thing each: they touch no other, and end short of `reach_m` from the body.
    pub fn isolated(&self, reach_m: f32) -> impl Iterator<Item = &Cluster> {
        let touching = |own: &Cluster| self.0.iter().filter(|other| other.bounds.gap_m(&own.bounds) <= LINK_M).count();
        self.0.iter().filter(move |cluster| cluster.most_gap_m < reach_m - LINK_M && touching(cluster) == 1)
    }
}
