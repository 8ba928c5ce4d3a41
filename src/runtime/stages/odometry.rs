//! Sweeps in; matches out to the pose stage, and the sweeps on to the maps.

use std::sync::Arc;

use arc_swap::ArcSwapOption;

use super::pose::Matches;
use crate::cloud::Sweep;
use crate::geometry::Stamp;
use crate::odometry::Follower;
use crate::pose::{PoseEstimate, ScanMatch};
use crate::protocol::Frame;
use crate::runtime::node::{Clock, Node, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::{Fanout, Pool, Receiver, Sender, ring};
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;
use crate::sensors::Family;
use crate::system::Urgency;
use crate::tracking::TrackedObjects;

/// A sweep that other sensors have placed is matched this much later, so that the maps have the core first.
const GIVE_WAY_S: f64 = 0.015;

struct OdometryNode {
    settings: Settings,
    status: Arc<Status>,
    lidars: usize,
    sweeps: Receiver<Arc<Sweep>>,
    poses: Receiver<PoseEstimate>,
    /// Sweeps that have been handed on, and when each is to be matched.
    waiting: Vec<(Stamp, Arc<Sweep>)>,
    objects: Arc<ArcSwapOption<TrackedObjects>>,
    follower: Follower,
    matches: Sender<(usize, ScanMatch)>,
    pool: Pool<Sweep>,
    readers: Fanout<Arc<Sweep>>,
}

/// Stands between `accumulate` and all who have subscribed to its sweeps so far.
pub fn odometry(wiring: &mut Wiring, objects: Arc<ArcSwapOption<TrackedObjects>>) -> Option<Matches> {
    let (waker, pose_waker, config) = (Waker::default(), Waker::default(), Arc::clone(&wiring.config));
    let lidars = config.sensors().filter(|sensor| sensor.device.family == Family::Lidar).count();
    if !config.odometry.enabled || lidars == 0 {
        return None;
    }
    let (readers, (matches, receiver)) = (std::mem::take(&mut wiring.sweeps), ring(16, &pose_waker));
    let node = OdometryNode {
        settings: wiring.settings(),
        status: wiring.status("odometry", f64::INFINITY, ""),
        lidars,
        // The pool upstream is sized by this ring, so it must count what the readers hold.
        sweeps: wiring.sweeps.subscribe(readers.most_held() + 3 * lidars, &waker),
        // Poses are only looked at with a sweep, so they wake nobody.
        poses: wiring.poses.subscribe(4096, &Waker::default()),
        waiting: Vec::with_capacity(lidars),
        objects,
        follower: Follower::new(&config.odometry, config.sensors().count()),
        matches,
        pool: Pool::new(readers.most_held() + 1, || Sweep::with_capacity(config.cloud.sweep_points)),
        readers,
    };
    wiring.add("odometry", Urgency::Steady, waker, node);
    Some((receiver, pose_waker))
}

impl OdometryNode {
    /// Matches a sweep. Gives it placed anew, if that is better than how it came.
    fn follow(&mut self, sweep: &Sweep, clock: Clock) -> Option<Arc<Sweep>> {
        let config = &self.settings.config;
        let tracked = self.objects.load_full().filter(|_| sweep.frame == Frame::Odom);
        self.follower.leave_out(tracked.iter().flat_map(|tracked| tracked.boxes_in_sight(sweep.end)));
        let (found, placement) = self.follower.follow(sweep, &config.odometry, &config.vehicle)?;
        let now = clock.now();
        self.status.good(now, sweep.end);
        self.status.dropped(now, u32::from(!self.matches.send((sweep.sensor, found))));
        if !self.follower.has_fix() && found.is_ambiguous() {
            self.status.warn(now, "the scene does not pin down every direction, as in a corridor or an open field");
        }
        let placement = placement?;
        self.pool.fill(|placed| placement.apply(sweep, placed)).cloned()
    }
}

impl Node for OdometryNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        self.settings.refresh();
        while let Ok(pose) = self.poses.pop() {
            self.follower.history.push(pose);
        }
        while let Ok(mut sweep) = self.sweeps.pop() {
            if self.follower.is_aided(&sweep) {
                if self.waiting.iter().all(|(_, held)| held.sensor != sweep.sensor) {
                    self.waiting.push((clock.now().plus_s(GIVE_WAY_S), Arc::clone(&sweep)));
                }
            } else if self.sweeps.slots() >= self.lidars {
                self.status.dropped(clock.now(), 1);
            } else {
                sweep = self.follow(&sweep, clock).unwrap_or(sweep);
            }
            self.status.dropped(clock.now(), self.readers.send(&sweep));
        }
        while self.waiting.first().is_some_and(|(due, _)| *due <= clock.now()) {
            let (_, sweep) = self.waiting.remove(0);
            self.follow(&sweep, clock);
        }
        // Even without sweeps, the poses must be taken before their ring fills.
        self.waiting.first().map_or(clock.now().plus_s(0.5), |(due, _)| *due)
    }
}
