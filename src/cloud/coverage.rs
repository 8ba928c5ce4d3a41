//! Notices the bearings in which a LiDAR has gone blind, for health to name.
//!
//! A beam with no return may as well have met open air. So a bearing counts only where returns are bound to come: from
//! the ground round a ground vehicle, or from what a drone saw plainly until it vanished all at once.

use std::fmt;

use super::Sweep;
use super::field_of_view::{BEARINGS, bearing_of, patience_s};
use crate::geometry::Stamp;

const SECTOR_DEG: i32 = 360 / BEARINGS as i32;
const AHEAD: usize = BEARINGS / 2;
const SAMPLES: usize = 2000;
/// A narrower gap may be a shadow, a puddle or the edge of the field of view.
const LEAST_SECTORS: usize = 3;
/// What a drone passes leaves its view a few degrees at a time, and not this many sectors in one sweep.
const LEAST_SUDDEN_SECTORS: usize = 6;
const SUDDEN_S: f64 = 0.15;
/// What fills less of a drone's view from bottom to top, as a slope, may leave it all at once as the drone tilts.
const LEAST_HEIGHT_SLOPE: f32 = 0.08;
/// Farther ground returns too little light to be counted on, and the bearing of nearer ground means little.
const GROUND_RANGE_M: std::ops::Range<f32> = 0.5..30.0;
/// A sector has seen the ground once it has done so in this many sweeps.
const GROUND_SWEEPS: u8 = 3;
/// How long a LiDAR may take to look ahead for the first time.
const START_S: f64 = 1.0;

/// Bearings in `body`, counter-clockwise from the first to the second. 0 is ahead.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bearings([i32; 2]);

