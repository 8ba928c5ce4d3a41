//! The route in hand: what is left of it, and its corners.

use super::Waypoint;
use crate::geometry::Vec3;

/// Routes are held as points no farther apart than this.
const SPACING_M: f64 = 0.2;
pub const MOST_POINTS: usize = 8192;
/// The vehicle is looked for this far along the route.
const SEARCH_M: f64 = 4.0;
/// This near a change of gear, it is made.
const CUSP_M: f64 = 0.45;

pub fn length_m(route: &[Waypoint]) -> f64 {
    route.windows(2).map(|leg| (leg[1].at_m - leg[0].at_m).norm()).sum()
}

/// The points at which a route bends, and its ends.
pub fn corners(route: &[Waypoint]) -> impl Iterator<Item = &Waypoint> + Clone {
    let mut last_m = Vec3::repeat(f64::NAN);
    let is_kept = move |&index: &usize| {
        let at_m = route[index].at_m;
        let is_straight = route.get(index + 1).is_some_and(|next| {
            let (before, after) = (at_m - last_m, next.at_m - at_m);
            index > 0 && before.dot(&after) >= (1.0 - 1e-9) * before.norm() * after.norm()
        });
        last_m = if is_straight { last_m } else { at_m };
        !is_straight
    };
    (0..route.len()).filter(is_kept).map(|index| &route[index])
}

/// At most `most` corners: the first half of that number as they come, and the rest thinned evenly back from the last.
pub fn thinned_corners(route: &[Waypoint], most: usize) -> impl Iterator<Item = &Waypoint> {
    let (count, whole) = (corners(route).count(), most / 2);
    let stride = count.saturating_sub(whole).div_ceil(most - whole).max(1);
    let is_kept = move |index: usize| index < whole || (count - 1 - index).is_multiple_of(stride);
    corners(route).enumerate().filter(move |(index, _)| is_kept(*index)).map(|(_, point)| point)
}

/// Copies a route with points added along its long legs, as far as there is room.
pub fn fill_in(sparse: &[Waypoint], dense: &mut Vec<Waypoint>) {
    let between = sparse.windows(2).flat_map(|leg| {
        let steps = ((leg[1].at_m - leg[0].at_m).norm() / SPACING_M).round().max(1.0);
        (1..=steps as u32)
            .map(move |step| Waypoint { at_m: leg[0].at_m.lerp(&leg[1].at_m, f64::from(step) / steps), ..leg[1] })
    });
    dense.clear();
    dense.extend(sparse.first().copied().into_iter().chain(between).take(MOST_POINTS));
}

/// The points up to the first change of gear.
pub fn first_leg(route: &[Waypoint]) -> &[Waypoint] {
    let cusp = route.windows(2).skip(1).position(|leg| leg[0].is_reverse != leg[1].is_reverse);
    &route[..cusp.map_or(route.len(), |before| before + 2)]
}

/// Each point's index, and how far along it is.
pub fn along(route: &[Waypoint]) -> impl Iterator<Item = (usize, f64)> {
    (0..route.len()).scan(0.0, |along_m, index| {
        *along_m += (route[index].at_m - route[index.saturating_sub(1)].at_m).norm();
        Some((index, *along_m))
    })
}

/// Drops what the vehicle has passed.
pub fn advance(route: &mut Vec<Waypoint>, at_m: &Vec3) {
    let (leg, gap_m) = (first_leg(route), |index: usize| (route[index].at_m - at_m).norm());
    let near = along(leg).take_while(|(_, along_m)| *along_m <= SEARCH_M).map(|(index, _)| index);
    let Some(nearest) = near.reduce(|best, index| if gap_m(index) <= gap_m(best) { index } else { best }) else {
        return;
    };
    let is_at_cusp = leg.len() < route.len() && length_m(&leg[nearest..]) < CUSP_M;
    let passed = if is_at_cusp { leg.len() - 1 } else { nearest };
    route.drain(..passed);
}
