//! The real binary, with things going wrong between the LiDAR, the processor and the consumers.

use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use clearway::internals::config::Override;
use clearway::internals::geometry::{Pose, Stamp};
use clearway::internals::sim::{Rig, Scene, Score, Solid, Surface, World};
use clearway::internals::system::{bind_udp, now};
use clearway::protocol::{Class, Component, Header, Layer, Message, State};
use nix::sys::signal::Signal;

use crate::support::{Consumer, Running, config, exclusive};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    None,
    Unplugged,
    Frozen,
    Babbling,
    /// Packets are lost, doubled and swapped.
    Mangled,
    /// The sensor's clock is off by so many microseconds.
    Stepped(u32),
}

/// Passes the LiDAR's packets on, or does to them what the fault says. It ends when the test lets go of `state`.
fn relay(from: UdpSocket, to: SocketAddr, state: Arc<Mutex<(Fault, Stamp)>>) {
    let (mut random, mut packet, mut held) = (fastrand::Rng::with_seed(1), [0; 1206], [0; 1206]);
    from.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
    while Arc::strong_count(&state) > 1 {
        if from.recv(&mut packet).is_err() {
            continue;
        }
        let (fault, last_good) = &mut *state.lock().unwrap();
        let send = |bytes: &[u8]| drop(from.send_to(bytes, to));
        match (*fault, random.u8(..20)) {
            (Fault::Unplugged, _) => continue,
            (Fault::Frozen, _) => send(&held),
            (Fault::Babbling, _) => send(&std::iter::repeat_with(|| random.u8(..)).take(1206).collect::<Vec<_>>()),
            (Fault::Mangled, 0) => {}
            (Fault::Mangled, 1) => [packet, packet, held].iter().for_each(|bytes| send(bytes)),
            (Fault::Stepped(offset_us), _) => {
                let past_hour_us = (u64::from(u32::from_le_bytes(packet[1200..1204].try_into().unwrap()))
                    + u64::from(offset_us))
                    % 3_600_000_000;
                packet[1200..1204].copy_from_slice(&(past_hour_us as u32).to_le_bytes());
                send(&packet);
            }
            _ => send(&packet),
        }
        if !matches!(fault, Fault::Frozen | Fault::Babbling) {
            (held, *last_good) = (packet, now());
        }
    }
}

struct Watch {
    scene: Arc<Scene>,
    consumer: Consumer,
    state: Arc<Mutex<(Fault, Stamp)>>,
    score: Score,
    world_from_odom: Option<Pose>,
}

impl Watch {
    /// Waits for something, and meanwhile checks that no tile is wrongly fresh or wrongly free.
    fn until(&mut self, what: &str, mut is_met: impl FnMut(&Header, &Message) -> bool) {
        self.consumer.wait_for(what, |header, message| {
            match &message {
                Message::Pose(pose) => self.world_from_odom = self.scene.world_from_odom(pose),
                Message::Grid(tile) => {
                    let (fault, last_good) = *self.state.lock().unwrap();
                    assert!(
                        Stamp(header.time_ns).since(last_good) < 0.05,
                        "{fault:?}: a tile is newer than any good packet"
                    );
                    if let (Layer::Terrain, 0..8, Some(world_from_odom)) =
                        (tile.layer, tile.part, &self.world_from_odom)
                    {
                        self.score.add(&self.scene, tile, world_from_odom, 0.0, 2.0);
                        assert_eq!(self.score.count(Surface::Thing, Class::Drivable), 0, "{fault:?}");
                    }
                }
                _ => {}
            }
            is_met(header, &message).then_some(())
        });
    }

    fn until_component(&mut self, name: &str, is_met: impl Fn(&Component) -> bool) {
        let (since, fault) = (now(), self.state.lock().unwrap().0);
        self.until(&format!("{name} under {fault:?}"), |header, message| match message {
            Message::Health(health) => {
                header.time_ns > since.0 && health.components.iter().any(|own| own.name == name && is_met(own))
            }
            _ => false,
        });
    }

