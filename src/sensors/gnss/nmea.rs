//! NMEA 0183. Sentences with one time of day make one fix.

use ::nmea::sentences::rmc::RmcStatusOfFix;
use ::nmea::sentences::{self as parse, FixType, RmcData};
use ::nmea::{NmeaSentence, ParseResult, SentenceType};
use chrono::{NaiveDate, NaiveTime, Timelike};

use super::NO_FIX;
use crate::geometry::{Geodetic, NS_PER_S, Stamp, Vec3};
use crate::sensors::framing::Start;
use crate::sensors::{Attitude, DeviceTime, Fault, FixQuality, GnssFix, Heading, Reading, Sink, axes};

const LONGEST_SENTENCE: usize = 1024;
const DAY_NS: i64 = 86_400 * NS_PER_S;
const KNOT_MPS: f64 = 1852.0 / 3600.0;

pub fn checksum(body: &[u8]) -> u8 {
    body.iter().fold(0, |sum, byte| sum ^ byte)
}

/// For bytes that begin with `$`. The frame ends with the checksum, since line ends are not always sent.
pub fn find(bytes: &[u8]) -> Start {
    match bytes[1..].iter().position(|byte| matches!(byte, b'*' | b'$' | ..b' ' | 0x7F..)) {
        Some(len) if bytes[1 + len] == b'*' => Start::checked(bytes, len + 4, |frame| {
            let stated = str::from_utf8(&frame[len + 2..]).ok().and_then(|hex| u8::from_str_radix(hex, 16).ok());
            (4..LONGEST_SENTENCE).contains(&len) && stated == Some(checksum(&frame[1..=len]))
        }),
        None if bytes.len() < LONGEST_SENTENCE => Start::Partial,
        _ => Start::Garbage,
    }
}

fn time_of_day_ns(time: NaiveTime) -> i64 {
    i64::from(time.num_seconds_from_midnight()) * NS_PER_S + i64::from(time.nanosecond())
}

fn midnight_ns(date: NaiveDate) -> Option<i64> {
    date.and_time(NaiveTime::MIN).and_utc().timestamp_nanos_opt()
}

fn finite(number: Option<f32>) -> Option<f64> {
    number.map(f64::from).filter(|number| number.is_finite())
}

fn velocity_mps(knots: Option<f32>, course_deg: Option<f32>) -> Option<[f64; 2]> {
    let speed_mps = finite(knots)? * KNOT_MPS;
    // Receivers leave the course out when they stand still.
    finite(course_deg)
        .map(|course_deg| axes::along_course(speed_mps, course_deg))
        .or((speed_mps < 0.05).then_some([0.0; 2]))
}

fn position(kind: FixType, lat_deg: Option<f64>, lon_deg: Option<f64>) -> Option<GnssFix> {
    let quality = match kind {
        FixType::Gps | FixType::Pps | FixType::Simulation => FixQuality::Single,
        FixType::DGps => FixQuality::Differential,
        FixType::FloatRtk => FixQuality::RtkFloat,
        FixType::Rtk => FixQuality::RtkFixed,
        FixType::Estimated | FixType::Manual => FixQuality::DeadReckoning,
        FixType::Invalid => return None,
    };
    let (lat_deg, lon_deg) = lat_deg.zip(lon_deg).filter(|&place| place != (0.0, 0.0))?;
    Geodetic { lat_deg, lon_deg, height_m: 0.0 }.is_plausible().then(|| GnssFix {
        quality,
        lat_deg,
        lon_deg,
        ..GnssFix::default()
    })
}

fn rmc_fix(rmc: &RmcData, kind: FixType) -> Option<GnssFix> {
    let fix = position(kind, rmc.lat, rmc.lon).filter(|_| rmc.status_of_fix != RmcStatusOfFix::Invalid)?;
    Some(GnssFix { velocity_mps: velocity_mps(rmc.speed_over_ground, rmc.true_course), ..fix })
}

fn detailed(fix: GnssFix, [sea_m, geoid_m, hdop]: [Option<f32>; 3], satellites: Option<u32>) -> GnssFix {
    GnssFix {
        // Some receivers claim a fix while they coast.
        quality: if satellites == Some(0) { FixQuality::DeadReckoning } else { fix.quality },
        height_m: finite(sea_m).zip(finite(geoid_m)).map(|(sea_m, geoid_m)| sea_m + geoid_m),
        sea_height_m: finite(sea_m),
        hdop: finite(hdop),
        satellites: satellites.map(|count| count.min(255) as u8),
        ..fix
    }
}

/// The UTC and the fix of one RMC sentence.
pub fn dated_fix(sentence: &[u8]) -> Option<(i64, GnssFix)> {
    let Ok(ParseResult::RMC(rmc)) = ::nmea::parse_bytes(sentence) else { return None };
    Some((midnight_ns(rmc.fix_date?)? + time_of_day_ns(rmc.fix_time?), rmc_fix(&rmc, FixType::Gps)?))
}

