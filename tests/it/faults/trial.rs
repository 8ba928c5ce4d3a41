//! A pipeline whose sensor can be troubled, and a consumer that checks all that it sends.

use std::collections::VecDeque;
use std::net::UdpSocket;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use clearway::internals::config::Sources;
use clearway::internals::geometry::{Geodetic, Pose, Stamp, Vec3};
use clearway::internals::sim::devices::{Defects, emulators_with};
use clearway::internals::sim::{Bench, Rig, Scene, Score, Surface};
use clearway::internals::system::now;
use clearway::protocol::{self, Class, Component, Header, Layer, Message, PoseQuality};
use tempfile::TempDir;

use super::cases::{Case, Output};
use super::wire::{Trouble, Wire};
use crate::support::{Consumer, Running, pose_in};

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    /// Exactly repeatable, and so held to tight limits.
    Lockstep,
    /// The real binary, on loopback sockets and pseudo-terminals.
    Live,
}

struct Limits {
    /// The longest wait for anything.
    patience_s: f64,
    /// How long after a trouble has begun data may still be new: a scan, or the time that it takes to tell.
    grace_s: f64,
    /// How far a good pose may be off, beyond three of its own sigmas: in metres, and in metres a second.
    pose_error: f64,
}

impl Way {
    fn limits(self) -> Limits {
        match self {
            Self::Lockstep => Limits { patience_s: 8.0, grace_s: 0.25, pose_error: 1.0 },
            Self::Live => Limits { patience_s: 60.0, grace_s: 0.7, pose_error: 3.0 },
        }
    }
}

enum Subject {
    Lockstep { bench: Box<Bench>, t_s: f64, waiting: VecDeque<(Header, Message)> },
    Live { pipeline: Running, rig: Rig, consumer: Consumer, start: Stamp, _held: [UdpSocket; 2] },
}

pub struct Trial {
    pub case: Case,
    subject: Subject,
    limits: Limits,
    scene: Arc<Scene>,
    defects: Defects,
    trouble: Arc<Mutex<Trouble>>,
    /// No output of the victim may have data from between these times.
    pub dead_s: [f64; 2],
    world_from_odom: Pose,
    pub score: Score,
    /// The victim's newest health.
    pub health: Component,
    _folder: TempDir,
}

const NEVER_S: [f64; 2] = [f64::INFINITY; 2];

