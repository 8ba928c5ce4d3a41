//! Maps a device's clock to the host's.

use crate::geometry::Stamp;
use crate::sensors::DeviceTime;

/// The most that two crystals drift apart, and the most that a measured drift is taken to be off.
const CRYSTAL_DRIFT: f64 = 200e-6;
const DRIFT_ERROR: f64 = 20e-6;
/// A clock that drifts more than this is faulty, though it is still followed.
const FAULTY_DRIFT: f64 = 1000e-6;
const MOST_DRIFT: f64 = 0.02;
/// The least delay is taken over spans of this length, and the drift over this many of them.
const SPAN_S: f64 = 2.0;
const SPANS: usize = 16;
/// A jump of the offset that no delay or drift explains, at once and over a whole span.
const STEP_S: f64 = 0.5;
const SMALL_STEP_S: f64 = 0.05;
/// Lateness that holds to within this is a step, where a backlog's would fall.
const STEADY_S: f64 = 0.2;
/// A time further back than this is a step at once, and no old data.
const OLDEST_S: f64 = 3.0;
/// How long a step stays in health.
const STEP_NOTICE_S: f64 = 3.0;

/// A time of arrival, and that less the device's time.
#[derive(Clone, Copy, Default)]
struct Sighting {
    at: Stamp,
    offset: Stamp,
}

/// A device's time has gone back. Either its data is old, or its clock has been set, which half a second will show.
#[derive(Clone, Copy)]
pub struct Setback {
    pub by_s: f64,
    /// Whether the time before was behind too.
    pub is_lasting: bool,
}

/// Delays only ever add, so the offset is the least seen, carried forward by the drift.
#[derive(Default)]
struct Offset {
    best: Option<Sighting>,
    last_device: Stamp,
    span_began: Stamp,
    least: Sighting,
    /// The least of each earlier span, oldest first.
    spans: [Sighting; SPANS],
    span_count: usize,
    drift: Option<f64>,
    /// When data began to seem very late, and how late.
    overdue: Option<Sighting>,
    /// Set while that goes on, if it began with the device's time going back, as it does not in a backlog.
    setback: Option<Setback>,
    stepped: Option<Stamp>,
}

impl Offset {
    fn map(&mut self, device_ns: i64, span_ns: i64, arrived: Stamp) -> Stamp {
        let seen = Sighting { at: arrived, offset: Stamp(arrived.0.saturating_sub(device_ns.saturating_add(span_ns))) };
        let back_s = std::mem::replace(&mut self.last_device, Stamp(device_ns)).since(Stamp(device_ns));
        let offset = self.follow(seen, back_s).unwrap_or_else(|| {
            let stepped = self.best.map(|_| arrived);
            let (last_device, drift) = (self.last_device, self.drift);
            *self = Self { last_device, drift, stepped, span_began: arrived, least: seen, ..Self::default() };
            seen.offset
        });
        self.best = Some(Sighting { at: arrived, offset });
        Stamp(device_ns.saturating_add(offset.0))
    }

    /// `None` at the start and after a step of either clock.
    fn follow(&mut self, seen: Sighting, back_s: f64) -> Option<Stamp> {
        let best = self.best?;
        let rise = self.drift.map_or(CRYSTAL_DRIFT, |drift| drift + DRIFT_ERROR);
        let mut expected = best.offset.plus_s(rise * seen.at.since(best.at));
        let late_s = seen.offset.since(expected);
        // A backlog drains and a step stays. Some devices also give old data now and then, with its true time.
        let setback = Setback { by_s: late_s, is_lasting: self.setback.is_some() };
        self.setback = Some(setback).filter(|_| (back_s > 0.0 || setback.is_lasting) && late_s > SMALL_STEP_S);
        let first = self.overdue.filter(|first| seen.offset.since(first.offset).abs() < STEADY_S).unwrap_or(seen);
        self.overdue = (late_s > STEP_S || self.setback.is_some()).then_some(first);
        let has_stayed = self.overdue.is_some_and(|first| seen.at.since(first.at) > STEP_S);
        if late_s < -STEP_S || back_s > OLDEST_S || has_stayed {
            return None;
        }
        if seen.at.since(self.span_began) > SPAN_S {
            let least = std::mem::replace(&mut self.least, seen);
            self.span_began = seen.at;
            if least.offset.since(expected).min(late_s) > SMALL_STEP_S + 2.0 * FAULTY_DRIFT * SPAN_S {
                return None;
            }
            self.add_span(least);
            // Makes up for ground that was lost while the drift was not yet known.
            if let Some(drift) = self.drift {
                let carried = |span: &Sighting| span.offset.plus_s(drift * seen.at.since(span.at));
                expected = expected.max(self.spans[SPANS - 3..].iter().map(carried).min()?);
            }
        } else if seen.offset < self.least.offset {
            self.least = seen;
        }
        Some(expected.min(seen.offset))
    }

