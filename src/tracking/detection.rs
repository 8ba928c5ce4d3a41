//! Finds things that move and are not tracked yet.
//!
//! A cluster is a candidate if it stands in space that was free, or if space that it filled is free now. It is followed
//! back through the earlier sweeps, and is accepted if one velocity explains them all and standing still does not.

use super::clusters::{Cluster, Clusters};
use super::history::{KEPT_SWEEPS, Observation};
use super::range_image::Visibility;
use super::registration::{centroid_velocity_mps, misfit_m, register, register_from_either};
use super::shape::Shape;
use crate::geometry::Vec3;

/// The largest thing that moves, which is an articulated lorry.
const LONGEST_M: f32 = 22.0;
const TALLEST_M: f32 = 4.8;
const FASTEST_MPS: f64 = 40.0;
const SLOWEST_MPS: f64 = 0.3;
/// A thing must have moved this far in the sweeps that are kept. It is followed back no farther than `AMPLE_TRAVEL_M`.
const LEAST_TRAVEL_M: f64 = 0.22;
const AMPLE_TRAVEL_M: f64 = 0.6;
/// So many samples, and this share of them, must conflict with standing still.
const LEAST_CONFLICTS: usize = 4;
const LEAST_CONFLICT_SHARE: f32 = 0.04;
/// This further share must conflict once a thing has moved by its own length.
const DISPLACED_CONFLICT_SHARE: f64 = 0.35;
/// A thing must be followed through so many sweeps. Scraps of foliage and rows of posts match by chance, so what is
/// small or in the air needs more.
const LEAST_SHAPES: usize = 3;
const SMALL_SAMPLES: usize = 25;
const ALOFT_SHAPES: usize = 5;
/// Standing still must have so many times the conflicts that the velocity has.
const CONFLICT_RATIO: usize = 4;
/// The shapes must match this well, and better by this factor than if they stood still.
const WORST_MISFIT_M: f32 = 0.3;
const MISFIT_RATIO: f32 = 0.85;
/// So many points of a cluster are tested for having left.
const PROBES: usize = 24;
/// So many of the nearest clusters in the sweep before are tried as a candidate's past.
const PARTNERS: usize = 2;
pub const MOST_CANDIDATES: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Whole,
    /// Only the samples that have moved in.
    Fresh,
}

/// A cluster of the newest sweep that may be moving.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub kind: Kind,
    index: usize,
    pub range_m: f32,
}

pub struct Detection {
    /// The newest is first.
    pub shapes: Vec<Shape>,
    pub velocity_mps: Vec3,
}

impl Kind {
    fn clusters(self, observation: &Observation) -> &Clusters {
        match self {
            Self::Whole => &observation.clusters,
            Self::Fresh => &observation.fresh_clusters,
        }
    }

    fn shape(self, observation: &Observation, cluster: &Cluster) -> Shape {
        Shape::new(observation, self.clusters(observation).members(cluster))
    }
}

impl Candidate {
    pub fn members<'a>(&self, now: &'a Observation) -> &'a [u32] {
        self.kind.clusters(now).members(self.cluster(now))
    }

    fn cluster<'a>(&self, now: &'a Observation) -> &'a Cluster {
        &self.kind.clusters(now).list[self.index]
    }
}

fn could_move(cluster: &Cluster) -> bool {
    cluster.span_m() <= LONGEST_M && cluster.high_m.z - cluster.low_m.z <= TALLEST_M
}

fn is_enough(conflicts: usize, samples: usize) -> bool {
    conflicts >= LEAST_CONFLICTS && conflicts as f32 >= LEAST_CONFLICT_SHARE * samples as f32
}

fn shapes_needed(shape: &Shape) -> usize {
    match shape.samples {
        _ if shape.is_aloft() => ALOFT_SHAPES,
        ..SMALL_SAMPLES => LEAST_SHAPES + 1,
        _ => LEAST_SHAPES,
    }
}

fn centroid_m(observation: &Observation, cluster: &Cluster) -> Vec3 {
    observation.origin_m + cluster.centroid_m.cast::<f64>()
}

/// The clusters nearest to a place and within reach of it that are about as large as `like`, the nearest first.
fn nearest_alike(
    observation: &Observation,
    kind: Kind,
    like: &Cluster,
    place_m: &Vec3,
    reach_m: f64,
) -> impl Iterator<Item = usize> + use<> {
    let (mut nearest, place_m) = ([(reach_m as f32, None); PARTNERS], (place_m - observation.origin_m).cast::<f32>());
    for (index, cluster) in kind.clusters(observation).list.iter().enumerate() {
        let distance_m = (cluster.centroid_m - place_m).norm();
        if distance_m < nearest[PARTNERS - 1].0 && cluster.len() <= 3 * like.len() && like.len() <= 3 * cluster.len() {
            nearest[PARTNERS - 1] = (distance_m, Some(index));
            nearest.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        }
    }
    nearest.into_iter().filter_map(|(_, index)| index)
}

