//! Commands in; changed settings and replies out.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;
use arc_swap::ArcSwapOption;

use super::Outbox;
use crate::config::Override;
use crate::geometry::Stamp;
use crate::planning::check_goal;
use crate::protocol::{Command, Frame, Get, Goal, Header, Message, Outcome, Reply, Request, Set, Trajectory, decode};
use crate::runtime::doorman::{ANOTHER_RUN, Doorman, Verdict, reply_to};
use crate::runtime::guard::Guard;
use crate::runtime::node::{Clock, Node, Waker};
use crate::runtime::pipeline::{CommandPort, Wiring};
use crate::runtime::recorder::Note;
use crate::runtime::shared::Shared;
use crate::runtime::status::Status;
use crate::sensors::takes_commands;
use crate::system::Urgency;
use crate::terrain::{Navigability, TerrainGrid};

/// Of a reply's text, which leaves room in its datagram for the values.
const LONGEST_REPLY_BYTES: usize = 1000;
/// Datagrams that wait to be judged, and replies that wait to be sent.
const QUEUED_COMMANDS: usize = 256;
const QUEUED_REPLIES: usize = 64;

struct ControlNode {
    shared: Arc<Shared>,
    status: Arc<Status>,
    queue: crossbeam_channel::Receiver<(Vec<u8>, SocketAddr)>,
    terrain: Arc<ArcSwapOption<TerrainGrid>>,
    doorman: Doorman,
    outbox: Outbox,
}

pub fn control(wiring: &mut Wiring) -> Result<CommandPort> {
    let (waker, status) = (Waker::default(), wiring.status("commands", f64::INFINITY, ""));
    let (sender, queue) = crossbeam_channel::bounded(QUEUED_COMMANDS);
    let outbox = wiring.outbox(QUEUED_REPLIES, &status);
    let terrain = wiring.terrain.subscribe(None);
    // A recording holds only what was let through.
    let (run, shared) = (wiring.shared.run, Arc::clone(&wiring.shared));
    let key = if run.is_replay { None } else { wiring.config.commands.key()? };
    let guard = || key.clone().map(|key| Guard::new(key, run.id));
    for (driver, sensor) in wiring.drivers.iter_mut().zip(wiring.config.sensors()) {
        driver.guard = takes_commands(sensor.device).then(guard).flatten();
    }
    let doorman = Doorman::new(guard(), &status);
    let node = ControlNode { terrain, shared, status: Arc::clone(&status), queue, doorman, outbox };
    wiring.add("control", Urgency::Background, waker.clone(), node);
    Ok(CommandPort { queue: sender, waker, status })
}

impl ControlNode {
    fn judge(&self, trajectory: &Trajectory, now: Stamp) -> Result<Navigability, String> {
        let config = self.shared.config();
        let grid = self.terrain.load_full().filter(|grid| now.since(grid.time) < config.output.valid_s);
        let grid = grid.ok_or("there is no fresh terrain grid to lay it on")?;
        let from_body = |&[x, y]: &[f64; 2]| grid.frame_from_body.transform_point(&[x, y, 0.0].into()).xy().into();
        let points_m = match trajectory.frame {
            Frame::Body => trajectory.points_m.iter().map(from_body).collect(),
            Frame::Odom if grid.frame == Frame::Odom => trajectory.points_m.clone(),
            _ => return Err("give the trajectory in body, or in odom while there is a pose".into()),
        };
        Navigability::of(&points_m, &grid, &config.vehicle, config.terrain.accessibility.accessible_above)
    }

    fn aim(&self, goal: Option<Goal>) -> (Outcome, String) {
        if let Err(reason) = self.shared.config().can_plan() {
            return (Outcome::Refused, reason.into());
        }
        if let Some(Err(reason)) = goal.as_ref().map(check_goal) {
            return (Outcome::Refused, reason.into());
        }
        self.shared.goal.store(goal.map(Arc::new));
        (Outcome::Done, goal.map_or("no goal".into(), |goal| format!("goal {}", goal.id)))
    }

    fn set(&self, set: &Set, now: Stamp) -> (Outcome, String) {
        let overrides: Vec<_> =
            set.assignments.iter().map(|change| Override::new("", &change.key, &change.value)).collect();
        let changes: Vec<_> = overrides.iter().map(|change| format!("{} = {}", change.key, change.value)).collect();
        match self.shared.retune(now, |old| old.retuned(&overrides).map_err(|error| error.0)) {
            Ok(true) => tracing::info!("set {}", changes.join(", ")),
            Ok(false) => {}
            Err(refusal) => return refusal,
        }
        (Outcome::Done, changes.join(", "))
    }

    /// The settings from an offset on. The reply is cut to fit, like any other.
    fn get(&self, get: &Get) -> (Outcome, String) {
        let text = toml::to_string(&*self.shared.config()).unwrap_or_default();
        (Outcome::Done, text[text.ceil_char_boundary(get.offset as usize)..].into())
    }

    fn carry_out(&self, header: &Header, command: &Command, now: Stamp) -> Reply {
        let mut values = Vec::new();
        let (outcome, mut text) = match &command.request {
            _ if ![0, self.shared.run.id].contains(&command.target_run_id) => (Outcome::Refused, ANOTHER_RUN.into()),
            Request::Ping => (Outcome::Done, String::new()),
            Request::Set(set) => self.set(set, now),
            Request::Get(get) => self.get(get),
            Request::Goal(goal) => self.aim(Some(*goal)),
            Request::CancelGoal => self.aim(None),
            Request::Trajectory(trajectory) => match self.judge(trajectory, now) {
                Ok(navigability) => {
                    values = navigability.values();
                    (Outcome::Done, navigability.to_string())
                }
                Err(reason) => (Outcome::Refused, reason),
            },
            Request::WheelOdometry(_) | Request::ExternalPose(_) => {
                (Outcome::Refused, "measurements go to the link of their sensor, and not to commands.listen".into())
            }
            Request::Unknown => (Outcome::Refused, "this pipeline does not take that kind of command".into()),
        };
        text.truncate(text.floor_char_boundary(LONGEST_REPLY_BYTES));
        Reply { values, ..reply_to(header, outcome, text) }
    }
}

impl Node for ControlNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        while let Ok((datagram, from)) = self.queue.try_recv() {
            let now = clock.now();
            let Ok((header, Message::Command(command))) = decode(&datagram) else {
                self.status.wrong(now, "datagrams that are not commands");
                continue;
            };
            match self.doorman.judge(&datagram, &header, &command, from, now) {
                Verdict::Drop => {}
                Verdict::Answer(reply) => self.outbox.reply(&reply, from, now),
                Verdict::CarryOut => {
                    let reply = self.carry_out(&header, &command, now);
                    self.outbox.reply(&reply, from, now);
                    if reply.outcome != Outcome::Done {
                        self.status.wrong(now, "commands are refused");
                    } else {
                        self.status.good(now, now);
                        self.shared.note(now, Note::Command(header, command.request));
                    }
                    self.doorman.remember(datagram, from, reply, now);
                }
            }
        }
        Stamp::NEVER
    }
}
