//! Measurements and LiDAR matches in; poses out.

use std::sync::Arc;

use super::Outbox;
use crate::config::Config;
use crate::geometry::{Pose, Stamp};
use crate::pose::{Estimator, PoseEstimate, ScanMatch};
use crate::protocol::PoseQuality;
use crate::runtime::node::{Clock, Node, RateLimit, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::{Fanout, Receiver, ring};
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;
use crate::sensors::Measurement;
use crate::system::Urgency;

const VALID_S: f64 = 0.3;
/// Longer than the period of the slowest receiver.
const SILENCE_S: f64 = 1.5;
/// Half a second of the fastest IMU.
const READING_RING: usize = 1024;

/// The matches of LiDAR odometry, each with its sensor's place in the config's list, and how they wake this stage.
pub type Matches = (Receiver<(usize, ScanMatch)>, Waker);

struct PoseNode {
    settings: Settings,
    status: Arc<Status>,
    sensor_statuses: Vec<Arc<Status>>,
    readings: Vec<Receiver<Measurement>>,
    matches: Option<Receiver<(usize, ScanMatch)>>,
    estimator: Estimator,
    readers: Fanout<PoseEstimate>,
    limit: RateLimit,
    outbox: Outbox,
}

fn mounts(config: &Config) -> impl Iterator<Item = Pose> {
    config.sensors().map(|sensor| sensor.settings.mount.body_from_sensor())
}

pub fn pose(wiring: &mut Wiring, matches: Option<Matches>) {
    let (matches, waker) = matches.unzip();
    let (waker, config) = (waker.unwrap_or_default(), Arc::clone(&wiring.config));
    let status =
        wiring.status("pose", SILENCE_S, "no pose; it needs GNSS, an INS, an IMU, wheel odometry or LiDAR odometry");
    let mut readings = Vec::new();
    for driver in &mut wiring.drivers {
        let (sender, receiver) = ring(READING_RING, &waker);
        driver.port.readings = Some(sender);
        readings.push(receiver);
    }
    let node = PoseNode {
        settings: wiring.settings(),
        sensor_statuses: wiring.drivers.iter().map(|driver| Arc::clone(&driver.port.status)).collect(),
        readings,
        matches,
        estimator: Estimator::new(&config.pose, config.vehicle.kind, mounts(&config).collect()),
        readers: std::mem::take(&mut wiring.poses),
        limit: RateLimit::default(),
        outbox: wiring.outbox(64, &status),
        status,
    };
    wiring.add("pose", Urgency::Prompt, waker, node);
}

impl PoseNode {
    /// The oldest first, which spares the estimator from going back.
    fn next_reading(&mut self) -> Option<Measurement> {
        let waiting = self.readings.iter_mut().filter(|readings| !readings.is_empty());
        waiting.min_by_key(|readings| readings.peek().ok().map(|measurement| measurement.time))?.pop().ok()
    }

    fn publish(&mut self, estimate: Option<PoseEstimate>, clock: Clock) {
        if let Some((sensor, cause)) = self.estimator.take_complaint() {
            self.sensor_statuses[sensor].warn(clock.now(), cause);
        }
        let Some(estimate) = estimate else { return };
        let now = clock.now();
        self.status.good(now, estimate.time);
        if estimate.quality != PoseQuality::Good {
            self.status.warn(now, "the pose is too uncertain to accumulate on, so the maps hold single sweeps");
        }
        self.status.dropped(now, self.readers.send(&estimate));
        if self.limit.allows(estimate.time, self.settings.config.pose.rate_hz) {
            self.outbox.post(&estimate.message(), estimate.time, VALID_S, now);
        }
    }
}

impl Node for PoseNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        if self.settings.refresh() {
            self.estimator.retune(&self.settings.config.pose, mounts(&self.settings.config));
        }
        while let Some(measurement) = self.next_reading() {
            let estimate = self.estimator.push(&measurement);
            self.publish(estimate, clock);
        }
        while let Some((sensor, found)) = self.matches.as_mut().and_then(|matches| matches.pop().ok()) {
            let estimate = self.estimator.push_match(sensor, &found);
            self.publish(estimate, clock);
        }
        Stamp::NEVER
    }
}
