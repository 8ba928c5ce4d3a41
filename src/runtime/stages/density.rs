//! Sweeps in; road boundaries out.

use std::sync::Arc;

use super::Outbox;
use super::inbox::{NO_NEWS, SweepInbox};
use crate::geometry::Stamp;
use crate::runtime::node::{Clock, Node, RateLimit, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;
use crate::system::Urgency;
use crate::terrain::density::{Boundaries, MOST_LINES};

/// Every scan adds to the density, so none is skipped until this many wait.
const BACKLOG: usize = 4;

struct DensityNode {
    settings: Settings,
    status: Arc<Status>,
    sweeps: SweepInbox,
    boundaries: Boundaries,
    limit: RateLimit,
    outbox: Outbox,
}

pub fn density(wiring: &mut Wiring) {
    let (waker, config) = (Waker::default(), Arc::clone(&wiring.config));
    if !config.density.enabled {
        return;
    }
    let Some(sweeps) = SweepInbox::new(wiring, BACKLOG, &waker) else { return };
    let status = wiring.status("density", 1.0, NO_NEWS);
    let node = DensityNode {
        settings: wiring.settings(),
        sweeps,
        boundaries: Boundaries::new(&config.density, &config.vehicle, config.sensors().count()),
        limit: RateLimit::default(),
        outbox: wiring.outbox(2 * MOST_LINES, &status),
        status,
    };
    wiring.add("density", Urgency::Steady, waker, node);
}

impl Node for DensityNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        let old = Arc::clone(&self.settings.config);
        let has_changed = self.settings.refresh();
        let config = &self.settings.config;
        if has_changed {
            self.boundaries.retune(&config.density, &config.vehicle);
            // What was placed by a wrong mount must not outlive its correction.
            if old.sensors != config.sensors {
                self.boundaries.forget();
            }
        }
        while let Some(sweep) = self.sweeps.next(&self.status, clock) {
            self.boundaries.update(&sweep);
            if !self.boundaries.has_news() {
                continue;
            }
            let now = clock.now();
            self.status.good(now, sweep.end);
            if self.limit.allows(sweep.end, config.output.rate_hz) {
                self.boundaries.trace(|line| self.outbox.post(line, sweep.end, config.output.valid_s, now));
            }
        }
        Stamp::NEVER
    }
}
