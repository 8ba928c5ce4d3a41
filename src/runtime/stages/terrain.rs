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
/// Health warns when the mean number of lone returns, over about so many sweeps, is higher than this.
const LONE_RETURN_SWEEPS: f32 = 10.0;
const MANY_LONE_RETURNS: f32 = 25.0;
const RAIN_OR_DUST: &str =
    "many lone returns, as from rain, snow or dust, are being dropped; thin things may be missed, so slow down";

struct TerrainStage {
    /// One for each sensor.
    mount_checks: Vec<MountCheck>,
    /// A running mean of the lone returns in a sweep.
    lone_returns: f32,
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
        let has_swept_laser = config.sensors().any(|sensor| !sensor.settings.joint.sensor.is_empty());
        let build = if has_swept_laser { Terrain::for_swept_laser } else { Terrain::new };
        let mut terrain = build(&config.terrain, &config.vehicle);
        terrain.reserve(config.cloud.sweep_points);
        let (window, far) = (terrain.grid().window, terrain.far_grid().window);
        let stage = TerrainStage {
            mount_checks: config.sensors().map(|_| MountCheck::default()).collect(),
            lone_returns: 0.0,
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
        terrain.update(sweep);
        if terrain.has_news() {
            on_news(terrain);
        }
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

    fn review(&mut self, terrain: &Terrain, sweep: &Sweep, config: &Config, status: &Status, now: Stamp) {
        self.lone_returns += (terrain.lone_returns() as f32 - self.lone_returns) / LONE_RETURN_SWEEPS;
        if self.lone_returns > MANY_LONE_RETURNS {
            status.warn(now, RAIN_OR_DUST);
        }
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