    fn until_fresh_maps(&mut self) {
        let since = now().plus_s(0.3);
        self.until("a fresh map", |header, message| {
            matches!(message, Message::Grid(_)) && header.time_ns > since.0 && header.remaining_us() > 0
        });
    }
}

#[test]
fn each_fault_is_named_makes_nothing_wrongly_fresh_or_free_and_is_recovered_from() {
    let _turn = exclusive();
    let solids = vec![
        Solid::between(Surface::Road, [-50.0, -50.0, -1.0], [50.0, 50.0, 0.0]),
        Solid::between(Surface::Thing, [5.0, 1.0, 0.0], [7.0, 3.0, 0.7]),
    ];
    let scene = Arc::new(Scene::new(World::new(solids), |_| Pose::identity(), f64::INFINITY));
    let settings = [
        ("sensors.lidar.kind", "vlp16"),
        ("sensors.lidar.mount.z_m", "1.2"),
        ("sensors.imu.enabled", "false"),
        ("terrain.range_m", "12"),
    ];
    let mut rig = Rig::new(&config("car", &settings), &scene, 1).unwrap();

    let free = || UdpSocket::bind("127.0.0.1:0").unwrap();
    let link = rig.links.iter_mut().find(|link| link.key == "sensors.lidar.link").unwrap();
    let from =
        bind_udp(link.value.as_str().unwrap().trim_start_matches("udp://").parse().unwrap(), [127, 0, 0, 1].into())
            .unwrap();
    let (to, state) = (free().local_addr().unwrap(), Arc::new(Mutex::new((Fault::None, now()))));
    link.value = format!("udp://{to}").into();
    let relayed = Arc::clone(&state);
    std::thread::spawn(move || relay(from, to, relayed));

    // One further consumer is absent, and one never reads.
    let (consumer, slow) = (Consumer::new(), free());
    let others = format!("--output {} --output {}", free().local_addr().unwrap(), slow.local_addr().unwrap());
    let links: Vec<_> =
        rig.links.iter().cloned().chain(settings.map(|(key, value)| Override::new("", key, value))).collect();
    let mut pipeline = Running::pipeline(&others, &links, &consumer);
    let mut watch = Watch { scene, consumer, state, score: Score::default(), world_from_odom: None };
    rig.start();
    watch.until_fresh_maps();

    for (fault, state, cause) in [
        (Fault::Unplugged, State::Stale, "nothing is coming"),
        (Fault::Frozen, State::Stale, "repeated"),
        (Fault::Babbling, State::WrongData, "corrupt"),
    ] {
        watch.state.lock().unwrap().0 = fault;
        watch.until_component("lidar", |lidar| lidar.state == state && lidar.detail.contains(cause));
        watch.state.lock().unwrap().0 = Fault::None;
        watch.until_component("lidar", |lidar| matches!(lidar.state, State::Ok | State::Degraded));
        watch.until_fresh_maps();
    }
    for fault in [Fault::Mangled, Fault::Stepped(700_000_000), Fault::Stepped(699_700_000), Fault::None] {
        watch.state.lock().unwrap().0 = fault;
        watch.until_fresh_maps();
    }

    // Starved of the processor, it must shed what piled up and not send it as new.
    pipeline.signal(Signal::SIGSTOP);
    let stopped = now();
    while watch.state.lock().unwrap().1.since(stopped) < 1.5 {
        std::thread::park_timeout(Duration::from_millis(10));
    }
    let resumed = now();
    pipeline.signal(Signal::SIGCONT);
    watch.until("a map of data from after the stop", |header, message| {
        let (time, is_grid) = (Stamp(header.time_ns), matches!(message, Message::Grid(_)));
        let was_held_up = is_grid && time > stopped.plus_s(0.1) && time < resumed;
        assert!(!was_held_up || f64::from(header.age_us) * 1e-6 >= resumed.since(time) - 1e-3);
        is_grid && time > resumed && header.remaining_us() > 0
    });
    assert!(
        watch.score.count(Surface::Road, Class::Drivable) > 1000
            && watch.score.count(Surface::Thing, Class::Obstacle) > 0,
        "{:?}",
        watch.score
    );
    assert!(pipeline.terminate().success());
}
