//! The sweeps that come to a map stage.

use std::sync::Arc;

use crate::cloud::Sweep;
use crate::runtime::node::{Clock, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Receiver;
use crate::runtime::status::Status;
use crate::sensors::Family;

/// What health says of a map stage that has gone quiet. What it remembers must not go out under a blind sweep's time.
pub const NO_NEWS: &str = "no sweeps are coming, or the LiDAR is covered, so nothing is sent";

/// Skips the old sweeps when its stage has fallen behind, so that latency cannot pile up.
pub struct SweepInbox {
    sweeps: Receiver<Arc<Sweep>>,
    /// A sweep with so many behind it is skipped.
    most_behind: usize,
}

impl SweepInbox {
    /// `backlog` is how many sweeps of each LiDAR may wait. `None` if there is no LiDAR.
    pub fn new(wiring: &mut Wiring, backlog: usize, waker: &Waker) -> Option<Self> {
        let lidars = wiring.config.sensors().filter(|sensor| sensor.device.family == Family::Lidar).count();
        let slots = lidars * (2 * backlog).max(3);
        (lidars > 0).then(|| Self { sweeps: wiring.sweeps.subscribe(slots, waker), most_behind: backlog * lidars })
    }

    /// Those that it skips are counted against `status`.
    pub fn next(&mut self, status: &Status, clock: Clock) -> Option<Arc<Sweep>> {
        loop {
            let sweep = self.sweeps.pop().ok()?;
            if self.sweeps.slots() < self.most_behind {
                return Some(sweep);
            }
            status.dropped(clock.now(), 1);
        }
    }
}
