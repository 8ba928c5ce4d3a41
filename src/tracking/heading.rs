//! Fits the heading of a box to a thing's points.

use std::f32::consts::FRAC_PI_2;

use nalgebra::{Vector2, Vector3};

/// So many yaws are tried over a quarter of a turn, on about so many points.
const YAWS: usize = 18;
const YAW_POINTS: usize = 40;

/// The heading of the rectangle whose sides the points lie closest to. Of its four, it is the nearest to `forward`.
pub fn fit_heading(points_m: impl Iterator<Item = Vector3<f32>> + Clone, forward: &Vector2<f64>) -> Vector2<f64> {
    let points_m = points_m.clone().step_by(points_m.count().div_ceil(YAW_POINTS).max(1));
    let (mut kept_m, mut len) = ([Vector2::zeros(); YAW_POINTS], 0);
    for (kept_m, point_m) in kept_m.iter_mut().zip(points_m) {
        (*kept_m, len) = (point_m.xy(), len + 1);
    }
    let forward_rad = forward.y.atan2(forward.x) as f32;
    let misfit_m = |yaw_rad: f32| {
        let (sin, cos) = yaw_rad.sin_cos();
        let turned_m =
            kept_m[..len].iter().map(|at_m| Vector2::new(cos * at_m.x + sin * at_m.y, cos * at_m.y - sin * at_m.x));
        let (mut low_m, mut high_m) = (Vector2::repeat(f32::MAX), Vector2::repeat(f32::MIN));
        for at_m in turned_m.clone() {
            (low_m, high_m) = (low_m.inf(&at_m), high_m.sup(&at_m));
        }
        let to_sides_m: f32 = turned_m.map(|at_m| (at_m - low_m).inf(&(high_m - at_m)).min()).sum();
        // A round thing fits every yaw alike, and then faces forward.
        to_sides_m / len as f32 + 0.05 * (yaw_rad - forward_rad).abs()
    };
    let yaws_rad = (0..YAWS).map(|step| forward_rad + (step as f32 / YAWS as f32 - 0.5) * FRAC_PI_2);
    let best = yaws_rad.map(|yaw_rad| (misfit_m(yaw_rad), yaw_rad)).min_by(|a, b| a.0.total_cmp(&b.0));
    let (sin, cos) = f64::from(best.map_or(forward_rad, |(_, yaw_rad)| yaw_rad)).sin_cos();
    Vector2::new(cos, sin)
}
