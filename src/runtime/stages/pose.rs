//! Measurements in; poses out.

use std::sync::Arc;

use super::Outbox;
use crate::geometry::Stamp;
use crate::pose::{Estimator, PoseEstimate};
use crate::runtime::node::{Clock, Node, RateLimit, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::{Fanout, Receiver, ring};
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;
use crate::sensors::Measurement;
use crate::system::Urgency;

const VALID_S: f64 = 0.3;

struct PoseNode {
    settings: Settings,
    status: Arc<Status>,
    readings: Vec<Receiver<Measurement>>,
    estimator: Estimator,
    readers: Fanout<PoseEstimate>,
    limit: RateLimit,
    outbox: Outbox,
}

pub fn pose(wiring: &mut Wiring) {
    let waker = Waker::default();
    let status = wiring.status("pose", 1.5, "no pose; it needs a GNSS fix, and a heading or some forward motion");
    let mut readings = Vec::new();
    for driver in &mut wiring.drivers {
        let (sender, receiver) = ring(1024, &waker);
        driver.port.readings = Some(sender);
        readings.push(receiver);
    }
    let mounts = wiring.config.sensors().map(|sensor| sensor.settings.mount.body_from_sensor()).collect();
    let node = PoseNode {
        settings: wiring.settings(),
        readings,
        estimator: Estimator::new(&wiring.config.pose, mounts),
        readers: std::mem::take(&mut wiring.poses),
        limit: RateLimit::default(),
        outbox: wiring.outbox(64, &status),
        status,
    };
    wiring.add("pose", Urgency::Prompt, waker, node);
}

impl Node for PoseNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        self.settings.refresh();
        for readings in &mut self.readings {
            while let Ok(measurement) = readings.pop() {
                let Some(estimate) = self.estimator.push(&measurement) else { continue };
                let now = clock.now();
                self.status.good(now, estimate.time);
                self.status.dropped(now, self.readers.send(&estimate));
                if self.limit.allows(estimate.time, self.settings.config.pose.rate_hz) {
                    self.outbox.post(&estimate.message(), estimate.time, VALID_S, now);
                }
            }
        }
        Stamp::NEVER
    }
}
