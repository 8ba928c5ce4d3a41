//! Finds the parts of the vehicle that stick out of its configured body: an aerial, a rack, a mirror.
//!
//! A roof LiDAR sees only the head of a child who stands beside the car, and that too is small, near and still. So a
//! thing is taken for a part only on evidence that nobody standing or walking there could give. [`Evidence`] has the rules.

use std::fmt;

use super::body_mask::{BodyMask, NearReturn};
use super::clusters::{Bounds, Cluster, Clusters, Place};
use crate::geometry::{Affine, Points, Pose, Stamp, Vec3};
use crate::pose::PoseHistory;

/// Things are looked at up to this far from the body.
pub(super) const REACH_M: f32 = 1.0;
const MOST_TRACKS: usize = 16;
/// A thing is constant in `body` while its centroid stays this close to where it was first seen.
const DRIFT_M: f32 = 0.15;
/// A part's returns lie up to this far outside the box in which it was learnt.
const SCATTER_M: f32 = 0.1;
/// A few strays this far outside that box are the part's too. More mean that something else has come up to it.
const HALO_M: f32 = 0.25;
/// A part is forgotten when it has not been seen for this long.
const PATIENCE_S: f64 = 5.0;
/// A part that was learnt at rest is forgotten when the vehicle has gone this far without it.
const LEFT_BEHIND_M: f64 = 0.2;
/// How long health names a part after it has been learnt.
const NAMED_S: f64 = 10.0;

/// What is known of a small thing near the body that has kept its place in `body`.
#[derive(Clone, Copy, Debug, Default)]
struct Evidence {
    sweeps: u32,
    age_s: f64,
    /// How far it has moved over the ground, with the vehicle.
    carried_m: f64,
    /// How far its nearest return is outside the mask.
    gap_m: f32,
    longest_m: f32,
    is_over_roof: bool,
    is_ahead: bool,
    is_near_ground: bool,
    /// Beams pass under all of it.
    hangs: bool,
    /// The sweeps in which it was thinner than a limb, or a faint streak such as a beam leaves as it grazes the body.
    sliver_sweeps: u32,
}

impl Evidence {
    fn touches(&self) -> bool {
        self.gap_m <= 0.03
    }

    /// It may touch between two beams.
    fn is_attached(&self) -> bool {
        self.gap_m <= 0.08
    }

    fn is_steady(&self) -> bool {
        self.sweeps >= 5 && self.age_s >= 0.4
    }

    /// It stands on the roof, or is held out from the body with nothing under it. What is ahead would be driven into
    /// before a mistake could show.
    fn is_part_at_rest(&self) -> bool {
        let is_held_out = self.hangs && !self.is_near_ground && !self.is_ahead;
        self.is_steady() && self.is_attached() && (self.is_over_roof || is_held_out)
    }

    /// It goes where the vehicle goes, and is too slight or too fast to be someone walking alongside.
    fn is_part_in_motion(&self) -> bool {
        let is_sliver = f64::from(self.sliver_sweeps) >= 0.75 * f64::from(self.sweeps);
        let is_too_slight = is_sliver && self.gap_m <= 0.3 && self.carried_m >= 0.3;
        let is_too_fast = self.touches() && self.longest_m <= 0.5 && self.carried_m >= (4.0 * self.age_s).max(10.0);
        self.sweeps >= 3 && !self.is_near_ground && (is_too_slight || is_too_fast)
    }
}

/// One sweep of one LiDAR, before it is deskewed.
pub(super) struct View<'a> {
    pub points: &'a Points,
    pub body_from_points: &'a Pose,
    /// In `body`.
    pub sensor_m: Place,
    pub time: Stamp,
    pub history: &'a PoseHistory,
}

/// A thing that is followed from sweep to sweep.
struct Track {
    first_m: Place,
    first_time: Stamp,
    /// Where it was in `odom` then. A pose for that time may come later.
    first_odom_m: Option<Vec3>,
    bounds: Bounds,
    most_returns: usize,
    seen: Stamp,
    missed_sweeps: u32,
    evidence: Evidence,
    /// When it was taken for a part.
    learnt: Option<Stamp>,
    /// Whether the last sweep showed it alone, so that its returns are hidden.
    is_hidden: bool,
}

