//! The rules that turn a cell's record into its class. No other code decides what is drivable.

use super::cell::{Above, Cell, CrossedBy};
use super::limits::Limits;
use crate::protocol::Class;

/// Ground in the blind zone is trusted again after a gap in the watch of up to this long. In that time nothing can
/// have crossed the ground that is in view and got in unseen.
const BLIND_ZONE_GRACE_S: f32 = 3.0;

impl Cell {
    #[inline]
    pub fn class(&self, limits: &Limits) -> Class {
        if self.is_obstructed(limits) {
            return Class::Obstacle;
        }
        if !self.has_ground() {
            return if self.overhead_m.is_finite() { Class::Overhead } else { Class::Unknown };
        }
        if self.is_barred() {
            return Class::Ground;
        }
        if self.is_undecided() {
            return Class::Unknown;
        }
        if !self.reachable.is_believed() && self.crossed_by == CrossedBy::Nothing {
            return Class::Ground;
        }
        if self.above == Above::Screened && self.crossed_by == CrossedBy::Nothing {
            return Class::Unknown;
        }
        if self.unseen_s > limits.max_age_s {
            return Class::Unknown;
        }
        Class::Drivable
    }

    /// Whether something stands in the cell, hangs into the vehicle's way, or is missing from under it.
    #[inline]
    pub fn is_obstructed(&self, limits: &Limits) -> bool {
        self.obstacle.is_believed() || self.overhead_m < limits.roof_m || self.hole.is_believed()
    }

    #[inline]
    pub fn has_ground(&self) -> bool {
        self.is_measured() || self.is_filled || self.crossed_by != CrossedBy::Nothing
    }

    /// Whether the shape of the ground keeps the vehicle off it.
    #[inline]
    pub fn is_barred(&self) -> bool {
        match self.crossed_by {
            CrossedBy::Wheel => false,
            // The wheels may have straddled a brick.
            CrossedBy::Body => self.step.is_believed(),
            CrossedBy::Nothing => self.step.is_believed() || self.off_road.is_believed() && !self.needs_a_closer_look,
        }
    }

    /// Whether the vehicle must come closer before the ground can be called drivable or not.
    #[inline]
    pub fn is_undecided(&self) -> bool {
        self.crossed_by == CrossedBy::Nothing && self.off_road.is_believed() && self.needs_a_closer_look
    }

    /// Lets time pass, and then takes what the newest sweep could see of the cell.
    #[inline]
    pub fn age(&mut self, elapsed_s: f32, visibility: Visibility, limits: &Limits) {
        self.unseen_s += elapsed_s;
        let grace_s = if self.was_in_blind_zone { BLIND_ZONE_GRACE_S } else { 0.0 };
        let is_still_trusted = self.unseen_s <= limits.max_age_s.max(grace_s);
        if visibility.is_in_view || visibility.is_guarded && is_still_trusted {
            self.unseen_s = 0.0;
            self.was_in_blind_zone = visibility.is_guarded;
        }
    }
}

/// What one sweep could see of a cell.
#[derive(Clone, Copy, Debug, Default)]
pub struct Visibility {
    /// A beam met the ground there, or passed low enough over it to meet a small child.
    pub is_in_view: bool,
    /// It is in the blind zone, and the beams that anything must cross to get there are working.
    pub is_guarded: bool,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Vehicle;
    use crate::terrain::TerrainSettings;
    use crate::terrain::evidence::{Evidence, Obstacle, Patience};

    fn limits() -> Limits {
        Limits::new(&TerrainSettings::default(), &Vehicle::default(), false)
    }

    fn voted(is_yes: bool) -> Evidence {
        let mut evidence = Evidence::NONE;
        evidence.vote(is_yes, Patience { to_believe: 1, to_give_up: 1 });
        evidence
    }

    fn returns(count: u32) -> Obstacle {
        let mut obstacle = Obstacle::NONE;
        obstacle.add_returns(1 << 10, count);
        obstacle
    }

