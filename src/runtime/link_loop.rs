//! A driver's thread: keeps its link open, and carries bytes between that and the codec.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use super::driver::Driver;
use crate::system::{Address, Link, LinkSpec, now};

const TICK: Duration = Duration::from_millis(10);
const REOPEN_AFTER: Duration = Duration::from_millis(250);
/// The gap after each byte, for a device that asks for one.
const BYTE_GAP: Duration = Duration::from_micros(100);
/// A device that has lost power does not close its connection, so a silent one is dialled again.
const REDIAL_S: f64 = 5.0;
/// How long a device has to acknowledge that it is stopped.
const CLOSING_S: f64 = 0.6;

pub fn run_driver(driver: &mut Driver, spec: &LinkSpec, stop: &AtomicBool) {
    let mut buffer = vec![0; 1 << 16];
    while !stop.load(Ordering::Relaxed) {
        driver.pulse.beat(now());
        let served = spec.open().and_then(|link| {
            let mut session = Session { driver, link, spec, baud: spec.baud, buffer: &mut buffer };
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
        let received = self.link.read(self.buffer, TICK)?;
        if let Some(received) = &received {
            let status = &self.driver.port.status;
            status.dropped(received.arrived, received.dropped);
            if received.is_foreign {
                status.wrong(
                    received.arrived,
                    "datagrams come from another address than `from`; check the sensor's address",
                );
            } else {
                self.driver.on_bytes(&self.buffer[..received.len], received.arrived);
            }
        }
        self.driver.on_tick(now());
        Ok(received.is_some())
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
