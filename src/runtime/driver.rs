//! A codec with its port. Whoever owns the link feeds it.

use std::sync::Arc;

use anyhow::{Result, anyhow};

use super::guard::Guard;
use super::node::Pulse;
use super::port::Port;
pub use super::port::Taken;
use super::recorder::Tap;
use super::ring::Sender;
use super::shared::Shared;
use crate::config::Sensor;
use crate::geometry::Stamp;
use crate::sensors::{Codec, Expected, Sink};

pub struct Driver {
    codec: Box<dyn Codec>,
    pub port: Port,
    /// For a sensor whose datagrams must be signed.
    pub guard: Option<Guard>,
    pub tap: Option<Tap>,
    pub pulse: Pulse,
}

impl Driver {
    /// For the sensor at `index` in the config's list.
    pub fn new(index: usize, sensor: Sensor, shared: &Arc<Shared>) -> Result<Self> {
        let codec = sensor.codec().map_err(|error| anyhow!("sensors.{}: {error}", sensor.name))?;
        Ok(Self { codec, port: Port::new(index, sensor, shared), guard: None, tap: None, pulse: Pulse::default() })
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
        self.port.status.heard(arrived);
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

    pub fn can_rest_until(&self) -> Stamp {
        self.codec.can_rest_until()
    }

    pub fn expected(&self) -> Expected {
        self.codec.expected()
    }
}
