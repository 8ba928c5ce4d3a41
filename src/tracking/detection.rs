//! Finds things that move and are not tracked yet.
//!
//! A cluster is a candidate if it stands in space that was free, or if space that it filled is free now. It is followed
//! back through the earlier sweeps, and is accepted if one velocity explains them all and standing still does not.

use super::clusters::{Cluster, Clusters};
use super::history::{KEPT_SWEEPS, Observation};
use super::range_image::{Lookup, Visibility};
use super::registration::ShapePair;
use super::shape::Shape;
use crate::geometry::Vec3;

/// The largest thing that moves, which is an articulated lorry.
const LONGEST_M: f32 = 22.0;
const TALLEST_M: f32 = 4.8;
/// A side that is seen edge-on gives slivers of returns, which slide along it at any speed.
const NARROWEST_M: f32 = 0.12;
const FASTEST_MPS: f64 = 40.0;
const SLOWEST_MPS: f64 = 0.3;
/// A thing must have moved this far in the sweeps that are kept. It is followed back no farther than `AMPLE_TRAVEL_M`.
const LEAST_TRAVEL_M: f64 = 0.22;
const AMPLE_TRAVEL_M: f64 = 0.6;
/// So many samples, and this share of them, must conflict with standing still.
const LEAST_CONFLICTS: usize = 4;
const LEAST_CONFLICT_SHARE: f32 = 0.025;
/// This further share must conflict once a thing has moved by its own length.
const DISPLACED_CONFLICT_SHARE: f64 = 0.35;
/// A thing must be followed through so many sweeps. Scraps of foliage and rows of posts match by chance, so what is
/// small, in the air, or too fast for its size needs more.
const LEAST_SHAPES: usize = 3;
const SMALL_SAMPLES: usize = 20;
const PERSON_M: f32 = 1.2;
const SPRINT_MPS: f64 = 9.0;
/// Standing still must have so many times the conflicts that the velocity has.
const CONFLICT_RATIO: usize = 4;
/// The shapes must match this well, and better by this factor than if they stood still.
const WORST_MISFIT_M: f32 = 0.3;
const MISFIT_RATIO: f32 = 0.85;
/// So many points of a cluster are tested for having left.
const PROBES: usize = 10;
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
    /// It is greater for what is near, large and plainly out of place.
    urgency: f32,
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
    cluster.len() >= LEAST_CONFLICTS && cluster.span_m() <= LONGEST_M && cluster.high_m.z - cluster.low_m.z <= TALLEST_M
}

fn is_enough(conflicts: usize, samples: usize) -> bool {
    conflicts >= LEAST_CONFLICTS && conflicts as f32 >= LEAST_CONFLICT_SHARE * samples as f32
}