impl fmt::Display for Bearings {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            [from_deg, to_deg] if (to_deg - from_deg) % 360 == 0 => write!(f, "at any bearing"),
            [from_deg, to_deg] => {
                write!(f, "at bearings {from_deg}° to {to_deg}° in `body` (0° is ahead, 90° is left)")
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Blindness {
    /// It sends, but has no returns there.
    Covered(Bearings),
    /// It has stopped sending, and had been seeing there.
    Silent(Bearings),
}

impl fmt::Display for Blindness {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Covered(bearings) => write!(f, "is blind {bearings}; clean its window, or remove what covers it"),
            Self::Silent(bearings) => write!(f, "has stopped, so it is blind {bearings}; check its power and its link"),
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Sector {
    /// When it last had its usual share of returns.
    seen: Option<Stamp>,
    /// The returns that it usually has in a sweep.
    usual: f32,
    ground_sweeps: u8,
    /// Whether its last returns spanned [`LEAST_HEIGHT_SLOPE`].
    was_plain: bool,
}

/// One sweep's returns in a sector.
#[derive(Clone, Copy)]
struct Tally {
    returns: f32,
    has_ground: bool,
    slopes: [f32; 2],
}

/// Some sectors side by side, which may wrap round the rear.
#[derive(Clone, Copy)]
struct Run {
    first: usize,
    len: usize,
}

impl Run {
    /// The longest run of sectors for which `holds` does, given the run's first sector and the one in question.
    fn longest(holds: impl Fn(usize, usize) -> bool) -> Self {
        let from = |first: usize| Self {
            first,
            len: (first..first + BEARINGS).take_while(|sector| holds(first, sector % BEARINGS)).count(),
        };
        (0..BEARINGS).map(from).fold(Self { first: 0, len: 0 }, |best, run| if run.len > best.len { run } else { best })
    }

    fn bearings(self) -> Bearings {
        let edge_deg = |sector: usize| sector as i32 * SECTOR_DEG - 180;
        Bearings([edge_deg(self.first), edge_deg((self.first + self.len + BEARINGS - 1) % BEARINGS + 1)])
    }
}

/// What one LiDAR has been seeing.
pub struct Coverage {
    flies: bool,
    sectors: [Sector; BEARINGS],
    /// When its present spell of sending began, and when it last sent.
    heard: Option<[Stamp; 2]>,
    patience_s: f64,
    /// Whether it is mounted ahead of the body origin, and so is meant to see ahead if it sees to both sides.
    is_forward: bool,
}

impl Coverage {
    pub fn new(flies: bool) -> Self {
        Self {
            flies,
            sectors: [Sector::default(); BEARINGS],
            heard: None,
            patience_s: patience_s(0.0),
            is_forward: false,
        }
    }

    /// Starts afresh, as for another mount.
    pub fn forget(&mut self) {
        *self = Self::new(self.flies);
    }

    /// The LiDAR has sent a scan, with returns or without.
    pub fn hear(&mut self, time: Stamp) {
        let unbroken = self.heard.filter(|[_, last]| time.since(*last).abs() <= self.patience_s);
        self.heard = Some([unbroken.map_or(time, |[first, _]| first), time]);
    }

    pub fn add(&mut self, sweep: &Sweep) {
        let sensor_m = sweep.body_from_points().apply(sweep.sensor_m());
        (self.patience_s, self.is_forward) = (patience_s(sweep.revisit_s), sensor_m[0] >= 0.0);
        let mut tallies = [Tally { returns: 0.0, has_ground: false, slopes: [f32::MAX, f32::MIN] }; BEARINGS];
        let (rays_m, returns_each) = sweep.sample_rays(SAMPLES);
        for [x, y, z] in rays_m {
            let (tally, level_m) = (&mut tallies[bearing_of(x, y)], (x * x + y * y).sqrt());
            tally.returns += returns_each as f32;
            tally.has_ground |= z < -0.7 * sensor_m[2].max(0.15) && GROUND_RANGE_M.contains(&level_m);
            tally.slopes = [tally.slopes[0].min(z / level_m), tally.slopes[1].max(z / level_m)];
        }
        for (sector, tally) in self.sectors.iter_mut().zip(tallies) {
            // A few raindrops in front of the mud are not a view.
            if tally.returns > sector.usual / 10.0 {
                sector.seen = Some(sweep.end);
                sector.usual += (tally.returns - sector.usual) / 4.0;
                sector.ground_sweeps = sector.ground_sweeps.saturating_add(tally.has_ground.into());
                sector.was_plain = tally.slopes[1] - tally.slopes[0] >= LEAST_HEIGHT_SLOPE;
            }
        }
    }

    /// Whether it has lately had returns from straight ahead.
    pub fn sees_ahead(&self, now: Stamp) -> bool {
        !self.is_dark(AHEAD - 1, now) || !self.is_dark(AHEAD, now)
    }

    /// Its widest blind sector. `is_ahead_seen` says whether any LiDAR [sees ahead](Self::sees_ahead).
    pub fn blindness(&self, now: Stamp, is_ahead_seen: bool) -> Option<Blindness> {
        let [first_heard, last_heard] = self.heard?;
        if now.since(last_heard) > self.patience_s {
            let seen = Run::longest(|_, sector| self.sectors[sector].seen.is_some());
            return Some(Blindness::Silent(seen.bearings()));
        }
        if now.since(first_heard) <= self.patience_s {
            return None;
        }
        let has_looked_round = now.since(first_heard) > START_S + self.patience_s;
        let run = match self.flies {
            true => self.vanished(now),
            false if has_looked_round && !is_ahead_seen => self.gap_ahead(now).or(self.lost_ground(now)),
            false => self.lost_ground(now),
        };
        run.map(|run| Blindness::Covered(run.bearings()))
    }

    fn is_dark(&self, sector: usize, now: Stamp) -> bool {
        self.sectors[sector].seen.is_none_or(|seen| now.since(seen) > self.patience_s)
    }

    fn has_seen_ground(&self, sector: usize) -> bool {
        self.sectors[sector].ground_sweeps >= GROUND_SWEEPS
    }

    fn lost_ground(&self, now: Stamp) -> Option<Run> {
        let run = Run::longest(|_, sector| self.has_seen_ground(sector) && self.is_dark(sector, now));
        (run.len >= LEAST_SECTORS).then_some(run)
    }

    /// The gap between the ground that it sees to the right and to the left, which may have been there from the start.
    fn gap_ahead(&self, now: Stamp) -> Option<Run> {
        let is_lit = |sector: &usize| !self.is_dark(*sector, now) && self.has_seen_ground(*sector);
        let (right, left) = ((0..AHEAD).rev().find(is_lit)?, (AHEAD..BEARINGS).find(is_lit)?);
        let run = Run { first: right + 1, len: left - right - 1 };
        (self.is_forward && run.len >= LEAST_SECTORS).then_some(run)
    }

    fn vanished(&self, now: Stamp) -> Option<Run> {
        let run = Run::longest(|first, sector| {
            let both_seen = self.sectors[first].seen.zip(self.sectors[sector].seen);
            let is_at_once = both_seen.is_some_and(|(one, other)| one.since(other).abs() <= SUDDEN_S);
            is_at_once && self.sectors[sector].was_plain && self.is_dark(sector, now)
        });
        (run.len >= LEAST_SUDDEN_SECTORS).then_some(run)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Point, Pose};

    /// What is named after 4 s of a LiDAR that is 2 m up, and that has returns wherever `sees` says of a time and a
    /// bearing in degrees.
    fn named(flies: bool, x_m: f64, sees: impl Fn(f64, f32) -> bool) -> Option<Blindness> {
        let mut coverage = Coverage::new(flies);
        for t_s in (0..=40).map(|step| f64::from(step) / 10.0) {
            let (end, frame_from_sensor) = (Stamp::from_s(t_s), Pose::translation(x_m, 0.0, 2.0));
            let mut sweep = Sweep { start: end, end, frame_from_sensor, ..Sweep::default() };
            for bearing_deg in (-180..180).map(|step| step as f32 + 0.5).filter(|&bearing_deg| sees(t_s, bearing_deg)) {
                let (left, ahead) = bearing_deg.to_radians().sin_cos();
                for range_m in [5.0, 12.0] {
                    sweep
                        .points
                        .push(Point { xyz: [x_m as f32 + ahead * range_m, left * range_m, 0.0], ..Point::default() });
                }
            }
            coverage.hear(end);
            coverage.add(&sweep);
        }
        coverage.blindness(Stamp::from_s(4.0), coverage.sees_ahead(Stamp::from_s(4.0)))
    }

    fn covered(from_deg: i32, to_deg: i32) -> Option<Blindness> {
        Some(Blindness::Covered(Bearings([from_deg, to_deg])))
    }

    #[test]
    fn a_sector_that_goes_dark_is_named_until_it_sees_again() {
        for flies in [false, true] {
            assert_eq!(named(flies, 1.0, |t_s, deg| t_s < 3.0 || !(20.0..70.0).contains(&deg)), covered(20, 70));
            assert_eq!(named(flies, 1.0, |t_s, deg| t_s < 3.0 || deg.abs() < 150.0), covered(150, -150));
            assert_eq!(named(flies, 1.0, |t_s, _| t_s < 3.0), covered(-180, 180));
            assert_eq!(named(flies, 1.0, |t_s, deg| !(1.0..3.5).contains(&t_s) || deg > 0.0), None);
        }
    }

    #[test]
    fn a_field_of_view_is_no_fault_unless_it_leaves_out_the_way_ahead() {
        assert_eq!(named(false, 3.0, |_, deg| deg.abs() < 45.0), None);
        assert_eq!(named(false, 1.0, |_, deg| (30.0..150.0).contains(&deg)), None);
        assert_eq!(named(false, -0.9, |_, deg| deg.abs() > 90.0), None);
        assert_eq!(named(false, 1.0, |_, deg| deg.abs() > 30.0), covered(-30, 30));
    }

    #[test]
    fn what_slides_out_of_a_drones_view_is_no_fault() {
        assert_eq!(named(true, 0.0, |t_s, deg| deg > (90.0 * t_s - 120.0) as f32), None);
    }
}
