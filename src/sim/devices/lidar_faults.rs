//! What befalls an emulated LiDAR in the field: mud, rain, and power that comes late or fails.

use std::ops::Range;

use super::{Channel, Emulator, Placement};
use crate::geometry::Vec3;
use crate::sim::Surface;

/// Drops and dust are too faint to return a beam from farther away.
const CLUTTER_RANGE_M: Range<f32> = 0.8..7.0;
const CLUTTER_INTENSITY: u8 = 3;
const GROUND_INTENSITY: u8 = 15;
const THING_INTENSITY: u8 = 60;

/// A LiDAR's faults, on the scene's clock. By default it has none.
#[derive(Clone, Debug)]
pub struct LidarFaults {
    /// It sends nothing outside this time.
    pub powered_s: Range<f64>,
    /// During this time nothing returns from `blind_sector_deg`, as behind mud.
    pub blind_s: Range<f64>,
    /// From its start counter-clockwise to its end, with 0 along the sensor's x axis.
    pub blind_sector_deg: Range<f64>,
    /// The share of the beams that meet rain or dust at short range, unless they meet a solid first.
    pub clutter_share: f32,
    /// How far a spinning head has turned at time 0. Several on one vehicle are seldom in step.
    pub phase_turns: f64,
}

impl Default for LidarFaults {
    fn default() -> Self {
        Self {
            powered_s: f64::NEG_INFINITY..f64::INFINITY,
            blind_s: 0.0..0.0,
            blind_sector_deg: 0.0..0.0,
            clutter_share: 0.0,
            phase_turns: 0.0,
        }
    }
}

impl LidarFaults {
    fn is_blind(&self, azimuth_deg: f64, t_s: f64) -> bool {
        let Range { start, end } = self.blind_sector_deg;
        self.blind_s.contains(&t_s) && (azimuth_deg - start).rem_euclid(360.0) < end - start
    }
}

/// A beam as it leaves a LiDAR.
pub struct Shot {
    /// In the world.
    pub origin_m: Vec3,
    /// A unit vector in the world.
    pub direction: Vec3,
    /// Counter-clockwise from the sensor's x axis.
    pub azimuth_deg: f64,
    pub t_s: f64,
}

/// What comes back, before the sensor's noise is added.
pub struct Echo {
    pub range_m: f32,
    pub intensity: u8,
}

impl Placement {
    #[inline]
    pub fn echo(&mut self, shot: &Shot, max_range_m: f32) -> Option<Echo> {
        let faults = &self.defects.lidar;
        if !faults.powered_s.contains(&shot.t_s) || faults.is_blind(shot.azimuth_deg, shot.t_s) {
            return None;
        }
        let is_cluttered = faults.clutter_share > 0.0 && self.noise.0.f32() < faults.clutter_share;
        let Range { start, end } = CLUTTER_RANGE_M;
        let clutter_m =
            is_cluttered.then(|| start + (end - start) * self.noise.0.f32()).filter(|&range_m| range_m < max_range_m);
        let hit = self.scene.world.cast(&shot.origin_m, &shot.direction, clutter_m.unwrap_or(max_range_m), shot.t_s);
        let intensity = |surface| if surface == Surface::Thing { THING_INTENSITY } else { GROUND_INTENSITY };
        hit.map(|hit| Echo { range_m: hit.range_m, intensity: intensity(hit.surface) })
            .or(clutter_m.map(|range_m| Echo { range_m, intensity: CLUTTER_INTENSITY }))
    }
}

/// A device that neither sends nor listens outside a span of time.
pub struct Powered {
    pub device: Box<dyn Emulator>,
    pub during_s: Range<f64>,
}

impl Emulator for Powered {
    fn due_s(&self) -> f64 {
        Some(self.device.due_s()).filter(|&due_s| due_s < self.during_s.end).unwrap_or(f64::INFINITY)
    }

    fn emit(&mut self, send: &mut dyn FnMut(Channel, &[u8])) {
        if self.during_s.contains(&self.device.due_s()) {
            self.device.emit(send);
        } else {
            self.device.emit(&mut |_, _| {});
        }
    }

    fn on_bytes(&mut self, bytes: &[u8], t_s: f64) {
        if self.during_s.contains(&t_s) {
            self.device.on_bytes(bytes, t_s);
        }
    }

    fn on_baud(&mut self, baud: u32) {
        self.device.on_baud(baud);
    }

    fn take_complaints(&mut self) -> Vec<String> {
        self.device.take_complaints()
    }
}
