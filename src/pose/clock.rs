//! Maps a device's clock to the host's.

use crate::geometry::Stamp;
use crate::sensors::DeviceTime;

/// The most that two crystals drift apart.
const DRIFT: f64 = 200e-6;
/// Data that seems later than this has a clock that stepped.
const STEP_S: f64 = 0.5;

/// Delays only ever add, so the offset is the least seen, let rise slowly to follow drift.
#[derive(Default)]
struct Offset(Option<(i64, Stamp, i64)>);

impl Offset {
    fn map(&mut self, device_ns: i64, span_ns: i64, arrived: Stamp) -> Stamp {
        let seen_ns = arrived.0.saturating_sub(device_ns.saturating_add(span_ns));
        let offset_ns = match self.0 {
            Some((offset_ns, at, last_ns))
                if Stamp(seen_ns).since(Stamp(offset_ns)) < STEP_S && Stamp(last_ns).since(Stamp(device_ns)) < 0.1 =>
            {
                seen_ns.min(Stamp(offset_ns).plus_s(DRIFT * arrived.since(at)).0)
            }
            _ => seen_ns,
        };
        self.0 = Some((offset_ns, arrived, device_ns));
        Stamp(device_ns.saturating_add(offset_ns))
    }
}

/// The clocks of one sensor.
#[derive(Default)]
pub struct SensorClock {
    latency_s: f64,
    counter: Offset,
    utc: Offset,
}

impl SensorClock {
    /// `latency_s` is the part of the delay that never varies, which arrival times cannot reveal.
    pub fn new(latency_s: f64) -> Self {
        Self { latency_s, ..Self::default() }
    }

    /// The host's time of data that began at `time`, took `span_s` to measure and has just `arrived`.
    pub fn map(&mut self, time: DeviceTime, span_s: f64, arrived: Stamp) -> Stamp {
        let span_ns = Stamp::from_s(span_s).0;
        let stamp = match time {
            DeviceTime::Host(stamp) => stamp,
            DeviceTime::Counter(ns) => self.counter.map(ns, span_ns, arrived),
            DeviceTime::Utc(ns) => self.utc.map(ns, span_ns, arrived),
        };
        stamp.plus_s(-self.latency_s)
    }
}
