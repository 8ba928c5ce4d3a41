//! Evens out exposure: each picture is scaled to agree with how the same places looked before.

use super::view::Sample;
use crate::cloud::Sweep;
use crate::geometry::Vec3;

const PLACE_M: f64 = 0.25;
const LEAST_SHARED: usize = 30;
/// Samples are thinned to about this many.
const ENOUGH: usize = 2000;
/// A gain is drawn this far towards one, so that errors do not pile up along a flight.
const RELAXING: f32 = 0.02;
const MOST_GAIN: f32 = 3.0;

pub struct Exposure {
    /// A hash table in which a new place pushes out an old one: each one's mark and brightness.
    places: Vec<(u32, f32)>,
    ratios: Vec<f32>,
}

/// The hash of each sample's place, and its brightness. Burnt-out and black pixels say nothing of the exposure.
fn usable<'a>(sweep: &'a Sweep, samples: &'a [Sample]) -> impl Iterator<Item = (u64, f32)> + 'a {
    samples.iter().step_by(samples.len() / ENOUGH + 1).filter_map(|sample| {
        let ([red, green, blue], [x, y, z]) = (sample.colour, sweep.points.xyz(sample.point));
        let place = (sweep.origin_m + Vec3::new(x.into(), y.into(), z.into())) / PLACE_M;
        let mix = |hash: u64, value: &f64| {
            (hash.rotate_left(26) ^ value.round() as i64 as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15)
        };
        let brightness = f32::from(red) + f32::from(green) + f32::from(blue);
        (15..250).contains(&red.max(green).max(blue)).then(|| (place.iter().fold(1, mix), brightness))
    })
}

impl Exposure {
    pub fn new(places: usize) -> Self {
        Self { places: vec![(0, 0.0); places.max(1)], ratios: Vec::with_capacity(ENOUGH) }
    }

    fn slot(&mut self, hash: u64) -> &mut (u32, f32) {
        let index = (hash >> 32) as usize % self.places.len();
        &mut self.places[index]
    }

    /// `None` if nothing is in view. With too little to compare, the picture stays as it is.
    pub fn gain(&mut self, sweep: &Sweep, samples: &[Sample]) -> Option<f32> {
        self.ratios.clear();
        for (hash, brightness) in usable(sweep, samples) {
            let (mark, before) = *self.slot(hash);
            self.ratios.extend((mark == hash as u32 && before > 0.0).then_some(before / brightness));
        }
        let count = self.ratios.len();
        if count < LEAST_SHARED {
            return (!samples.is_empty()).then_some(1.0);
        }
        let ratio = *self.ratios.select_nth_unstable_by(count / 2, f32::total_cmp).1;
        Some(ratio.powf(1.0 - RELAXING).clamp(1.0 / MOST_GAIN, MOST_GAIN))
    }

    /// A place keeps the brightness that it first had.
    pub fn remember(&mut self, sweep: &Sweep, samples: &[Sample], gain: f32) {
        for (hash, brightness) in usable(sweep, samples) {
            let slot = self.slot(hash);
            if slot.0 != hash as u32 {
                *slot = (hash as u32, brightness * gain);
            }
        }
    }
}
