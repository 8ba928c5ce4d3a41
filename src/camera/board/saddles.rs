//! Places where two light and two dark squares meet.

use std::f64::consts::PI;

use nalgebra::{Matrix2, Matrix4, Vector4};

use super::{Grey, Pixel};

const MOST_SADDLES: usize = 4000;
const RING_RADIUS_PX: f64 = 4.0;
/// Samples in half of the ring.
const HALF_RING: usize = 16;
const LEAST_CONTRAST: f64 = 5.0;

pub struct Saddle {
    pub at: Pixel,
    /// Unit directions of the two edges. Turning from the first towards the second, as from x towards y, crosses light.
    pub edges: [Pixel; 2],
    pub contrast: f64,
}

/// The strongest first.
pub fn find(grey: &Grey) -> Vec<Saddle> {
    let (width, height) = (grey.width, grey.height);
    if width.min(height) < 16 {
        return Vec::new();
    }
    let soft = grey.blurred();
    let softer = soft.blurred().values;
    // The determinant of the Hessian, negated.
    let mut strength = vec![0.0; softer.len()];
    for at in width + 1..softer.len() - width - 1 {
        let bend = |stride: usize| softer[at - stride] + softer[at + stride] - 2.0 * softer[at];
        strength[at] = ((bend(width + 1) - bend(width - 1)) / 4.0).powi(2) - bend(1) * bend(width);
    }
    let mut saddles = Vec::new();
    for (x, y) in (5..height - 5).flat_map(|y| (5..width - 5).map(move |x| (x, y))) {
        let (at, here) = (y * width + x, strength[y * width + x]);
        let mut around = (y - 2..=y + 2).flat_map(|row| row * width + x - 2..=row * width + x + 2);
        if here > 0.05 && around.all(|other| strength[other] < here || (strength[other] == here && other >= at)) {
            let peak = |stride: usize| {
                let (before, after) = (strength[at - stride], strength[at + stride]);
                f64::from((after - before) / (2.0 * (2.0 * here - before - after)).max(1e-9))
            };
            saddles.extend(examine(&soft, Pixel::new(x as f64 + peak(1), y as f64 + peak(width))));
        }
    }
    saddles.sort_by(|a, b| b.contrast.total_cmp(&a.contrast));
    saddles.truncate(MOST_SADDLES);
    saddles
}

/// A ring round a true corner is the same on opposite sides, and goes light and dark once in each half.
fn examine(grey: &Grey, at: Pixel) -> Option<Saddle> {
    let direction = |sample: f64| {
        let (sin, cos) = (sample * PI / HALF_RING as f64).sin_cos();
        Pixel::new(cos, sin)
    };
    let (mut ring, mut lopsided) = ([0.0; HALF_RING], 0.0);
    for (sample, value) in ring.iter_mut().enumerate() {
        let offset = direction(sample as f64) * RING_RADIUS_PX;
        let (one, other) = (grey.at(at + offset)?, grey.at(at - offset)?);
        *value = (one + other) / 2.0;
        lopsided += (one - other).abs() / HALF_RING as f64;
    }
    let (darkest, lightest) = ring.iter().fold((f64::MAX, 0.0), |(low, high), &v| (v.min(low), v.max(high)));
    let (contrast, middle) = (lightest - darkest, (lightest + darkest) / 2.0);
    if contrast < LEAST_CONTRAST || lopsided > 0.35 * contrast {
        return None;
    }
    let mut edges = [None; 2];
    for sample in 0..HALF_RING {
        let (here, next) = (ring[sample] - middle, ring[(sample + 1) % HALF_RING] - middle);
        if (here < 0.0) != (next < 0.0) {
            let edge = direction(sample as f64 + here / (here - next));
            if edges[usize::from(next < 0.0)].replace(edge).is_some() {
                return None;
            }
        }
    }
    Some(Saddle { at, edges: [edges[0]?, edges[1]?], contrast })
}

/// The point near `start` about which the image is most nearly the same when turned half round. Blur, slant and
/// light squares that bleed into dark ones all keep that symmetry; uneven light is fitted with it. Also gives how
/// lopsided it is even so, as a share of the squares' own variance.
pub fn centre(grey: &Grey, start: Pixel, radius_px: f64) -> Option<(Pixel, f64)> {
    let sample = |place: Pixel| {
        let at = |x: f64, y: f64| grey.at(Pixel::new(place.x + x, place.y + y));
        let (a, b, c, d) = (at(-0.5, -0.5)?, at(0.5, -0.5)?, at(-0.5, 0.5)?, at(0.5, 0.5)?);
        Some(((a + b + c + d) / 4.0, Pixel::new(b + d - a - c, c + d - a - b) / 2.0))
    };
    let (reach, mut at) = (radius_px.min(40.0) as i32, start);
    for _ in 0..30 {
        let (mut normal, mut gradient) = (Matrix4::<f64>::zeros(), Vector4::zeros());
        let (mut total, mut sum, mut squares, mut unlike) = (0.0, 0.0, 0.0, 0.0);
        for (x, y) in (0..=reach).flat_map(|y| (-reach..=reach).map(move |x| (x, y))).filter(|&(x, y)| y > 0 || x > 0) {
            let offset = Pixel::new(x.into(), y.into());
            let weight = 1.0 - offset.norm_squared() / (radius_px * radius_px);
            let (true, Some(one), Some(other)) = (weight > 0.0, sample(at + offset), sample(at - offset)) else {
                continue;
            };
            let (slope, mean, difference) = (one.1 - other.1, (one.0 + other.0) / 2.0, one.0 - other.0);
            let row = Vector4::new(slope.x, slope.y, offset.x * mean, offset.y * mean);
            normal += row * row.transpose() * weight;
            gradient += row * (difference * weight);
            (total, sum, squares) = (total + weight, sum + weight * mean, squares + weight * mean * mean);
            unlike += weight * difference * difference;
        }
        // The light's slope is eliminated, and held back a little so that it cannot stand in for a shift.
        let part = |row: usize, column: usize| -> Matrix2<f64> { normal.fixed_view::<2, 2>(row, column).into() };
        let through_light = part(0, 2) * (part(2, 2) * 1.05).try_inverse()?;
        let shift = (part(0, 0) - through_light * part(2, 0)).try_inverse()?;
        let step = shift * (gradient.xy() - through_light * Pixel::new(gradient.z, gradient.w));
        at -= step.cap_magnitude(radius_px / 3.0);
        if step.norm() < 0.003 {
            let lopsided = unlike / (squares - sum * sum / total).max(1e-9);
            return (lopsided < 1.0 && (at - start).norm() < radius_px).then_some((at, lopsided));
        }
    }
    None
}