fn start_live(mut rig: Rig, arguments: &str) -> Subject {
    // One further consumer never reads, and one is absent.
    let (consumer, unread) = (Consumer::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let absent = UdpSocket::bind("127.0.0.1:0").unwrap();
    // The kernel refuses what is sent to a socket that is connected elsewhere, as it does if there is none.
    absent.connect(unread.local_addr().unwrap()).unwrap();
    let outputs = format!("--output {} --output {}", unread.local_addr().unwrap(), absent.local_addr().unwrap());
    let mut pipeline = Running::pipeline(&format!("{arguments} {outputs}"), &rig.links, &consumer);
    pipeline.logged("taking commands on");
    Subject::Live { start: rig.start(), pipeline, rig, consumer, _held: [unread, absent] }
}

impl Trial {
    pub fn start(case: Case, scene: Scene, way: Way) -> Self {
        // A port is free between a rig's choosing it and the pipeline's binding it, so trials start one at a time.
        static STARTING: Mutex<()> = Mutex::new(());
        let _turn = STARTING.lock();
        let (folder, scene) = (tempfile::tempdir().unwrap(), Arc::new(scene));
        let file = folder.path().join("config.toml");
        std::fs::write(&file, case.config_text()).unwrap();
        let config = Sources { file: Some(file.clone()), ..Sources::default() }.load().unwrap();

        let (defects, trouble) = (Defects::default(), Arc::default());
        let own = |name: &str| if name == "victim" { defects.clone() } else { Defects::default() };
        let devices = config.sensors().zip(emulators_with(&config, &scene, 1, own).unwrap());
        let devices = devices
            .map(
                |(sensor, device)| if sensor.name == "victim" { Box::new(Wire::new(device, &trouble)) } else { device },
            )
            .collect();
        let subject = match way {
            Way::Lockstep => {
                let mut bench = Box::new(Bench::new(&config, &scene, 1).unwrap());
                bench.devices = devices;
                Subject::Lockstep { bench, t_s: 0.0, waiting: VecDeque::new() }
            }
            Way::Live => start_live(
                Rig::of(&config, devices, Some(folder.path())).unwrap(),
                &format!("--config {}", file.display()),
            ),
        };
        let (world_from_odom, score, health) = Default::default();
        let limits = way.limits();
        Self {
            case,
            subject,
            limits,
            scene,
            defects,
            trouble,
            dead_s: NEVER_S,
            world_from_odom,
            score,
            health,
            _folder: folder,
        }
    }

    pub fn now_s(&self) -> f64 {
        match &self.subject {
            Subject::Lockstep { t_s, .. } => *t_s,
            Subject::Live { start, .. } => now().since(*start),
        }
    }

    pub fn process(&mut self) -> Option<&mut Running> {
        if let Subject::Live { pipeline, .. } = &mut self.subject { Some(pipeline) } else { None }
    }

    pub fn set(&mut self, trouble: Trouble) {
        *self.trouble.lock().unwrap() = trouble;
        self.defects.is_stuck.store(trouble == Trouble::Stuck, Relaxed);
        if let Trouble::ClockAhead(ahead_s) = trouble {
            self.defects.clock_ahead_s.store(ahead_s, Relaxed);
        }
        if let Subject::Live { rig, .. } = &self.subject {
            rig.unplugged["victim"].store(trouble == Trouble::Unplugged, Relaxed);
        }
        let is_dead = matches!(trouble, Trouble::Unplugged | Trouble::Looping | Trouble::Stuck | Trouble::Babbling);
        self.dead_s = if is_dead { [self.now_s() + self.limits.grace_s, f64::INFINITY] } else { NEVER_S };
    }

    /// With the scene's time of its data.
    fn next(&mut self) -> (f64, Header, Message) {
        match &mut self.subject {
            Subject::Lockstep { bench, t_s, waiting } => loop {
                if let Some((header, message)) = waiting.pop_front() {
                    return (Bench::scene_time_s(&header), header, message);
                }
                *t_s += 0.02;
                bench.run_until(*t_s, |header, message| waiting.push_back((*header, message)));
            },
            Subject::Live { consumer, start, .. } => consumer.wait_for("a datagram", |header, message| {
                Some((Stamp(header.time_ns).since(*start), *header, message))
            }),
        }
    }

    /// Waits for something, and meanwhile checks that nothing is wrongly fresh, wrongly free or wrongly sure.
    pub fn until(&mut self, what: &str, mut is_met: impl FnMut(f64, &Header, &Message) -> bool) {
        let (began_s, trouble) = (self.now_s(), *self.trouble.lock().unwrap());
        loop {
            let (t_s, header, message) = self.next();
            let context = format_args!("{trouble:?} since {began_s:.2} s, waiting for {what}, at {t_s:.2} s");
            if let Err(breach) = self.check(t_s, &header, &message) {
                panic!("{context}: {breach}");
            }
            if is_met(t_s, &header, &message) {
                return;
            }
            assert!(self.now_s() - began_s < self.limits.patience_s, "{context}: gave up with {:?}", self.health);
        }
    }

    /// Waits for a report on the victim from after now.
    pub fn until_health(&mut self, what: &str, is_met: impl Fn(&Component) -> bool) {
        let since_s = self.now_s();
        self.until(what, |t_s, _, message| t_s > since_s && victim_in(message).is_some_and(&is_met));
    }

    fn check(&mut self, t_s: f64, header: &Header, message: &Message) -> Result<(), String> {
        let is_dead = (self.dead_s[0]..self.dead_s[1]).contains(&t_s);
        match (message, self.case.output) {
            (Message::Grid(_), Output::Maps) | (Message::Pose(_), Output::Poses(_)) if is_dead => {
                return Err("there is output with no data behind it".into());
            }
            (Message::Pose(pose), _) => {
                self.world_from_odom = self.scene.motion.pose_at(t_s) * pose_in(pose).inverse();
                let is_sure = pose.quality == PoseQuality::Good && header.remaining_us() > 0;
                if is_sure && self.pose_error(pose, t_s) > self.limits.pose_error {
                    return Err(format!("a good pose is off by {}: {pose:?}", self.pose_error(pose, t_s)));
                }
            }
            // Scoring is slow, and a wrong cell stays for some updates.
            (Message::Grid(tile), _) if tile.layer == Layer::Terrain && tile.update % 3 == 0 => {
                self.score.add(&self.scene, tile, &self.world_from_odom, t_s, 2.0);
                if self.score.count(Surface::Thing, Class::Drivable) > 0 {
                    return Err("an obstacle is drivable".into());
                }
            }
            _ => victim_in(message).into_iter().for_each(|health| self.health = health.clone()),
        }
        Ok(())
    }

    /// The worse of the errors in place and in speed, beyond three sigmas.
    fn pose_error(&self, pose: &protocol::Pose, t_s: f64) -> f64 {
        let norm = |values: [f32; 3]| Vec3::from(values.map(f64::from)).norm();
        let place = Geodetic { lat_deg: pose.lat_deg, lon_deg: pose.lon_deg, height_m: pose.height_m };
        let off_m = self.scene.earth.to_local(place) - self.scene.motion.pose_at(t_s).translation.vector;
        let off_mps = norm(pose.velocity_mps) - self.scene.motion.velocity_mps(t_s, &Vec3::zeros()).norm();
        // Without a place on the Earth the first is NaN, which `max` passes over.
        (off_m.xy().norm() - 3.0 * norm(pose.position_sigma_m)).max(off_mps.abs() - 3.0 * norm(pose.velocity_sigma_mps))
    }
}

fn victim_in(message: &Message) -> Option<&Component> {
    let Message::Health(health) = message else { return None };
    health.components.iter().find(|component| component.name == "victim")
}
