//! Hands the poses, sweeps and pictures of a replay to whoever builds a reconstruction, in place of the maps.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use crossbeam_channel::Sender;

use crate::cloud::Sweep;
use crate::geometry::{MovingBox, Picture, Pose, Stamp};
use crate::pose::{PoseEstimate, PoseHistory};
use crate::protocol::Frame;
use crate::runtime::driver::Taken;
use crate::runtime::node::{Clock, Node, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Receiver;
use crate::runtime::shared::Shared;
use crate::sensors::Family;
use crate::system::Urgency;
use crate::tracking::TrackedObjects;

pub enum Surveyed {
    Pose(Box<PoseEstimate>),
    Sweep {
        /// With each point in `body` as that was at the point's own time.
        unplaced: Box<Sweep>,
        /// The same points as the tracker had them.
        placed: Box<Sweep>,
        /// Of its end, if a sensor gives UTC.
        utc_ns: Option<i64>,
    },
    /// The things that are tracked and in sight, in `odom`.
    Movers(Vec<MovingBox>),
    /// From the sensor at that place in the config's list.
    Picture(usize, Stamp, Arc<Picture>),
}

struct SurveyNode {
    shared: Arc<Shared>,
    poses: Receiver<PoseEstimate>,
    history: PoseHistory,
    sweeps: Receiver<Arc<Sweep>>,
    objects: Arc<ArcSwapOption<TrackedObjects>>,
    cameras: Vec<(usize, Receiver<Taken>)>,
    /// The time of the last objects that were handed on.
    tracked_until: Stamp,
    results: Sender<Surveyed>,
}

pub fn survey(wiring: &mut Wiring, results: Sender<Surveyed>) {
    let (waker, config) = (Waker::default(), Arc::clone(&wiring.config));
    let cameras = config.sensors().enumerate().filter(|(_, sensor)| sensor.device.family == Family::Camera);
    let node = SurveyNode {
        shared: Arc::clone(&wiring.shared),
        cameras: cameras
            .map(|(index, _)| (index, wiring.drivers[index].port.subscribe_to_pictures(1, &waker)))
            .collect(),
        poses: wiring.poses.subscribe(1024, &waker),
        history: PoseHistory::default(),
        sweeps: wiring.sweeps.subscribe(8, &waker),
        tracked_until: Stamp::default(),
        objects: wiring.objects.subscribe(Some(&waker)),
        results,
    };
    wiring.add("survey", Urgency::Background, waker, node);
}

impl SurveyNode {
    /// The accumulator could not wait for later poses, so its placing is undone, by the poses that it had.
    fn unplaced(&self, placed: &Sweep) -> Sweep {
        let mut sweep = placed.clone();
        if placed.frame == Frame::Odom {
            sweep.move_points(|time| {
                let odom_from_body = self.history.at(time).unwrap_or(placed.frame_from_body);
                Some(odom_from_body.inverse() * Pose::from(placed.origin_m))
            });
        }
        sweep.frame_from_sensor = placed.frame_from_body.inverse() * placed.frame_from_sensor;
        (sweep.frame, sweep.origin_m, sweep.frame_from_body) = (Frame::Body, Default::default(), Pose::identity());
        sweep
    }
}

impl Node for SurveyNode {
    fn step(&mut self, _clock: Clock) -> Stamp {
        while let Ok(pose) = self.poses.pop() {
            self.history.push(pose);
            let _ = self.results.send(Surveyed::Pose(pose.into()));
        }
        for (sensor, pictures) in &mut self.cameras {
            while let Ok((time, picture)) = pictures.pop() {
                // A copy, since the driver has only a few.
                let _ = self.results.send(Surveyed::Picture(*sensor, time, Arc::new(Picture::clone(&picture))));
            }
        }
        while let Ok(sweep) = self.sweeps.pop() {
            let (unplaced, placed) = (self.unplaced(&sweep).into(), Sweep::clone(&sweep).into());
            let _ = self.results.send(Surveyed::Sweep { unplaced, placed, utc_ns: self.shared.utc_ns(sweep.end) });
        }
        if let Some(tracked) = self.objects.load_full().filter(|tracked| tracked.time != self.tracked_until) {
            self.tracked_until = tracked.time;
            let _ = self.results.send(Surveyed::Movers(tracked.boxes_in_sight(tracked.time).collect()));
        }
        Stamp::NEVER
    }
}
