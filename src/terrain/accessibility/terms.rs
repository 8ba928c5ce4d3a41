//! The published formulas, for one of a cell's four values: its height, and the angles between its normal and the
//! three axes. Each lane is another cell.

use crate::geometry::lanes::*;

/// No confidence would make any disparity infinite. This makes it merely greater than the threshold.
const LEAST_CONFIDENCE: f32 = 1e-12;
/// That of a cell with one point, which has no deviation.
const LONE_CONFIDENCE: f32 = 0.5;

/// A mean, and one over the root of the confidence in it.
pub type Estimate<S> = [Floats<S>; 2];

#[inline(always)]
pub fn estimate<S: Set>(mean: Floats<S>, deviation: Floats<S>, is_lone: Mask<S>, threshold: f32) -> Estimate<S> {
    let confidence = is_lone.select(Floats::splat(mean.simd, LONE_CONFIDENCE), deviation * (-0.25 / threshold) + 1.0);
    [mean, confidence.max(LEAST_CONFIDENCE).sqrt().recip()]
}

/// What an empty cell takes from its full neighbours, if it has four or more: their median.
#[inline(always)]
pub fn median<S: Set>(mut values: [Floats<S>; 8], is_full: &[Mask<S>; 8]) -> Floats<S> {
    // Gaps are filled with the greatest and the least in turn, which keeps the median in the middle.
    let mut filler = Floats::splat(values[0].simd, f32::INFINITY);
    for (value, is_full) in values.iter_mut().zip(is_full) {
        (*value, filler) = (is_full.select(*value, filler), is_full.select(filler, -filler));
    }
    macro_rules! put_in_order {
        ($($low:literal $high:literal),*) => {$(
            (values[$low], values[$high]) = (values[$low].min(values[$high]), values[$low].max(values[$high]));
        )*};
    }
    // As much of a sorting network as settles the middle two.
    put_in_order!(0 2, 1 3, 4 6, 5 7, 0 4, 1 5, 2 6, 3 7, 0 1, 2 3, 4 5, 6 7, 2 4, 3 5, 1 4, 3 6, 3 4);
    (values[3] + filler.simd_gt(0.0).select(values[4], values[3])) * 0.5
}

/// One value's factor in the accessibility, from 0 to 1. `count` is the number of neighbours with data.
#[inline(always)]
pub fn factor<S: Set>(
    [mean, doubt]: Estimate<S>,
    [means, doubts]: [[Floats<S>; 8]; 2],
    (has_data, count): (&[Mask<S>; 8], Floats<S>),
    threshold: f32,
) -> Floats<S> {
    let mut sum = Floats::splat(mean.simd, 0.0);
    for other in 0..8 {
        let disparity = (means[other] - mean).abs() * doubts[other] * doubt;
        sum = has_data[other].select(sum + disparity.min(threshold), sum);
    }
    (-sum / (count * threshold) + 1.0).max(0.0)
}

/// How many of the masks have each lane set.
#[inline(always)]
pub fn count<S: Set>(set: S, masks: &[Mask<S>; 8]) -> Floats<S> {
    let mut count = Floats::splat(set, 0.0);
    for mask in masks {
        count = mask.select(count + 1.0, count);
    }
    count
}

/// `acos` to within 0.0001 rad, by the polynomial of Abramowitz and Stegun's 4.4.45.
#[inline(always)]
pub fn angle_rad<S: Set>(cosine: Floats<S>) -> Floats<S> {
    let size = cosine.abs().simd_lt(1.0).select(cosine.abs(), Floats::splat(cosine.simd, 1.0));
    let acute = (-size + 1.0).sqrt() * (size * (size * (size * -0.018_729_3 + 0.074_261) - 0.212_114_4) + 1.570_728_8);
    cosine.simd_lt(0.0).select(-acute + std::f32::consts::PI, acute)
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;
    use crate::geometry::{Simd, vectorised};

    fn first<S: Set>(set: S, count: usize) -> [Mask<S>; 8] {
        from_fn(|place| Mask::splat(set, place < count))
    }

    #[test]
    fn a_worked_example() {
        // Confidence 0.75 in its own height; two neighbours of one point each.
        let found = vectorised!(Simd::detect(), |set| {
            let all = |value: f32| Floats::splat(set, value);
            let own = estimate(all(0.0), all(0.1), Mask::splat(set, false), 0.1);
            let [_, doubt] = estimate(all(0.0), all(f32::NAN), Mask::splat(set, true), 0.1);
            let (means, has_data) = ([0.03, 0.5, 9.0, 9.0, 9.0, 9.0, 9.0, 9.0].map(all), first(set, 2));
            factor(own, [means, [doubt; 8]], (&has_data, count(set, &has_data)), 0.1)[0]
        });
        assert!((found - (1.0 - (0.03 / (0.75f32 * 0.5).sqrt() + 0.1) / 2.0 / 0.1)).abs() < 1e-6);
    }

    #[test]
    fn the_median_is_that_of_the_full_neighbours() {
        let mut random = fastrand::Rng::with_seed(1);
        for full in (4..=8).cycle().take(500) {
            let mut values: [f32; 8] = from_fn(|_| random.f32() - 0.5);
            let found = vectorised!(Simd::detect(), |set| {
                median(values.map(|value| Floats::splat(set, value)), &first(set, full))[0]
            });
            values[..full].sort_by(f32::total_cmp);
            assert_eq!(found, (values[(full - 1) / 2] + values[full / 2]) / 2.0);
        }
    }

    #[test]
    fn the_quick_arccosine_is_close() {
        for cosine in (-100..=100).map(|step| step as f32 / 100.0) {
            let found = vectorised!(Simd::detect(), |set| angle_rad(Floats::splat(set, cosine))[0]);
            assert!((found - cosine.acos()).abs() < 1e-4);
        }
    }
}
