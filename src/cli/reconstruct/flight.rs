//! Places and colours the sweeps of one flight. They wait a little, for the poses and pictures that follow them.

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::Args;
use super::cameras::{Roll, Source};
use super::movers::WaitingSweep;
use crate::camera::{Painter, Shot, Tint};
use crate::cloud::Sweep;
use crate::formats::{Trajectory, VoxelStore};
use crate::geometry::{LocalFrame, MovingBox, Pose, Stamp, Vec3};
use crate::pose::{PoseEstimate, PoseHistory};
use crate::protocol::Frame;
use crate::runtime::Surveyed;

/// Pictures closer together than this add little, and would fill the memory.
const PICTURE_GAP_S: f64 = 0.09;
/// How much later than its time a picture may come.
const LATE_S: f64 = 0.3;
/// Poses are kept no closer than this, so that the history spans the wait.
const POSE_GAP_S: f64 = 0.0045;
/// Until the heading is known this well, a pose has no place on the Earth.
const HEADING_SIGMA_RAD: f64 = 0.1;
/// A file's time of more than this is a Unix time, and one of less is on the recording's clock.
const UNIX_TIMES: Stamp = Stamp(100_000_000_000_000_000);

/// What the flights share.
pub struct Survey {
    pub store: VoxelStore,
    pub painter: Painter,
    pub trajectory: Option<Trajectory>,
    /// The frame that points are stored in. Without it, that is `odom`.
    pub earth: Option<LocalFrame>,
    pub sweeps: usize,
    pub pictures: usize,
}

pub struct Flight<'a> {
    args: &'a Args,
    path: &'a Path,
    survey: &'a mut Survey,
    /// Whether it is the only one, and so can do without a place on the Earth.
    is_alone: bool,
    /// By the sensor's place in the config.
    cameras: BTreeMap<usize, Roll>,
    /// Holds poses in the survey's frame.
    history: PoseHistory,
    utc_ahead_ns: i64,
    waiting: VecDeque<WaitingSweep>,
    tints: Vec<Tint>,
    /// The first and last sweep's times.
    span: Option<[Stamp; 2]>,
    unplaced: usize,
    pictures: usize,
}

impl<'a> Flight<'a> {
    pub fn new(
        args: &'a Args,
        path: &'a Path,
        cameras: BTreeMap<usize, Roll>,
        survey: &'a mut Survey,
        is_alone: bool,
    ) -> Self {
        survey.painter.forget_pictures();
        let (history, utc_ahead_ns, waiting, tints, span, unplaced) = Default::default();
        Self {
            args,
            path,
            survey,
            is_alone,
            cameras,
            history,
            utc_ahead_ns,
            waiting,
            tints,
            span,
            unplaced,
            pictures: 0,
        }
    }

    pub fn take(&mut self, result: Surveyed) -> Result<()> {
        match result {
            Surveyed::Pose(estimate) => self.take_pose(*estimate)?,
            Surveyed::Picture(sensor, time, picture) => {
                if let Some(Roll { pictures, .. }) = self.cameras.get_mut(&sensor)
                    && pictures.back().is_none_or(|(last, _)| time.since(*last) > PICTURE_GAP_S)
                {
                    // They must not pile up while the LiDAR is silent.
                    pictures.retain(|(other, _)| time.since(*other) < 2.0 * self.args.reach + 1.0);
                    pictures.push_back((time, Source::Recorded(picture)));
                }
            }
            Surveyed::Movers(movers) => self.waiting.iter_mut().for_each(|waiting| waiting.mark(&movers)),
            Surveyed::Sweep { unplaced, placed, utc_ns } => {
                let (end, wait_s) = (placed.end, (self.args.reach + LATE_S).max(MovingBox::PAST_S));
                self.utc_ahead_ns = utc_ns.map_or(0, |utc_ns| utc_ns.saturating_sub(end.0));
                self.span = Some([self.span.map_or(end, |[first, _]| first), end]);
                self.waiting.push_back(WaitingSweep::new(*unplaced, *placed));
                while self.waiting.front().is_some_and(|oldest| end.since(oldest.sweep.end).abs() > wait_s) {
                    self.use_oldest()?;
                }
            }
        }
        Ok(())
    }

    fn take_pose(&mut self, mut estimate: PoseEstimate) -> Result<()> {
        let is_too_soon =
            self.history.newest().is_some_and(|last| (0.0..POSE_GAP_S).contains(&estimate.time.since(last.time)));
        if self.survey.trajectory.is_some() || is_too_soon {
            return Ok(());
        }
        let origin = estimate.origin.filter(|_| estimate.attitude_sigma_rad.z < HEADING_SIGMA_RAD);
        if let (Some(origin), None) = (origin, self.survey.earth) {
            // What came before has no place on the Earth.
            self.unplaced += std::mem::take(&mut self.survey.sweeps);
            (self.survey.earth, self.history) = (Some(LocalFrame::new(origin)), PoseHistory::default());
            self.survey.painter.forget_pictures();
            self.survey.store.clear()?;
        }
        let survey_from_odom = match (self.survey.earth, origin) {
            (Some(earth), Some(origin)) => earth.local_from_enu(origin) * estimate.map_from_odom,
            (None, _) if self.is_alone => Pose::identity(),
            _ => return Ok(()),
        };
        estimate.odom_from_body = survey_from_odom * estimate.odom_from_body;
        estimate.velocity_odom_mps = survey_from_odom.rotation * estimate.velocity_odom_mps;
        self.history.push(estimate);
        Ok(())
    }

