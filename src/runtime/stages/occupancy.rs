//! Sweeps in; the 3D map for the planner, and its faces, out.

use std::sync::Arc;

use super::Outbox;
use super::inbox::SweepInbox;
use crate::config::Sensor;
use crate::geometry::Stamp;
use crate::occupancy::{Faces, Occupancy, VoxelGrid};
use crate::runtime::node::{Clock, Node, RateLimit, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Publisher;
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;
use crate::sensors::velodyne::model::Model;
use crate::system::Urgency;

struct OccupancyNode {
    settings: Settings,
    status: Arc<Status>,
    sweeps: SweepInbox,
    /// For each sensor.
    top_beams_deg: Vec<f64>,
    occupancy: Occupancy,
    snapshots: Publisher<VoxelGrid>,
    faces: Faces,
    limit: RateLimit,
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
    let (waker, config) = (Waker::default(), Arc::clone(&wiring.config));
    if !config.occupancy.enabled {
        return;
    }
    let Some(sweeps) = SweepInbox::new(wiring, 1, &waker) else { return };
    let status = wiring.status("occupancy", 1.0, "no sweeps are coming, so there is no 3D map");
    let occupancy = Occupancy::new(&config.occupancy, config.cloud.sweep_points);
    let node = OccupancyNode {
        settings: wiring.settings(),
        sweeps,
        top_beams_deg: config.sensors().map(top_beam_deg).collect(),
        snapshots: wiring.voxels.publisher(|| occupancy.grid.clone()),
        faces: Faces::new(occupancy.grid.free.size()),
        occupancy,
        limit: RateLimit::default(),
        outbox: wiring.outbox(2 * Faces::MOST_PARTS, &status),
        status,
    };
    wiring.add("occupancy", Urgency::Steady, waker, node);
}

impl Node for OccupancyNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        let old = Arc::clone(&self.settings.config);
        if self.settings.refresh() && old.sensors != self.settings.config.sensors {
            self.occupancy.forget();
        }
        let config = &self.settings.config;
        while let Some(sweep) = self.sweeps.next(&self.status, clock) {
            if let Err(cause) = self.occupancy.update(&sweep, self.top_beams_deg[sweep.sensor], &config.occupancy) {
                self.status.wrong(clock.now(), cause);
                continue;
            }

            let (grid, faces) = (&self.occupancy.grid, &config.occupancy.faces);
            self.snapshots.publish(|snapshot| snapshot.copy_from(grid));
            self.status.good(clock.now(), grid.time);
            if faces.rate_hz > 0.0 && self.limit.allows(grid.time, faces.rate_hz) {
                self.faces.find(grid, faces);
                let (valid_s, now) = (config.output.valid_s + 1.0 / faces.rate_hz, clock.now());
                self.faces.cut(grid, |part| self.outbox.post(part, grid.time, valid_s, now));
            }
        }
        Stamp::NEVER
    }
}
