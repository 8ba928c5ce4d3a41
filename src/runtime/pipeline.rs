//! The pipeline's wiring, which is the same live and in lockstep.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;

use super::driver::Driver;
use super::node::{Node, Task, Waker};
use super::recorder::recorder;
use super::ring::{Fanout, Latest, Receiver, ring};
use super::shared::{Run, Settings, Shared};
use super::stages::{self, Outbox, Outgoing, Transmit};
use super::status::Status;
use crate::cloud::Sweep;
use crate::config::Config;
use crate::occupancy::VoxelGrid;
use crate::pose::PoseEstimate;
use crate::protocol::Role;
use crate::system::Urgency;
use crate::terrain::TerrainGrid;
use crate::tracking::TrackedObjects;

pub struct Pipeline {
    pub drivers: Vec<Driver>,
    /// Each before those that it feeds.
    pub tasks: Vec<Task>,
    pub commands: CommandPort,
    pub shared: Arc<Shared>,
}

impl Pipeline {
    pub fn new(config: Config, run: Run, transmit: Box<dyn Transmit>) -> Result<Self> {
        Self::with(config, run, transmit, |wiring| {
            stages::colour(wiring);
            stages::plan(wiring);
            stages::occupancy(wiring);
            stages::indoor(wiring);
            stages::density(wiring);
            stages::terrain(wiring);
        })
    }

    /// With `maps` as the stages that take the sweeps.
    pub fn with(config: Config, run: Run, transmit: Box<dyn Transmit>, maps: impl FnOnce(&mut Wiring)) -> Result<Self> {
        let mut wiring = Wiring::new(Shared::new(config, run))?;
        // From the last stage to the first, so that each finds its readers already subscribed.
        recorder(&mut wiring)?;
        let commands = stages::control(&mut wiring)?;
        maps(&mut wiring);
        // Odometry feeds the tracker, and also leaves out what that found in the sweep before.
        let objects = wiring.objects.subscribe(None);
        stages::tracking(&mut wiring);
        let matches = stages::odometry(&mut wiring, objects);
        stages::accumulate(&mut wiring);
        stages::pose(&mut wiring, matches);
        wiring.tasks.reverse();
        stages::health_and_output(&mut wiring, transmit);
        Ok(Self { drivers: wiring.drivers, tasks: wiring.tasks, commands, shared: wiring.shared })
    }
}

/// The streams that stages subscribe to while the pipeline is being put together.
pub struct Wiring {
    pub shared: Arc<Shared>,
    pub config: Arc<Config>,
    pub drivers: Vec<Driver>,
    pub poses: Fanout<PoseEstimate>,
    pub sweeps: Fanout<Arc<Sweep>>,
    pub terrain: Latest<TerrainGrid>,
    pub indoor: Latest<TerrainGrid>,
    pub voxels: Latest<VoxelGrid>,
    pub objects: Latest<TrackedObjects>,
    pub stage_statuses: Vec<Arc<Status>>,
    pub outboxes: Vec<Receiver<Outgoing>>,
    pub output_waker: Waker,
    tasks: Vec<Task>,
}

impl Wiring {
    fn new(shared: Arc<Shared>) -> Result<Self> {
        let config = shared.config();
        let drivers = config.sensors().enumerate().map(|(index, sensor)| Driver::new(index, sensor, &shared));
        let drivers = drivers.collect::<Result<_>>()?;
        let (poses, sweeps, terrain, indoor, voxels, objects, stage_statuses, outboxes, output_waker, tasks) =
            Default::default();
        Ok(Self {
            shared,
            config,
            drivers,
            poses,
            sweeps,
            terrain,
            indoor,
            voxels,
            objects,
            stage_statuses,
            outboxes,
            output_waker,
            tasks,
        })
    }

    pub fn settings(&self) -> Settings {
        Settings::new(&self.shared)
    }

    /// A stage's line in health.
    pub fn status(&mut self, name: &str, silence_s: f64, silence_advice: &str) -> Arc<Status> {
        let status = Arc::new(Status::new(name, Role::Stage, silence_s, silence_advice));
        self.stage_statuses.insert(0, Arc::clone(&status));
        status
    }

    /// A way out that holds `capacity` datagrams. Smaller ones are emptied first.
    pub fn outbox(&mut self, capacity: usize, status: &Arc<Status>) -> Outbox {
        let (sender, receiver) = ring(capacity, &self.output_waker);
        self.outboxes.push(receiver);
        Outbox::new(sender, status)
    }

    pub fn add(&mut self, name: &'static str, urgency: Urgency, waker: Waker, node: impl Node + 'static) {
        self.tasks.push(Task { name, urgency, waker, node: Box::new(node) });
    }
}

/// Takes datagrams from the command socket to the control stage.
pub struct CommandPort {
    pub queue: crossbeam_channel::Sender<(Vec<u8>, SocketAddr)>,
    pub waker: Waker,
    pub status: Arc<Status>,
}

impl CommandPort {
    /// False if the queue is full.
    pub fn deliver(&self, datagram: &[u8], from: SocketAddr) -> bool {
        let was_taken = self.queue.try_send((datagram.to_vec(), from)).is_ok();
        self.waker.wake();
        was_taken
    }
}
