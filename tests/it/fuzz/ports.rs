//! What comes in over a socket: datagrams, commands, and the requests of the viewer's page.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::path::Path;

use clearway::internals::geometry::Stamp;
use clearway::internals::runtime::{Lockstep, Run};
use clearway::internals::sim::Bench;
use clearway::internals::viewer::Viewer;
use clearway::protocol::{
    Assignment, Command, Datagram, ExternalPose, Frame, Get, Goal, Header, Key, Message, Outcome, Reply, Request, Set,
    Trajectory, WheelOdometry, decode,
};

use super::{Fuzzer, isolated};
use crate::protocol::with;
use crate::support::{config, scene};

const HEADER_BYTES: usize = 48;
const SECRET: &str = "the-key-of-these-tests";
const RUN_ID: u64 = 9;
/// Slow enough for the allowance of commands.
const STEP_S: f64 = 0.011;

/// Gives a datagram without its checksum the right length and checksum.
fn sealed(mut bytes: Vec<u8>) -> Vec<u8> {
    if let Some(len) = bytes.len().checked_sub(HEADER_BYTES) {
        bytes[6..8].copy_from_slice(&(len as u16).to_le_bytes());
    }
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

fn fuzz_datagram(fuzzer: &Fuzzer, whole: &[u8], cases_per_round: u64, mut take: impl FnMut(&[u8]) -> bool) {
    fuzzer.write("datagram", &whole[..whole.len() - 4]);
    fuzzer.mended_file("datagram", cases_per_round, sealed, |path| take(&std::fs::read(path).unwrap()));
}

fn requests() -> Vec<Request> {
    let set = |key: &str, value: &str| with!(Assignment { key: key.into(), value: value.into() });
    let vehicle =
        vec![set("vehicle.width_m", "0.4"), set("vehicle.max_step_m", "0.05"), set("plan.clearance_m", "0.1")];
    let mount = vec![set("sensors.laser.mount", "{ z_m = 0.81, x_m = 0.1 }"), set("output.rate_hz", "10")];
    let goal = |frame| Request::Goal(with!(Goal { id: 3, frame: frame, position: [2.5, 0.5, 0.1] }));
    let points_m = vec![[0.1, 0.1], [1.0, 0.2], [2.0, 0.5]];
    vec![
        Request::Set(with!(Set { assignments: vehicle })),
        Request::Set(with!(Set { assignments: mount })),
        goal(Frame::Odom),
        goal(Frame::Body),
        goal(Frame::Geodetic),
        Request::Trajectory(with!(Trajectory { frame: Frame::Body, points_m: points_m })),
        Request::Get(with!(Get { offset: 70 })),
    ]
}

fn unsigned(request: Request) -> Vec<u8> {
    Datagram::new(&with!(Command { request: request })).unwrap().seal(&Header::default()).into()
}

fn is_done(message: &Message) -> bool {
    matches!(message, Message::Reply(reply) if reply.outcome == Outcome::Done)
}

/// A rover that has looked about it, and the time that it has come to.
fn rover() -> (Bench, f64) {
    let config =
        config("indoor-rover", &[("terrain.enabled", "true"), ("terrain.range_m", "4"), ("indoor.range_m", "4")]);
    let mut bench = Bench::new(&config, &scene("office"), 1).unwrap();
    bench.run_until(3.0, |_, _| {});
    (bench, 3.0)
}

#[test]
fn commands_to_a_running_rover() {
    isolated(|fuzzer| {
        for request in requests() {
            let (mut bench, mut t_s) = rover();
            fuzz_datagram(fuzzer, &unsigned(request), 4, |datagram| {
                let mut was_done = false;
                t_s += STEP_S;
                bench.pipeline.command(datagram);
                bench.run_until(t_s, |_, message| was_done |= is_done(&message));
                was_done
            });
        }
    });
}

#[test]
fn with_a_key_damage_is_refused_unless_it_is_signed() {
    isolated(|fuzzer| {
        let (key, key_file) = (Key::new(SECRET).unwrap(), fuzzer.write("key", SECRET));
        let config = config("indoor-rover", &[("commands.key_file", key_file.to_str().unwrap())]);
        let (mut now, (sender, sent)) = (Stamp::from_s(100.0), crossbeam_channel::unbounded());
        let transmit = move |bytes: &[u8]| sender.send(decode(bytes).unwrap().1).is_ok();
        let mut pipeline = Lockstep::new(config, Run { id: RUN_ID, start: now, is_replay: false }, transmit).unwrap();
        let mut deliver = |datagram: &dyn Fn(Stamp) -> Vec<u8>| {
            now = now.plus_s(STEP_S);
            // The wheels' port has a guard of its own.
            pipeline.feed(2, &datagram(now), now);
            pipeline.command(&datagram(now));
            sent.try_iter().filter(is_done).count() > 0
        };
        let measurements = [
            Request::WheelOdometry(with!(WheelOdometry { speed_mps: 0.3, yaw_rate_radps: 0.1 })),
            Request::ExternalPose(with!(ExternalPose {
                frame: Frame::Odom,
                position: [1.0; 3],
                orientation: [0.5; 4]
            })),
        ];
        for request in requests().into_iter().chain(measurements) {
            fuzz_datagram(fuzzer, &unsigned(request), 3, |datagram| {
                let Ok((header, Message::Command(command))) = decode(datagram) else { return false };
                let signed = |now: Stamp| {
                    let mut command = command.clone();
                    (command.target_run_id, command.target_time_ns) = (RUN_ID, now.0);
                    key.seal(&command, &header).unwrap_or_default()
                };
                let tampered = |now| {
                    let mut bytes = signed(now);
                    bytes.truncate(bytes.len().saturating_sub(4));
                    let at = crc32fast::hash(datagram) as usize % bytes.len().max(1);
                    bytes.iter_mut().skip(at.max(8)).take(1).for_each(|byte| *byte ^= 1);
                    sealed(bytes)
                };
                assert!(!deliver(&|_| datagram.into()) && !deliver(&tampered));
                deliver(&signed);
                true
            });
        }
    });
}

fn response(viewer: &Viewer, request: &[u8]) -> String {
    let (mut stream, mut response) = (TcpStream::connect(viewer.address).unwrap(), Vec::new());
    // The server may hang up on a bad request before all of it is sent.
    let _ = stream.write_all(request).and_then(|()| stream.shutdown(Shutdown::Write));
    let _ = stream.read_to_end(&mut response);
    String::from_utf8_lossy(&response).into()
}

#[test]
fn the_viewer_and_the_datagrams_that_it_shows() {
    isolated(|fuzzer| {
        // Refused, so that the viewer takes up no damaged address.
        let viewer = Viewer::start(0, config("car", &[]), Box::new(|_, _| Ok(Reply::default()))).unwrap();
        let get = "GET /streams?12 HTTP/1.1\r\nHost: 127.0.0.1:80\r\nOrigin: http://127.0.0.1:80\r\n\r\n";
        let post = |body: &str| {
            let headers =
                format!("Host: localhost\r\nContent-Type: application/json\r\nContent-Length: {}", body.len());
            format!("POST /command HTTP/1.1\r\n{headers}\r\n\r\n{body}")
        };
        let is_served = |path: &Path| response(&viewer, &std::fs::read(path).unwrap()).starts_with("HTTP/1.1 200");
        for request in [
            get.into(),
            post(r#"{"goal":{"at_m":[1.5,2],"run_id":"1f"}}"#),
            post(r#"{"set":{"key":"output.rate_hz","value":"5"}}"#),
        ] {
            fuzzer.write("request", request);
            fuzzer.file("request", 10, is_served);
        }

        let maps = [("occupancy.enabled", "true"), ("colour.enabled", "true"), ("plan.goal", "[9, 0]")];
        let small = [("sensors.lidar.kind", "vlp16"), ("terrain.range_m", "8"), ("occupancy.range_m", "12")];
        let mut bench = Bench::new(&config("car", &[maps, small].concat()), &scene("street"), 1).unwrap();
        let mut datagrams = std::collections::BTreeMap::new();
        bench.run_until(0.6, |header, message| {
            let datagram = match &message {
                Message::Pose(pose) => Datagram::new(pose),
                Message::Grid(tile) => Datagram::new(tile),
                Message::Boundary(boundary) => Datagram::new(boundary),
                Message::Objects(objects) => Datagram::new(objects),
                Message::Obstacles(obstacles) => Datagram::new(obstacles),
                Message::Path(path) => Datagram::new(path),
                Message::Cloud(cloud) => Datagram::new(cloud),
                Message::Health(health) => Datagram::new(health),
                _ => return,
            };
            let bytes = datagram.unwrap().seal(header).to_vec();
            datagrams.insert(bytes[5], bytes);
        });
        assert_eq!(datagrams.len(), 8, "{:?}", datagrams.keys());
        for whole in datagrams.values() {
            fuzz_datagram(fuzzer, whole, 30, |datagram| {
                decode(datagram).map(|(header, message)| viewer.absorb(&header, message)).is_ok()
            });
            assert!(response(&viewer, get.as_bytes()).starts_with("HTTP/1.1 200"));
        }
    });
}
