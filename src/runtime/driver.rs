//! A codec with its clock, its rings and its health. Whoever owns the link feeds it.

use std::sync::Arc;

use super::guard::Guard;
use super::node::{Pulse, Waker};
use super::recorder::Tap;
use super::ring::{Pool, Receiver, Sender, ring};
use super::shared::Shared;
use super::status::Status;
use crate::geometry::{Picture, Stamp};
use crate::pose::SensorClock;
use crate::sensors::{Codec, DeviceTime, Expected, Fault, Measurement, NO_SOCKET, Reading, Scan, Sink};

/// Waking a thread costs more than a packet's work, so scans wait for the sweep's end or for this long.
const BATCH_S: f64 = 0.01;
const PICTURE_RING: usize = 4;

/// A picture, and when it was taken.
pub type Taken = (Stamp, Arc<Picture>);

pub struct Driver {
    codec: Box<dyn Codec>,
    pub port: Port,
    /// For a sensor whose datagrams must be signed.
    pub guard: Option<Guard>,
    pub tap: Option<Tap>,
    pub pulse: Pulse,
}

/// The codec's way out.
pub struct Port {
    sensor: usize,
    shared: Arc<Shared>,
    pub status: Arc<Status>,
    clock: SensorClock,
    now: Stamp,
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
    first_baud: u32,
    pub local_address: (u32, u16),
}

impl Driver {
    pub fn new(
        sensor: usize,
        codec: Box<dyn Codec>,
        clock: SensorClock,
        status: Arc<Status>,
        shared: &Arc<Shared>,
    ) -> Self {
        let (now, shared) = (shared.run.start, Arc::clone(shared));
        let baud = shared.config().sensors().nth(sensor).map_or(0, |sensor| sensor.baud());
        let port = Port {
            sensor,
            shared,
            status,
            clock,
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
        };
        Self { codec, port, guard: None, tap: None, pulse: Pulse::default() }
    }

    pub fn on_connect(&mut self, now: Stamp) {
        self.port.now = now;
        self.port.outgoing.clear();
        self.port.baud = self.port.first_baud;
        self.port.status.set_link_error(None);
        self.tap.iter_mut().for_each(|tap| tap.copy(&[], now));
        self.codec.on_connect(now, &mut self.port);
    }

    pub fn on_bytes(&mut self, bytes: &[u8], arrived: Stamp) {
        self.port.now = arrived;
        if let Some(Err(refusal)) = self.guard.as_mut().map(|guard| guard.admit_datagram(bytes, arrived)) {
            return refusal.count(&self.port.status, arrived);
        }
        self.tap.iter_mut().filter(|_| !bytes.is_empty()).for_each(|tap| tap.copy(bytes, arrived));
        self.codec.on_bytes(bytes, arrived, &mut self.port);
    }

    pub fn on_tick(&mut self, now: Stamp) {
        self.port.now = now;
        self.pulse.beat(now);
        self.codec.on_tick(now, &mut self.port);
    }

    /// The way in for data that is decoded already.
    pub fn sink(&mut self, now: Stamp) -> &mut dyn Sink {
        self.port.now = now;
        &mut self.port
    }

    pub fn on_close(&mut self, now: Stamp) {
        self.port.now = now;
        self.codec.on_close(now, &mut self.port);
        self.port.scans.iter().for_each(Sender::wake);
    }

    pub fn is_closing(&self) -> bool {
        self.codec.is_closing()
    }

    pub fn expected(&self) -> Expected {
        self.codec.expected()
    }
}

impl Port {
    /// For a reader that keeps up to `held` pictures at once.
    pub fn subscribe_to_pictures(&mut self, held: usize, reader: &Waker) -> Receiver<Taken> {
        let (sender, receiver) = ring(PICTURE_RING, reader);
        self.pictures = Some((Pool::new(held + PICTURE_RING + 1, Picture::default), sender));
        receiver
    }

    fn stamp(&mut self, time: DeviceTime, span_s: f64) -> Stamp {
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
        let stamp = self.stamp(time, scan.duration_s.into());
        self.status.good(self.now, stamp);
        let Some(scans) = &mut self.scans else { return };
        self.status.dropped(self.now, u32::from(!scans.send_quietly((stamp, scan.clone()))));
        if scan.ends_sweep || self.now.since(self.last_wake) > BATCH_S {
            self.last_wake = self.now;
            scans.wake();
        }
    }

    fn reading(&mut self, time: DeviceTime, reading: Reading) {
        let measurement = Measurement { sensor: self.sensor, time: self.stamp(time, 0.0), reading };
        self.status.good(self.now, measurement.time);
        if let (Reading::Joint(joint), lasers @ [_, ..]) = (reading, &mut self.joints[..]) {
            let missed = lasers.iter_mut().map(|laser| u32::from(!laser.send((measurement.time, joint.angle_rad))));
            self.status.dropped(self.now, missed.sum());
        } else if let Some(readings) = &mut self.readings {
            self.status.dropped(self.now, u32::from(!readings.send(measurement)));
        }
    }

    fn picture(&mut self, time: DeviceTime, picture: &Picture) {
        // A trigger's UTC is exact, and how late the picture arrives says nothing about the clocks.
        let time = match (time, self.shared.utc_ns(self.now)) {
            (DeviceTime::Utc(utc_ns), Some(now_ns)) => {
                DeviceTime::Host(self.now.plus_s(Stamp(utc_ns).since(Stamp(now_ns))))
            }
            (DeviceTime::Utc(utc_ns), None) => DeviceTime::Counter(utc_ns),
            _ => time,
        };
        let stamp = self.stamp(time, 0.0);
        self.status.good(self.now, stamp);
        if !(-0.5..5.0).contains(&self.now.since(stamp)) {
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
        self.stamp(time, 0.0);
    }

    fn utc(&mut self, time: DeviceTime, utc_ns: i64) {
        let stamp = self.stamp(time, 0.0);
        self.shared.set_utc(stamp, utc_ns);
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