    #[test]
    fn each_kind_of_record_has_its_class() {
        use Class::{Drivable, Ground, Overhead, Unknown};
        use CrossedBy::{Body, Wheel};
        let (yes, no, unseen) = (voted(true), voted(false), Cell::UNSEEN);
        let road = Cell { returns: 10, step: no, off_road: no, reachable: yes, ..unseen };
        let cases = [
            ("nothing seen", unseen, Unknown),
            ("road", road, Drivable),
            ("a short gap in the road", Cell { returns: 0, is_filled: true, ..road }, Drivable),
            ("a long gap in the road", Cell { returns: 0, ..road }, Unknown),
            ("ground with no way to it", Cell { reachable: no, ..road }, Ground),
            ("road seen only from under a car", Cell { above: Above::Screened, ..road }, Unknown),
            ("a step", Cell { step: yes, ..road }, Ground),
            ("a sidewalk", Cell { off_road: yes, ..road }, Ground),
            ("a curb or a bump, far ahead", Cell { off_road: yes, needs_a_closer_look: true, ..road }, Unknown),
            (
                "the same with a measured step",
                Cell { off_road: yes, needs_a_closer_look: true, step: yes, ..road },
                Ground,
            ),
            ("a person", Cell { obstacle: returns(3), ..road }, Class::Obstacle),
            ("two raindrops", Cell { obstacle: returns(2), ..road }, Drivable),
            ("a hole", Cell { hole: yes, ..unseen }, Class::Obstacle),
            ("road under a gantry", Cell { overhead_m: 3.0, ..road }, Drivable),
            ("a gantry over unseen ground", Cell { overhead_m: 3.0, ..unseen }, Overhead),
            ("a gantry that is now too low", Cell { overhead_m: 1.9, ..road }, Class::Obstacle),
            ("road that is no longer watched", Cell { unseen_s: 1.1, ..road }, Unknown),
            ("a step that is no longer watched", Cell { unseen_s: 100.0, step: yes, ..road }, Ground),
            (
                "a wall that is no longer watched",
                Cell { unseen_s: 100.0, obstacle: returns(8), ..road },
                Class::Obstacle,
            ),
            ("unseen ground under the body", Cell { crossed_by: Body, ..unseen }, Drivable),
            ("a wheel track", Cell { crossed_by: Wheel, step: yes, off_road: yes, reachable: no, ..road }, Drivable),
            ("an inferred curb that the body crossed", Cell { crossed_by: Body, off_road: yes, ..road }, Drivable),
            ("a brick that the wheels straddled", Cell { crossed_by: Body, step: yes, ..road }, Ground),
            ("a person in the wheel track", Cell { crossed_by: Wheel, obstacle: returns(3), ..road }, Class::Obstacle),
            ("a wheel track that is no longer watched", Cell { crossed_by: Wheel, unseen_s: 1.1, ..road }, Unknown),
        ];
        for (name, cell, class) in cases {
            assert_eq!(cell.class(&limits()), class, "{name}");
        }
    }

    #[test]
    fn ground_stays_fresh_only_while_nothing_can_have_come_unseen() {
        let hidden = Visibility::default();
        let (in_view, guarded) = (Visibility { is_in_view: true, ..hidden }, Visibility { is_guarded: true, ..hidden });
        type Spell = (f32, Visibility);
        let cases: [(&str, &[Spell], bool); 7] = [
            ("in view for long", &[(60.0, in_view)], true),
            ("briefly hidden", &[(1.0, in_view), (0.8, hidden)], true),
            ("behind mud", &[(1.0, in_view), (1.2, hidden)], false),
            ("in the blind zone for long", &[(1.0, in_view), (60.0, guarded)], true),
            ("there, after a short outage", &[(1.0, guarded), (2.0, hidden), (0.1, guarded)], true),
            ("there, after a long outage", &[(1.0, guarded), (4.0, hidden), (10.0, guarded)], false),
            ("hidden until it reached the blind zone", &[(1.0, in_view), (2.0, hidden), (1.0, guarded)], false),
        ];
        for (name, spells, is_fresh) in cases {
            let mut cell = Cell { crossed_by: CrossedBy::Body, ..Cell::UNSEEN };
            for &(seconds, visibility) in spells {
                (0..(seconds * 10.0).round() as u32).for_each(|_| cell.age(0.1, visibility, &limits()));
            }
            assert_eq!(cell.class(&limits()) == Class::Drivable, is_fresh, "{name}");
        }
    }
}
