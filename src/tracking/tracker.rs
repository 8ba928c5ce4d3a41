//! The tracker's round for each sweep: segment, update the tracks, end the lost ones, and start new ones.

use super::TrackingSettings;
use super::association::Association;
use super::detection::{Candidate, Detection, Kind, MOST_CANDIDATES, find_candidates};
use super::history::{History, Observation, Segmenter};
use super::lifetime::{has_ended, note_unseen};
use super::objects::{MOST_OBJECTS, TrackedObjects};
use super::track::Track;
use crate::cloud::Sweep;
use crate::geometry::{Stamp, Vehicle, VehicleKind};
use crate::protocol::Frame;

/// A LiDAR's sweeps are used no more often than this, since motion does not show in less time.
const SHORTEST_PERIOD_S: f64 = 0.07;
/// So many candidates of each kind are tested in one sweep, which bounds the time that it takes.
const MOST_TESTS: usize = 7;
/// Two detections this close together and this alike in velocity are parts of one thing.
const PART_GAP_M: f64 = 0.7;
const PART_MPS: f64 = 1.0;
/// How fast a thing that is out of sight may stray from its prediction and still be known again.
const STRAY_MPS: f64 = 1.5;

pub struct Tracker {
    segmenter: Segmenter,
    histories: Vec<History>,
    tracks: Tracks,
    snapshot: TrackedObjects,
}

struct Tracks {
    /// The oldest is first, and has the first claim to a sample.
    live: Vec<Track>,
    spare: Vec<Track>,
    /// A new track, before it is known whether it continues a live one.
    newcomer: Track,
    last_id: u32,
    association: Association,
    candidates: Vec<Candidate>,
    detection: Detection,
}

impl Tracker {
    /// `lidars` are the places in the config's list of the sensors to track with.
    pub fn new(settings: &TrackingSettings, vehicle: &Vehicle, lidars: impl Iterator<Item = usize>) -> Self {
        let tracks = Tracks {
            live: Vec::with_capacity(MOST_OBJECTS),
            spare: (0..MOST_OBJECTS).map(|_| Track::spare()).collect(),
            newcomer: Track::spare(),
            last_id: 0,
            association: Association::new(),
            candidates: Vec::with_capacity(MOST_CANDIDATES),
            detection: Detection::new(),
        };
        Self {
            segmenter: Segmenter::new(settings.range_m, vehicle.kind == VehicleKind::Drone),
            histories: lidars.map(History::new).collect(),
            tracks,
            snapshot: TrackedObjects::default(),
        }
    }

    /// Drops the earlier sweeps, as when a mount has changed. The tracks are kept.
    pub fn forget_sweeps(&mut self) {
        self.histories.iter_mut().for_each(History::clear);
    }

    /// Takes in a sweep, and gives what is tracked at its end.
    pub fn update(&mut self, sweep: &Sweep, settings: &TrackingSettings, vehicle: &Vehicle) -> &TrackedObjects {
        (self.snapshot.time, self.snapshot.frame) = (sweep.end, sweep.frame);
        self.snapshot.objects.clear();
        if sweep.frame != Frame::Odom {
            return &self.snapshot;
        }
        let is_due = |history: &History| {
            history.observations().first().is_none_or(|last| sweep.end.since(last.time).abs() >= SHORTEST_PERIOD_S)
        };
        let history = self.histories.iter_mut().find(|history| history.sensor() == sweep.sensor && is_due(history));
        if let Some(history) = history {
            self.segmenter.add(sweep, history);
            // A roof LiDAR's blind zone is about twice as long as its vehicle.
            self.tracks.follow(history.observations(), 2.0 * vehicle.length_m, settings);
            self.tracks.detect(history.observations());
        }
        self.tracks.end_lost(sweep.end, settings);
        self.snapshot.objects.extend(self.tracks.live.iter().map(|track| track.object(sweep.end)));
        &self.snapshot
    }
}

