//! Sweeps in; terrain tiles and curbs out.

use std::fmt::Write;

use super::Outbox;
use super::map_loop::{MapStage, add_map_stage};
use crate::cloud::Sweep;
use crate::config::Config;
use crate::geometry::{Stamp, TILE_CELLS, VehicleKind};
use crate::protocol::Layer;
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Publisher;
use crate::runtime::status::Status;
use crate::terrain::{MountCheck, Terrain, TerrainGrid, Tiler};

/// Room in the outbox for an update's boundaries.
const BOUNDARY_DATAGRAMS: usize = 64;

struct TerrainStage {
    /// One for each sensor.
    mount_checks: Vec<MountCheck>,
    warning: String,
    snapshots: Publisher<TerrainGrid>,
    /// For the fine grid and the far one.
    tilers: [Tiler; 2],
    outbox: Outbox,
}

pub fn terrain(wiring: &mut Wiring) {
    if !wiring.config.terrain.enabled {
        return;
    }
    add_map_stage(wiring, |wiring, config, status| {
        let mut terrain = Terrain::new(&config.terrain, &config.vehicle);
        terrain.reserve(config.cloud.sweep_points);
        let (window, far) = (terrain.grid().window, terrain.far_grid().window);
        let stage = TerrainStage {
            mount_checks: config.sensors().map(|_| MountCheck::default()).collect(),
            warning: String::with_capacity(256),
            snapshots: wiring.terrain.publisher(|| TerrainGrid::unknown(window)),
            tilers: [Tiler::new(Layer::Terrain, &window), Tiler::new(Layer::Far, &far)],
            outbox: wiring.outbox(2 * (window.cells() + far.cells()) / TILE_CELLS.pow(2) + BOUNDARY_DATAGRAMS, status),
        };
        (stage, terrain)
    });
}

impl MapStage for TerrainStage {
    type Map = Terrain;
    const NAME: &'static str = "terrain";
    const BACKLOG: usize = 1;

    fn retune(&mut self, terrain: &mut Terrain, old: &Config, new: &Config) {
        terrain.retune(&new.terrain, &new.vehicle);
        if old.sensors != new.sensors {
            self.mount_checks.iter_mut().for_each(MountCheck::restart);
        }
        // Ground that passed for a more capable vehicle must not stay drivable out of sight.
        let is_stricter = new.vehicle.max_step_m < old.vehicle.max_step_m
            || new.vehicle.max_slope_deg < old.vehicle.max_slope_deg
            || new.vehicle.height_m > old.vehicle.height_m;
        if is_stricter {
            terrain.forget();
        }
    }

    fn forget(terrain: &mut Terrain) {
        terrain.forget();
    }

    fn update(
        terrain: &mut Terrain,
        sweep: &Sweep,
        _: &Config,
        on_news: impl FnOnce(&mut Terrain),
    ) -> Result<(), &'static str> {
        terrain.update_then(sweep, |terrain| {
            if terrain.has_news() {
                on_news(terrain);
            }
        });
        Ok(())
    }

    fn post(&mut self, terrain: &mut Terrain, config: &Config, _: Stamp, now: Stamp) {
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

    fn share(&mut self, terrain: &Terrain) {
        self.snapshots.publish(|snapshot| snapshot.copy_from(terrain.grid()));
    }

    fn review(&mut self, _: &Terrain, sweep: &Sweep, config: &Config, status: &Status, now: Stamp) {
        let check = &mut self.mount_checks[sweep.sensor];
        // A drone's body origin is not on the ground.
        if config.terrain.check_mounts && config.vehicle.kind != VehicleKind::Drone {
            check.look(sweep);
            if let Some((fault, sensor)) = check.fault.zip(config.sensors().nth(sweep.sensor)) {
                self.warning.clear();
                let _ = write!(self.warning, "{} {fault}", sensor.name);
                status.warn(now, &self.warning);
            }
        }
    }
}
