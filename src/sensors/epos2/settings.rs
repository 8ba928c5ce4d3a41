//! How an EPOS2 sweeps, and the limits that follow.

use super::wire::Interface;
use crate::setting::{choice, settings};

choice! {
    /// What decides the ends of the sweep.
    pub enum Mode {
        /// The window's width, for a joint that turns in yaw.
        VerticalWindow = "vertical_window",
        /// The window's height, for a joint that turns in pitch.
        HorizontalWindow = "horizontal_window",
        /// One whole turn, from 0 to 360°, and back.
        Omni = "omni",
        Limits = "limits",
    }
}

settings! {
    /// A Maxon EPOS2 that sweeps a laser to and fro. Angles count from where it was when it was switched on.
    pub struct Epos2Settings {
        /// What decides the ends of the sweep.
        mode: Mode = Mode::Limits;
        /// The least and the greatest angle that the cables allow. Only `omni` goes beyond them.
        limits_deg: [f64; 2] = [-90.0, 90.0], range(-360, 360);
        /// The width and the height of each of the window's three panes.
        window_m: [f64; 2] = [3.0, 3.0], range(0.1, 50);
        /// How far the window's centre is ahead of the laser, and above it.
        window_centre_m: [f64; 2] = [4.0, 0.5], range(-50, 50);
        /// How far the window's wings are folded in.
        window_fold_deg: f64 = 67.5, range(0, 90);
        /// The joint's speed.
        speed_degps: f64 = 45.0, range(1, 360);
        /// The joint's acceleration.
        acceleration_degps2: f64 = 180.0, range(1, 3600);
        /// Encoder counts in one turn of the joint.
        counts_per_turn: u32 = 158_000, range(360, 100_000_000);
        /// Turns of the motor in one turn of the joint.
        gear_ratio: f64 = 79.0, range(1, 10_000);
        /// Its position survives a power cycle, as with an absolute encoder. If not, it is never moved after one.
        keeps_position: bool = false;
        /// Which of its ports is used. Give `baud = 115200` with `rs232`.
        interface: Interface = Interface::Usb;
        /// Its node id.
        node: u8 = 1, range(0, 127);
    }
}

/// Targets stay this far inside the limits, since the controller faults if it overshoots one.
pub const MARGIN_DEG: f64 = 1.0;

impl Epos2Settings {
    /// The limits that are written into the controller.
    pub fn bounds_deg(&self) -> Result<[f64; 2], String> {
        let ([width_m, height_m], [ahead_m, above_m]) = (self.window_m, self.window_centre_m);
        let (back, out) = self.window_fold_deg.to_radians().sin_cos();
        let [least, most] = self.limits_deg;
        if least > 0.0 || most < 0.0 || most - least < 4.0 * MARGIN_DEG {
            return Err("limits_deg must be [least, greatest], at least 4° apart and with 0 between them".into());
        }
        let [low, high] = match self.mode {
            Mode::Limits => return Ok(self.limits_deg),
            Mode::Omni => return Ok([-MARGIN_DEG, 360.0 + MARGIN_DEG]),
            Mode::VerticalWindow => {
                [-1.0, 1.0].map(|side| side * (width_m * (0.5 + out)).atan2(ahead_m - width_m * back))
            }
            // Pitch is positive downward.
            Mode::HorizontalWindow => [0.5, -0.5].map(|edge| -(above_m + edge * height_m).atan2(ahead_m)),
        }
        .map(f64::to_degrees);
        Ok([(low.min(-MARGIN_DEG) - MARGIN_DEG).max(least), (high.max(MARGIN_DEG) + MARGIN_DEG).min(most)])
    }

    pub fn counts(&self, degrees: f64) -> i32 {
        (degrees / 360.0 * f64::from(self.counts_per_turn)) as i32
    }

    /// The motor's turns a minute, for the joint's degrees a second.
    pub fn rpm(&self, degps: f64) -> i32 {
        (degps / 6.0 * self.gear_ratio).round().max(1.0) as i32
    }
}
