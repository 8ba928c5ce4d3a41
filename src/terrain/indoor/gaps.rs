//! The beams of a 2D laser that found nothing within its range. They give no point, yet they saw through.

use nalgebra::Vector3;

/// The angles between two returns that can be such a gap.
const GAP_RAD: std::ops::Range<f32> = 0.02..1.0;
const BEAM_RAD: f32 = 0.006;
/// A return at this share of the laser's longest is at the end of its range.
const FAR: f32 = 0.85;
/// Every laser reaches farther than this.
const LEAST_RANGE_M: f32 = 3.5;

/// The rays between two returns that follow each other, all measured from the laser. There are none unless one of the
/// two is at the end of its range, since otherwise something dark or shiny is as likely.
pub fn unanswered(ends_m: [Vector3<f32>; 2], longest_m: f32) -> impl Iterator<Item = Vector3<f32>> {
    let far_m = ends_m[0].norm().max(ends_m[1].norm());
    let gap_rad = if far_m > LEAST_RANGE_M.max(FAR * longest_m) { ends_m[0].angle(&ends_m[1]) } else { 0.0 };
    let beams = if GAP_RAD.contains(&gap_rad) { (gap_rad / BEAM_RAD) as u16 } else { 0 };
    (1..beams).map(move |beam| {
        let direction = ends_m[0].normalize().lerp(&ends_m[1].normalize(), f32::from(beam) / f32::from(beams));
        direction.normalize() * FAR * far_m
    })
}
