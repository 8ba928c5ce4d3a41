//! A sink that keeps everything, for the codecs' tests.

use super::{DeviceTime, Fault, Reading, Scan, Sink};

#[derive(Default)]
pub struct Collected {
    pub scans: Vec<(DeviceTime, Scan)>,
    pub readings: Vec<(DeviceTime, Reading)>,
    pub faults: Vec<Fault>,
    pub utc: Vec<(DeviceTime, i64)>,
    pub sent: Vec<u8>,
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
}
