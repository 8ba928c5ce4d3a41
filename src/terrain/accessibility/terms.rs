//! The published formulas. Each cell has four values, held side by side: its height, and the angles between its
//! normal and the three axes.

use std::array::from_fn;

pub type Values = [f32; 4];

/// A cell's mean values, and one over the root of the confidence in each.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Summary {
    pub mean: Values,
    doubt: Values,
}

/// No confidence would make any disparity infinite. This makes it merely greater than the threshold.
const LEAST_CONFIDENCE: f32 = 1e-12;

/// The pairs to put in order, one after the other, to sort eight values.
#[rustfmt::skip]
const SORTING_NETWORK: [(usize, usize); 19] = [
    (0, 2), (1, 3), (4, 6), (5, 7), (0, 4), (1, 5), (2, 6), (3, 7), (0, 1), (2, 3), (4, 5), (6, 7),
    (2, 4), (3, 5), (1, 4), (3, 6), (1, 2), (3, 4), (5, 6),
];

impl Summary {
    /// A cell with one point has no `deviation`, and half confidence.
    #[inline(always)]
    pub fn new(mean: Values, deviation: Option<Values>, thresholds: &Values) -> Self {
        let confidence =
            deviation.map_or([0.5; 4], |deviation| from_fn(|lane| 1.0 - deviation[lane] / (4.0 * thresholds[lane])));
        Self { mean, doubt: confidence.map(|confidence| 1.0 / confidence.max(LEAST_CONFIDENCE).sqrt()) }
    }

    /// What an empty cell takes from its full neighbours: their medians, if there are at least four.
    #[inline(always)]
    pub fn between(neighbours: [Option<&Self>; 8]) -> Option<Self> {
        // Gaps are filled with the least and the greatest in turn, which keeps the median in the middle.
        let (mut rows, mut gaps) = ([[0.0; 8]; 8], 0);
        for (row, neighbour) in rows.iter_mut().zip(neighbours) {
            gaps += usize::from(neighbour.is_none());
            let filler = if gaps % 2 == 1 { f32::INFINITY } else { f32::NEG_INFINITY };
            *row = neighbour.map_or([filler; 8], |cell| {
                from_fn(|lane| if lane < 4 { cell.mean[lane] } else { cell.doubt[lane - 4] })
            });
        }
        for (low, high) in SORTING_NETWORK {
            let (a, b) = (rows[low], rows[high]);
            rows[low] = from_fn(|lane| if a[lane] < b[lane] { a[lane] } else { b[lane] });
            rows[high] = from_fn(|lane| if a[lane] > b[lane] { a[lane] } else { b[lane] });
        }
        let median = |lane: usize| (rows[3][lane] + rows[4 - gaps % 2][lane]) / 2.0;
        (gaps <= 4).then(|| Self { mean: from_fn(median), doubt: from_fn(|lane| median(lane + 4)) })
    }

    /// From 0 to 1; `None` if no neighbour has data.
    #[inline(always)]
    pub fn accessibility<'a>(&self, neighbours: impl Iterator<Item = &'a Self>, thresholds: &Values) -> Option<f32> {
        let (mut sums, mut count) = ([0.0; 4], 0.0);
        for other in neighbours {
            for lane in 0..4 {
                let disparity = (other.mean[lane] - self.mean[lane]).abs() * other.doubt[lane] * self.doubt[lane];
                sums[lane] += if disparity < thresholds[lane] { disparity } else { thresholds[lane] };
            }
            count += 1.0;
        }
        (count > 0.0).then(|| (0..4).map(|lane| (1.0 - sums[lane] / (count * thresholds[lane])).max(0.0)).product())
    }
}

/// `acos` to within 0.0001 rad, by the polynomial of Abramowitz and Stegun's 4.4.45.
#[inline(always)]
pub fn angle_rad(cosine: f32) -> f32 {
    let size = if cosine.abs() < 1.0 { cosine.abs() } else { 1.0 };
    let acute = (1.0 - size).sqrt() * (1.570_728_8 + size * (-0.212_114_4 + size * (0.074_261 - size * 0.018_729_3)));
    if cosine < 0.0 { std::f32::consts::PI - acute } else { acute }
}

#[cfg(test)]
mod tests {
    use super::*;

    const THRESHOLDS: Values = [0.1, 0.2, 0.2, 0.2];

    #[test]
    fn a_worked_example() {
        // Confidence 0.75 in its height and 1 in its angles; the neighbours have half confidence in all.
        let own = Summary::new([0.0; 4], Some([0.1, 0.0, 0.0, 0.0]), &THRESHOLDS);
        let neighbours =
            [[0.03, 0.0, 0.05, 0.0], [0.5, 0.0, 0.0, 0.0]].map(|mean| Summary::new(mean, None, &THRESHOLDS));
        let height = 1.0 - (0.03 / (0.75f32 * 0.5).sqrt() + 0.1) / 2.0 / 0.1;
        let angle = 1.0 - 0.05 / 0.5f32.sqrt() / 2.0 / 0.2;
        assert!((own.accessibility(neighbours.iter(), &THRESHOLDS).unwrap() - height * angle).abs() < 1e-6);
        assert_eq!(own.accessibility([].iter(), &THRESHOLDS), None);
    }

    #[test]
    fn an_empty_cell_takes_the_medians_of_four_or_more() {
        let cells = [4.0, 1.0, 9.0, 2.0, 3.0].map(|value| Summary::new([value, -value, 0.0, 0.0], None, &THRESHOLDS));
        let mean =
            |count: usize| Summary::between(from_fn(|place| cells[..count].get(place))).map(|filled| filled.mean);
        assert_eq!([mean(3), mean(4), mean(5)], [None, Some([3.0, -3.0, 0.0, 0.0]), Some([3.0, -3.0, 0.0, 0.0])]);
    }

    #[test]
    fn the_quick_arccosine_is_close() {
        assert!(
            (-100..=100).map(|step| step as f32 / 100.0).all(|cosine| (angle_rad(cosine) - cosine.acos()).abs() < 1e-4)
        );
    }
}
