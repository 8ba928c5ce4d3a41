//! Follows one LiDAR from sweep to sweep.

use super::OdometrySettings;
use super::matcher::Matcher;
use super::sample::{Coverage, MOST_MOVERS, Sample};
use super::twist::Twist;
use crate::cloud::Sweep;
use crate::geometry::{MovingBox, Pose, Rotation, Stamp, Vec3, Vehicle, pose_from};
use crate::pose::{Axis, ScanMatch};

/// After a longer gap the map is of no use.
const LONGEST_GAP_S: f64 = 2.0;
/// A match needs this many points on planes, and this share of those that met an upright one.
const FEWEST_POINTS: f64 = 20.0;
const LEAST_SHARE: f64 = 0.3;
/// With a lower share, a better match is looked for farther away.
const DOUBTFUL_SHARE: f64 = 0.5;
/// After this many sweeps from one place, more add nothing to the map but drift.
const SWEEPS_AT_REST: u32 = 8;
const REST_M: f64 = 0.05;
const REST_RAD: f64 = 0.01;
/// How far upright things are looked for, after a sweep whose place was sure and after one whose place was not.
const SURE_REACH_M: f64 = 1.5;
const UNSURE_REACH_M: f64 = 4.5;

/// What other sensors say of a sweep.
#[derive(Clone, Copy, Default)]
pub struct Prior {
    /// At the middle of the sweep.
    pub frame_from_body: Pose,
    /// The motion that has been taken out of its points.
    pub removed: Twist,
    /// Whether that was measured, and so is better than what matching can tell.
    pub is_measured: bool,
    /// How the body moved since the last sweep.
    pub earlier_from_later: Option<Pose>,
}

#[derive(Clone, Copy)]
struct Track {
    time: Stamp,
    span_s: f64,
    map_from_body: Pose,
    /// `None` until two sweeps have been matched.
    twist: Option<Twist>,
    /// Of the first sweep, which went into the map with its motion unknown.
    removed: Twist,
    coverage: Coverage,
    /// Whether its position was pinned down in every direction.
    is_sure: bool,
    /// Where the map was last added to, and how many times from there.
    mapped: (Pose, u32),
}

pub struct Odometry {
    sample: Sample,
    matcher: Matcher,
    track: Option<Track>,
}

impl Odometry {
    pub fn new(settings: &OdometrySettings) -> Self {
        Self { sample: Sample::new(settings.points), matcher: Matcher::new(settings.points), track: None }
    }

    /// The middle of the last sweep.
    pub fn time(&self) -> Option<Stamp> {
        self.track.map(|track| track.time)
    }

    /// The steady motion that led to the last sweep.
    pub fn twist(&self) -> Option<Twist> {
        self.track?.twist
    }

    /// Names the things whose points are left out of the next sweep, in that sweep's frame.
    pub fn leave_out(&mut self, movers: impl Iterator<Item = MovingBox>) {
        self.sample.movers.clear();
        self.sample.movers.extend(movers.take(MOST_MOVERS));
    }

    pub fn forget(&mut self) {
        self.track = None;
    }

    /// How the body moved from the middle of the last sweep to the middle of this, unless its rays are of no use.
    pub fn track(
        &mut self,
        sweep: &Sweep,
        prior: &Prior,
        settings: &OdometrySettings,
        vehicle: Option<&Vehicle>,
    ) -> Result<ScanMatch, Coverage> {
        let coverage = self.sample.take(sweep, &prior.frame_from_body, settings, vehicle);
        if matches!(coverage, Coverage::Slice | Coverage::Empty) {
            return Err(coverage);
        }
        let span_s = sweep.end.since(sweep.start);
        let (time, is_flat) = (sweep.start.plus_s(span_s / 2.0), coverage == Coverage::Flat);
        let follows = |last: &Track| {
            // Until the motion is known, only sweeps that it has skewed alike can be compared.
            let is_alike = last.span_s >= 0.8 * span_s && prior.removed.less(&last.removed).mps.norm() < 1.0;
            last.coverage == coverage
                && (1e-4..LONGEST_GAP_S).contains(&time.since(last.time))
                && (last.twist.is_some() || is_alike)
        };
        if let Some(found) = self.track.filter(follows).and_then(|last| self.follow(last, time, prior)) {
            return Ok(found);
        }

        // A new map begins with this sweep.
        let (map_from_body, removed) = (Pose::identity(), prior.removed);
        self.matcher.clear(is_flat);
        self.matcher.add(&self.sample, &Twist::default(), &map_from_body);
        self.track = Some(Track {
            time,
            span_s,
            map_from_body,
            twist: None,
            removed,
            coverage,
            is_sure: false,
            mapped: (map_from_body, 1),
        });
        Ok(ScanMatch { time, is_flat, ..ScanMatch::default() })
    }