fn shapes_needed(cluster: &Cluster, shape: &Shape, speed_mps: f64) -> usize {
    if cluster.span_m() < PERSON_M && speed_mps > SPRINT_MPS {
        KEPT_SWEEPS
    } else if shape.is_aloft() {
        LEAST_SHAPES + 2
    } else if shape.samples < SMALL_SAMPLES {
        LEAST_SHAPES + 1
    } else {
        LEAST_SHAPES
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

/// Replaces `candidates` with those of the newest sweep: whole clusters first, and the most urgent first among those.
pub fn find_candidates(observations: &[Observation], candidates: &mut Vec<Candidate>) {
    candidates.clear();
    let [now, last, .., oldest] = observations else { return };
    let mut add = |kind: Kind, index: usize, conflict_share: f32| {
        let cluster = &kind.clusters(now).list[index];
        if could_move(cluster) && candidates.len() < MOST_CANDIDATES {
            let urgency = conflict_share * (cluster.len() as f32).sqrt() / cluster.centroid_m.norm();
            candidates.push(Candidate { kind, index, urgency });
        }
    };
    // A thing that moves straight away enters no space that was seen free, but it leaves some behind.
    // Only a large thing can leave so fast that the oldest sweep is of no use.
    for (then, least_samples) in [(last, SMALL_SAMPLES), (oldest, 0)] {
        let (lookup, reach_m) = (now.image.lookup(&then.origin_m), FASTEST_MPS * now.time.since(last.time));
        for cluster in then.clusters.list.iter().filter(|cluster| cluster.len() >= least_samples && could_move(cluster))
        {
            let Some(share) = share_left(then, cluster, &lookup) else { continue };
            if let Some(index) = nearest_alike(now, Kind::Whole, cluster, &centroid_m(then, cluster), reach_m).next() {
                add(Kind::Whole, index, share);
            }
        }
    }
    for kind in [Kind::Whole, Kind::Fresh] {
        let clusters = kind.clusters(now);
        for (index, cluster) in clusters.list.iter().enumerate().filter(|(_, cluster)| could_move(cluster)) {
            if let Some(share) = share_moved_in(now, clusters.members(cluster)) {
                add(kind, index, share);
            }
        }
    }
    let most_urgent = |a: &Candidate, b: &Candidate| b.urgency.total_cmp(&a.urgency);
    candidates.sort_unstable_by(|a, b| (a.kind, a.index).cmp(&(b.kind, b.index)).then(most_urgent(a, b)));
    candidates.dedup_by_key(|candidate| (candidate.kind, candidate.index));
    candidates.sort_unstable_by(|a, b| a.kind.cmp(&b.kind).then(most_urgent(a, b)));
}

/// The share of a cluster that stands in space that was empty, if that is enough to make it a candidate.
fn share_moved_in(now: &Observation, members: &[u32]) -> Option<f32> {
    let count = |seen| members.iter().filter(|&&index| now.before[index as usize] == seen).count();
    let (free, no_return) = (count(Visibility::Free), count(Visibility::NoReturn));
    // A beam that did not return is weak evidence, and counts alone only for a thing that is seen against the sky.
    let has_evidence = free >= LEAST_CONFLICTS || no_return * 2 > members.len();
    (has_evidence && is_enough(free + no_return, members.len()))
        .then(|| (free + no_return) as f32 / members.len() as f32)
}

/// The share of an earlier cluster whose place is free now, if that is enough to make a candidate.
fn share_left(then: &Observation, cluster: &Cluster, now: &Lookup) -> Option<f32> {
    let members = then.clusters.members(cluster);
    let probes = members.iter().step_by(members.len().div_ceil(PROBES));
    let share_of = probes.len() as f32;
    let free = probes.filter(|&&index| now.at(then.samples.xyz(index as usize)) == Visibility::Free).count();
    (free >= LEAST_CONFLICTS).then(|| free as f32 / share_of)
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
        let shape = kind.shape(now, cluster);
        if shape.width_m(&now.sensor_m) < NARROWEST_M {
            return false;
        }
        nearest_alike(last, kind, cluster, &centroid_m(now, cluster), reach_m).any(|partner| {
            self.shapes.clear();
            self.shapes.push(shape.clone());
            self.shapes.push(kind.shape(last, &kind.clusters(last).list[partner]));
            self.follow_back(candidate, observations) && self.is_moving(cluster.span_m().into(), observations)
        })
    }

    /// Adds the shapes of the sweeps before the last for as long as they fit. False if too few do.
    fn follow_back(&mut self, candidate: &Candidate, observations: &[Observation]) -> bool {
        let (kind, now) = (candidate.kind, &observations[0]);
        let pair = ShapePair { old: &self.shapes[1], new: &self.shapes[0], observations };
        let (cluster, first) = (candidate.cluster(now), pair.register(&pair.centre_velocity_mps()));
        if first.misfit_m > WORST_MISFIT_M || first.velocity_mps.norm() < SLOWEST_MPS / 2.0 {
            return false;
        }
        self.velocity_mps = first.velocity_mps;
        let needed = shapes_needed(cluster, &self.shapes[0], self.velocity_mps.norm());
        for then in &observations[2..] {
            let back_s = now.time.since(then.time);
            let place_m = centroid_m(now, cluster) - self.velocity_mps * back_s;
            let reach_m = 0.5 + 0.25 * f64::from(cluster.span_m());
            let Some(index) = nearest_alike(then, kind, cluster, &place_m, reach_m).next() else { break };
            let shape = kind.shape(then, &kind.clusters(then).list[index]);
            let found =
                ShapePair { old: &shape, new: &self.shapes[0], observations }.register_from_either(&self.velocity_mps);
            let is_steady = (found.velocity_mps - self.velocity_mps).xy().norm() < 0.7 + 0.2 * self.velocity_mps.norm();
            if found.misfit_m > WORST_MISFIT_M || !is_steady {
                break;
            }
            self.velocity_mps = found.velocity_mps;
            self.shapes.push(shape);
            let speed_mps = self.velocity_mps.norm();
            if speed_mps < SLOWEST_MPS || self.shapes.len() > needed && speed_mps * back_s > AMPLE_TRAVEL_M {
                break;
            }
        }
        self.shapes.len() >= needed
    }

    /// Posts in a row look like one post that jumps from each to the next. But each of them was there before.
    fn is_aliased(&self, span_m: f64, observations: &[Observation]) -> bool {
        let new = &self.shapes[0];
        let was_elsewhere = |then: &&Observation| self.velocity_mps.norm() * new.time.since(then.time) > span_m + 0.7;
        let was_there = |then: &&Observation| {
            let seen = (0..new.len()).map(new.visibility_in(&Vec3::zeros(), then));
            seen.filter(|&seen| seen == Visibility::Occupied).count() * 2 > new.len()
        };
        let sweeps = observations.iter().filter(was_elsewhere);
        sweeps.clone().filter(was_there).count() * 4 > sweeps.count()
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
        // Whatever hides a thing that moves would also hide the proof against its standing still.
        let pair = ShapePair { old, new, observations: &[] };
        let conflicts_if_still = conflicts(&still);
        let displaced = new.len() as f64 * (travel_m / span_m).min(1.0);
        is_enough(conflicts_if_still, new.len())
            && conflicts_if_still as f64 >= DISPLACED_CONFLICT_SHARE * displaced
            && !self.is_aliased(span_m, observations)
            && conflicts_if_still >= CONFLICT_RATIO * conflicts(&self.velocity_mps)
            && pair.misfit_m(&self.velocity_mps) < MISFIT_RATIO * pair.misfit_m(&still)
    }
}