/// Replaces `candidates` with those of the newest sweep: whole clusters first, and the nearest first among those.
pub fn find_candidates(observations: &[Observation], candidates: &mut Vec<Candidate>) {
    candidates.clear();
    let [now, last, .., oldest] = observations else { return };
    let mut add = |kind: Kind, index: usize| {
        let cluster = &kind.clusters(now).list[index];
        if could_move(cluster) && candidates.len() < MOST_CANDIDATES {
            candidates.push(Candidate { kind, index, range_m: cluster.centroid_m.norm() });
        }
    };
    for kind in [Kind::Whole, Kind::Fresh] {
        let clusters = kind.clusters(now);
        for (index, cluster) in clusters.list.iter().enumerate().filter(|(_, cluster)| could_move(cluster)) {
            let count = |seen| clusters.members(cluster).iter().filter(|&&at| now.before[at as usize] == seen).count();
            let is_against_sky = count(Visibility::NoReturn) * 2 > cluster.len();
            if is_enough(count(Visibility::Free), cluster.len()) || is_against_sky {
                add(kind, index);
            }
        }
    }
    // A thing that moves straight away enters no space that was seen free, but it leaves some behind.
    for then in [last, oldest] {
        for cluster in then.clusters.list.iter().filter(|cluster| could_move(cluster) && has_left(then, cluster, now)) {
            let reach_m = FASTEST_MPS * now.time.since(last.time);
            nearest_alike(now, Kind::Whole, cluster, &centroid_m(then, cluster), reach_m)
                .take(1)
                .for_each(|index| add(Kind::Whole, index));
        }
    }
    candidates.sort_unstable_by(|a, b| a.kind.cmp(&b.kind).then(a.range_m.total_cmp(&b.range_m)));
    candidates.dedup_by_key(|candidate| (candidate.kind, candidate.index));
}

fn has_left(then: &Observation, cluster: &Cluster, now: &Observation) -> bool {
    let (lookup, members) = (now.image.lookup(&then.origin_m), then.clusters.members(cluster));
    let probes = members.iter().step_by(members.len().div_ceil(PROBES));
    probes.filter(|&&index| lookup.at(then.samples.xyz(index as usize)) == Visibility::Free).count() >= LEAST_CONFLICTS
}

impl Detection {
    pub fn new() -> Self {
        Self { shapes: Vec::with_capacity(KEPT_SWEEPS), velocity_mps: Vec3::zeros() }
    }

    /// Whether the candidate moves. If so, this is its detection.
    pub fn confirm(&mut self, candidate: &Candidate, observations: &[Observation]) -> bool {
        let [now, last, ..] = observations else { return false };
        let (kind, cluster) = (candidate.kind, candidate.cluster(now));
        let reach_m = FASTEST_MPS * now.time.since(last.time);
        nearest_alike(last, kind, cluster, &centroid_m(now, cluster), reach_m).any(|partner| {
            self.shapes.clear();
            self.shapes.push(kind.shape(now, cluster));
            self.shapes.push(kind.shape(last, &kind.clusters(last).list[partner]));
            self.velocity_mps = centroid_velocity_mps(&self.shapes[1], &self.shapes[0]);
            self.follow_back(candidate, observations) && self.is_moving(cluster.span_m().into(), observations)
        })
    }

    /// Adds the shapes of the sweeps before the last for as long as they fit. False if too few do.
    fn follow_back(&mut self, candidate: &Candidate, observations: &[Observation]) -> bool {
        let (kind, now) = (candidate.kind, &observations[0]);
        let (cluster, first) = (candidate.cluster(now), register(&self.shapes[1], &self.shapes[0], &self.velocity_mps));
        if first.misfit_m > WORST_MISFIT_M || first.velocity_mps.norm() < SLOWEST_MPS / 2.0 {
            return false;
        }
        self.velocity_mps = first.velocity_mps;
        for then in &observations[2..] {
            let back_s = now.time.since(then.time);
            let place_m = centroid_m(now, cluster) - self.velocity_mps * back_s;
            let reach_m = 0.5 + 0.25 * f64::from(cluster.span_m());
            let Some(index) = nearest_alike(then, kind, cluster, &place_m, reach_m).next() else { break };
            let shape = kind.shape(then, &kind.clusters(then).list[index]);
            let found = register_from_either(&shape, &self.shapes[0], &self.velocity_mps);
            let is_steady = (found.velocity_mps - self.velocity_mps).norm() < 0.7 + 0.2 * self.velocity_mps.norm();
            if found.misfit_m > WORST_MISFIT_M || !is_steady {
                break;
            }
            self.velocity_mps = found.velocity_mps;
            self.shapes.push(shape);
            let speed_mps = self.velocity_mps.norm();
            if speed_mps < SLOWEST_MPS
                || self.shapes.len() > shapes_needed(&self.shapes[0]) && speed_mps * back_s > AMPLE_TRAVEL_M
            {
                break;
            }
        }
        self.shapes.len() >= shapes_needed(&self.shapes[0])
    }

    fn is_moving(&self, span_m: f64, observations: &[Observation]) -> bool {
        let [new, .., old] = &self.shapes[..] else { return false };
        let (now, then, still) = (&observations[0], &observations[self.shapes.len() - 1], Vec3::zeros());
        let conflicts = |velocity_mps: &Vec3| new.conflicts(velocity_mps, then) + old.conflicts(velocity_mps, now);
        let speed_mps = self.velocity_mps.norm();
        let travel_m = speed_mps * new.time.since(old.time);
        if !(SLOWEST_MPS..FASTEST_MPS).contains(&speed_mps) || travel_m < LEAST_TRAVEL_M {
            return false;
        }
        let conflicts_if_still = conflicts(&still);
        let displaced = new.len() as f64 * (travel_m / span_m).min(1.0);
        is_enough(conflicts_if_still, new.len())
            && conflicts_if_still as f64 >= DISPLACED_CONFLICT_SHARE * displaced
            && conflicts_if_still >= CONFLICT_RATIO * conflicts(&self.velocity_mps)
            && misfit_m(old, new, &self.velocity_mps) < MISFIT_RATIO * misfit_m(old, new, &still)
    }
}