impl Track {
    fn new(cluster: &Cluster, time: Stamp) -> Self {
        Self {
            first_m: cluster.centroid_m(),
            first_time: time,
            first_odom_m: None,
            bounds: cluster.bounds,
            most_returns: 0,
            seen: time,
            missed_sweeps: 0,
            evidence: Evidence::default(),
            learnt: None,
            is_hidden: false,
        }
    }

    /// How far a return is outside its box.
    fn gap_m(&self, near: &NearReturn) -> f32 {
        self.bounds.gap_m(&Bounds::at(near.in_body_m.into()))
    }

    fn hides(&self, near: &NearReturn) -> bool {
        self.is_hidden && self.gap_m(near) <= HALO_M
    }

    /// How far its place in `body` has moved over the ground since it was first seen.
    fn carried_m(&mut self, view: &View) -> f64 {
        let first_m = self.first_m.cast::<f64>().into();
        let in_odom_m = |time: Stamp| view.history.at(time).map(|pose| pose.transform_point(&first_m).coords);
        self.first_odom_m = self.first_odom_m.or_else(|| in_odom_m(self.first_time)).or_else(|| in_odom_m(view.time));
        // A drone that climbs beside a pole sees it stay in one place, so only level travel counts.
        self.first_odom_m.zip(in_odom_m(view.time)).map_or(0.0, |(first_m, now_m)| (now_m - first_m).xy().norm())
    }

    /// Adds a sighting of a thing that has not been learnt.
    fn weigh(&mut self, cluster: &Cluster, outside: &[NearReturn], mask: &BodyMask, view: &View) {
        (self.bounds, self.seen) = (self.bounds.joined(&cluster.bounds), view.time);
        self.most_returns = self.most_returns.max(cluster.returns);
        let (Bounds { low_m, high_m }, outline) = (self.bounds, Outline::of(cluster, outside, view));
        let is_faint = cluster.returns * 3000 <= view.points.len();
        let is_sliver = outline.width_m() < 0.06 || is_faint && outline.width_m() < outline.depth_m();
        let mut evidence = Evidence {
            sweeps: self.evidence.sweeps.saturating_add(1),
            age_s: view.time.since(self.first_time),
            carried_m: self.carried_m(view),
            gap_m: cluster.least_gap_m - mask.margin_m,
            longest_m: self.bounds.longest_m(),
            is_over_roof: mask.is_over_roof(low_m.into()) && mask.is_over_roof(high_m.into()),
            is_ahead: high_m.x > mask.nose_m() + mask.margin_m,
            is_near_ground: !mask.flies && low_m.z < mask.top_m() / 4.0,
            hangs: false,
            sliver_sweeps: self.evidence.sliver_sweeps.saturating_add(is_sliver.into()),
        };
        // This takes a pass over the whole sweep, so it is looked into only where it could decide.
        evidence.hangs = evidence.is_steady() && evidence.is_attached() && outline.is_passed_under(view);
        self.evidence = evidence;
        self.is_hidden = evidence.is_part_at_rest() || evidence.is_part_in_motion();
        self.learnt = self.is_hidden.then_some(view.time);
    }

    /// Looks for a part where it was learnt. With anything else at that place it is not hidden, so neither is that.
    fn revisit(&mut self, outside: &[NearReturn], view: &View) {
        let within = |most_m: f32| outside.iter().filter(|near| self.gap_m(near) <= most_m).count();
        let (own, with_halo) = (within(SCATTER_M), within(HALO_M));
        self.is_hidden = own <= 2 * self.most_returns + 5 && with_halo - own <= self.most_returns / 8 + 3;
        if self.is_hidden && own > 0 {
            (self.seen, self.evidence.carried_m) = (view.time, self.carried_m(view));
        }
    }

