//! The loop that every map stage runs: take new settings, update the map with each sweep, and send it if it has news.

use std::sync::Arc;

use arc_swap::ArcSwapOption;

use super::inbox::SweepInbox;
use super::pacer::Pacer;
use crate::cloud::Sweep;
use crate::config::Config;
use crate::geometry::{Stamp, Trail};
use crate::protocol::Frame;
use crate::runtime::node::{Clock, Node, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;
use crate::system::Urgency;
use crate::tracking::TrackedObjects;

/// What health says of a map stage that has gone quiet. What it remembers must not go out under a blind sweep's time.
const NO_NEWS: &str = "no sweeps are coming, or the LiDAR is covered, so nothing is sent";

/// What sets one map's stage apart. It holds the ways out, and the loop holds the map.
pub trait MapStage: Send + 'static {
    type Map: Send;
    const NAME: &'static str;
    /// How many sweeps of each LiDAR may wait before the oldest is skipped.
    const BACKLOG: usize;

    /// Takes the settings that can change while running.
    fn retune(&mut self, _map: &mut Self::Map, _old: &Config, _new: &Config) {}

    fn forget(map: &mut Self::Map);

    /// Makes unknown the obstacles in a place that a tracked thing has left. The next sweep puts back those that it sees.
    fn erase(_map: &mut Self::Map, _trail: &Trail) {}

    /// Takes in a sweep. If that showed anything, calls `on_news` as soon as the map is up to date.
    fn update(
        map: &mut Self::Map,
        sweep: &Sweep,
        config: &Config,
        on_news: impl FnOnce(&mut Self::Map),
    ) -> Result<(), &'static str>;

    /// The most maps to send a second; 0 for none.
    fn rate_hz(config: &Config) -> f64 {
        config.output.rate_hz
    }

    /// Sends the map, whose newest data is of `time`.
    fn post(&mut self, map: &mut Self::Map, config: &Config, time: Stamp, now: Stamp);

    /// Hands each update to the planner, whether or not it is sent.
    fn share(&mut self, _map: &Self::Map) {}

    /// Looks for faults to warn of, once a sweep's news is on its way.
    fn review(&mut self, _map: &Self::Map, _sweep: &Sweep, _config: &Config, _status: &Status, _now: Stamp) {}
}

/// Whether a change of settings makes the maps start afresh. What was placed by a wrong mount must not outlive its
/// correction.
pub fn wipes_maps(old: &Config, new: &Config) -> bool {
    old.sensors != new.sensors
}

struct MapNode<Stage: MapStage> {
    settings: Settings,
    status: Arc<Status>,
    sweeps: SweepInbox,
    objects: Arc<ArcSwapOption<TrackedObjects>>,
    pacer: Pacer,
    map: Stage::Map,
    stage: Stage,
}

/// Wires in the stage and the map that `build` makes, if there is a LiDAR.
pub fn add_map_stage<Stage: MapStage>(
    wiring: &mut Wiring,
    build: impl FnOnce(&mut Wiring, &Config, &Arc<Status>) -> (Stage, Stage::Map),
) {
    let (waker, config) = (Waker::default(), Arc::clone(&wiring.config));
    let Some(sweeps) = SweepInbox::new(wiring, Stage::BACKLOG, &waker) else { return };
    let status = wiring.status(Stage::NAME, 1.0, NO_NEWS);
    let (stage, map) = build(wiring, &config, &status);
    let objects = wiring.objects.subscribe(None);
    let node = MapNode { settings: wiring.settings(), status, sweeps, objects, pacer: Pacer::default(), map, stage };
    wiring.add(Stage::NAME, Urgency::Steady, waker, node);
}

impl<Stage: MapStage> MapNode<Stage> {
    fn retune(&mut self) {
        let old = Arc::clone(&self.settings.config);
        if self.settings.refresh() {
            self.pacer.drop_held();
            self.stage.retune(&mut self.map, &old, &self.settings.config);
            if wipes_maps(&old, &self.settings.config) {
                Stage::forget(&mut self.map);
            }
        }
    }

    fn erase_trails(&mut self, sweep: &Sweep) {
        let Some(tracked) = self.objects.load_full().filter(|_| sweep.frame == Frame::Odom) else { return };
        for moving in tracked.boxes_in_sight(sweep.end) {
            Stage::erase(&mut self.map, &moving.trail(sweep.end));
        }
    }

    fn take(&mut self, sweep: &Sweep, clock: Clock) {
        let Self { settings: Settings { config, .. }, status, pacer, map, stage, .. } = self;
        let (rate_hz, mut has_news) = (Stage::rate_hz(config), false);
        pacer.drop_held();
        let outcome = Stage::update(map, sweep, config, |map| {
            let now = clock.now();
            has_news = true;
            status.good(now, sweep.end);
            stage.share(map);
            if rate_hz > 0.0 && pacer.allows(sweep, rate_hz, now) {
                stage.post(map, config, sweep.end, now);
            }
        });
        if let Err(cause) = outcome {
            status.wrong(clock.now(), cause);
        }
        if has_news {
            stage.review(map, sweep, config, status, clock.now());
        }
    }
}

impl<Stage: MapStage> Node for MapNode<Stage> {
    fn step(&mut self, clock: Clock) -> Stamp {
        self.retune();
        while let Some(sweep) = self.sweeps.next(&self.status, clock) {
            // A covered LiDAR sees only the vehicle, and must leave the map as the others have made it.
            if !sweep.points.is_empty() {
                self.erase_trails(&sweep);
                self.take(&sweep, clock);
            }
        }
        let (config, now) = (&self.settings.config, clock.now());
        if let Some(time) = self.pacer.release(Stage::rate_hz(config), now) {
            self.stage.post(&mut self.map, config, time, now);
        }
        self.pacer.next_release()
    }
}
