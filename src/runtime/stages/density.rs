//! Sweeps in; road boundaries out.

use super::Outbox;
use super::map_loop::{MapStage, add_map_stage};
use crate::cloud::Sweep;
use crate::config::Config;
use crate::geometry::{Stamp, Trail};
use crate::runtime::pipeline::Wiring;
use crate::terrain::density::{Boundaries, MOST_LINES};

struct DensityStage {
    outbox: Outbox,
}

pub fn density(wiring: &mut Wiring) {
    if !wiring.config.density.enabled {
        return;
    }
    add_map_stage(wiring, |wiring, config, status| {
        let boundaries = Boundaries::new(&config.density, &config.vehicle, config.sensors().count());
        (DensityStage { outbox: wiring.outbox(2 * MOST_LINES, status) }, boundaries)
    });
}

impl MapStage for DensityStage {
    type Map = Boundaries;
    const NAME: &'static str = "density";
    /// Every scan adds to the density.
    const BACKLOG: usize = 4;

    fn retune(&mut self, boundaries: &mut Boundaries, _: &Config, new: &Config) {
        boundaries.retune(&new.density, &new.vehicle);
    }

    fn forget(boundaries: &mut Boundaries) {
        boundaries.forget();
    }

    fn erase(boundaries: &mut Boundaries, trail: &Trail) {
        boundaries.erase(trail);
    }

    fn update(
        boundaries: &mut Boundaries,
        sweep: &Sweep,
        _: &Config,
        on_news: impl FnOnce(&mut Boundaries),
    ) -> Result<(), &'static str> {
        boundaries.update(sweep);
        if boundaries.has_news() {
            on_news(boundaries);
        }
        Ok(())
    }

    fn post(&mut self, boundaries: &mut Boundaries, config: &Config, time: Stamp, now: Stamp) {
        boundaries.trace(|line| self.outbox.post(line, time, config.output.valid_s, now));
    }
}
