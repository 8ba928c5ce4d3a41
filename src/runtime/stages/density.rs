//! Sweeps in; road boundaries out.

use std::sync::Arc;

use super::Outbox;
use crate::cloud::Sweep;
use crate::geometry::Stamp;
use crate::runtime::node::{Clock, Node, RateLimit, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Receiver;
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;
use crate::sensors::Family;
use crate::system::Urgency;
use crate::terrain::density::{Boundaries, MOST_LINES};

/// Every scan adds to the density, so none is skipped until this many wait.
const BACKLOG: usize = 4;

struct DensityNode {
    settings: Settings,
    status: Arc<Status>,
    sweeps: Receiver<Arc<Sweep>>,
    lidars: usize,
    boundaries: Boundaries,
    limit: RateLimit,
    outbox: Outbox,
}

pub fn density(wiring: &mut Wiring) {
    let (waker, config) = (Waker::default(), Arc::clone(&wiring.config));
    let lidars = config.sensors().filter(|sensor| sensor.device.family == Family::Lidar).count();
    if !config.density.enabled || lidars == 0 {
        return;
    }
    let status = wiring.status("density", 1.0, "no sweeps are coming, so no boundaries are sent");
    let node = DensityNode {
        settings: wiring.settings(),
        sweeps: wiring.sweeps.subscribe(2 * BACKLOG * lidars, &waker),
        lidars,
        boundaries: Boundaries::new(&config.density, &config.vehicle, config.sensors().count()),
        limit: RateLimit::default(),
        outbox: wiring.outbox(2 * MOST_LINES, &status),
        status,
    };
    wiring.add("density", Urgency::Steady, waker, node);
}

impl Node for DensityNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        let has_changed = self.settings.refresh();
        let config = &self.settings.config;
        if has_changed {
            self.boundaries.retune(&config.density, &config.vehicle);
        }
        while let Ok(sweep) = self.sweeps.pop() {
            if self.sweeps.slots() >= BACKLOG * self.lidars {
                self.status.dropped(clock.now(), 1);
                continue;
            }
            self.boundaries.update(&sweep);
            let now = clock.now();
            self.status.good(now, sweep.end);
            if self.limit.allows(sweep.end, config.output.rate_hz) {
                self.boundaries.trace(|line| self.outbox.post(line, sweep.end, config.output.valid_s, now));
            }
        }
        Stamp::NEVER
    }
}
