//! Sweeps in; terrain tiles out.

use std::sync::Arc;

use super::Outbox;
use crate::cloud::Sweep;
use crate::geometry::{Stamp, TILE_CELLS};
use crate::protocol::Layer;
use crate::runtime::node::{Clock, Node, RateLimit, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Receiver;
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;
use crate::sensors::Family;
use crate::system::Urgency;
use crate::terrain::{Terrain, Tiler};

struct TerrainNode {
    settings: Settings,
    status: Arc<Status>,
    sweeps: Receiver<Arc<Sweep>>,
    lidars: usize,
    terrain: Terrain,
    tiler: Tiler,
    limit: RateLimit,
    outbox: Outbox,
}

pub fn terrain(wiring: &mut Wiring) {
    let (waker, config) = (Waker::default(), Arc::clone(&wiring.config));
    let lidars = config.sensors().filter(|sensor| sensor.device.family == Family::Lidar).count();
    if !config.terrain.enabled || lidars == 0 {
        return;
    }
    let status = wiring.status("terrain", 1.0, "no sweeps are coming, so no map is sent");
    let terrain = Terrain::new(&config.terrain, &config.vehicle);
    let window = terrain.grid().window;
    let node = TerrainNode {
        settings: wiring.settings(),
        sweeps: wiring.sweeps.subscribe(3 * lidars, &waker),
        lidars,
        terrain,
        tiler: Tiler::new(Layer::Terrain, &window),
        limit: RateLimit::default(),
        outbox: wiring.outbox(2 * window.cells() / TILE_CELLS.pow(2), &status),
        status,
    };
    wiring.add("terrain", Urgency::Steady, waker, node);
}

impl Node for TerrainNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        let has_changed = self.settings.refresh();
        let config = &self.settings.config;
        if has_changed {
            self.terrain.retune(&config.terrain, &config.vehicle);
        }
        while let Ok(sweep) = self.sweeps.pop() {
            if self.sweeps.slots() >= self.lidars {
                self.status.dropped(clock.now(), 1);
                continue;
            }
            self.terrain.update(&sweep);
            let (grid, now) = (self.terrain.grid(), clock.now());
            self.status.good(now, grid.time);
            if self.limit.allows(grid.time, config.output.rate_hz) {
                self.tiler.cut(grid, |tile| self.outbox.post(tile, grid.time, config.output.valid_s, now));
            }
        }
        Stamp::NEVER
    }
}