    /// How far the clock of a file that has this time in it is ahead of the recording's.
    fn ahead_ns(&self, time: Stamp) -> i64 {
        if time > UNIX_TIMES { self.utc_ahead_ns } else { 0 }
    }

    fn survey_from_body(&self, time: Stamp) -> Option<Pose> {
        match &self.survey.trajectory {
            Some(trajectory) => trajectory.at(Stamp(time.0.saturating_add(self.ahead_ns(trajectory.span()[0])))),
            None => self.history.at(time),
        }
    }

    /// Gives the painter each camera's pictures up to the first that follows `time`.
    fn develop_pictures(&mut self, time: Stamp) {
        let mut cameras = std::mem::take(&mut self.cameras);
        for (&index, Roll { camera, pictures }) in &mut cameras {
            let taken = |(taken, source): &(Stamp, Source)| match source {
                Source::File(_) => Stamp(taken.0.saturating_sub(self.ahead_ns(*taken))),
                Source::Recorded(_) => *taken,
            };
            let has_later = self.survey.painter.has_picture_after(index, time);
            let passed = pictures.partition_point(|picture| taken(picture) <= time);
            let is_next_due =
                !has_later && pictures.get(passed).is_some_and(|next| taken(next).since(time) < self.args.reach);
            let due: Vec<_> = pictures
                .drain(..passed + usize::from(is_next_due))
                .map(|picture| (taken(&picture), picture.1))
                .collect();

            for (taken, source) in &due[due.len().saturating_sub(Painter::VIEWS)..] {
                let Some(pose) = self.survey_from_body(*taken).filter(|_| time.since(*taken) < self.args.reach) else {
                    continue;
                };
                let Ok((picture, intrinsics)) = source.develop(camera).inspect_err(|error| tracing::warn!("{error:#}"))
                else {
                    continue;
                };
                let frame_from_optical = pose * camera.body_from_optical;
                self.survey.painter.add(Shot {
                    camera: index,
                    time: *taken,
                    intrinsics,
                    frame: Frame::Odom,
                    frame_from_optical,
                    picture,
                });
                self.pictures += 1;
            }
        }
        self.cameras = cameras;
    }

    fn use_oldest(&mut self) -> Result<()> {
        let Some(WaitingSweep { mut sweep, is_moving, .. }) = self.waiting.pop_front() else { return Ok(()) };
        let (lidar_m, ranges_m) =
            (sweep.frame_from_sensor.translation.vector, self.args.min_range..=self.args.max_range);
        let position = |sweep: &Sweep, index: usize| Vec3::from(sweep.points.xyz(index).map(f64::from));
        let is_kept: Vec<_> = (0..sweep.points.len())
            .map(|index| !is_moving[index] && ranges_m.contains(&(position(&sweep, index) - lidar_m).norm()))
            .collect();
        let placed = self.survey_from_body(sweep.end).filter(|at_end| {
            let from_origin = Pose::from(-at_end.translation.vector);
            sweep.move_points(|time| Some(from_origin * self.survey_from_body(time)?))
        });
        let Some(at_end) = placed else {
            self.unplaced += 1;
            return Ok(());
        };
        (sweep.frame, sweep.origin_m, sweep.frame_from_body) = (Frame::Odom, at_end.translation.vector, at_end);
        sweep.frame_from_sensor = at_end * sweep.frame_from_sensor;

        self.develop_pictures(sweep.end);
        self.survey.painter.paint(&sweep, self.args.reach, &mut self.tints);
        for (index, tint) in self.tints.iter().enumerate().filter(|&(index, _)| is_kept[index]) {
            let added =
                self.survey.store.add(&(sweep.origin_m + position(&sweep, index)), sweep.points.intensity[index], tint);
            added.with_context(|| format!("cannot keep the voxels beside {}", self.args.out.display()))?;
        }
        self.survey.sweeps += 1;
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        while !self.waiting.is_empty() {
            self.use_oldest()?;
        }
        let name = self.path.display();
        let Some(span) = self.span else {
            bail!("{name} holds no LiDAR sweeps; is --sensor, or the config, right for it?")
        };
        if self.unplaced > 0 {
            let cause = match &self.survey.trajectory {
                Some(trajectory) => {
                    let ([first, last], ahead_s) =
                        (trajectory.span(), Stamp(self.ahead_ns(trajectory.span()[0])).as_s());
                    let [from, to] = span.map(|time| time.as_s() + ahead_s);
                    format!(
                        "the trajectory spans {:.1} to {:.1} s and the sweeps {from:.1} to {to:.1} s",
                        first.as_s(),
                        last.as_s()
                    )
                }
                None if self.is_alone && self.survey.earth.is_none() => "there was no pose".into(),
                None => "there was no position and heading on the Earth; --trajectory can give them".into(),
            };
            ensure!(self.survey.sweeps > 0 || !self.is_alone, "{name}: no sweep could be placed: {cause}");
            tracing::warn!("{name}: {} sweeps are left out: {cause}", self.unplaced);
        }
        self.survey.pictures += self.pictures;
        if !self.cameras.is_empty() && self.pictures == 0 {
            tracing::warn!(
                "{name}: no picture was taken within --reach of a sweep; are their times on the same clock?"
            );
        }
        Ok(())
    }
}
