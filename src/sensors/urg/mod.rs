//! The Hokuyo URG-04LX, and other lasers that speak SCIP 2.0.

pub mod scip;

use std::f32::consts::TAU;

use self::scip::{Request, checked, decimal, lines, number};
use super::framing::{Protocol, Start, framed};
use super::scan::REPEATED_SCAN;
use super::timing::Unwrapped;
use super::{Device, DeviceTime, Expected, Family, Fault, Scan, Sink, describe, read_settings};
use crate::geometry::{Point, Stamp};
use crate::setting::settings;

settings! {
    /// A Hokuyo laser. Its geometry is read from it.
    pub struct UrgSettings {
        /// Ask for intensities too. A URG-04LX is never asked, because that hangs it.
        intensity: bool = false;
    }
}

pub const DEVICE: Device = Device {
    kind: "urg",
    family: Family::Lidar,
    link: "/dev/ttyACM0",
    side_port: None,
    baud: 115_200,
    silence_s: 1.0,
    settings: describe::<UrgSettings>,
    build: |section| Ok(framed(Urg { settings: read_settings(section)?, ..Urg::default() })),
};

/// Of its RS-232 port, at power-on.
const FIRST_BAUD: u32 = 19_200;
const REPLY_S: f64 = 0.4;
const RESTART_S: f64 = 2.5;

/// The values of these keys in the reply to `PP`, in this order.
const KEYS: [&[u8]; 7] = [b"DMIN:", b"DMAX:", b"ARES:", b"AMIN:", b"AMAX:", b"AFRT:", b"SCAN:"];
type Geometry = [u32; 7];
/// For recordings that do not begin with that reply: the URG-04LX, and the units with 1081 steps.
const USUAL: [Geometry; 2] = [[20, 5600, 1024, 44, 725, 384, 600], [23, 60_000, 1440, 0, 1080, 540, 2400]];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Step {
    /// It may still be streaming from an earlier run.
    #[default]
    Quit,
    Upgrade,
    Geometry,
    Baud,
    Laser,
    Stream,
}

#[derive(Default)]
struct Urg {
    settings: UrgSettings,
    step: Step,
    since: Stamp,
    wanted_baud: u32,
    geometry: Option<Geometry>,
    lacks_intensity: bool,
    milliseconds: Unwrapped<24>,
    last_ms: Option<i64>,
    /// A scan's lines, joined.
    characters: Vec<u8>,
    scan: Scan,
}

fn geometry(reply: &[u8]) -> Option<Geometry> {
    let mut geometry = [0; 7];
    for (value, key) in geometry.iter_mut().zip(KEYS) {
        let [ref text @ .., b';', check] = *lines(reply).find(|line| line.starts_with(key))? else { return None };
        let is_intact =
            [0, b';'].iter().any(|&extra| scip::check_character(&[scip::check_character(text) - 0x30, extra]) == check);
        *value = decimal(&text[key.len()..]).filter(|_| is_intact)?;
    }
    let [_, _, steps, first, last, _, rpm] = geometry;
    (first < last && last <= steps.min(9999) && rpm >= 60).then_some(geometry)
}

impl Urg {
    fn go_to(&mut self, step: Step, now: Stamp, sink: &mut dyn Sink) {
        (self.step, self.since) = (step, now);
        let [_, _, _, first, last, ..] = self.geometry.unwrap_or(USUAL[0]);
        let command = match step {
            Step::Quit => "QT".into(),
            Step::Upgrade => "SCIP2.0".into(),
            Step::Geometry => "PP".into(),
            Step::Baud => format!("SS{:06}", self.wanted_baud),
            Step::Laser => "BM".into(),
            Step::Stream if self.settings.intensity && !self.lacks_intensity => format!("ME{first:04}{last:04}01000"),
            Step::Stream => format!("MD{first:04}{last:04}01000"),
        };
        sink.send((command + "\n").as_bytes());
    }

    fn on_scan(&mut self, request: Request, reply: &[u8], sink: &mut dyn Sink) -> Result<(), Fault> {
        const CUT: Fault = Fault::Wrong("scans with values missing; check the cable");
        let usual = USUAL.into_iter().find(|usual| request.last_step <= usual[5] * 2);
        let [least_mm, most_mm, steps, _, _, front, rpm] =
            self.geometry.or(usual).ok_or(Fault::Wrong("scans of a model whose reply to PP has not been seen"))?;
        let mut data = lines(reply).skip(2).filter_map(checked);
        let stamp = data.next().filter(|stamp| stamp.len() == 4).ok_or(CUT)?;
        self.characters.clear();
        data.for_each(|line| self.characters.extend_from_slice(line));
        let width = request.range_characters + 3 * usize::from(request.has_intensity);
        let extra_echoes = self.characters.iter().filter(|&&character| character == b'&').count();
        let values = ((request.last_step - request.first_step) / request.cluster + 1) as usize;
        if self.characters.len() != values * width + extra_echoes * (width + 1) {
            return Err(CUT);
        }
        let milliseconds = self.milliseconds.advance(number(stamp));
        if self.last_ms.replace(milliseconds) == Some(milliseconds) {
            return Err(REPEATED_SCAN);
        }
        let (time, step_s) = (DeviceTime::Counter(milliseconds * 1_000_000), 60.0 / rpm as f32 / steps as f32);
        self.scan.begin((request.last_step - request.first_step) as f32 * step_s);
        let (mut rest, mut step) = (&self.characters[..], request.first_step);
        while let Some((value, after)) = rest.split_at_checked(width) {
            let (range, intensity) = value.split_at(request.range_characters);
            // Two characters cannot say more than 4095, which so stands for anything farther.
            if (least_mm.max(1)..=most_mm).contains(&number(range)) && range != b"oo" {
                let middle = (step + request.last_step.min(step + request.cluster - 1)) as f32 / 2.0;
                let (left, ahead) = ((middle - front as f32) * TAU / steps as f32).sin_cos();
                let (range_m, t_s) = (number(range) as f32 / 1e3, (middle - request.first_step as f32) * step_s);
                let intensity = (number(intensity) / 32).min(255) as u8;
                self.scan.add(
                    Point { xyz: [range_m * ahead, range_m * left, 0.0], t_s, intensity, ring: 0 },
                    time,
                    sink,
                );
            }
            (rest, step) = after.strip_prefix(b"&").map_or((after, step + request.cluster), |echo| (echo, step));
        }
        self.scan.end(time, sink);
        Ok(())
    }

