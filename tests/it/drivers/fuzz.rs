//! Each emulator's stream, mutated behind its checksums, through its driver and the whole pipeline.
//! `CLEARWAY_FUZZ_ROUNDS` gives more than the usual rounds.

use std::sync::Arc;

use clearway::internals::geometry::Pose;
use clearway::internals::sensors::velodyne::model::{POSITION_PACKET_BYTES, SENTENCE_AT};
use clearway::internals::sensors::{DEVICES, Device, Family};
use clearway::internals::sim::devices::{Channel, Emulator};
use clearway::internals::sim::{Bench, Scene, World};
use clearway::protocol::Message;
use fastrand::Rng;

use super::alone;
use super::mutation::{mutated, novatel_text, sentence};
use crate::support::scene;

const RMC: &str = "GPRMC,235958,A,4037.8000,N,00839.6000,W,0.0,0.0,311225,,,A";

/// Every message that a kind can be asked for.
fn settings(device: &Device) -> &'static str {
    match device.kind {
        "vlp16" => "device.use_fixes = true",
        "ldmrs" => "device.rate_hz = 12.5",
        "lms200" => "baud = 500000, device.counters = true",
        "ubx" => "device.imu = true",
        "novatel" => "device.imu = 'stim300'",
        "mavlink" => "device.streams = ['attitude', 'local_position', 'global_position', 'odometry', 'gps', 'imu']",
        _ => "",
    }
}

/// Valid frames that its emulator never sends.
fn further_frames(device: &Device) -> Vec<Vec<u8>> {
    let log =
        |name: &str, fields: &str| novatel_text(&format!("{name}A,COM1,0,50.0,FINE,2399,345617.0,0,0,0;{fields}"));
    match device.kind {
        "nmea" | "ubx" => [
            RMC,
            "GNGNS,235959,4037.8000,N,00839.6000,W,NRNN,10,0.9,15.7,54.3,,,V",
            "GNGLL,4037.8000,N,00839.6000,W,235959,A,A",
            "GNVTG,54.7,T,34.4,M,5.5,N,10.2,K,A",
            "GNZDA,235959.00,31,12,2025,00,00",
            "GNTHS,90.0,A",
            "PASHR,235959.00,90.00,T,1.00,-2.00,0.00,0.010,0.010,0.020,2,1",
        ]
        .map(sentence)
        .into(),
        "novatel" => vec![
            log("BESTPOS", "SOL_COMPUTED,NARROW_INT,40.63,-8.66,15.7,54.3,WGS84,0.1,0.1,0.1,0,0.0,0.0,18,16"),
            log("INSPVA", "2399,345617.0,40.63,-8.66,70.0,0.0,0.0,0.0,0.0,0.0,90.0,INS_SOLUTION_GOOD"),
            log("HEADING2", "SOL_COMPUTED,NARROW_INT,1.0,90.0,0.0,0.0,0.2"),
            log("TIME", "VALID,0.0,0.0,-18.0,2025,12,31,23,59,59000,VALID"),
            log("RAWIMUSX", "00,32,2399,345617.0,00000000,328000,0,0,0,0,0"),
            log("CORRIMUS", "2,0.0,0.0,0.0,0.0,0.0,0.0"),
        ],
        _ if device.side_port.is_some() => {
            let mut position = [&[0; SENTENCE_AT][..], &sentence(RMC)].concat();
            position.resize(POSITION_PACKET_BYTES, 0);
            vec![position]
        }
        _ => Vec::new(),
    }
}

#[derive(Clone, Copy)]
struct Plan {
    from_s: f64,
    /// The share of the packets that are mutated.
    share: f64,
    /// How many mutated copies of earlier packets, start-up replies included, follow each.
    extras: usize,
}

struct Mutating {
    kind: &'static str,
    device: Box<dyn Emulator>,
    plan: Plan,
    earlier: Vec<Vec<u8>>,
    /// Extras can make a driver ask for more, so there is an end to them.
    extras_left: usize,
    random: Rng,
}

