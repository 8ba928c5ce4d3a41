//! Once warm, the pipeline allocates nothing, and hours later its outputs are as fresh and as right as at the start.
//!
//! `CLEARWAY_HOURS=8 cargo test --test it steady::hours -- --nocapture` is the long form.

use std::f64::consts::TAU;
use std::sync::{Arc, Mutex};

use clearway::internals::config::Config;
use clearway::internals::geometry::{Geodetic, LocalFrame, Pose, Rotation, Stamp, Vec3, pose_from};
use clearway::internals::runtime::{Lockstep, Run};
use clearway::internals::sensors::velodyne::model::{
    BLOCK_BYTES, BLOCKS, CHANNELS, DATA_PACKET_BYTES, HOUR_US, Model, TIME_AT,
};
use clearway::internals::sim::devices::{Channel, Emulator, emulators};
use clearway::internals::sim::{Scene, Score, Solid, Surface, World};
use clearway::protocol::{self, Class, Frame, Header, Layer, Message, PoseQuality, State, decode};

use crate::support::{allocations, config, pose_in};

const WARM_S: f64 = 5.0;
/// The street and the drive along it repeat after about this long, which is a whole number of the LiDAR's turns.
const LAP_S: f64 = 6.0;
const TURN_S: f64 = 0.1;
/// The host's crystal is this much faster than the devices'.
const HOST_RATE: f64 = 1.0 + 50e-6;
/// The outputs are judged at the end of each such period, and of the run.
const JUDGE_EVERY_S: f64 = 60.0;
/// The period for the first minute, so that a short run is judged at several places of the lap.
const JUDGE_EARLY_EVERY_S: f64 = 5.0;

/// A weaving drive east along a straight street, at a speed that swings by a fifth.
#[derive(Clone, Copy)]
struct Drive {
    speed_mps: f64,
    lap_packets: usize,
    lap_s: f64,
}

impl Drive {
    fn new(speed_mps: f64, model: Model) -> Self {
        let packet_s = model.block_period_s() * BLOCKS as f64;
        let lap_packets = (LAP_S / packet_s).round() as usize;
        Self { speed_mps, lap_packets, lap_s: lap_packets as f64 * packet_s }
    }

    /// As if the Earth were flat.
    fn street_from_body(self, t_s: f64) -> Pose {
        let (radps, sway) = (TAU / self.lap_s, 0.04);
        let (sin, cos) = (radps * t_s).sin_cos();
        let position_m = Vec3::new(t_s + 0.2 * sin / radps, sway * sin / radps, 0.0) * self.speed_mps;
        let yaw_rad = if self.speed_mps > 0.0 { (sway * cos).atan2(1.0 + 0.2 * cos) } else { 0.0 };
        pose_from(position_m, Rotation::from_euler_angles(0.0, 0.0, yaw_rad))
    }

    /// What the LiDAR sees in the first lap: a road between curbs, with houses that repeat each lap.
    fn street(self) -> Scene {
        let pitch_m = (self.speed_mps * self.lap_s).max(120.0) / 6.0;
        let house = |number: i32| {
            let x_m = pitch_m * f64::from(number) + f64::from(number.rem_euclid(3));
            let y_m = if number % 2 == 0 { 8.0 } else { -14.0 };
            Solid::between(Surface::Thing, [x_m, y_m, 0.0], [x_m + 9.0, y_m + 6.0, 6.0])
        };
        let strips = [
            (Surface::Road, -5.0, 5.0, 0.0),
            (Surface::Sidewalk, 5.0, 120.0, 0.15),
            (Surface::Sidewalk, -120.0, -5.0, 0.15),
        ]
        .map(|(surface, right_m, left_m, top_m)| {
            Solid::between(surface, [-150.0, right_m, -1.0], [300.0, left_m, top_m])
        });
        Scene::new(
            World::new((-7..14).map(house).chain(strips).collect()),
            move |t_s| self.street_from_body(t_s),
            LAP_S,
        )
    }