    fn add_span(&mut self, least: Sighting) {
        self.spans.rotate_left(1);
        self.spans[SPANS - 1] = least;
        self.span_count = (self.span_count + 1).min(SPANS);
        // The median of slopes over half the record, which one odd span does not move.
        let (spans, half) = (&self.spans[SPANS - self.span_count..], self.span_count / 2);
        let mut slopes = [0.0; SPANS / 2];
        for (slope, (early, late)) in slopes.iter_mut().zip(spans.iter().zip(&spans[spans.len() - half..])) {
            *slope = late.offset.since(early.offset) / late.at.since(early.at).max(0.1);
        }
        if half >= 3 {
            slopes[..half].sort_unstable_by(f64::total_cmp);
            self.drift = Some(slopes[half / 2].clamp(-MOST_DRIFT, MOST_DRIFT));
        }
    }

    fn complaint(&self) -> Option<&'static str> {
        if self.stepped.zip(self.best).is_some_and(|(stepped, best)| best.at.since(stepped) < STEP_NOTICE_S) {
            return Some("its clock jumped against the host's; its times are mapped afresh");
        }
        let is_faulty = self.span_count == SPANS && self.drift?.abs() > FAULTY_DRIFT;
        is_faulty.then_some("its clock runs over 0.1% fast or slow; check its rate setting and its time source")
    }
}

/// The clocks of one sensor.
#[derive(Default)]
pub struct SensorClock {
    latency_s: f64,
    counter: Offset,
    utc: Offset,
    complaint: Option<&'static str>,
    setback: Option<Setback>,
}

impl SensorClock {
    /// `latency_s` is the part of the delay that never varies, which arrival times cannot reveal.
    pub fn new(latency_s: f64) -> Self {
        Self { latency_s, ..Self::default() }
    }

    /// The host's time of data that began at `time`, took `span_s` to measure and has just `arrived`.
    pub fn map(&mut self, time: DeviceTime, span_s: f64, arrived: Stamp) -> Stamp {
        let (clock, device_ns) = match time {
            DeviceTime::Host(stamp) => {
                (self.complaint, self.setback) = (None, None);
                return stamp.plus_s(-self.latency_s);
            }
            DeviceTime::Counter(ns) => (&mut self.counter, ns),
            DeviceTime::Utc(ns) => (&mut self.utc, ns),
        };
        let stamp = clock.map(device_ns, Stamp::from_s(span_s).0, arrived);
        (self.complaint, self.setback) = (clock.complaint(), clock.setback);
        stamp.plus_s(-self.latency_s)
    }

    /// Why the time that was last mapped may be too early.
    pub fn setback(&self) -> Option<Setback> {
        self.setback
    }

    /// What is wrong with the clock that was last mapped.
    pub fn complaint(&self) -> Option<&'static str> {
        self.complaint
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The worst error from `from_s` to 60 s, and whether it ever complained, of data at 100 Hz.
    fn run(from_s: f64, device_s: impl Fn(f64) -> f64, arrival_s: impl Fn(f64) -> f64) -> (f64, bool) {
        let (mut clock, mut random) = (SensorClock::new(0.0), fastrand::Rng::with_seed(1));
        let (mut worst_s, mut has_complained) = (0f64, false);
        for t_s in (0..6000).map(|step| f64::from(step) * 0.01) {
            let arrived = Stamp::from_s(arrival_s(t_s) + 0.004 * random.f64());
            let stamp = clock.map(DeviceTime::Counter(Stamp::from_s(device_s(t_s)).0), 0.0, arrived);
            worst_s = if t_s < from_s { 0.0 } else { worst_s.max((stamp.as_s() - t_s).abs()) };
            has_complained |= clock.complaint().is_some();
        }
        (worst_s, has_complained)
    }

    #[test]
    fn drift_is_followed_through_jitter_and_named_when_no_crystal_would_do_it() {
        for (drift, is_faulty) in [(-150e-6, false), (150e-6, false), (-3e-3, true), (3e-3, true)] {
            let (worst_s, has_complained) = run(20.0, |t_s| 614.0 + t_s * (1.0 + drift), |t_s| t_s);
            assert!(worst_s < 4e-4 && has_complained == is_faulty, "{drift}: {worst_s}");
        }
    }

    #[test]
    fn a_step_or_a_wrap_is_absorbed_and_named() {
        for (step_s, settled_s) in [(-3600.0, 30.0), (1e6, 30.0), (-1.0, 30.6), (-0.2, 30.6)] {
            let (worst_s, has_complained) =
                run(settled_s, |t_s| t_s + if t_s < 30.0 { 0.0 } else { step_s }, |t_s| t_s);
            assert!(worst_s < 0.005 && has_complained, "{step_s}: {worst_s}");
        }
    }

    #[test]
    fn a_backlog_keeps_its_true_times() {
        let (worst_s, has_complained) = run(5.0, |t_s| t_s, |t_s| if (30.0..31.5).contains(&t_s) { 31.5 } else { t_s });
        assert!(worst_s < 1e-3 && !has_complained, "{worst_s}");
    }
}
