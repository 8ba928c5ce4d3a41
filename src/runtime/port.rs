//! A codec's way out: puts what it makes on the one clock, into the rings and into health.

use std::ops::Range;
use std::sync::Arc;

use super::node::Waker;
use super::ring::{Pool, Receiver, Sender, ring};
use super::shared::Shared;
use super::status::Status;
use crate::config::Sensor;
use crate::geometry::{Picture, Stamp};
use crate::pose::{SensorClock, Setback};
use crate::protocol::Role;
use crate::sensors::recorded::is_recorded;
use crate::sensors::{DeviceTime, Fault, Measurement, NO_SOCKET, Reading, Repeat, Repeats, Scan, Sink};

/// Waking a thread costs more than a packet's work, so scans wait for the sweep's end or for this long.
const BATCH_S: f64 = 0.01;
/// One stream of a device may rightly trail another by this much.
const TRAILING_S: f64 = 0.4;
const PICTURE_RING: usize = 4;
/// A picture that is not this old when it arrives has a wrong time.
const PICTURE_AGE_S: Range<f64> = -0.5..5.0;

/// A picture, and when it was taken.
pub type Taken = (Stamp, Arc<Picture>);

pub struct Port {
    sensor: usize,
    shared: Arc<Shared>,
    pub status: Arc<Status>,
    clock: SensorClock,
    /// `None` for data that another program has decoded, which may come from a simulator without noise.
    repeats: Option<Repeats>,
    /// Whether the device gives no times, so that only their arrival dates its data.
    pub is_dated_by_arrival: bool,
    pub now: Stamp,
    last_wake: Stamp,
    pub scans: Option<Sender<(Stamp, Scan)>>,
    pub readings: Option<Sender<Measurement>>,
    pictures: Option<(Pool<Picture>, Sender<Taken>)>,
    /// One for each laser that rides on this sensor's joint.
    pub joints: Vec<Sender<(Stamp, f64)>>,
    /// Bytes for the device, until the link's owner takes them; and whether they need gaps between them.
    pub outgoing: Vec<u8>,
    pub is_slow: bool,
    /// The rate that a serial link should have now, and the one that it opens with.
    pub baud: u32,
    pub first_baud: u32,
    pub local_address: (u32, u16),
}

impl Port {
    pub fn new(index: usize, sensor: Sensor, shared: &Arc<Shared>) -> Self {
        let link = sensor.settings.link.as_deref().unwrap_or(sensor.device.link);
        let advice = format!("nothing is coming from {link}; check the sensor's power, its cable and where it sends");
        let (now, baud) = (shared.run.start, sensor.baud());
        Self {
            sensor: index,
            shared: Arc::clone(shared),
            status: Arc::new(Status::new(sensor.name, Role::Sensor, sensor.device.silence_s, &advice)),
            clock: SensorClock::new(sensor.settings.latency_s),
            repeats: (!is_recorded(sensor.device)).then(Repeats::default),
            is_dated_by_arrival: false,
            now,
            last_wake: now,
            scans: None,
            readings: None,
            pictures: None,
            local_address: NO_SOCKET,
            joints: Vec::new(),
            outgoing: Vec::with_capacity(512),
            is_slow: false,
            baud,
            first_baud: baud,
        }
    }

    /// For a reader that keeps up to `held` pictures at once.
    pub fn subscribe_to_pictures(&mut self, held: usize, reader: &Waker) -> Receiver<Taken> {
        let (sender, receiver) = ring(PICTURE_RING, reader);
        self.pictures = Some((Pool::new(held + PICTURE_RING + 1, Picture::default), sender));
        receiver
    }

    /// Whether `find` shows data to be a repeat. Health is then told.
    fn is_repeat(&mut self, find: impl FnOnce(&mut Repeats, Stamp) -> Option<Repeat>) -> bool {
        const FROZEN: &str = "it repeats the same values, which are left out; power-cycle it";
        match self.repeats.as_mut().and_then(|repeats| find(repeats, self.now)) {
            None => return false,
            Some(Repeat::Redundant) => {}
            Some(Repeat::Copy) => self
                .status
                .stale(self.now, "old messages are repeated; check for a loop in the network, or power-cycle it"),
            Some(Repeat::Frozen) => {
                self.status.stale(self.now, FROZEN);
                // Its other data may flow on, and would hide this.
                self.status.warn(self.now, FROZEN);
            }
        }
        true
    }

    /// The host's time of data, unless that is in doubt because it has gone back.
    fn sure_stamp(&mut self, time: DeviceTime, span_s: f64, is_harmless: fn(Setback) -> bool) -> Option<Stamp> {
        let stamp = self.stamp(time, span_s);
        if !self.clock.setback().is_none_or(is_harmless) {
            self.status.stale(self.now, "its times go back; messages are out of order, or its clock is being set");
            return None;
        }
        Some(stamp)
    }

