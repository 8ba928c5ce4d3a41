//! Finds when a 2D laser really measured. Many drivers stamp the end of a scan, or list its rays last to first, and
//! either smears the walls in every turn. The true timing is the one that lays scans on each other most sharply.

use crate::geometry::{Points, Pose, Stamp, interpolate};

/// Scans are compared in groups, which are too short for odometry to drift.
const GROUP: usize = 16;
const MOST_GROUPS: usize = 12;
const POINTS_PER_SCAN: usize = 500;
const CELL_M: f64 = 0.05;
const FARTHEST_M: f32 = 8.0;
/// Shifts are tried in coarse steps to either side, and then in fine ones around the best.
const COARSE: (i32, f64) = (7, 0.04);
const FINE: (i32, f64) = (3, 0.01);
/// The stated timing stands unless another covers less than this share of its cells.
const CLEARLY_SHARPER: f64 = 0.92;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Timing {
    pub shift_s: f64,
    pub is_reversed: bool,
}

pub fn span_s(points: &Points) -> f32 {
    points.t_s.iter().copied().fold(0.0, f32::max)
}

/// The laser's poses by odometry, in order of time.
struct Track<'a>(&'a [(Stamp, Pose)]);

impl Track<'_> {
    fn at(&self, time: Stamp) -> Option<Pose> {
        let next = self.0.partition_point(|(stamp, _)| *stamp <= time);
        let [(before, a), (after, b)] = [self.0.get(next.checked_sub(1)?)?, self.0.get(next)?];
        Some(interpolate(a, b, time.since(*before) / after.since(*before)))
    }

    /// How far it turned; `None` if it is not known for every shift.
    fn turn_rad(&self, group: &[(Stamp, Points)]) -> Option<f64> {
        let around = |(time, _): &(Stamp, Points)| Some((self.at(time.plus_s(-0.5))?, self.at(time.plus_s(1.0))?));
        group.iter().map(|scan| around(scan).map(|(a, b)| a.rotation.angle_to(&b.rotation))).sum()
    }

    fn cells_covered(&self, group: &[(Stamp, Points)], timing: Timing) -> usize {
        let mut cells = Vec::new();
        for (start, points) in group {
            let span_s = f64::from(span_s(points));
            let [first, last] =
                [0.0, span_s].map(|t_s| self.at(start.plus_s(timing.shift_s + t_s)).unwrap_or_default());
            let (first, last) = if timing.is_reversed { (last, first) } else { (first, last) };
            let near = (0..points.len()).filter(|&index| points.x[index].hypot(points.y[index]) < FARTHEST_M);
            cells.extend(near.step_by(points.len().div_ceil(POINTS_PER_SCAN).max(1)).map(|index| {
                let (point, share) =
                    (points.xyz(index).map(f64::from).into(), f64::from(points.t_s[index]) / span_s.max(1e-9));
                let placed = first.transform_point(&point).lerp(&last.transform_point(&point), share);
                [placed.x, placed.y].map(|at_m| (at_m / CELL_M).floor() as i32)
            }));
        }
        cells.sort_unstable();
        cells.dedup();
        cells.len()
    }
}

/// `None` if the stated timing is as good as any, which it also is if the vehicle never turns.
pub fn find(scans: &[(Stamp, Points)], odom_from_laser: &[(Stamp, Pose)]) -> Option<Timing> {
    let track = Track(odom_from_laser);
    let mut groups: Vec<_> =
        scans.chunks_exact(GROUP).filter_map(|group| Some((track.turn_rad(group)?, group))).collect();
    groups.sort_by(|a, b| b.0.total_cmp(&a.0));
    groups.truncate(MOST_GROUPS);
    let blur = |timing: &Timing| groups.iter().map(|(_, group)| track.cells_covered(group, *timing)).sum::<usize>();
    let around = |centre: Timing, (steps, step_s): (i32, f64)| {
        (-steps..=steps).map(move |step| Timing { shift_s: centre.shift_s + step_s * f64::from(step), ..centre })
    };
    let coarse = [false, true].into_iter().flat_map(|is_reversed| around(Timing { shift_s: 0.0, is_reversed }, COARSE));
    let best = around(coarse.min_by_key(blur)?, FINE).min_by_key(blur)?;
    ((blur(&best) as f64) < CLEARLY_SHARPER * blur(&Timing::default()) as f64).then_some(best)
}
