//! Sweeps in; terrain tiles and curbs out.

use std::fmt::Write;
use std::sync::Arc;

use super::Outbox;
use super::inbox::{NO_NEWS, SweepInbox};
use crate::cloud::Sweep;
use crate::config::Config;
use crate::geometry::{Stamp, TILE_CELLS, VehicleKind};
use crate::protocol::Layer;
use crate::runtime::node::{Clock, Node, RateLimit, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Publisher;
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;
use crate::system::Urgency;
use crate::terrain::{MountCheck, Terrain, TerrainGrid, Tiler};

/// Room in the outbox for an update's boundaries.
const BOUNDARY_DATAGRAMS: usize = 64;

struct TerrainNode {
    settings: Settings,
    status: Arc<Status>,
    sweeps: SweepInbox,
    terrain: Terrain,
    /// One for each sensor.
    mount_checks: Vec<MountCheck>,
    warning: String,
    snapshots: Publisher<TerrainGrid>,
    limit: RateLimit,
    poster: Poster,
}

struct Poster {
    /// For the fine grid and the far one.
    tilers: [Tiler; 2],
    outbox: Outbox,
}

impl Poster {
    fn post(&mut self, terrain: &mut Terrain, config: &Config, now: Stamp) {
        let (outbox, time, valid_s) = (&mut self.outbox, terrain.grid().time, config.output.valid_s);
        self.tilers[0].cut(terrain.grid(), |tile| outbox.post_tile(tile, time, valid_s, now));
        // Consumers can follow only one source of boundaries.
        if config.terrain.boundaries && !config.density.enabled {
            terrain.boundaries().iter().for_each(|line| outbox.post(line, time, valid_s, now));
        }
        if config.terrain.far {
            self.tilers[1].cut(terrain.far_grid(), |tile| outbox.post_tile(tile, time, valid_s, now));
        }
    }
}

pub fn terrain(wiring: &mut Wiring) {
    let (waker, config) = (Waker::default(), Arc::clone(&wiring.config));
    if !config.terrain.enabled {
        return;
    }
    let Some(sweeps) = SweepInbox::new(wiring, 1, &waker) else { return };
    let status = wiring.status("terrain", 1.0, NO_NEWS);
    let mut terrain = Terrain::new(&config.terrain, &config.vehicle);
    terrain.reserve(config.cloud.sweep_points);
    let (window, far) = (terrain.grid().window, terrain.far_grid().window);
    let node = TerrainNode {
        settings: wiring.settings(),
        sweeps,
        terrain,
        mount_checks: config.sensors().map(|_| MountCheck::default()).collect(),
        warning: String::with_capacity(256),
        snapshots: wiring.terrain.publisher(|| TerrainGrid::unknown(window)),
        limit: RateLimit::default(),
        poster: Poster {
            tilers: [Tiler::new(Layer::Terrain, &window), Tiler::new(Layer::Far, &far)],
            outbox: wiring.outbox(2 * (window.cells() + far.cells()) / TILE_CELLS.pow(2) + BOUNDARY_DATAGRAMS, &status),
        },
        status,
    };
    wiring.add("terrain", Urgency::Steady, waker, node);
}

impl TerrainNode {
    fn retune(&mut self, old: &Config) {
        let new = &self.settings.config;
        self.terrain.retune(&new.terrain, &new.vehicle);
        let have_moved = old.sensors != new.sensors;
        if have_moved {
            self.mount_checks.iter_mut().for_each(MountCheck::restart);
        }
        // Ground that passed for a more capable vehicle must not stay drivable out of sight.
        let is_stricter = new.vehicle.max_step_m < old.vehicle.max_step_m
            || new.vehicle.max_slope_deg < old.vehicle.max_slope_deg
            || new.vehicle.height_m > old.vehicle.height_m;
        if have_moved || is_stricter {
            self.terrain.forget();
        }
    }

    fn check_mount(&mut self, sweep: &Sweep, now: Stamp) {
        let (config, check) = (&self.settings.config, &mut self.mount_checks[sweep.sensor]);
        // A drone's body origin is not on the ground.
        if config.terrain.check_mounts && config.vehicle.kind != VehicleKind::Drone {
            check.look(sweep);
            if let Some((fault, sensor)) = check.fault.zip(config.sensors().nth(sweep.sensor)) {
                self.warning.clear();
                let _ = write!(self.warning, "{} {fault}", sensor.name);
                self.status.warn(now, &self.warning);
            }
        }
    }
}

impl Node for TerrainNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        let old = Arc::clone(&self.settings.config);
        if self.settings.refresh() {
            self.retune(&old);
        }
        while let Some(sweep) = self.sweeps.next(&self.status, clock) {
            let config = &self.settings.config;
            self.terrain.update_then(&sweep, |terrain| {
                if terrain.has_news() {
                    let now = clock.now();
                    self.status.good(now, sweep.end);
                    if self.limit.allows(sweep.end, config.output.rate_hz) {
                        self.poster.post(terrain, config, now);
                    }
                    self.snapshots.publish(|snapshot| snapshot.copy_from(terrain.grid()));
                }
            });
            if self.terrain.has_news() {
                self.check_mount(&sweep, clock.now());
            }
        }
        Stamp::NEVER
    }
}