    fn is_lost(&mut self, view: &View) -> bool {
        if self.learnt.is_none() {
            self.missed_sweeps += u32::from(self.seen != view.time);
            return self.missed_sweeps >= self.evidence.sweeps.min(10);
        }
        let is_proven = self.evidence.is_part_in_motion() || self.evidence.carried_m > f64::from(REACH_M);
        let is_left_behind = (self.carried_m(view) - self.evidence.carried_m).abs() > LEFT_BEHIND_M;
        view.time.since(self.seen).abs() > PATIENCE_S || is_left_behind && !is_proven
    }
}

/// A cluster as the sensor sees it.
struct Outline {
    /// The level direction toward it.
    toward: Place,
    /// Its returns' least and greatest distance along that, and their slopes to the left of it and upward.
    along_m: [f32; 2],
    left_slope: [f32; 2],
    least_up_slope: f32,
}

impl Outline {
    fn of(cluster: &Cluster, outside: &[NearReturn], view: &View) -> Self {
        let toward = (cluster.centroid_m() - view.sensor_m).xy().push(0.0).try_normalize(1e-6).unwrap_or(Place::x());
        let none = [f32::MAX, f32::MIN];
        let mut outline = Self { toward, along_m: none, left_slope: none, least_up_slope: f32::MAX };
        let places_m = outside.iter().map(|near| Place::from(near.in_body_m));
        for place_m in places_m.filter(|&place_m| cluster.bounds.gap_m(&Bounds::at(place_m)) <= 0.0) {
            let [along_m, left_slope, up_slope] = outline.sight(place_m - view.sensor_m);
            outline.along_m = [outline.along_m[0].min(along_m), outline.along_m[1].max(along_m)];
            outline.left_slope = [outline.left_slope[0].min(left_slope), outline.left_slope[1].max(left_slope)];
            outline.least_up_slope = outline.least_up_slope.min(up_slope);
        }
        outline
    }

    fn sight(&self, ray_m: Place) -> [f32; 3] {
        let along_m = ray_m.dot(&self.toward).max(1e-3);
        [along_m, self.toward.cross(&ray_m).z / along_m, ray_m.z / along_m]
    }

    fn width_m(&self) -> f32 {
        (self.left_slope[1] - self.left_slope[0]) * self.along_m[0].midpoint(self.along_m[1])
    }

    fn depth_m(&self) -> f32 {
        self.along_m[1] - self.along_m[0]
    }

    /// Whether beams have gone on below it in every quarter of its width. Legs would stop some.
    fn is_passed_under(&self, view: &View) -> bool {
        /// About half a degree: more than the spacing of a LiDAR's firings, and than the noise in one beam's slope.
        const LEAST_SLOPE: f32 = 0.01;
        let quarter = ((self.left_slope[1] - self.left_slope[0]) / 4.0).max(LEAST_SLOPE);
        let (middle, body_from_points) =
            (self.left_slope[0].midpoint(self.left_slope[1]), Affine::new(view.body_from_points));
        let mut is_passed = [false; 4];
        for index in 0..view.points.len() {
            let ray_m = Place::from(body_from_points.apply(view.points.xyz(index))) - view.sensor_m;
            let [along_m, left_slope, up_slope] = self.sight(ray_m);
            let place = (left_slope - middle) / quarter + 2.0;
            if along_m > self.along_m[1] && up_slope < self.least_up_slope - LEAST_SLOPE && (0.0..4.0).contains(&place)
            {
                is_passed[place as usize] = true;
            }
        }
        is_passed == [true; 4]
    }
}

/// What health says of a thing on the body.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Protrusion {
    pub in_body_m: [f32; 3],
    /// If not, it could as well be a person, and stays in the maps.
    pub is_masked: bool,
}

impl fmt::Display for Protrusion {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [x, y, z] = self.in_body_m;
        let (what, fix) = match self.is_masked {
            true => ("a fixed part that sticks out of the vehicle", "it is masked, but paths leave no room for it:"),
            false => ("something that touches the vehicle", "move it away, or if it is a fixed part,"),
        };
        write!(f, "sees {what} at x {x:.1}, y {y:.1}, z {z:.1} m in `body`; {fix} enlarge the size under [vehicle]")
    }
}

/// The parts that one LiDAR sees.
pub(super) struct FixedParts {
    clusters: Clusters,
    tracks: Vec<Track>,
}

