//! A codec that is run ahead of the real one, to learn what a recording holds.

use crate::config::Sensor;
use crate::geometry::Stamp;
use crate::sensors::{Codec, DeviceTime, Fault, PartialImu, Reading, Scan, Sink};

/// A longer step of a device's clock is a jump, and takes no time.
const LONGEST_STEP_S: f64 = 5.0;

#[derive(Default)]
pub struct Tally {
    pub good: u64,
    /// How far the device's own clocks have run, once it has shown one.
    pub time: Option<Stamp>,
    /// The counter's and UTC's last readings, and what `time` was by each.
    clocks: [Option<(Stamp, Stamp)>; 2],
    now: Stamp,
}

pub struct Scout {
    codec: Option<Box<dyn Codec>>,
    pub tally: Tally,
}

impl Scout {
    pub fn new(sensor: Sensor) -> Self {
        Self { codec: sensor.codec().ok(), tally: Tally::default() }
    }

    pub fn feed(&mut self, bytes: &[u8], now: Stamp) {
        self.tally.now = now;
        self.codec.iter_mut().for_each(|codec| codec.on_bytes(bytes, now, &mut self.tally));
    }

    pub fn finish(mut self) -> Tally {
        self.codec.iter_mut().for_each(|codec| codec.on_close(self.tally.now, &mut self.tally));
        self.tally
    }
}

impl Sink for Tally {
    fn clock(&mut self, time: DeviceTime) {
        let (clock, reading) = match time {
            DeviceTime::Host(_) => return,
            DeviceTime::Counter(ns) => (&mut self.clocks[0], Stamp(ns)),
            DeviceTime::Utc(ns) => (&mut self.clocks[1], Stamp(ns)),
        };
        let known = clock.filter(|&(last, _)| reading.since(last).abs() < LONGEST_STEP_S);
        let reached = known.map_or(self.now, |(last, then)| then.plus_s(reading.since(last)));
        *clock = Some((reading, reached));
        self.time = self.time.max(Some(reached));
    }

    fn scan(&mut self, time: DeviceTime, _scan: &Scan) {
        self.good += 1;
        self.clock(time);
    }

    fn reading(&mut self, time: DeviceTime, _reading: Reading) {
        self.good += 1;
        self.clock(time);
    }

    fn aside(&mut self, _time: DeviceTime, _reading: Reading) {
        self.good += 1;
    }

    fn partial_imu(&mut self, _time: DeviceTime, _partial: PartialImu) {
        self.good += 1;
    }

    fn fault(&mut self, _fault: Fault) {}
}
