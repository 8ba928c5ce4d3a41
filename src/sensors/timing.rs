//! Times from counters that wrap, and for devices that give none.

use super::Sink;
use crate::geometry::Stamp;

/// Undoes the wraps of a counter of `BITS` bits.
#[derive(Clone, Copy, Default)]
pub struct Unwrapped<const BITS: u32>(Option<i64>);

impl<const BITS: u32> Unwrapped<BITS> {
    /// The value with these low bits that is nearest to the last.
    pub fn advance(&mut self, count: u32) -> i64 {
        let step = |last: i64| (i64::from(count) - last) << (64 - BITS) >> (64 - BITS);
        *self.0.insert(self.0.map_or(count.into(), |last| last + step(last)))
    }
}

/// Dates the frames of a serial link by their first bytes.
#[derive(Default)]
pub struct FirstBytes(Option<Stamp>);

impl FirstBytes {
    /// When a frame that has just ended began. Of frames that are read together, a longer one would seem to have begun
    /// before the one ahead of it, so the times are kept from stepping back.
    pub fn time_of(&mut self, frame: &[u8], now: Stamp, sink: &dyn Sink) -> Stamp {
        let began = now.plus_s(-sink.wire_s(frame.len()));
        *self.0.insert(self.0.map_or(began, |last| last.max(began)))
    }
}

/// Beats over which the promptest arrival is looked for.
const WINDOW_BEATS: u32 = 32;
/// After a longer pause, the count of beats is not to be trusted.
const LONGEST_PAUSE_S: f64 = 1.0;

/// Recovers the times of events on a steady beat from their arrivals, which can be late but never early.
pub struct Metronome {
    nominal_s: f64,
    period_s: f64,
    last: Option<Stamp>,
    /// In this window: the beats, the least lateness, and the sum of the small corrections.
    beats: u32,
    least_late_s: f64,
    corrected_s: f64,
}

impl Metronome {
    pub fn new(period_s: f64) -> Self {
        Self { nominal_s: period_s, period_s, last: None, beats: 0, least_late_s: f64::MAX, corrected_s: 0.0 }
    }

    /// The most beats that can have passed since the last event.
    pub fn elapsed(&self, now: Stamp) -> f64 {
        self.last.map_or(f64::INFINITY, |last| now.since(last) / self.period_s)
    }

    /// The time of an event `beats` after the last. Without a count, it is taken to be less than a beat late.
    pub fn beat(&mut self, beats: Option<u32>, arrived: Stamp) -> Stamp {
        let Some(last) = self.last.filter(|&last| (0.0..LONGEST_PAUSE_S).contains(&arrived.since(last))) else {
            *self = Self { period_s: self.period_s, last: Some(arrived), ..Self::new(self.nominal_s) };
            return arrived;
        };
        let beats = beats.unwrap_or((self.elapsed(arrived) + 0.25).max(1.0) as u32);
        let due = last.plus_s(f64::from(beats) * self.period_s);
        let late_s = arrived.since(due);
        self.beats += beats;
        self.least_late_s = self.least_late_s.min(late_s.max(0.0));
        let is_window_over = self.beats >= WINDOW_BEATS;
        let correction_s = late_s.min(if is_window_over { self.least_late_s } else { 0.0 });
        // A large correction is a miscount, which says nothing about the period.
        if correction_s.abs() < self.period_s / 2.0 {
            self.corrected_s += correction_s;
        }
        if is_window_over {
            let period_s = self.period_s + 0.3 * self.corrected_s / f64::from(self.beats);
            self.period_s = period_s.clamp(0.98 * self.nominal_s, 1.02 * self.nominal_s);
            (self.beats, self.least_late_s, self.corrected_s) = (0, f64::MAX, 0.0);
        }
        *self.last.insert(due.plus_s(correction_s))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_runs_on_through_its_wrap_and_may_step_back() {
        let mut counter = Unwrapped::<8>::default();
        assert_eq!([250, 4, 255, 100].map(|count| counter.advance(count)), [250, 260, 255, 356]);
    }

    #[test]
    fn beats_are_recovered_from_late_arrivals_when_the_period_is_off() {
        for period_s in [0.0099, 0.0101] {
            let (mut metronome, mut random) = (Metronome::new(0.01), fastrand::Rng::with_seed(1));
            for beat in 0..1000 {
                let truth = Stamp::from_s(f64::from(beat) * period_s);
                let late_s = if random.bool() { 0.0002 } else { 0.005 } * random.f64();
                let error_s = metronome.beat(Some(1), truth.plus_s(late_s)).since(truth);
                assert!(beat < 500 || error_s.abs() < 0.0005, "{beat}: {error_s}");
            }
        }
    }
}
