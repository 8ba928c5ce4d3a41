//! How fast the vehicle may go along its way, among things that move.
//!
//! No rule counts on a thing to leave a place once it may have reached it, because it could stop there.

use super::forecast::Forecast;
use super::settings::Braking;
use super::{Hull, Waypoint};

/// Nothing is forecast farther ahead than this.
const HORIZON_S: f64 = 8.0;
/// Brakes ease off at the end of a stop, so the vehicle may creep for this long after it should stand.
const SETTLING_S: f64 = 0.5;
/// A vehicle that cannot keep out of a thing's course goes on if it stays this far ahead of it.
const OUTRUN_BY_S: f64 = 0.3;
/// It waits this share of its own reach short of a thing's course.
const STANDOFF_REACHES: f64 = 0.3;

/// A pose on the vehicle's way.
#[derive(Clone, Copy, Debug)]
pub struct Station {
    pub pose: Waypoint,
    /// How far the vehicle travels to get there.
    pub along_m: f64,
}

pub struct Yielding<'a> {
    /// In the order that they are reached.
    pub way: &'a [Station],
    pub hull: Hull,
    pub height_m: f64,
    pub braking: Braking,
    /// The vehicle's speed along the way now, and what it would be allowed with nothing about.
    pub speed_mps: f64,
    pub wanted_mps: f64,
    /// How long it turns on the spot before it sets off.
    pub turning_s: f64,
}

impl Yielding<'_> {
    /// The highest speed that one thing leaves the vehicle. It is infinite if the thing is no concern.
    pub fn limit_mps(&self, thing: &Forecast) -> f64 {
        let entry_m = self.contacts(thing.expected()).next().map(|(along_m, _)| along_m);
        let is_committed = entry_m.is_some_and(|entry_m| entry_m < self.braking.distance_m(self.speed_mps));
        if is_committed && self.outruns(thing) {
            // To brake would leave the vehicle in its way.
            return f64::INFINITY;
        }
        let giving_way_mps = match entry_m {
            Some(entry_m) if !self.passes_well_ahead(thing) => {
                self.braking.speed_within((entry_m - STANDOFF_REACHES * self.hull.reach_m()).max(0.0))
            }
            _ => f64::INFINITY,
        };
        giving_way_mps.min(self.stops_in_time_mps(thing))
    }

    /// The stations that a thing may reach: how far along each is, and the earliest time.
    fn contacts(&self, thing: Forecast) -> impl Iterator<Item = (f64, f64)> {
        let contact = move |at: &Station| (at.along_m, thing.contact_s(self.hull, self.height_m, &at.pose));
        self.way.iter().map(contact).filter(|(_, contact_s)| *contact_s < HORIZON_S)
    }

    /// The highest speed from which the vehicle stops short of each station, or else stands before the thing may be there.
    fn stops_in_time_mps(&self, thing: &Forecast) -> f64 {
        let limit_mps = |(along_m, contact_s): (f64, f64)| {
            let stops_short_mps = self.braking.speed_within(along_m);
            let stands_first_mps = self.braking.speed_to_stand_in(contact_s - SETTLING_S);
            stops_short_mps.max(stands_first_mps)
        };
        self.contacts(*thing).map(limit_mps).fold(f64::INFINITY, f64::min)
    }

    /// Whether the vehicle would pass each station so long before the thing that it could still stop on the way.
    fn passes_well_ahead(&self, thing: &Forecast) -> bool {
        let mean_mps = self.speed_mps.midpoint(self.wanted_mps).min(self.wanted_mps);
        let lead_s = self.turning_s + self.braking.time_s(self.wanted_mps) + SETTLING_S;
        self.contacts(thing.expected()).all(|(along_m, contact_s)| along_m / mean_mps + lead_s < contact_s)
    }

    /// Whether the vehicle stays ahead of the thing without speeding up.
    fn outruns(&self, thing: &Forecast) -> bool {
        let steady_mps = self.speed_mps.min(self.wanted_mps);
        let stays_ahead = |(along_m, contact_s): (f64, f64)| along_m / steady_mps + OUTRUN_BY_S < contact_s;
        self.turning_s == 0.0 && self.contacts(*thing).all(stays_ahead)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Vec3, Vehicle};
    use crate::tracking::TrackedObject;

    #[derive(Debug, PartialEq)]
    enum Verdict {
        Go,
        Slow,
        Wait,
    }

    #[test]
    fn a_car_gives_way_to_what_it_may_meet_and_to_nothing_else() {
        let station = |along_m: f64| Station { pose: Waypoint::at(Vec3::x() * along_m), along_m };
        let way: Vec<_> = (0..80).map(|step| station(0.2 * f64::from(step))).collect();
        // The car's nose is at 3.4 m and its side at 0.9 m. Each thing is 0.6 m wide.
        for (what, car_mps, centre_m, velocity_mps, expected) in [
            ("crosses just ahead", 3.0, [6.5, 3.5, 0.9], [0.0, -1.5], Verdict::Slow),
            ("crosses at the bumper", 0.0, [4.5, 3.5, 0.9], [0.0, -1.5], Verdict::Wait),
            ("has crossed", 0.0, [4.5, -2.0, 0.9], [0.0, -1.5], Verdict::Go),
            ("crosses long after", 3.0, [6.5, 20.0, 0.9], [0.0, -1.5], Verdict::Go),
            ("crosses far ahead", 3.0, [18.0, 3.5, 0.9], [0.0, -1.5], Verdict::Go),
            ("crosses behind the tail", 3.0, [0.0, 4.5, 0.9], [0.0, -1.5], Verdict::Go),
            ("crosses overhead", 3.0, [6.5, 3.5, 6.0], [0.0, -1.5], Verdict::Go),
            ("leads slowly", 3.0, [7.0, 0.0, 0.9], [2.0, 0.0], Verdict::Slow),
            ("follows", 3.0, [-5.0, 0.0, 0.9], [3.0, 0.0], Verdict::Go),
            ("comes head on", 3.0, [12.0, 0.0, 0.9], [-5.0, 0.0], Verdict::Wait),
            ("passes in the other lane", 3.0, [12.0, 2.8, 0.9], [-5.0, 0.0], Verdict::Go),
            ("stands beside the way", 3.0, [6.0, 1.4, 0.9], [0.05, -0.1], Verdict::Go),
            ("stands at the bumper", 0.0, [4.0, 0.0, 0.9], [0.0, 0.0], Verdict::Wait),
        ] {
            let object = TrackedObject {
                centre_m: centre_m.into(),
                velocity_mps: Vec3::new(velocity_mps[0], velocity_mps[1], 0.0),
                size_m: Vec3::new(0.6, 0.6, 1.8),
                position_sigma_m: 0.1,
                velocity_sigma_mps: 0.15,
                ..TrackedObject::default()
            };
            let yielding = Yielding {
                way: &way,
                hull: Hull::of(&Vehicle::default()),
                height_m: 2.0,
                braking: Braking { lag_s: 0.5, mps2: 1.5 },
                speed_mps: car_mps,
                wanted_mps: 3.0,
                turning_s: 0.0,
            };
            let verdict = match yielding.limit_mps(&Forecast::of(&object, 0.0, 0.15)) {
                3.0.. => Verdict::Go,
                0.1.. => Verdict::Slow,
                _ => Verdict::Wait,
            };
            assert_eq!(verdict, expected, "a thing that {what}");
        }
    }
}
