//! NMEA 0183 receivers. Sentences with one time of day make one fix.

use ::nmea::ParseResult;
use ::nmea::sentences::rmc::RmcStatusOfFix;
use ::nmea::sentences::{FixType, RmcData};
use chrono::{NaiveTime, Timelike};

use super::{
    Codec, Device, DeviceTime, Family, Fault, FixQuality, GnssFix, Heading, NoSettings, Reading, Sink, describe,
};
use crate::geometry::{NS_PER_S, Stamp, Vec3};

pub const DEVICE: Device = Device {
    kind: "nmea",
    family: Family::Navigation,
    link: "/dev/ttyACM0",
    side_port: None,
    baud: 115_200,
    silence_s: 2.5,
    settings: describe::<NoSettings>,
    build: |_| Ok(Box::new(Nmea::default())),
};

const LONGEST_SENTENCE: usize = 256;
const DAY_NS: i64 = 86_400 * NS_PER_S;
const KNOT_MPS: f64 = 1852.0 / 3600.0;
/// A pause this long ends an epoch's burst of sentences.
const BURST_GAP_S: f64 = 0.02;

#[derive(Default)]
struct Nmea {
    line: Vec<u8>,
    last_byte: Stamp,
    /// The start of the present day, counted from the Unix epoch once a date has been seen.
    midnight_ns: i64,
    is_dated: bool,
    time_of_day_ns: Option<i64>,
    fix: Option<GnssFix>,
    sigma_m: Option<Vec3>,
}

fn time_of_day_ns(time: NaiveTime) -> i64 {
    i64::from(time.num_seconds_from_midnight()) * NS_PER_S + i64::from(time.nanosecond())
}

fn rmc_fix(rmc: &RmcData) -> Option<(i64, GnssFix)> {
    if rmc.status_of_fix == RmcStatusOfFix::Invalid {
        return None;
    }
    let velocity_mps = rmc.speed_over_ground.zip(rmc.true_course).map(|(knots, course_deg)| {
        let (east, north) = f64::from(course_deg).to_radians().sin_cos();
        [east, north].map(|part| part * f64::from(knots) * KNOT_MPS)
    });
    let fix = GnssFix {
        quality: FixQuality::Single,
        lat_deg: rmc.lat?,
        lon_deg: rmc.lon?,
        velocity_mps,
        ..GnssFix::default()
    };
    Some((rmc.fix_date?.and_time(rmc.fix_time?).and_utc().timestamp_nanos_opt()?, fix))
}

/// The UTC and the fix of one RMC sentence.
pub(super) fn dated_fix(sentence: &[u8]) -> Option<(i64, GnssFix)> {
    match ::nmea::parse_bytes(sentence) {
        Ok(ParseResult::RMC(rmc)) => rmc_fix(&rmc),
        _ => None,
    }
}

impl Nmea {
    fn time(&self) -> Option<DeviceTime> {
        let ns = self.midnight_ns + self.time_of_day_ns?;
        Some(if self.is_dated { DeviceTime::Utc(ns) } else { DeviceTime::Counter(ns) })
    }

    fn flush(&mut self, sink: &mut dyn Sink) {
        if let Some((time, fix)) = self.time().zip(self.fix.take()) {
            sink.reading(time, Reading::Gnss(GnssFix { sigma_m: self.sigma_m.take(), ..fix }));
        }
    }

    fn enter_epoch(&mut self, time: Option<NaiveTime>, sink: &mut dyn Sink) {
        let Some(new_ns) = time.map(time_of_day_ns).filter(|&ns| Some(ns) != self.time_of_day_ns) else { return };
        self.flush(sink);
        if self.time_of_day_ns.replace(new_ns).is_some_and(|old_ns| old_ns - new_ns > DAY_NS / 2) {
            self.midnight_ns += DAY_NS;
        }
        self.time().into_iter().for_each(|time| sink.clock(time));
    }