/// What the sentences of one time of day have said.
#[derive(Default)]
struct Epoch {
    /// From GGA or GNS; and from RMC or GLL, which say less.
    full_fix: Option<GnssFix>,
    bare_fix: Option<GnssFix>,
    velocity_mps: Option<[f64; 2]>,
    sigma_m: Option<Vec3>,
}

#[derive(Default)]
pub struct Sentences {
    /// The start of the present day, counted from the Unix epoch once a date has been seen.
    midnight_ns: i64,
    is_dated: bool,
    time_of_day_ns: Option<i64>,
    epoch: Epoch,
    /// A sentence's fields in the form that the parser insists on.
    tidied: String,
}

impl Sentences {
    pub fn has_begun(&self) -> bool {
        !self.tidied.is_empty()
    }

    fn time(&self) -> Option<DeviceTime> {
        let ns = self.midnight_ns.saturating_add(self.time_of_day_ns?);
        Some(if self.is_dated { DeviceTime::Utc(ns) } else { DeviceTime::Counter(ns) })
    }

    pub fn discard(&mut self) {
        self.epoch = Epoch::default();
    }

    pub fn flush(&mut self, sink: &mut dyn Sink) {
        let Some((time, fix)) = self.time().zip(self.epoch.full_fix.or(self.epoch.bare_fix)) else { return };
        let Epoch { velocity_mps, sigma_m, .. } = std::mem::take(&mut self.epoch);
        sink.reading(time, Reading::Gnss(GnssFix { velocity_mps, sigma_m, ..fix }));
    }

    fn enter_epoch(&mut self, time: Option<NaiveTime>, date: Option<NaiveDate>, sink: &mut dyn Sink) {
        let Some(new_ns) = time.map(time_of_day_ns) else { return };
        let is_new = Some(new_ns) != self.time_of_day_ns;
        if is_new {
            self.flush(sink);
            self.discard();
            // The nearest day, so that a late sentence from before midnight does not land a day ahead.
            let back_ns = self.time_of_day_ns.replace(new_ns).map_or(0, |old_ns| old_ns - new_ns);
            self.midnight_ns = self.midnight_ns.saturating_add((back_ns + DAY_NS / 2).div_euclid(DAY_NS) * DAY_NS);
        }
        if let Some((undated, midnight_ns)) = self.time().zip(date.and_then(midnight_ns)) {
            if !self.is_dated {
                sink.utc(undated, midnight_ns.saturating_add(new_ns));
            }
            (self.midnight_ns, self.is_dated) = (midnight_ns, true);
        }
        self.time().filter(|_| is_new).into_iter().for_each(|time| sink.clock(time));
    }

    /// Takes a frame that [`find`] has passed.
    pub fn on_sentence(&mut self, frame: &[u8], now: Stamp, sink: &mut dyn Sink) {
        let text = str::from_utf8(&frame[1..frame.len() - 3]).ok().and_then(|text| text.split_once(','));
        let Some((address, data)) = text else { return };
        let kind = if address.starts_with('P') { address } else { address.get(2..).unwrap_or_default() };
        let mut tidied = std::mem::take(&mut self.tidied);
        tidy(kind, data, &mut tidied);
        if self.read(kind, data, &tidied, now, sink).is_none() {
            sink.fault(Fault::Wrong("a sentence has a good checksum but fields that cannot be read"));
        }
        self.tidied = tidied;
    }