/// Whether two tracks that are both in sight follow parts of one thing.
fn are_parts(one: &Track, other: &Track, gap_m: f64) -> bool {
    let is_alike = (one.velocity_mps - other.velocity_mps).norm() < PART_MPS + 0.15 * one.velocity_mps.norm();
    is_alike && one.bounds_at(other.seen).gap_to_m(&other.bounds_at(other.seen)) < gap_m
}

impl Tracks {
    fn follow(&mut self, observations: &[Observation], blind_reach_m: f64, settings: &TrackingSettings) {
        let now = &observations[0];
        self.end_lost(now.time, settings);
        self.association.restart(now);
        for track in &mut self.live {
            match self.association.find(track, now) {
                Some((shape, has_moved_in)) => track.update(shape, has_moved_in, observations),
                None => note_unseen(track, now, blind_reach_m),
            }
        }
        self.merge_overlapping(now.time);
    }

    fn merge_overlapping(&mut self, time: Stamp) {
        for index in (0..self.live.len()).rev() {
            let [older @ .., younger] = &mut self.live[..=index] else { continue };
            let is_whole = |track: &&mut Track| {
                track.seen == time && younger.blind_bounds.is_none() && are_parts(younger, track, 0.0)
            };
            if let Some(whole) = older.iter_mut().find(is_whole) {
                whole.include(&younger.bounds_at(time));
                self.spare.push(self.live.remove(index));
            }
        }
    }

    fn end_lost(&mut self, time: Stamp, settings: &TrackingSettings) {
        self.spare.extend(self.live.extract_if(.., |track| has_ended(track, time, settings)));
    }

    fn detect(&mut self, observations: &[Observation]) {
        find_candidates(observations, &mut self.candidates);
        let mut tests = [0; 2];
        for index in 0..self.candidates.len() {
            let candidate = self.candidates[index];
            let (members, tests) =
                (candidate.members(&observations[0]), &mut tests[usize::from(candidate.kind == Kind::Fresh)]);
            if *tests < MOST_TESTS && !self.association.is_mostly_claimed(members) {
                *tests += 1;
                if self.detection.confirm(&candidate, observations) {
                    self.association.claim(members);
                    self.adopt();
                }
            }
        }
    }

    /// Gives the detection to the track that it is a part of, or to one that was lost nearby, or else to a new one.
    fn adopt(&mut self) {
        self.newcomer.start(0, &self.detection);
        let (newcomer, time) = (&self.newcomer, self.newcomer.seen);
        let bounds = newcomer.bounds_at(time);
        let restart = |track: &mut Track| {
            let proofs = track.proofs;
            track.start(track.id, &self.detection);
            track.proofs = proofs;
        };
        if let Some(whole) =
            self.live.iter_mut().find(|track| are_parts(track, newcomer, PART_GAP_M) && track.seen == time)
        {
            let known = whole.bounds_at(time);
            if newcomer.shape().samples > whole.shape().samples {
                restart(whole);
            }
            return whole.include(&known.joined(&bounds));
        }
        let gap_m = |track: &Track| track.bounds_at(time).gap_to_m(&bounds);
        let could_be = |track: &&mut Track| {
            let unseen_s = track.unseen_s(time);
            let is_alike = (track.velocity_mps - newcomer.velocity_mps).norm() < PART_MPS + 3.0 * unseen_s;
            let reach_m = PART_GAP_M + STRAY_MPS * unseen_s.min(1.0);
            unseen_s > 0.0 && is_alike && gap_m(track) < reach_m
        };
        if let Some(lost) = self.live.iter_mut().filter(could_be).min_by(|a, b| gap_m(a).total_cmp(&gap_m(b))) {
            restart(lost);
        } else if let Some(mut track) = self.spare.pop() {
            self.last_id = self.last_id.wrapping_add(1);
            track.start(self.last_id, &self.detection);
            self.live.push(track);
        }
    }
}
