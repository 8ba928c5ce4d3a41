//! Sweeps in; tiles of the floor, the ceiling, the occupancy grid and the bay window out.

use std::sync::Arc;

use super::Outbox;
use super::inbox::{NO_NEWS, SweepInbox};
use crate::geometry::Stamp;
use crate::protocol::Layer;
use crate::runtime::node::{Clock, Node, RateLimit, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Publisher;
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;
use crate::system::Urgency;
use crate::terrain::TerrainGrid;
use crate::terrain::indoor::Indoor;

/// Each scan of a swept laser sees something else, so none is skipped until this many wait.
const BACKLOG: usize = 3;

struct IndoorNode {
    settings: Settings,
    status: Arc<Status>,
    sweeps: SweepInbox,
    indoor: Indoor,
    snapshots: Publisher<TerrainGrid>,
    limit: RateLimit,
    global_limit: RateLimit,
    outbox: Outbox,
}

pub fn indoor(wiring: &mut Wiring) {
    let (waker, config) = (Waker::default(), Arc::clone(&wiring.config));
    if !config.indoor.enabled {
        return;
    }
    let Some(sweeps) = SweepInbox::new(wiring, BACKLOG, &waker) else { return };
    let status = wiring.status("indoor", 1.0, NO_NEWS);
    let is_fixed = config.sensors().map(|sensor| sensor.settings.joint.sensor.is_empty()).collect();
    let indoor = Indoor::new(&config.indoor, &config.vehicle, is_fixed);
    let node = IndoorNode {
        settings: wiring.settings(),
        sweeps,
        outbox: wiring.outbox(indoor.most_tiles(), &status),
        snapshots: wiring.indoor.publisher(|| indoor.occupancy().clone()),
        indoor,
        limit: RateLimit::default(),
        global_limit: RateLimit::default(),
        status,
    };
    wiring.add("indoor", Urgency::Steady, waker, node);
}

impl Node for IndoorNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        let old = Arc::clone(&self.settings.config);
        let has_changed = self.settings.refresh();
        let config = &self.settings.config;
        if has_changed {
            self.indoor.retune(&config.indoor, &config.vehicle);
            // What was placed by a wrong mount must not outlive its correction.
            if old.sensors != config.sensors {
                self.indoor.forget();
            }
        }
        while let Some(sweep) = self.sweeps.next(&self.status, clock) {
            self.indoor.update(&sweep);
            if !self.indoor.has_news() {
                continue;
            }
            let (time, now) = (sweep.end, clock.now());
            self.status.good(now, time);
            if self.limit.allows(time, config.output.rate_hz) {
                self.indoor.draw(self.global_limit.allows(time, config.indoor.global_hz), |tile| {
                    let is_global = matches!(tile.layer, Layer::Floor | Layer::Ceiling);
                    let wait_s = if is_global { 1.0 / config.indoor.global_hz } else { 0.0 };
                    self.outbox.post_tile(tile, time, config.output.valid_s + wait_s, now);
                });
                self.snapshots.publish(|snapshot| snapshot.copy_from(self.indoor.occupancy()));
            }
        }
        Stamp::NEVER
    }
}
