//! Finds an LMS2xx at whatever baud rate it is, sets it up and starts its scans.

use super::telegram::*;
use super::{Lms200Settings, Unit};
use crate::geometry::Stamp;
use crate::sensors::{Fault, Sink};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Step {
    #[default]
    Stop,
    Baud,
    /// Both ends need a moment at the new rate.
    Settle,
    Read,
    Unlock,
    Write,
    Variant,
    Start,
    Streaming,
}

const MODE_CHANGE_S: f64 = 3.0;
const WRITE_S: f64 = 8.0;
const TRIES: u32 = 3;

#[derive(Default)]
pub struct Dialogue {
    step: Step,
    since: Stamp,
    tries: u32,
    /// The rate that was configured, or 0 for a link that has none; and the port's present one.
    wanted_baud: u32,
    baud: u32,
    is_heard: bool,
    configuration: Vec<u8>,
    /// Its memory wears, so a write that does not take is not repeated.
    has_written: bool,
    complaint: Option<&'static str>,
}

impl Dialogue {
    pub fn connect(&mut self, settings: &Lms200Settings, now: Stamp, sink: &mut dyn Sink) {
        *self = Self { wanted_baud: sink.baud(), baud: sink.baud(), has_written: self.has_written, ..Self::default() };
        self.go_to(Step::Stop, settings, now, sink);
    }

    fn go_to(&mut self, step: Step, settings: &Lms200Settings, now: Stamp, sink: &mut dyn Sink) {
        self.tries = if step == self.step { self.tries + 1 } else { 1 };
        (self.step, self.since, self.is_heard) = (step, now, false);
        let mut send = |code: u8, data: &[u8]| sink.send_slowly(&telegram(0, code, data));
        match step {
            Step::Stop => send(MODE, &[STOP]),
            Step::Baud => self.baud_mode().into_iter().for_each(|mode| send(MODE, &[mode])),
            Step::Read => send(READ_CONFIGURATION, &[]),
            Step::Unlock => send(MODE, INSTALLATION),
            Step::Write => send(WRITE_CONFIGURATION, &self.configuration),
            Step::Variant => send(VARIANT, &[settings.span_deg(), 0, (settings.step_deg * 100.0) as u8, 0]),
            Step::Start => send(MODE, &[if settings.partial_scans { STREAM_PARTS } else { STREAM }]),
            Step::Settle | Step::Streaming => {}
        }
    }

    fn baud_mode(&self) -> Option<u8> {
        BAUDS.iter().find(|(baud, _)| *baud == self.wanted_baud).map(|(_, mode)| *mode)
    }

    fn switch_port(&mut self, baud: u32, sink: &mut dyn Sink) {
        if self.wanted_baud != 0 {
            self.baud = baud;
            sink.set_baud(baud);
        }
    }

    /// Whether the configuration has to change for `settings`.
    fn adjust(&mut self, found: &[u8], settings: &Lms200Settings) -> bool {
        self.configuration = found.to_vec();
        let Some(wanted) = self.configuration.get_mut(..=RESTART_AT) else { return false };
        if settings.sync_master && wanted[RESTART_AT] & 0x40 == 0 {
            wanted[RESTART_AT] = MASTER;
        }
        wanted[AVAILABILITY_AT] |= if settings.counters { WITH_COUNTERS } else { 0 };
        wanted[UNIT_AT] = settings.unit.map_or(wanted[UNIT_AT], |unit| u8::from(unit == Unit::Millimetres));
        self.configuration != found
    }

    /// `data` is without the status byte.
    pub fn on_reply(&mut self, code: u8, data: &[u8], settings: &Lms200Settings, now: Stamp, sink: &mut dyn Sink) {
        const NOT_WRITTEN: Option<&str> =
            Some("its configuration could not be written; is its password the factory's?");
        self.is_heard = true;
        self.complaint.into_iter().for_each(|text| sink.fault(Fault::Warning(text)));
        let is_refusal = code == REFUSED;
        let next = match (self.step, code.wrapping_sub(REPLY)) {
            _ if code == POWER_ON => Step::Stop,
            (Step::Start | Step::Streaming, _) if code == SCAN => Step::Streaming,
            (Step::Stop, MODE) if self.baud_mode().is_some() => Step::Baud,
            (Step::Stop, MODE) if self.baud == self.wanted_baud => Step::Read,
            (Step::Baud, MODE) if data == [0] => {
                self.switch_port(self.wanted_baud, sink);
                Step::Settle
            }
            (Step::Stop | Step::Baud, command) if command == MODE || is_refusal => {
                self.complaint =
                    Some("it stays at another baud rate; it takes 9600, 19200, 38400 and, on RS-422, 500000");
                Step::Read
            }
            (Step::Read, READ_CONFIGURATION) => match self.adjust(data, settings) {
                true if !self.has_written => Step::Unlock,
                true => {
                    self.complaint = NOT_WRITTEN;
                    Step::Variant
                }
                false => Step::Variant,
            },
            (Step::Unlock, MODE) if data == [0] => {
                self.has_written = true;
                Step::Write
            }
            (Step::Write, WRITE_CONFIGURATION) if data.first() == Some(&1) => Step::Variant,
            (Step::Unlock | Step::Write, command) if matches!(command, MODE | WRITE_CONFIGURATION) || is_refusal => {
                self.complaint = NOT_WRITTEN;
                Step::Variant
            }
            (Step::Variant, command) if command == VARIANT || is_refusal => {
                if is_refusal || data.first() != Some(&1) {
                    self.complaint = Some("it refused device.step_deg, and scans as it did before");
                }
                Step::Start
            }
            _ => return,
        };
        self.go_to(next, settings, now, sink);
        self.tries = 1;
    }

    pub fn on_tick(&mut self, settings: &Lms200Settings, now: Stamp, sink: &mut dyn Sink) {
        // It finishes the scan that it is sending before it answers.
        let scan_s = 10.0 * LONGEST as f64 / f64::from(self.baud.max(9600));
        let patience_s = match self.step {
            Step::Stop if !self.is_heard => 0.25 + scan_s,
            Step::Settle => 0.05,
            Step::Write => WRITE_S,
            Step::Streaming => 1.0 + 2.0 * scan_s,
            _ => MODE_CHANGE_S,
        };
        if now.since(self.since) <= patience_s {
            return;
        }
        let next = match self.step {
            Step::Settle => Step::Read,
            Step::Stop if !self.is_heard => {
                let place = BAUDS.iter().position(|(baud, _)| *baud == self.baud).map_or(0, |place| place + 1);
                self.switch_port(BAUDS[place % BAUDS.len()].0, sink);
                Step::Stop
            }
            Step::Write | Step::Streaming | Step::Baud => Step::Stop,
            step if self.tries < TRIES => step,
            _ => Step::Stop,
        };
        self.go_to(next, settings, now, sink);
    }
}