    /// What the GNSS and the IMU feel: the same street, laid along a parallel of the round Earth.
    fn on_earth(self, earth: LocalFrame) -> Scene {
        let (origin, step_deg) = (earth.origin, 1e-3);
        let stepped = Geodetic { lat_deg: origin.lat_deg + step_deg, lon_deg: origin.lon_deg + step_deg, ..origin };
        let m_per_deg = earth.to_local(stepped) / step_deg;
        let motion = move |t_s: f64| {
            let flat = self.street_from_body(t_s);
            let deg = flat.translation.vector.component_div(&m_per_deg);
            let place = Geodetic { lat_deg: origin.lat_deg + deg.y, lon_deg: origin.lon_deg + deg.x, ..origin };
            earth.local_from_enu(place) * flat.rotation
        };
        Scene::new(World::new(Vec::new()), motion, f64::INFINITY)
    }
}

/// A Velodyne whose rays are cast for one lap, and whose packets are then sent again with new times.
struct Lapping {
    /// Each with its time of arrival in the lap.
    packets: Vec<(f64, [u8; DATA_PACKET_BYTES])>,
    lap_s: f64,
    sent: usize,
}

impl Lapping {
    fn new(mut lidar: Box<dyn Emulator>, drive: Drive, is_sparse: bool) -> Self {
        let mut packets = Vec::new();
        for _ in 0..drive.lap_packets {
            let t_s = lidar.due_s();
            lidar.emit(&mut |_, bytes| packets.extend(bytes.try_into().map(|packet| (t_s, packet))));
        }
        packets.retain_mut(|(t_s, packet)| !is_sparse || thin(*t_s, packet));
        Self { packets, lap_s: drive.lap_s, sent: 0 }
    }

    fn laps_s(&self) -> f64 {
        (self.sent / self.packets.len()) as f64 * self.lap_s
    }
}

/// Leaves a VLP-16 one turn in five, and every other firing in that. False for a packet that is not to be sent.
fn thin(t_s: f64, packet: &mut [u8; DATA_PACKET_BYTES]) -> bool {
    let turns = t_s / TURN_S % 5.0;
    // The packets at the ends of the turn show where it is cut, and their returns would make sweeps of their own.
    let kept_returns = if (0.02..0.99).contains(&turns) { CHANNELS / 2 } else { 0 };
    packet.chunks_exact_mut(BLOCK_BYTES).for_each(|block| block[4 + 3 * kept_returns..].fill(0));
    turns < 1.03
}

impl Emulator for Lapping {
    fn due_s(&self) -> f64 {
        self.laps_s() + self.packets[self.sent % self.packets.len()].0
    }

    fn emit(&mut self, send: &mut dyn FnMut(Channel, &[u8])) {
        let mut packet = self.packets[self.sent % self.packets.len()].1;
        let stamp = packet[TIME_AT..].first_chunk_mut().unwrap();
        let past_hour_us = (i64::from(u32::from_le_bytes(*stamp)) + (self.laps_s() * 1e6).round() as i64) % HOUR_US;
        *stamp = (past_hour_us as u32).to_le_bytes();
        send(Channel::Main, &packet);
        self.sent += 1;
    }
}

/// The worst of the outputs that were judged.
#[derive(Debug, Default)]
struct Worst {
    position_m: f64,
    utc_s: f64,
    age_s: f64,
    /// The height of the level road in `odom`.
    height_m: f64,
    road_obstacle: f64,
    /// The share of the road that is drivable, short of what it was at first.
    road_lost: f64,
    sidewalk_drivable: f64,
}

struct Judge {
    drive: Drive,
    street: Arc<Scene>,
    on_earth: Arc<Scene>,
    first_drivable: Option<f64>,
    worst: Worst,
}

