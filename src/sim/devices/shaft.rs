//! A shaft at about 40 rpm, whose encoder's messages are often late and sometimes lost.

use std::f64::consts::TAU;

use super::Placement;
use super::line::{Every, Line, Talker};
use crate::sensors::lms200::TURN_S;
use crate::sensors::shaft::COUNTS;

const RATE_RADPS: f64 = 41.0 / 60.0 * TAU;
/// The laser's weight slows it on the way up by this share.
const RIPPLE: f64 = 0.04;
const LOST: f64 = 0.03;
const LATE: f64 = 0.1;
const LATEST_S: f64 = 0.04;

pub struct Shaft {
    placement: Placement,
    line: Line,
    pulses: Every,
}

impl Shaft {
    pub fn new(placement: Placement) -> Self {
        placement.axle.follow(|t_s| RATE_RADPS * t_s + RIPPLE * (RATE_RADPS * t_s).sin());
        Self { placement, line: Line::default(), pulses: Every::after(0.0, TURN_S) }
    }
}

impl Talker for Shaft {
    fn line(&mut self) -> &mut Line {
        &mut self.line
    }

    fn next_s(&self) -> f64 {
        self.pulses.next_s
    }

    fn measure(&mut self) {
        let t_s = self.pulses.take();
        let sensed_s = self.placement.sensed_s(t_s);
        let [before, turns] = [sensed_s - TURN_S, sensed_s].map(|t_s| self.placement.axle.angle_rad(t_s) / TAU);
        let position = ((turns * f64::from(COUNTS)).round() as i64).rem_euclid(COUNTS.into());
        let text = format!("P {position:04} V {:03.0}\n", (turns - before) / TURN_S * 60.0);
        let delay_s = text.len() as f64 * 10.0 / 115_200.0 + self.placement.usb_delay_s();
        let random = &mut self.placement.noise.0;
        if random.f64() >= LOST {
            self.line
                .send(t_s + delay_s + if random.f64() < LATE { LATEST_S * random.f64() } else { 0.0 }, text.into());
        }
    }
}