impl Emulator for Mutating {
    fn due_s(&self) -> f64 {
        self.device.due_s()
    }

    fn emit(&mut self, send: &mut dyn FnMut(Channel, &[u8])) {
        let Self { kind, device, plan, earlier, extras_left, random } = self;
        let has_begun = device.due_s() >= plan.from_s;
        device.emit(&mut |channel, packet| {
            let is_struck = has_begun && random.f64() < plan.share;
            send(channel, &if is_struck { mutated(kind, packet, random) } else { packet.into() });
            earlier.extend((earlier.len() < 100).then(|| packet.into()));
        });
        for _ in (0..plan.extras.min(*extras_left)).filter(|_| has_begun && !earlier.is_empty()) {
            *extras_left -= 1;
            let packet = &earlier[(random.f64().powi(2) * earlier.len() as f64) as usize];
            send(Channel::Main, &mutated(kind, packet, random));
        }
    }

    fn on_bytes(&mut self, bytes: &[u8], t_s: f64) {
        self.device.on_bytes(bytes, t_s);
    }
}

/// Says whether any frame was acted on after the mutation began.
fn fuzz(device: &Device, plan: Plan, until_s: f64, seed: u64) -> bool {
    let mut config = alone(device.kind, settings(device));
    (config.terrain.range_m, config.output.health_hz) = (8.0, 20.0);
    let standing = Scene::new(World::new(scene("office").world.solids.clone()), |_| Pose::identity(), until_s);
    let mut bench = Bench::new(&config, &Arc::new(standing), seed).unwrap();
    let (kind, earlier, random) = (device.kind, further_frames(device), Rng::with_seed(seed));
    let device = bench.devices.remove(0);
    bench.devices.push(Box::new(Mutating { kind, device, plan, earlier, extras_left: 3000, random }));

    let (mut good, mut has_halted) = ([0; 2], false);
    bench.run_until(until_s, |header, message| match message {
        Message::Health(health) if health.part == 0 => {
            // A little later, so that no frame that was held back counts.
            let is_before = Bench::scene_time_s(header) < plan.from_s + 0.06;
            good[usize::from(!is_before)..].fill(health.components[0].good);
            has_halted |= health.components[0].detail.starts_with("the controller");
        }
        Message::Pose(pose) => {
            let mut numbers = pose.position_m.iter().chain(&pose.orientation).chain(&pose.map_from_odom_m);
            assert!(numbers.all(|number| number.is_finite()), "{kind}, seed {seed}: {pose:?}");
        }
        _ => {}
    });
    good[1] > good[0] || has_halted
}

#[test]
fn no_mutated_stream_panics_the_pipeline_or_spoils_a_pose() {
    let rounds = std::env::var("CLEARWAY_FUZZ_ROUNDS").map_or(1, |text| text.parse().unwrap());
    // These have no emulator. Their codec's frames have no checksum, and are mutated among the cameras' tests.
    for device in DEVICES.iter().filter(|device| !["v4l2", "image-folder"].contains(&device.kind)) {
        let (started_s, until_s, extras) = match device.family {
            _ if device.side_port.is_some() => (0.05, 0.25, 1),
            Family::Camera => (0.3, 1.1, 30),
            Family::Lidar => (1.5, 3.0, 8),
            _ => (1.5, 4.0, 20),
        };
        // A camera's picture survives only if few of its packets are struck.
        let share = if device.family == Family::Camera { 0.02 } else { 1.0 };
        let is_reached = fuzz(device, Plan { from_s: started_s, share, extras: 0 }, until_s, 0);
        assert!(is_reached, "{}: no mutated frame gets as far as its fields", device.kind);
        for seed in 1..=rounds {
            let from_s = if seed % 2 == 0 { 0.0 } else { started_s / 2.0 };
            fuzz(device, Plan { from_s, share: 0.2, extras }, until_s, seed);
        }
    }
}