    /// `None` if the sample does not fit the map.
    fn follow(&mut self, last: Track, time: Stamp, prior: &Prior) -> Option<ScanMatch> {
        let (dt_s, is_flat) = (time.since(last.time), last.coverage == Coverage::Flat);
        let expected = prior.earlier_from_later.or(last.twist.map(|twist| twist.after(dt_s)));
        let guess = last.map_from_body * expected.unwrap_or_default();
        let twist_to = |pose: &Pose| Twist::of(&(last.map_from_body.inverse() * pose), dt_s);
        let skew_at =
            |pose: &Pose| if prior.is_measured { Twist::default() } else { twist_to(pose).less(&prior.removed) };
        let skew = |pose: &Pose| if last.twist.is_some() { skew_at(pose) } else { Twist::default() };

        let (Self { sample, matcher, .. }, mut pose) = (&mut *self, guess);
        let mut settle = |pose: &mut Pose, is_lost: bool| {
            let find = if is_lost { Matcher::search } else { Matcher::approach };
            find(matcher, sample, &skew(pose), pose);
            matcher.refine(sample, &skew(pose), pose, 1);
            matcher.refine(sample, &skew(pose), pose, if is_lost { 8 } else { 4 });
            matcher.agreement()
        };
        let (mut points, mut share) = settle(&mut pose, expected.is_none());
        if share < DOUBTFUL_SHARE && expected.is_some() {
            (points, share) = settle(&mut pose, true);
        }
        let mut axes = matcher.axes();
        let is_open = axes[0].iter().any(|axis| axis.sigma.is_none());
        if points < FEWEST_POINTS || share < LEAST_SHARE && (is_flat || !is_open) {
            return None;
        }

        let mut pose = along_pinned(&guess, &pose, &axes);
        if is_open && !is_flat {
            let (by_planes, reach_m) = (axes, if last.is_sure { SURE_REACH_M } else { UNSURE_REACH_M });
            matcher.close_gaps(sample, &skew(&pose), &mut pose, &mut axes, reach_m);
            let closed = pose;
            matcher.refine(sample, &skew(&closed), &mut pose, 2);
            pose = along_pinned(&closed, &pose, &by_planes);
        }
        if is_flat {
            pose = pose_from(
                pose.translation.vector.xy().push(0.0),
                Rotation::from_euler_angles(0.0, 0.0, pose.rotation.euler_angles().2),
            );
        }

        let from_mapped = last.mapped.0.inverse() * pose;
        let has_moved = from_mapped.translation.vector.norm() > REST_M || from_mapped.rotation.angle() > REST_RAD;
        let mapped = if has_moved { (pose, 1) } else { (last.mapped.0, last.mapped.1.saturating_add(1)) };
        // The first sweep went in skewed, so this one takes its place.
        if last.twist.is_none() && last.span_s > 0.0 {
            self.matcher.clear(is_flat);
        }
        if mapped.1 <= SWEEPS_AT_REST {
            self.matcher.add(&self.sample, &skew_at(&pose), &pose);
        }
        let is_sure = axes[0].iter().all(|axis| axis.sigma.is_some());
        self.track = Some(Track { time, is_sure, map_from_body: pose, twist: Some(twist_to(&pose)), mapped, ..last });

        let earlier_from_map = last.map_from_body.inverse();
        let in_body = |axes: [Axis; 3]| axes.map(|axis| Axis { direction: earlier_from_map * axis.direction, ..axis });
        let [shifts, turns] = axes.map(in_body);
        Some(ScanMatch {
            time,
            since: Some(last.time),
            earlier_from_later: earlier_from_map * pose,
            shifts,
            turns,
            is_flat,
        })
    }
}

/// `from`, moved towards `to` only in the directions that are pinned down.
fn along_pinned(from: &Pose, to: &Pose, [shifts, turns]: &[[Axis; 3]; 2]) -> Pose {
    let pinned = |axes: &[Axis; 3], change: Vec3| -> Vec3 {
        axes.iter().filter(|axis| axis.sigma.is_some()).map(|axis| axis.direction * axis.direction.dot(&change)).sum()
    };
    let turn = Rotation::from_scaled_axis(pinned(turns, (to.rotation * from.rotation.inverse()).scaled_axis()));
    let shift_m = pinned(shifts, to.translation.vector - from.translation.vector);
    pose_from(from.translation.vector + shift_m, Rotation::new_normalize(*(turn * from.rotation)))
}