    fn on_sentence(&mut self, sentence: ParseResult, now: Stamp, sink: &mut dyn Sink) {
        match sentence {
            ParseResult::GGA(gga) => {
                self.enter_epoch(gga.fix_time, sink);
                let quality = match gga.fix_type {
                    Some(FixType::Gps | FixType::Pps) => FixQuality::Single,
                    Some(FixType::DGps) => FixQuality::Differential,
                    Some(FixType::FloatRtk) => FixQuality::RtkFloat,
                    Some(FixType::Rtk) => FixQuality::RtkFixed,
                    Some(FixType::Estimated) => FixQuality::DeadReckoning,
                    _ => return sink.fault(Fault::Warning("no fix; check the antenna and its view of the sky")),
                };
                let Some((lat_deg, lon_deg)) = gga.latitude.zip(gga.longitude) else { return };
                self.fix = Some(GnssFix {
                    quality,
                    lat_deg,
                    lon_deg,
                    height_m: gga
                        .altitude
                        .zip(gga.geoid_separation)
                        .map(|(sea, geoid)| f64::from(sea) + f64::from(geoid)),
                    hdop: gga.hdop.map(f64::from),
                    satellites: gga.fix_satellites.map(|count| count.min(255) as u8),
                    ..self.fix.unwrap_or_default()
                });
            }
            ParseResult::RMC(rmc) => {
                self.enter_epoch(rmc.fix_time, sink);
                if let Some((utc_ns, fix)) = rmc_fix(&rmc) {
                    (self.midnight_ns, self.is_dated) = (utc_ns - utc_ns.rem_euclid(DAY_NS), true);
                    self.fix = Some(GnssFix { velocity_mps: fix.velocity_mps, ..self.fix.unwrap_or(fix) });
                }
            }
            ParseResult::GST(gst) => {
                self.enter_epoch(gst.time, sink);
                if let (Some(east), Some(north), Some(up)) = (gst.long_sd, gst.lat_sd, gst.alt_sd) {
                    self.sigma_m = Some(Vec3::new(east.into(), north.into(), up.into()));
                }
            }
            ParseResult::HDT(hdt) => {
                if let Some(heading_deg) = hdt.heading {
                    let heading = Heading { yaw_rad: (90.0 - f64::from(heading_deg)).to_radians(), sigma_rad: None };
                    sink.reading(self.time().unwrap_or(DeviceTime::Host(now)), Reading::Heading(heading));
                }
            }
            _ => {}
        }
    }
}

impl Codec for Nmea {
    fn on_connect(&mut self, _now: Stamp, _sink: &mut dyn Sink) {
        *self = Self { line: Vec::with_capacity(LONGEST_SENTENCE), ..Self::default() };
    }

    fn on_bytes(&mut self, bytes: &[u8], now: Stamp, sink: &mut dyn Sink) {
        const GARBLED: Fault = Fault::Wrong("garbled sentences; check the baud rate");
        self.last_byte = now;
        for &byte in bytes {
            if byte == b'$' || self.line.len() == LONGEST_SENTENCE {
                if !self.line.trim_ascii().is_empty() {
                    sink.fault(GARBLED);
                }
                self.line.clear();
            }
            self.line.push(byte);
            if let [b'$', .., b'*', _, _] = self.line[..] {
                match ::nmea::parse_bytes(&self.line) {
                    Ok(sentence) => self.on_sentence(sentence, now, sink),
                    Err(::nmea::Error::ChecksumMismatch { .. }) => sink.fault(GARBLED),
                    Err(_) => {}
                }
                self.line.clear();
            }
        }
    }

    fn on_tick(&mut self, now: Stamp, sink: &mut dyn Sink) {
        if now.since(self.last_byte) > BURST_GAP_S {
            self.flush(sink);
        }
    }

    fn on_close(&mut self, _now: Stamp, sink: &mut dyn Sink) {
        self.flush(sink);
    }
}