    fn on_scan_reply(&mut self, request: Request, status: &[u8], reply: &[u8], now: Stamp, sink: &mut dyn Sink) {
        let is_stream = self.step == Step::Stream;
        let fault = match decimal(status) {
            Some(0 | 99) if lines(reply).nth(2).is_some() => {
                if self.settings.intensity && self.lacks_intensity {
                    sink.fault(Fault::Warning("this model gives no intensities; set device.intensity to false"));
                }
                self.on_scan(request, reply, sink).err()
            }
            Some(0 | 98) => None,
            Some(21..=49) => Some(Fault::Warning("it has paused to check itself")),
            Some(50..=97) => return sink.fault(Fault::Warning("it reports a hardware fault; power-cycle it")),
            _ if request.has_intensity && is_stream => {
                self.lacks_intensity = true;
                return self.go_to(Step::Stream, now, sink);
            }
            _ => return sink.fault(Fault::Warning("it refused to scan; power-cycle it")),
        };
        fault.into_iter().for_each(|fault| sink.fault(fault));
        if is_stream {
            self.since = now;
        }
    }
}

impl Protocol for Urg {
    const LONGEST: usize = 32_768;
    const GARBAGE: &'static str = "bytes that are not SCIP 2.0 replies; check the port and the baud rate";

    fn find(&mut self, bytes: &[u8]) -> Start {
        scip::find(bytes)
    }

    fn on_frame(&mut self, reply: &[u8], now: Stamp, sink: &mut dyn Sink) {
        let status = lines(reply).nth(1).and_then(|line| line.get(..2)).unwrap_or_default();
        if let Some(request) = Request::read(reply) {
            return self.on_scan_reply(request, status, reply, now, sink);
        }
        if let Some(geometry) = geometry(reply) {
            self.geometry = Some(geometry);
            self.lacks_intensity |= reply.windows(5).any(|text| text == b"-04LX");
        }
        let next = match (self.step, &reply[..2]) {
            (Step::Quit, b"QT") => Step::Upgrade,
            (Step::Upgrade, b"SC") => Step::Geometry,
            (Step::Geometry, b"PP") if geometry(reply).is_none() => return,
            (Step::Geometry, b"PP") if sink.baud() != self.wanted_baud => Step::Baud,
            (Step::Geometry, b"PP") => Step::Laser,
            (Step::Baud, b"SS") => {
                // Over USB it answers that it has no such port, and the rate is of no account.
                if !matches!(status, b"01" | b"02") {
                    sink.set_baud(self.wanted_baud);
                }
                Step::Laser
            }
            (Step::Laser, b"BM") if status == b"01" => return sink.fault(Fault::Warning("its laser has failed")),
            (Step::Laser, b"BM") => Step::Stream,
            _ => return,
        };
        self.go_to(next, now, sink);
    }

    fn on_connect(&mut self, now: Stamp, sink: &mut dyn Sink) {
        *self = Self { settings: self.settings.clone(), wanted_baud: sink.baud(), ..Self::default() };
        self.go_to(Step::Quit, now, sink);
    }

    fn on_tick(&mut self, now: Stamp, sink: &mut dyn Sink) {
        if now.since(self.since) <= if self.step == Step::Stream { RESTART_S } else { REPLY_S } {
            return;
        }
        let next = match self.step {
            // A unit that is still in SCIP 1.1 need not answer these.
            Step::Quit => Step::Upgrade,
            Step::Upgrade => Step::Geometry,
            Step::Geometry if self.wanted_baud != 0 => {
                sink.set_baud(if sink.baud() == FIRST_BAUD { self.wanted_baud } else { FIRST_BAUD });
                Step::Quit
            }
            _ => Step::Quit,
        };
        self.go_to(next, now, sink);
    }

    fn on_close(&mut self, _now: Stamp, sink: &mut dyn Sink) {
        sink.send(b"QT\n");
    }

    fn expected(&self) -> Expected {
        Expected::at(f64::from(self.geometry.unwrap_or(USUAL[0])[6]) / 60.0)
    }
}
