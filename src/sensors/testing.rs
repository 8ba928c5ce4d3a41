//! A sink that keeps everything, for tests of the codecs.

use super::{DeviceTime, Fault, Reading, Scan, Sink};
use crate::geometry::Point;

#[derive(Default)]
pub struct Collected {
    pub scans: Vec<(DeviceTime, Scan)>,
    pub readings: Vec<(DeviceTime, Reading)>,
    pub faults: Vec<Fault>,
    pub utc: Vec<(DeviceTime, i64)>,
    pub sent: Vec<u8>,
    pub baud: u32,
}

impl Collected {
    pub fn points(&self) -> impl Iterator<Item = Point> {
        self.scans.iter().flat_map(|(_, scan)| scan.points())
    }

    /// The sweeps and the readings.
    pub fn good(&self) -> usize {
        self.scans.iter().filter(|(_, scan)| scan.ends_sweep).count() + self.readings.len()
    }

    pub fn warned(&self, words: &str) -> bool {
        self.faults.iter().any(|fault| matches!(fault, Fault::Warning(text) if text.contains(words)))
    }
}

impl Sink for Collected {
    fn scan(&mut self, time: DeviceTime, scan: &Scan) {
        self.scans.push((time, scan.clone()));
    }

    fn reading(&mut self, time: DeviceTime, reading: Reading) {
        self.readings.push((time, reading));
    }

    fn fault(&mut self, fault: Fault) {
        self.faults.push(fault);
    }

    fn utc(&mut self, time: DeviceTime, utc_ns: i64) {
        self.utc.push((time, utc_ns));
    }

    fn send(&mut self, bytes: &[u8]) {
        self.sent.extend_from_slice(bytes);
    }

    fn baud(&self) -> u32 {
        self.baud
    }

    fn set_baud(&mut self, baud: u32) {
        self.baud = baud;
    }
}