impl Default for FixedParts {
    fn default() -> Self {
        Self { clusters: Clusters::default(), tracks: Vec::with_capacity(MOST_TRACKS) }
    }
}

impl FixedParts {
    pub fn forget(&mut self) {
        self.tracks.clear();
    }

    /// `outside` are a sweep's returns between the mask and [`REACH_M`].
    pub fn update(&mut self, outside: &[NearReturn], mask: &BodyMask, view: &View) {
        let Self { clusters, tracks } = self;
        tracks.iter_mut().filter(|track| track.learnt.is_some()).for_each(|part| part.revisit(outside, view));
        let is_explained = |near: &NearReturn| tracks.iter().any(|part| part.hides(near));
        clusters.gather(outside.iter().filter(|near| !is_explained(near)), mask.width_m() + 2.0 * mask.margin_m);

        for cluster in clusters.isolated(REACH_M) {
            let is_same = |track: &Track| track.first_m.metric_distance(&cluster.centroid_m()) <= DRIFT_M;
            if !tracks.iter().any(is_same) && tracks.len() < MOST_TRACKS {
                tracks.push(Track::new(cluster, view.time));
            }
            if let Some(track) = tracks.iter_mut().find(|track| track.learnt.is_none() && is_same(track)) {
                track.weigh(cluster, outside, mask, view);
            }
        }
        tracks.retain_mut(|track| !track.is_lost(view));
    }

    /// Whether a return of the last sweep is from a part.
    pub fn hides(&self, near: &NearReturn) -> bool {
        self.tracks.iter().any(|part| part.hides(near))
    }

    /// A thing that touches the body but cannot be told from a person, or else a part that was learnt lately.
    pub fn protrusion(&self, now: Stamp) -> Option<Protrusion> {
        let is_in_doubt = |track: &&Track| {
            let Evidence { age_s, is_near_ground, .. } = track.evidence;
            track.learnt.is_none() && track.evidence.touches() && !is_near_ground && age_s >= 2.0
        };
        let is_news = |track: &&Track| track.learnt.is_some_and(|learnt| now.since(learnt) < NAMED_S);
        let track = self.tracks.iter().find(is_in_doubt).or_else(|| self.tracks.iter().find(is_news))?;
        Some(Protrusion { in_body_m: track.first_m.into(), is_masked: track.learnt.is_some() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_no_person_could_be_is_a_part() {
        let head = Evidence { sweeps: 50, age_s: 5.0, gap_m: 0.0, longest_m: 0.2, ..Evidence::default() };
        let cases = [
            ("a head beside the standing car", head, false),
            ("a head that walks alongside", Evidence { carried_m: 12.0, ..head }, false),
            ("a thin post beside the standing car", Evidence { sliver_sweeps: 50, ..head }, false),
            ("a bar just ahead", Evidence { hangs: true, is_ahead: true, ..head }, false),
            ("a branch near the side", Evidence { hangs: true, gap_m: 0.15, ..head }, false),
            ("a branch over the roof", Evidence { is_over_roof: true, gap_m: 0.15, ..head }, false),
            ("a barrier along the road", Evidence { carried_m: 50.0, longest_m: 1.5, ..head }, false),
            ("a curb along the road", Evidence { carried_m: 50.0, is_near_ground: true, ..head }, false),
            ("a head that a beam grazes now and then", Evidence { sliver_sweeps: 25, carried_m: 7.0, ..head }, false),
            ("a raindrop", Evidence { sliver_sweeps: 2, carried_m: 1.0, sweeps: 2, ..head }, false),
            ("an aerial on the roof", Evidence { is_over_roof: true, ..head }, true),
            ("a rack on the tail", Evidence { hangs: true, longest_m: 1.5, ..head }, true),
            ("a whip that comes along", Evidence { sliver_sweeps: 45, carried_m: 0.5, gap_m: 0.1, ..head }, true),
            ("a mirror at speed", Evidence { carried_m: 25.0, ..head }, true),
        ];
        for (name, evidence, is_part) in cases {
            assert_eq!(evidence.is_part_at_rest() || evidence.is_part_in_motion(), is_part, "{name}");
        }
    }
}
