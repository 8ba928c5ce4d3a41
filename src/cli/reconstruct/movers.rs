//! Marks the points of tracked things. A sweep waits, so a thing is also taken out of those from before it was noticed.

use crate::cloud::Sweep;
use crate::geometry::{MovingBox, Vec3};
use crate::protocol::Frame;

pub struct WaitingSweep {
    /// With each point in `body`.
    pub sweep: Sweep,
    pub is_moving: Vec<bool>,
    /// The same points as the tracker had them.
    placed: Sweep,
}

impl WaitingSweep {
    pub fn new(sweep: Sweep, placed: Sweep) -> Self {
        Self { is_moving: vec![false; sweep.points.len()], sweep, placed }
    }

    pub fn mark(&mut self, movers: &[MovingBox]) {
        let Sweep { frame, start, origin_m, ref points, .. } = self.placed;
        for mover in movers.iter().filter(|mover| frame == Frame::Odom && mover.is_valid_at(self.placed.end)) {
            let mover = mover.at(start);
            for (index, is_moving) in self.is_moving.iter_mut().enumerate() {
                let place_m = origin_m + Vec3::from(points.xyz(index).map(f64::from));
                *is_moving |= mover.holds(&place_m, points.t_s[index].into());
            }
        }
    }
}