impl Judge {
    fn judge(&mut self, datagrams: &[(Header, Message)]) {
        let (mut street_from_odom, mut score, mut counts) = (None, Score::default(), [0; 3]);
        for (header, message) in datagrams {
            let t_s = Stamp(header.time_ns).as_s() / HOST_RATE;
            assert!(header.remaining_us() > 0, "at {t_s} s: {header:?}");
            self.worst.age_s = self.worst.age_s.max(f64::from(header.age_us) * 1e-6);
            let utc_s = Stamp(header.utc_ns).since(Stamp(self.street.start_utc_ns));
            self.worst.utc_s = self.worst.utc_s.max((utc_s - t_s).abs());
            match (message, street_from_odom) {
                (Message::Pose(pose), _) => {
                    counts[0] += 1;
                    self.judge_pose(pose, t_s);
                    let in_first_lap = self.drive.street_from_body(t_s % self.drive.lap_s);
                    street_from_odom = Some(in_first_lap * pose_in(pose).inverse());
                }
                (Message::Grid(tile), Some(street_from_odom)) if tile.layer == Layer::Terrain => {
                    counts[1] += u32::from(tile.part == 0);
                    assert_eq!(tile.frame, Frame::Odom, "at {t_s} s");
                    if counts[1] == 1 {
                        score.add(&self.street, tile, &street_from_odom, 0.0, 2.0);
                    }
                }
                (Message::Health(health), _) => {
                    counts[2] += 1;
                    let is_well = |own: &protocol::Component| own.state == State::Ok && own.outages + own.dropped == 0;
                    assert!(health.components.iter().all(is_well), "at {t_s} s: {health:#?}");
                }
                _ => {}
            }
        }
        assert!(counts[0] >= 99 && counts[1] >= 2 && counts[2] >= 1, "{counts:?}");
        assert!(score.count(Surface::Road, Class::Drivable) > 300, "{score:?}");
        assert_eq!(score.count(Surface::Thing, Class::Drivable), 0);
        let (worst, drivable) = (&mut self.worst, score.share(Surface::Road, Class::Drivable));
        worst.road_lost = worst.road_lost.max(*self.first_drivable.get_or_insert(drivable) - drivable);
        worst.road_obstacle = worst.road_obstacle.max(score.share(Surface::Road, Class::Obstacle));
        worst.sidewalk_drivable = worst.sidewalk_drivable.max(score.share(Surface::Sidewalk, Class::Drivable));
    }

    fn judge_pose(&mut self, pose: &protocol::Pose, t_s: f64) {
        let place = Geodetic { lat_deg: pose.lat_deg, lon_deg: pose.lon_deg, height_m: pose.height_m };
        let off_m = (self.street.earth.to_local(place) - self.on_earth.motion.pose_at(t_s).translation.vector).norm();
        assert!(pose.quality == PoseQuality::Good && off_m.is_finite(), "at {t_s} s: {pose:?}");
        self.worst.position_m = self.worst.position_m.max(off_m);
        self.worst.height_m = self.worst.height_m.max(pose.position_m[2].abs());
    }
}

fn resident_kb() -> i64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next()?.parse().ok()).unwrap()
}

