//! Sweeps in; the 3D map for the planner, and its faces, out.

use super::Outbox;
use super::map_loop::{MapStage, add_map_stage};
use crate::cloud::Sweep;
use crate::config::{Config, Sensor};
use crate::geometry::{Stamp, Trail};
use crate::occupancy::{Faces, Occupancy, VoxelGrid};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Publisher;
use crate::sensors::velodyne::model::Model;

struct OccupancyStage {
    snapshots: Publisher<VoxelGrid>,
    faces: Faces,
    outbox: Outbox,
}

/// Only a fixed Velodyne is known to have looked wherever it reports nothing.
fn top_beam_deg(sensor: Sensor) -> f64 {
    let model = match sensor.device.kind {
        _ if !sensor.settings.joint.sensor.is_empty() => return 0.0,
        "vlp16" => Model::Vlp16,
        "hdl32e" => Model::Hdl32e,
        "vlp32c" => Model::Vlp32c,
        _ => return 0.0,
    };
    model.beams().iter().map(|beam| beam.elevation_rad.to_degrees()).fold(0.0, f64::max)
}

pub fn occupancy(wiring: &mut Wiring) {
    if !wiring.config.occupancy.enabled {
        return;
    }
    add_map_stage(wiring, |wiring, config, status| {
        let occupancy = Occupancy::new(&config.occupancy, config.cloud.sweep_points, config.sensors().count());
        let stage = OccupancyStage {
            snapshots: wiring.voxels.publisher(|| occupancy.grid.clone()),
            faces: Faces::new(occupancy.grid.free.size()),
            outbox: wiring.outbox(2 * Faces::MOST_PARTS, status),
        };
        (stage, occupancy)
    });
}

impl MapStage for OccupancyStage {
    type Map = Occupancy;
    const NAME: &'static str = "occupancy";
    const BACKLOG: usize = 1;

    fn forget(occupancy: &mut Occupancy) {
        occupancy.forget();
    }

    fn erase(occupancy: &mut Occupancy, trail: &Trail) {
        occupancy.erase(trail);
    }

    fn update(
        occupancy: &mut Occupancy,
        sweep: &Sweep,
        config: &Config,
        on_news: impl FnOnce(&mut Occupancy),
    ) -> Result<(), &'static str> {
        let top_deg = config.sensors().nth(sweep.sensor).map_or(0.0, top_beam_deg);
        occupancy.update(sweep, top_deg, &config.occupancy)?;
        on_news(occupancy);
        Ok(())
    }

    fn rate_hz(config: &Config) -> f64 {
        config.occupancy.faces.rate_hz
    }

    fn post(&mut self, occupancy: &mut Occupancy, config: &Config, time: Stamp, now: Stamp) {
        let valid_s = config.output.valid_s + 1.0 / Self::rate_hz(config);
        self.faces.find(&occupancy.grid, &config.occupancy.faces);
        self.faces.cut(&occupancy.grid, |part| self.outbox.post(part, time, valid_s, now));
    }

    fn share(&mut self, occupancy: &Occupancy) {
        self.snapshots.publish(|snapshot| snapshot.copy_from(&occupancy.grid));
    }
}
