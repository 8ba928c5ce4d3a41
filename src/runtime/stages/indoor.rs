//! Sweeps in; tiles of the floor, the ceiling, the occupancy grid and the bay window out.

use super::Outbox;
use super::map_loop::{MapStage, add_map_stage};
use crate::cloud::Sweep;
use crate::config::Config;
use crate::geometry::{Stamp, Trail};
use crate::protocol::Layer;
use crate::runtime::node::RateLimit;
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Publisher;
use crate::terrain::TerrainGrid;
use crate::terrain::indoor::Indoor;

struct IndoorStage {
    snapshots: Publisher<TerrainGrid>,
    global_limit: RateLimit,
    outbox: Outbox,
}

pub fn indoor(wiring: &mut Wiring) {
    if !wiring.config.indoor.enabled {
        return;
    }
    add_map_stage(wiring, |wiring, config, status| {
        let is_fixed = config.sensors().map(|sensor| sensor.settings.joint.sensor.is_empty()).collect();
        let mut indoor = Indoor::new(&config.indoor, &config.vehicle, is_fixed);
        indoor.reserve(config.cloud.sweep_points);
        let stage = IndoorStage {
            outbox: wiring.outbox(indoor.most_tiles(), status),
            snapshots: wiring.indoor.publisher(|| indoor.occupancy().clone()),
            global_limit: RateLimit::default(),
        };
        (stage, indoor)
    });
}

impl MapStage for IndoorStage {
    type Map = Indoor;
    const NAME: &'static str = "indoor";
    /// Each scan of a swept laser sees something else.
    const BACKLOG: usize = 3;

    fn retune(&mut self, indoor: &mut Indoor, _: &Config, new: &Config) {
        indoor.retune(&new.indoor, &new.vehicle);
    }

    fn forget(indoor: &mut Indoor) {
        indoor.forget();
    }

    fn erase(indoor: &mut Indoor, trail: &Trail) {
        indoor.erase(trail);
    }

    fn update(
        indoor: &mut Indoor,
        sweep: &Sweep,
        _: &Config,
        on_news: impl FnOnce(&mut Indoor),
    ) -> Result<(), &'static str> {
        indoor.update(sweep);
        if indoor.has_news() {
            on_news(indoor);
        }
        Ok(())
    }

    /// The maps are drawn only to be sent, so this is when the planner gets its own too.
    fn post(&mut self, indoor: &mut Indoor, config: &Config, time: Stamp, now: Stamp) {
        indoor.draw(self.global_limit.allows(time, config.indoor.global_hz), |tile| {
            let is_global = matches!(tile.layer, Layer::Floor | Layer::Ceiling);
            let wait_s = if is_global { 1.0 / config.indoor.global_hz } else { 0.0 };
            self.outbox.post_tile(tile, time, config.output.valid_s + wait_s, now);
        });
        self.snapshots.publish(|snapshot| snapshot.copy_from(indoor.occupancy()));
    }
}
