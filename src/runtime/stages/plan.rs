//! Maps, tracked objects, poses and the goal in; paths out.

use std::sync::Arc;

use arc_swap::ArcSwapOption;

use super::Outbox;
use super::map_loop::wipes_maps;
use crate::geometry::{Stamp, VehicleKind};
use crate::occupancy::VoxelGrid;
use crate::planning::{Anchor, Navigator, Surroundings, flatten};
use crate::pose::PoseEstimate;
use crate::protocol::{Frame, Goal, PathReason, PathStatus, PoseQuality};
use crate::runtime::node::{Clock, Node, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Receiver;
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;
use crate::system::Urgency;
use crate::terrain::TerrainGrid;
use crate::tracking::TrackedObjects;

/// How often the goal, and the age of the map and the pose, are looked at.
const TICK_S: f64 = 0.1;
/// A cancelled goal is announced this long, in case datagrams are lost.
const FAREWELL_S: f64 = 1.0;
/// Seconds of the fastest poses, so that a long search loses none.
const POSE_RING: usize = 2048;

enum Source {
    Voxels(Arc<ArcSwapOption<VoxelGrid>>),
    /// With room for the grid as voxels.
    Level(Arc<ArcSwapOption<TerrainGrid>>, Box<VoxelGrid>),
}

struct PlanNode {
    settings: Settings,
    status: Arc<Status>,
    poses: Receiver<PoseEstimate>,
    pose: PoseEstimate,
    source: Source,
    objects: Arc<ArcSwapOption<TrackedObjects>>,
    goal: Option<Arc<Goal>>,
    anchor: Option<Anchor>,
    navigator: Navigator,
    /// The time of the map that was last planned on.
    planned: Option<Stamp>,
    next_halt: Stamp,
    farewell_until: Stamp,
    outbox: Outbox,
}

pub fn plan(wiring: &mut Wiring) {
    let (waker, config) = (Waker::default(), Arc::clone(&wiring.config));
    if config.can_plan().is_err() {
        return;
    }
    let status = wiring.status("plan", f64::INFINITY, "");
    let node = PlanNode {
        settings: wiring.settings(),
        // Poses wait for a map or a tick, and wake nobody.
        poses: wiring.poses.subscribe(POSE_RING, &Waker::default()),
        pose: PoseEstimate::default(),
        source: match config.vehicle.kind {
            VehicleKind::Drone => Source::Voxels(wiring.voxels.subscribe(Some(&waker))),
            _ if config.terrain.enabled => Source::Level(wiring.terrain.subscribe(Some(&waker)), Box::default()),
            _ => Source::Level(wiring.indoor.subscribe(Some(&waker)), Box::default()),
        },
        objects: wiring.objects.subscribe(None),
        goal: None,
        anchor: None,
        navigator: Navigator::new(&config.plan, &config.vehicle),
        planned: None,
        next_halt: Stamp(i64::MIN),
        farewell_until: Stamp(i64::MIN),
        outbox: wiring.outbox(16, &status),
        status,
    };
    wiring.add("plan", Urgency::Background, waker, node);
}

impl PlanNode {
    fn take_goal(&mut self, now: Stamp) {
        let goal = self.settings.shared.goal.load_full();
        // A command that is sent again must not start the search again, nor move a goal given in `body`.
        let key =
            |goal: &Option<Arc<Goal>>| goal.as_ref().map(|goal| (goal.id, goal.frame, goal.position.map(f64::to_bits)));
        if key(&goal) != key(&self.goal) {
            self.navigator.restart(goal.as_ref().or(self.goal.as_ref()).map_or(0, |goal| goal.id));
            (self.goal, self.anchor, self.planned) = (goal, None, None);
            (self.next_halt, self.farewell_until) = (now, now.plus_s(FAREWELL_S));
        }
    }

    /// Plans if there is a new map, and gives the time of the oldest data behind the path.
    fn plan(&mut self, goal: Goal, now: Stamp) -> Result<Option<Stamp>, PathReason> {
        let (config, pose) = (&self.settings.config, &self.pose);
        let is_fresh = |time: Stamp| now.since(time) < config.output.valid_s;
        if pose.quality != PoseQuality::Good || !is_fresh(pose.time) {
            return Err(PathReason::NoPose);
        }
        let anchor = self.anchor.get_or_insert(Anchor { goal, first: *pose });
        let goal_m = anchor.in_odom(pose).ok_or(PathReason::NoFix)?;
        let objects = self.objects.load_full();
        if objects.as_ref().is_some_and(|objects| objects.frame != Frame::Odom || !is_fresh(objects.time)) {
            return Err(PathReason::NoMap);
        }
        let mut update = |grid: &VoxelGrid, accessibility: &[u8]| {
            if grid.frame != Frame::Odom || !is_fresh(grid.time) {
                return Err(PathReason::NoMap);
            }
            Ok((self.planned.replace(grid.time) != Some(grid.time)).then(|| {
                let surroundings = Surroundings { grid, accessibility, objects: objects.as_deref() };
                self.navigator.update(surroundings, pose, goal_m, &config.plan, &config.vehicle);
                grid.time.min(pose.time)
            }))
        };
        match &mut self.source {
            Source::Voxels(latest) => update(&*latest.load_full().ok_or(PathReason::NoMap)?, &[]),
            Source::Level(latest, flat) => {
                let level = latest.load_full().ok_or(PathReason::NoMap)?;
                if level.time != flat.time {
                    flatten(&level, flat);
                }
                update(flat, &level.accessibility)
            }
        }
    }
}

impl Node for PlanNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        let old = Arc::clone(&self.settings.config);
        if self.settings.refresh() && wipes_maps(&old, &self.settings.config) {
            self.navigator.assumed.on_map_wiped();
        }
        let (now, config) = (clock.now(), Arc::clone(&self.settings.config));
        while let Ok(pose) = self.poses.pop() {
            self.pose = pose;
            if pose.quality == PoseQuality::Good {
                self.navigator.assumed.follow(&pose, &config.plan, &config.vehicle);
            }
        }
        self.navigator.valid_s = config.output.valid_s;
        self.take_goal(now);

        let time = match self.goal.as_deref().copied().map_or(Err(PathReason::NoGoal), |goal| self.plan(goal, now)) {
            Ok(time) => time,
            Err(reason) if now < self.next_halt || reason == PathReason::NoGoal && now > self.farewell_until => None,
            Err(reason) => {
                let status = if reason == PathReason::NoGoal { PathStatus::NoPath } else { PathStatus::Stale };
                self.navigator.halt(status, reason, self.pose.odom_from_body.translation.vector);
                self.next_halt = now.plus_s(TICK_S / 2.0);
                Some(now)
            }
        };
        if let Some(time) = time {
            self.status.good(clock.now(), time);
            self.outbox.post(&self.navigator.message, time, config.output.valid_s, clock.now());
        }
        now.plus_s(TICK_S)
    }
}
