//! The sweeps that come to a map stage.

use std::sync::Arc;

use crate::cloud::Sweep;
use crate::runtime::node::{Clock, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Receiver;
use crate::runtime::status::Status;
use crate::sensors::Family;

/// Skips the old sweeps when its stage has fallen behind, so that latency cannot pile up.
pub struct SweepInbox {
    sweeps: Receiver<Arc<Sweep>>,
    /// A sweep is skipped if so many newer ones of the same LiDAR wait. Those of other LiDARs do not replace it.
    backlog: usize,
}

impl SweepInbox {
    /// `backlog` is how many sweeps of each LiDAR may wait. `None` if there is no LiDAR.
    pub fn new(wiring: &mut Wiring, backlog: usize, waker: &Waker) -> Option<Self> {
        let lidars = wiring.config.sensors().filter(|sensor| sensor.device.family == Family::Lidar).count();
        let slots = lidars * (2 * backlog).max(3);
        (lidars > 0).then(|| Self { sweeps: wiring.sweeps.subscribe(slots, waker), backlog })
    }

    /// Those that it skips are counted against `status`.
    pub fn next(&mut self, status: &Status, clock: Clock) -> Option<Arc<Sweep>> {
        loop {
            let sweep = self.sweeps.pop().ok()?;
            let waiting = self.sweeps.read_chunk(self.sweeps.slots()).ok()?;
            let (first, rest) = waiting.as_slices();
            if first.iter().chain(rest).filter(|newer| newer.sensor == sweep.sensor).count() < self.backlog {
                return Some(sweep);
            }
            status.dropped(clock.now(), 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Stamp;
    use crate::protocol::Role;
    use crate::runtime::ring::ring;

    #[test]
    fn a_stage_that_is_behind_takes_the_newest_sweep_of_each_lidar() {
        let (mut sender, sweeps) = ring(8, &Waker::default());
        for (end, sensor) in (0..).map(Stamp).zip([1, 0, 0, 0]) {
            assert!(sender.send(Arc::new(Sweep { sensor, end, ..Sweep::default() })));
        }
        let (mut inbox, status) = (SweepInbox { sweeps, backlog: 1 }, Status::new("map", Role::Stage, 1.0, ""));
        let taken = std::iter::from_fn(|| inbox.next(&status, Clock::Stopped(Stamp(0))));
        assert_eq!(taken.map(|sweep| (sweep.sensor, sweep.end.0)).collect::<Vec<_>>(), [(1, 0), (0, 3)]);
    }
}
