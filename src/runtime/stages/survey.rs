//! Hands the poses, sweeps and pictures of a replay to whoever builds a reconstruction, in place of the maps.

use std::sync::Arc;

use crossbeam_channel::Sender;

use crate::cloud::Sweep;
use crate::geometry::{Picture, Pose, Stamp};
use crate::pose::{PoseEstimate, PoseHistory};
use crate::protocol::Frame;
use crate::runtime::driver::Taken;
use crate::runtime::node::{Clock, Node, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Receiver;
use crate::runtime::shared::Shared;
use crate::sensors::Family;
use crate::system::Urgency;

pub enum Surveyed {
    Pose(Box<PoseEstimate>),
    /// With each point in `body` as that was at the point's own time; and the UTC of its end, if a sensor gives that.
    Sweep(Box<Sweep>, Option<i64>),
    /// From the sensor at that place in the config's list.
    Picture(usize, Stamp, Arc<Picture>),
}

struct SurveyNode {
    shared: Arc<Shared>,
    poses: Receiver<PoseEstimate>,
    history: PoseHistory,
    sweeps: Receiver<Arc<Sweep>>,
    cameras: Vec<(usize, Receiver<Taken>)>,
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
            let _ = self.results.send(Surveyed::Sweep(self.unplaced(&sweep).into(), self.shared.utc_ns(sweep.end)));
        }
        Stamp::NEVER
    }
}
