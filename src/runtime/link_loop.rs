//! A driver's thread: keeps its link open, and carries bytes between that and the codec.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use super::driver::Driver;
use crate::geometry::Stamp;
use crate::system::{Address, Link, LinkSpec, Received, now, sleep_until};

const TICK: Duration = Duration::from_millis(10);
const REOPEN_AFTER: Duration = Duration::from_millis(250);
/// The gap after each byte, for a device that asks for one.
const BYTE_GAP: Duration = Duration::from_micros(100);
/// A device that has lost power does not close its connection, so a silent one is dialled again.
const REDIAL_S: f64 = 5.0;
/// How long a device has to acknowledge that it is stopped.
const CLOSING_S: f64 = 0.6;
/// Data that has waited longer for this thread is a backlog.
const BACKLOG_S: f64 = 0.25;
/// How long a stream's backlog takes to be read off.
const CATCHING_UP_S: f64 = 0.02;
/// Holds any datagram.
const READ_BYTES: usize = 1 << 16;

pub fn run_driver(driver: &mut Driver, spec: &LinkSpec, stop: &AtomicBool) {
    let mut buffer = vec![0; READ_BYTES];
    while !stop.load(Ordering::Relaxed) {
        driver.pulse.beat(now());
        let served = spec.open().and_then(|link| {
            let (last_read, caught_up) = (now(), Stamp::default());
            let mut session =
                Session { driver, link, spec, baud: spec.baud, buffer: &mut buffer, last_read, caught_up };
            session.serve(stop).map_err(|error| format!("the link was lost: {error}; check the cable and the power"))
        });
        if let Err(error) = served {
            driver.port.status.set_link_error(Some(error));
            thread::park_timeout(REOPEN_AFTER);
        }
    }
}

struct Session<'a> {
    driver: &'a mut Driver,
    link: Box<dyn Link>,
    spec: &'a LinkSpec,
    baud: u32,
    buffer: &'a mut [u8],
    last_read: Stamp,
    /// From when a stream's bytes are new again, after this thread was held up.
    caught_up: Stamp,
}

impl Session<'_> {
    fn serve(&mut self, stop: &AtomicBool) -> io::Result<()> {
        let mut heard = now();
        if let Some(local) = self.link.local_address() {
            self.driver.port.local_address = (local.ip().to_bits(), local.port());
        }
        self.driver.on_connect(heard);
        while !stop.load(Ordering::Relaxed) {
            if self.exchange()? {
                heard = now();
            } else if matches!(self.spec.address, Address::Tcp(_)) && now().since(heard) > REDIAL_S {
                return Ok(());
            }
        }
        let closed = now();
        self.driver.on_close(closed);
        while self.driver.is_closing() && now().since(closed) < CLOSING_S {
            self.exchange()?;
        }
        self.flush()
    }

    /// Says whether anything came.
    fn exchange(&mut self) -> io::Result<bool> {
        self.flush()?;
        let (received, now) = (self.read()?, now());
        if now.since(std::mem::replace(&mut self.last_read, now)) > BACKLOG_S {
            self.caught_up = now.plus_s(CATCHING_UP_S);
        }
        if let Some(received) = &received {
            let (status, is_shed) = (&self.driver.port.status, self.must_shed(received, now));
            status.dropped(now, received.dropped.saturating_add(is_shed.into()));
            if received.is_foreign {
                status.wrong(now, "datagrams come from another address than `from`; check the sensor's address");
            } else if !is_shed {
                self.driver.on_bytes(&self.buffer[..received.len], received.arrived);
            }
        }
        self.driver.on_tick(now);
        Ok(received.is_some())
    }

    /// Sleeps through data that can wait, and then takes it in one go. The kernel has noted when each part came.
    fn read(&mut self) -> io::Result<Option<Received>> {
        let rest_until = self.driver.can_rest_until();
        if self.last_read < rest_until {
            if let waiting @ Some(_) = self.link.read(self.buffer, Duration::ZERO)? {
                return Ok(waiting);
            }
            sleep_until(rest_until);
        }
        self.link.read(self.buffer, TICK)
    }

    /// Whether data is part of a backlog that would do harm. Other readings are cheap, and keep their true times.
    fn must_shed(&self, received: &Received, now: Stamp) -> bool {
        let port = &self.driver.port;
        match self.spec.address {
            // Old scans would only keep the new ones waiting.
            Address::Udp(_) => port.scans.is_some() && now.since(received.arrived) > BACKLOG_S,
            // Nothing says when these bytes came, so they would pass for new.
            Address::Serial(_) | Address::Tcp(_) => port.is_dated_by_arrival && now < self.caught_up,
            _ => false,
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        let port = &mut self.driver.port;
        if port.baud != self.baud {
            self.baud = port.baud;
            self.link.set_baud(port.baud)?;
        }
        let is_slow = std::mem::take(&mut port.is_slow);
        for piece in port.outgoing.chunks(if is_slow { 1 } else { usize::MAX }) {
            self.link.write(piece)?;
            if is_slow {
                thread::sleep(BYTE_GAP);
            }
        }
        port.outgoing.clear();
        Ok(())
    }
}