/// Runs a car in lockstep, with a VLP-16 thinned, and gives by how many kilobytes the process grew after the first tenth of the time.
fn soak(config: Config, model: Model, speed_mps: f64, duration_s: f64) -> i64 {
    let (drive, is_sparse) = (Drive::new(speed_mps, model), model == Model::Vlp16);
    let street = Arc::new(drive.street());
    let on_earth = Arc::new(drive.on_earth(street.earth));
    let mut devices = emulators(&config, &on_earth, 1).unwrap();
    let lidar = config.sensors().position(|sensor| sensor.name == "lidar").unwrap();
    devices[lidar] = Box::new(Lapping::new(emulators(&config, &street, 1).unwrap().remove(lidar), drive, is_sparse));
    let mut judge = Judge { drive, street, on_earth, first_drivable: None, worst: Worst::default() };

    // Datagrams are kept, each after its length, only while this has room. So keeping them allocates nothing.
    let kept = Arc::new(Mutex::new(Vec::<u8>::new()));
    let keep = Arc::clone(&kept);
    let transmit = move |datagram: &[u8]| {
        let mut kept = keep.lock().unwrap();
        if kept.capacity() > 0 {
            kept.extend((datagram.len() as u16).to_le_bytes());
            kept.extend_from_slice(datagram);
        }
        true
    };
    let mut pipeline = Lockstep::new(config, Run { id: 1, start: Stamp(0), is_replay: true }, transmit).unwrap();
    let mut run_until = |until_s: f64| {
        let mut allocated = 0;
        loop {
            let due = |(_, a): &(_, &mut Box<dyn Emulator>), (_, b): &(_, &mut Box<dyn Emulator>)| {
                a.due_s().total_cmp(&b.due_s())
            };
            let (sensor, device) = devices.iter_mut().enumerate().min_by(due).unwrap();
            let t_s = device.due_s();
            if t_s > until_s {
                return allocated;
            }
            device.emit(&mut |_, bytes| {
                let before = allocations().count;
                pipeline.feed(sensor, bytes, Stamp::from_s(t_s * HOST_RATE));
                allocated += allocations().count - before;
            });
        }
    };

    run_until(WARM_S);
    let (held_bytes, mut allocated, mut settled_kb, mut t_s) = (allocations().held_bytes, 0, None, WARM_S);
    while t_s < duration_s {
        t_s = (t_s + if t_s < JUDGE_EVERY_S { JUDGE_EARLY_EVERY_S } else { JUDGE_EVERY_S }).min(duration_s);
        allocated += run_until(t_s - 1.2);
        kept.lock().unwrap().reserve(64 << 20);
        allocated += run_until(t_s);
        judge.judge(&decode_all(&std::mem::take(&mut *kept.lock().unwrap())));
        settled_kb = settled_kb.or((t_s >= duration_s / 10.0).then(resident_kb));
    }

    let grown_bytes = allocations().held_bytes - held_bytes;
    let (worst, [settled_kb, last_kb]) = (judge.worst, [settled_kb.unwrap(), resident_kb()]);
    let km = speed_mps * duration_s / 1e3;
    println!(
        "{duration_s} s and {km} km: {allocated} allocations; resident from {settled_kb} to {last_kb} kB; at worst {worst:.4?}"
    );
    assert_eq!((allocated, grown_bytes), (0, 0));
    assert!(worst.position_m < 0.2 && worst.utc_s < 0.005 && worst.age_s < 0.05, "{worst:?}");
    assert!(worst.height_m < 0.1 + 0.02 * km && worst.road_lost < 0.1 && worst.road_obstacle < 0.01, "{worst:?}");
    assert!(worst.sidewalk_drivable < 0.01, "{worst:?}");
    last_kb - settled_kb
}

fn decode_all(mut bytes: &[u8]) -> Vec<(Header, Message)> {
    let next = || {
        let (len, rest) = bytes.split_first_chunk()?;
        let datagram;
        (datagram, bytes) = rest.split_at(u16::from_le_bytes(*len).into());
        Some(decode(datagram).unwrap())
    };
    std::iter::from_fn(next).collect()
}

#[test]
fn the_car_preset_allocates_nothing_driving_or_parked() {
    for speed_mps in [20.0, 0.0] {
        soak(config("car", &[]), Model::Hdl32e, speed_mps, WARM_S + 3.0);
    }
}

/// With fewer points and a smaller map, so that hours are affordable.
fn hours(speed_mps: f64) {
    let hours: Option<f64> = std::env::var("CLEARWAY_HOURS").ok().map(|text| text.parse().unwrap());
    let config = config(
        "car",
        &[("sensors.lidar.kind", "vlp16"), ("sensors.lidar.mount.z_m", "1.4"), ("terrain.range_m", "12")],
    );
    let grown_kb = soak(config, Model::Vlp16, speed_mps, hours.map_or(30.0, |hours| 3600.0 * hours));
    // In a short run, other tests share the process.
    assert!(hours.is_none() || grown_kb < 1000, "{grown_kb} kB");
}

#[test]
fn hours_of_driving_leave_memory_flat_and_the_outputs_right() {
    hours(20.0);
}

#[test]
fn hours_parked_leave_memory_flat_and_the_outputs_right() {
    hours(0.0);
}