    /// The host's time for one that the device states outright, unless it has done so before.
    fn stamp_if_new(&mut self, time: DeviceTime) -> Option<Stamp> {
        let is_old = self.repeats.as_mut().is_some_and(|repeats| repeats.has_stated(time));
        (!is_old).then(|| self.stamp(time, 0.0))
    }

    fn stamp(&mut self, time: DeviceTime, span_s: f64) -> Stamp {
        self.is_dated_by_arrival = matches!(time, DeviceTime::Host(_));
        let stamp = self.clock.map(time, span_s, self.now);
        if let Some(cause) = self.clock.complaint() {
            self.status.warn(self.now, cause);
        }
        if let DeviceTime::Utc(utc_ns) = time {
            self.shared.set_utc(stamp, utc_ns);
        }
        stamp
    }
}

impl Sink for Port {
    fn scan(&mut self, time: DeviceTime, scan: &Scan) {
        if self.is_repeat(|repeats, now| repeats.of_scan(scan, now)) {
            return;
        }
        let Some(stamp) = self.sure_stamp(time, scan.duration_s.into(), |_| false) else { return };
        self.status.good(self.now, stamp);
        let Some(scans) = &mut self.scans else { return };
        self.status.dropped(self.now, u32::from(!scans.send_quietly((stamp, scan.clone()))));
        if scan.ends_sweep || self.now.since(self.last_wake) > BATCH_S {
            self.last_wake = self.now;
            scans.wake();
        }
    }

    fn reading(&mut self, time: DeviceTime, reading: Reading) {
        if self.is_repeat(|repeats, now| repeats.of_reading(time, &reading, now)) {
            return;
        }
        // A single old reading among new ones has its true time, as a fix that a LiDAR relays does.
        let is_harmless = |setback: Setback| !setback.is_lasting || setback.by_s < TRAILING_S;
        let Some(time) = self.sure_stamp(time, 0.0, is_harmless) else { return };
        let measurement = Measurement { sensor: self.sensor, time, reading };
        self.status.good(self.now, measurement.time);
        if let (Reading::Joint(joint), lasers @ [_, ..]) = (reading, &mut self.joints[..]) {
            let missed = lasers.iter_mut().map(|laser| u32::from(!laser.send((measurement.time, joint.angle_rad))));
            self.status.dropped(self.now, missed.sum());
        } else if let Some(readings) = &mut self.readings {
            self.status.dropped(self.now, u32::from(!readings.send(measurement)));
        }
    }

    fn picture(&mut self, time: DeviceTime, picture: &Picture) {
        if self.is_repeat(|repeats, _| repeats.of_picture(picture)) {
            return;
        }
        // A trigger's UTC is exact, and how late the picture arrives says nothing about the clocks.
        let time = match (time, self.shared.utc_ns(self.now)) {
            (DeviceTime::Utc(utc_ns), Some(now_ns)) => {
                DeviceTime::Host(self.now.plus_s(Stamp(utc_ns).since(Stamp(now_ns))))
            }
            (DeviceTime::Utc(utc_ns), None) => DeviceTime::Counter(utc_ns),
            _ => time,
        };
        let Some(stamp) = self.sure_stamp(time, 0.0, |_| false) else { return };
        self.status.good(self.now, stamp);
        if !PICTURE_AGE_S.contains(&self.now.since(stamp)) {
            self.status
                .warn(self.now, "its pictures' times are seconds away from the other sensors' UTC; check its clock");
        }
        if let Some((pool, sender)) = &mut self.pictures {
            let was_sent =
                pool.fill(|own| own.copy_from(picture)).is_some_and(|own| sender.send((stamp, Arc::clone(own))));
            self.status.dropped(self.now, u32::from(!was_sent));
        }
    }

    fn local_address(&self) -> (u32, u16) {
        self.local_address
    }

    fn fault(&mut self, fault: Fault) {
        match fault {
            Fault::Wrong(cause) => self.status.wrong(self.now, cause),
            Fault::Stale(cause) => self.status.stale(self.now, cause),
            Fault::Warning(cause) => self.status.warn(self.now, cause),
        }
    }

    fn clock(&mut self, time: DeviceTime) {
        self.stamp_if_new(time);
    }

    fn utc(&mut self, time: DeviceTime, utc_ns: i64) {
        if let Some(stamp) = self.stamp_if_new(time) {
            self.shared.set_utc(stamp, utc_ns);
        }
    }

    fn send(&mut self, bytes: &[u8]) {
        self.outgoing.extend_from_slice(bytes);
    }

    fn send_slowly(&mut self, bytes: &[u8]) {
        self.is_slow = self.baud > 0;
        self.send(bytes);
    }

    fn baud(&self) -> u32 {
        self.baud
    }

    fn set_baud(&mut self, baud: u32) {
        self.baud = baud;
    }
}
