//! Sweeps in; the things that move out, to the planner, the maps and the consumers.

use std::sync::Arc;

use super::Outbox;
use super::inbox::SweepInbox;
use crate::geometry::Stamp;
use crate::protocol::Objects;
use crate::runtime::node::{Clock, Node, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Publisher;
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;
use crate::sensors::Family;
use crate::system::Urgency;
use crate::tracking::{MOST_PARTS, TrackedObjects, Tracker, empty_message};

struct TrackingNode {
    settings: Settings,
    status: Arc<Status>,
    sweeps: SweepInbox,
    tracker: Tracker,
    snapshots: Publisher<TrackedObjects>,
    message: Objects,
    outbox: Outbox,
}

/// Comes after all who read the objects.
pub fn tracking(wiring: &mut Wiring) {
    let (waker, config) = (Waker::default(), Arc::clone(&wiring.config));
    if !config.tracking.enabled {
        return;
    }
    let Some(sweeps) = SweepInbox::new(wiring, 2, &waker) else { return };
    // A laser on a joint sees a thing in a few slices and then not for seconds, which shows no velocity.
    let fixed_lidars = config.sensors().enumerate().filter_map(|(index, sensor)| {
        (sensor.device.family == Family::Lidar && sensor.settings.joint.sensor.is_empty()).then_some(index)
    });
    let status = wiring.status("tracking", 1.0, "no sweeps are coming, so nothing is tracked");
    let node = TrackingNode {
        settings: wiring.settings(),
        sweeps,
        tracker: Tracker::new(&config.tracking, &config.vehicle, fixed_lidars),
        snapshots: wiring.objects.publisher(TrackedObjects::default),
        message: empty_message(),
        outbox: wiring.outbox(4 * MOST_PARTS, &status),
        status,
    };
    wiring.add("tracking", Urgency::Steady, waker, node);
}

impl Node for TrackingNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        let old = Arc::clone(&self.settings.config);
        // A corrected mount moves every return, which would look like motion.
        if self.settings.refresh() && old.sensors != self.settings.config.sensors {
            self.tracker.forget_sweeps();
        }
        let config = &self.settings.config;
        while let Some(sweep) = self.sweeps.next(&self.status, clock) {
            // A covered LiDAR must not say that nothing moves.
            if sweep.points.is_empty() {
                continue;
            }
            let tracked = self.tracker.update(&sweep, &config.tracking, &config.vehicle);
            self.snapshots.publish(|snapshot| snapshot.copy_from(tracked));
            let now = clock.now();
            self.status.good(now, sweep.end);
            tracked.cut(&sweep.origin_m, &mut self.message, |part| {
                self.outbox.post(part, sweep.end, config.output.valid_s, now);
            });
        }
        Stamp::NEVER
    }
}
