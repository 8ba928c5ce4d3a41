//! Where the LiDARs should be seeing and are not, so that a map can age its free space there.
//!
//! Each LiDAR's field of view is learnt from its returns, so this needs no rings and no data sheet.

use std::f32::consts::{PI, TAU};

use super::Sweep;
use crate::geometry::{Affine, Pose, Stamp, Vec3, pose_from};

/// Directions are told apart to 5°.
pub(super) const BEARINGS: usize = 72;
const ELEVATIONS: usize = 36;
const SAMPLES: usize = 4000;
/// A direction is in the field of view once so many sweeps in a row have had returns from it. A vehicle that tilts during
/// a sweep seems to see beyond the edge for a sweep or two.
const SURE_SWEEPS: u8 = 5;

/// The sector of a level direction, counted counter-clockwise from straight behind.
pub(super) fn bearing_of(ahead: f32, left: f32) -> usize {
    (((left.atan2(ahead) / TAU + 0.5) * BEARINGS as f32) as usize).min(BEARINGS - 1)
}

/// How long a direction may go without returns before that means anything.
pub(super) fn patience_s(revisit_s: f64) -> f64 {
    (1.25 * revisit_s).max(0.5)
}

/// The bearing, the elevation and the length of a ray along the body's axes.
fn direction_of([x, y, z]: [f32; 3]) -> (usize, usize, f32) {
    let level_m = (x * x + y * y).sqrt();
    let elevation = ((z.atan2(level_m) / PI + 0.5) * ELEVATIONS as f32) as usize;
    (bearing_of(x, y), elevation.min(ELEVATIONS - 1), (level_m * level_m + z * z).sqrt())
}

/// The last sweep with returns from some direction, and the range of its farthest.
#[derive(Clone, Copy)]
struct Echo {
    time: Stamp,
    range_m: f32,
    /// How many sweeps in a row have had some. It stays at [`SURE_SWEEPS`] once it is there.
    sweeps: u8,
}

struct Lidar {
    /// In `body`.
    sensor_m: Vec3,
    patience_s: f64,
    longest_m: f32,
    /// `None` where it has never had a return.
    echoes: Vec<[Option<Echo>; ELEVATIONS]>,
    /// The last return on each bearing, at any elevation.
    bearing_times: [Option<Stamp>; BEARINGS],
}

/// What one LiDAR makes of a place.
#[derive(PartialEq)]
enum Sight {
    /// Its beams go that far in that direction.
    Watched,
    /// It had returns from that direction, and now has none.
    Lost,
    /// The place is behind something, out of range, in open air, or in a blind zone that is still watched all round.
    Hidden,
}

impl Lidar {
    /// Only returns from after `since` count.
    fn sight(&self, in_body_m: [f32; 3], since: Stamp) -> Sight {
        let (bearing, elevation, range_m) =
            direction_of([0, 1, 2].map(|axis| in_body_m[axis] - self.sensor_m[axis] as f32));
        let (echoes, is_fresh) = (&self.echoes[bearing], |echo: &Echo| echo.time > since);
        // What is dark above a fresh return is open air. One step up is counted too, for the edge of the field of view.
        let has_return_below = || echoes.iter().take(elevation + 2).rev().flatten().any(is_fresh);
        match echoes[elevation] {
            _ if range_m > self.longest_m => Sight::Hidden,
            // Anything could come along a dark bearing, and into the blind zones above and below it.
            _ if self.bearing_times[bearing].is_some_and(|time| time <= since) => Sight::Lost,
            Some(echo) if is_fresh(&echo) && echo.range_m >= range_m => Sight::Watched,
            Some(echo) if echo.sweeps == SURE_SWEEPS && !has_return_below() => Sight::Lost,
            _ => Sight::Hidden,
        }
    }
}

pub struct FieldOfView {
    /// In the order of the config's sensors.
    lidars: Vec<Lidar>,
    body_from_frame: Pose,
}

impl FieldOfView {
    pub fn new(sensors: usize) -> Self {
        let lidar = |_| Lidar {
            sensor_m: Vec3::zeros(),
            patience_s: 0.0,
            longest_m: 0.0,
            echoes: vec![[None; ELEVATIONS]; BEARINGS],
            bearing_times: [None; BEARINGS],
        };
        Self { lidars: (0..sensors).map(lidar).collect(), body_from_frame: Pose::identity() }
    }

    /// Starts afresh, as for other mounts.
    pub fn forget(&mut self) {
        for lidar in &mut self.lidars {
            lidar.echoes.fill([None; ELEVATIONS]);
            (lidar.bearing_times, lidar.longest_m) = ([None; BEARINGS], 0.0);
        }
    }

    pub fn add(&mut self, sweep: &Sweep) {
        self.body_from_frame = sweep.frame_from_body.inverse();
        let Some(lidar) = self.lidars.get_mut(sweep.sensor) else { return };
        lidar.sensor_m = (self.body_from_frame * sweep.frame_from_sensor).translation.vector;
        lidar.patience_s = patience_s(sweep.revisit_s);
        let in_a_row_s = lidar.patience_s.min(sweep.revisit_s + 0.25);
        for (bearing, elevation, range_m) in sweep.sample_rays(SAMPLES).0.map(direction_of) {
            let echo = &mut lidar.echoes[bearing][elevation];
            *echo = Some(match *echo {
                Some(last) if last.time == sweep.end => Echo { range_m: last.range_m.max(range_m), ..last },
                Some(last) if last.sweeps == SURE_SWEEPS || sweep.end.since(last.time) < in_a_row_s => {
                    Echo { time: sweep.end, range_m, sweeps: SURE_SWEEPS.min(last.sweeps + 1) }
                }
                _ => Echo { time: sweep.end, range_m, sweeps: 1 },
            });
            (lidar.bearing_times[bearing], lidar.longest_m) = (Some(sweep.end), lidar.longest_m.max(range_m));
        }
    }

    /// How far above the body origin the LiDARs are that have had returns.
    pub fn sensor_heights_m(&self) -> impl Iterator<Item = f64> {
        self.active().map(|lidar| lidar.sensor_m.z)
    }

    fn active(&self) -> impl Iterator<Item = &Lidar> {
        self.lidars.iter().filter(|lidar| lidar.longest_m > 0.0)
    }

    /// The time in which even the slowest LiDAR has surely looked everywhere that it can.
    pub fn revisit_s(&self) -> f64 {
        self.lidars.iter().map(|lidar| lidar.patience_s).fold(0.0, f64::max)
    }

    /// A test of places, which are measured from `origin_m` along the frame's axes. It holds where some LiDAR should
    /// see but has had no return from that way since `since`, and no other watches.
    pub fn lost_since(&self, since: Stamp, origin_m: Vec3) -> impl Fn([f32; 3]) -> bool {
        let body_from_places = Affine::new(&(self.body_from_frame * pose_from(origin_m, Default::default())));
        move |place_m| {
            let (in_body_m, mut is_lost) = (body_from_places.apply(place_m), false);
            for lidar in self.active() {
                match lidar.sight(in_body_m, since) {
                    Sight::Watched => return false,
                    Sight::Lost => is_lost = true,
                    Sight::Hidden => {}
                }
            }
            is_lost
        }
    }

    /// Whether any direction that has had returns has had none since `since`. If not, no place is lost.
    pub fn has_lost_any(&self, since: Stamp) -> bool {
        let mut echoes = self.active().flat_map(|lidar| lidar.echoes.as_flattened()).flatten();
        echoes.any(|echo| echo.time <= since)
    }
}