    fn read(&mut self, kind: &str, data: &str, tidied: &str, now: Stamp, sink: &mut dyn Sink) -> Option<()> {
        let sentence = |message_id| NmeaSentence { talker_id: "GN", message_id, data: tidied, checksum: 0 };
        let field = |index: usize| data.split(',').nth(index).unwrap_or_default();
        let number = |index: usize| field(index).parse().ok().filter(|number: &f64| number.is_finite());
        match kind {
            "GGA" => {
                let gga = parse::parse_gga(sentence(SentenceType::GGA)).ok()?;
                self.enter_epoch(gga.fix_time, None, sink);
                match position(gga.fix_type?, gga.latitude, gga.longitude).filter(|_| gga.fix_time.is_some()) {
                    Some(fix) => {
                        let details = [gga.altitude, gga.geoid_separation, gga.hdop];
                        self.epoch.full_fix = Some(detailed(fix, details, gga.fix_satellites));
                    }
                    None => sink.fault(NO_FIX),
                }
            }
            // Those for single constellations, which may follow, have no position.
            "GNS" if !field(1).is_empty() => {
                let gns = parse::parse_gns(sentence(SentenceType::GNS)).ok()?;
                self.enter_epoch(gns.fix_time, None, sink);
                let fix = position(fix_type(field(5)), gns.lat, gns.lon);
                let details = [gns.alt, gns.geoid_separation, gns.hdop];
                self.epoch.full_fix =
                    self.epoch.full_fix.or(fix.map(|fix| detailed(fix, details, Some(gns.nsattelites.into()))));
            }
            "RMC" => {
                let rmc = parse::parse_rmc(sentence(SentenceType::RMC)).ok()?;
                let fix = rmc_fix(&rmc, fix_type(field(11))).filter(|_| rmc.fix_time.is_some());
                // Without a fix, the date may be anything.
                self.enter_epoch(rmc.fix_time, fix.and(rmc.fix_date), sink);
                match fix {
                    Some(fix) => (self.epoch.bare_fix, self.epoch.velocity_mps) = (Some(fix), fix.velocity_mps),
                    None => sink.fault(NO_FIX),
                }
            }
            "GLL" if field(5) == "A" => {
                let gll = parse::parse_gll(sentence(SentenceType::GLL)).ok()?;
                self.enter_epoch(gll.fix_time, None, sink);
                self.epoch.bare_fix = self.epoch.bare_fix.or(position(fix_type(field(6)), gll.latitude, gll.longitude));
            }
            "VTG" if field(8) != "N" => {
                let vtg = parse::parse_vtg(sentence(SentenceType::VTG)).ok()?;
                self.epoch.velocity_mps =
                    self.epoch.velocity_mps.or(velocity_mps(vtg.speed_over_ground, vtg.true_course));
            }
            "GST" => {
                let gst = parse::parse_gst(sentence(SentenceType::GST)).ok()?;
                self.enter_epoch(gst.time, None, sink);
                if let [Some(east), Some(north), Some(up)] = [gst.long_sd, gst.lat_sd, gst.alt_sd].map(finite) {
                    self.epoch.sigma_m = Some(Vec3::new(east, north, up)).filter(|sigma_m| sigma_m.min() > 0.0);
                }
            }
            "ZDA" => {
                let zda = parse::parse_zda(sentence(SentenceType::ZDA)).ok()?;
                self.enter_epoch(zda.utc_time, zda.utc_date(), sink);
            }
            "HDT" | "THS" if !matches!(field(1), "V" | "M" | "S") => {
                if let Some(heading_deg) = number(0) {
                    let heading = Heading { yaw_rad: axes::yaw_rad(heading_deg), sigma_rad: None };
                    sink.reading(self.time().unwrap_or(DeviceTime::Host(now)), Reading::Heading(heading));
                }
            }
            "PASHR" if field(2) == "T" => {
                self.enter_epoch(NaiveTime::parse_from_str(field(0), "%H%M%S%.f").ok(), None, sink);
                let radians = |indices: [usize; 3]| match indices.map(number) {
                    [Some(roll), Some(pitch), Some(heading)] => Some([roll, pitch, heading].map(f64::to_radians)),
                    _ => None,
                };
                if let Some((time, angles)) = self.time().zip(radians([3, 4, 1])) {
                    let sigma_rad = radians([6, 7, 8]).map(Vec3::from);
                    sink.reading(
                        time,
                        Reading::Attitude(Attitude { enu_from_sensor: axes::attitude(angles), sigma_rad }),
                    );
                }
            }
            _ => {}
        }
        Some(())
    }
}

/// The best of some mode letters, of which GNS has one for each constellation. Old receivers give none.
fn fix_type(modes: &str) -> FixType {
    let known = [('R', FixType::Rtk), ('F', FixType::FloatRtk), ('D', FixType::DGps), ('P', FixType::Gps)];
    let plain = [('A', FixType::Gps), ('E', FixType::Estimated), ('M', FixType::Manual), ('N', FixType::Invalid)];
    known.into_iter().chain(plain).find(|(letter, _)| modes.contains(*letter)).map_or(FixType::Gps, |(_, kind)| kind)
}

/// The parser refuses a whole sentence for a missing last field, or for an odd one that we have no use for.
fn tidy(kind: &str, data: &str, tidied: &mut String) {
    tidied.clear();
    for (index, field) in data.split(',').enumerate() {
        tidied.push_str(match (kind, index, field) {
            ("GGA", 5, "9") => "2",
            ("GGA", 5, "") | ("GNS", 6, "") => "0",
            ("GNS", 5, _) => "A",
            ("GLL", 5, "A") => "A,A",
            ("RMC", 1, "") => "V",
            ("RMC", 9.., _) | ("GNS", 10.., _) | ("GLL", 6.., _) | ("ZDA", 4.., _) => "",
            _ => field,
        });
        tidied.push(',');
    }
    tidied.push_str(",,,,");
}
