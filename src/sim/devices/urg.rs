//! A URG-04LX on RS-232 that starts in SCIP 1.1, with its clock about to wrap.

use super::Placement;
use super::line::{Every, Line, Talker};
use crate::sensors::urg::scip::{Request, check_character};

const TURN_S: f64 = 0.1;
const STEPS: f64 = 1024.0;
const RANGE_SIGMA_M: f64 = 0.008;
const REPLY_S: f64 = 0.003;
const FIRST_MS: u32 = (1 << 24) - 3000;
const GEOMETRY: [&str; 8] =
    ["MODL:URG-04LX", "DMIN:20", "DMAX:5600", "ARES:1024", "AMIN:44", "AMAX:725", "AFRT:384", "SCAN:600"];

pub struct Urg {
    placement: Placement,
    line: Line,
    is_upgraded: bool,
    is_hung: bool,
    /// The command that it is streaming for.
    echo: String,
    /// The times of the last step of each scan.
    scans: Every,
}

impl Urg {
    pub fn new(placement: Placement) -> Self {
        let mut line = Line::default();
        line.baud = 19_200;
        Self { placement, line, is_upgraded: false, is_hung: false, echo: String::new(), scans: Every::NEVER }
    }
}

fn sealed(text: &[u8]) -> Vec<u8> {
    [text, &[check_character(text), b'\n']].concat()
}

fn reply(echo: &str, status: &str, data: &[u8]) -> Vec<u8> {
    [echo.as_bytes(), b"\n", &sealed(status.as_bytes()), data, b"\n"].concat()
}

fn encoded(value: u32, characters: usize) -> impl Iterator<Item = u8> {
    (0..characters).rev().map(move |place| (value >> (6 * place) & 0x3F) as u8 + 0x30)
}

impl Talker for Urg {
    fn line(&mut self) -> &mut Line {
        &mut self.line
    }

    fn next_s(&self) -> f64 {
        self.scans.next_s
    }

    fn measure(&mut self) {
        let end_s = self.scans.take();
        let Some(Request { first_step, last_step, cluster, .. }) = Request::read(self.echo.as_bytes()) else { return };
        let (sensed_s, clock_s) = (self.placement.sensed_s(end_s), self.placement.clock_s(end_s));
        let before_end_s = |step: u32| f64::from(last_step - step) * TURN_S / STEPS;
        let time_s = |step: u32| sensed_s - before_end_s(step);
        let mut characters = Vec::new();
        for step in (first_step..=last_step).step_by(cluster as usize) {
            let (pose, angle_deg) =
                (self.placement.world_from_sensor(time_s(step)), (f64::from(step) - 384.0) * 360.0 / STEPS);
            let range_m = self.placement.range_m(&pose, [angle_deg, 0.0], 5.55, RANGE_SIGMA_M, time_s(step));
            characters.extend(encoded(range_m.map_or(0, |range_m| (range_m * 1e3).round() as u32), 3));
        }
        let stamp: Vec<_> = encoded(FIRST_MS + ((clock_s - before_end_s(first_step)) * 1e3) as u32, 4).collect();
        let data: Vec<_> = [&stamp[..]].into_iter().chain(characters.chunks(64)).flat_map(sealed).collect();
        let arrival_s = end_s + self.placement.usb_delay_s();
        self.line.send(arrival_s, reply(&self.echo, "99", &data));
    }

    fn on_bytes(&mut self, bytes: &[u8], t_s: f64) {
        for command in self.line.lines(bytes) {
            let request = Request::read(command.as_bytes());
            let (status, data) = match command.as_str() {
                _ if self.is_hung => continue,
                "SCIP2.0" => (if std::mem::replace(&mut self.is_upgraded, true) { "0E" } else { "00" }, Vec::new()),
                _ if !self.is_upgraded => continue,
                "QT" => {
                    self.scans = Every::NEVER;
                    ("00", Vec::new())
                }
                "BM" | "SS019200" | "SS057600" | "SS115200" | "SS250000" | "SS500000" | "SS750000" => {
                    ("00", Vec::new())
                }
                "PP" => (
                    "00",
                    GEOMETRY
                        .map(|text| [text.as_bytes(), &[b';', check_character(text.as_bytes()), b'\n']].concat())
                        .concat(),
                ),
                _ if request.is_some_and(|request| request.has_intensity) => {
                    self.is_hung = true;
                    return self.line.complain("a request for intensities has hung it");
                }
                _ if command.starts_with("MD")
                    && command.len() == 15
                    && request.is_some_and(|request| request.last_step <= 768) =>
                {
                    (self.echo, self.scans) = (command.clone(), Every::after(t_s + TURN_S, TURN_S));
                    ("00", Vec::new())
                }
                _ => {
                    self.line.complain(format!("{command:?} is refused"));
                    (if command.starts_with("SS") { "02" } else { "0E" }, Vec::new())
                }
            };
            self.line.send(t_s + REPLY_S, reply(&command, status, &data));
            if let Some(Ok(baud)) = command.strip_prefix("SS").filter(|_| status == "00").map(str::parse) {
                self.line.baud = baud;
            }
        }
    }
}
