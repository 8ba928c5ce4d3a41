//! Commands and external measurements, with and without a shared key.

use std::net::{SocketAddr, UdpSocket};
use std::path::Path;
use std::time::Duration;

use clearway::internals::geometry::Stamp;
use clearway::internals::runtime::{Lockstep, Run};
use clearway::protocol::{
    Assignment, Command, Component, Datagram, Header, Key, Message, Outcome, Request, Set, WheelOdometry, decode,
};

use super::{rover, run_on, wait_for_component};
use crate::support::{Consumer, Running, allocations, clearway, config, fails, succeeds};

const SECRET: &str = "the-key-of-these-tests";

fn key_file(folder: &Path, name: &str, text: &str) -> String {
    std::fs::write(folder.join(name), text).unwrap();
    folder.join(name).display().to_string()
}

fn sealed(key: Option<&str>, request: Request, sequence: u32, (run_id, time_ns): (u64, i64)) -> Vec<u8> {
    let (mut command, mut header) = (Command::default(), Header::default());
    (command.request, command.target_run_id, command.target_time_ns) = (request, run_id, time_ns);
    (header.run_id, header.sequence, header.time_ns) = (5, sequence, time_ns);
    match key {
        Some(key) => Key::new(key).unwrap().seal(&command, &header).unwrap(),
        None => Datagram::new(&command).unwrap().seal(&header).into(),
    }
}

fn set_health_hz(value: &str) -> Request {
    let (mut set, mut assignment) = (Set::default(), Assignment::default());
    (assignment.key, assignment.value) = ("output.health_hz".into(), value.into());
    set.assignments.push(assignment);
    Request::Set(set)
}

struct Client(UdpSocket);

impl Client {
    fn new(to: SocketAddr) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(to).and_then(|()| socket.set_read_timeout(Some(Duration::from_secs(60)))).unwrap();
        Self(socket)
    }

    /// The outcome, and the run and the time to aim the next command at.
    fn ask(&self, datagram: &[u8]) -> (Outcome, (u64, i64)) {
        let mut buffer = [0; 2048];
        let len = self.0.send(datagram).and_then(|_| self.0.recv(&mut buffer)).unwrap();
        let Ok((header, Message::Reply(reply))) = decode(&buffer[..len]) else { panic!("no reply") };
        (reply.outcome, (header.run_id, header.time_ns))
    }
}

#[test]
fn with_a_key_forged_and_repeated_commands_are_refused_and_counted() {
    let (folder, consumer, rig) = (tempfile::tempdir().unwrap(), Consumer::new(), rover());
    let right = key_file(folder.path(), "right", &format!("\u{FEFF}{SECRET}\r\n"));
    let wrong = key_file(folder.path(), "wrong", "another-key-altogether");
    let recording = folder.path().join("drive.mcap");
    let start = || {
        let mut pipeline =
            Running::spawn(run_on(&rig, &consumer, &format!("--key-file {right} --record")).arg(&recording));
        (pipeline.logged("taking commands on").parse::<SocketAddr>().unwrap(), pipeline)
    };
    let (address, mut pipeline) = start();
    let send = |flags: &str| clearway(&format!("send --to {address} output.health_hz=20 {flags}"));
    assert!(fails(&mut send(""), 1).contains("not signed"));
    assert!(fails(&mut send(&format!("--key-file {wrong}")), 1).contains("not signed"));

    let client = Client::new(address);
    let (_, target) = client.ask(&sealed(Some(SECRET), Request::Ping, 0, (0, 0)));
    let command = sealed(Some(SECRET), set_health_hz("10"), 1, target);
    assert_eq!(client.ask(&command).0, Outcome::Done);
    succeeds(&mut send(&format!("--key-file {right}")));
    // Its sender gets the same answer while it may still be retrying, and nobody else does. Neither applies it again.
    assert!([Outcome::Done, Outcome::Unauthorised].contains(&client.ask(&command).0));
    assert_eq!(Client::new(address).ask(&command).0, Outcome::Unauthorised);
    consumer.drain();
    let counts = wait_for_component(&consumer, "commands", |found| found.stale >= 2);
    assert!(counts.wrong >= 2, "{counts:?}");
    let after = consumer.wait_for("health", |header, message| match message {
        Message::Health(health) => Some((header.valid_us.div_ceil(10) * 10, health.settings_revision)),
        _ => None,
    });
    assert_eq!(after, (150_000, 2));
    assert!(pipeline.terminate().success());

    let (address, _restarted) = start();
    assert_eq!(Client::new(address).ask(&command).0, Outcome::Unauthorised);
    let printed = succeeds(&mut clearway(&format!("check --key-file {right}")));
    let recorded = String::from_utf8_lossy(&std::fs::read(&recording).unwrap()).into_owned();
    assert!(recorded.contains("health_hz = 20") && !(printed + &recorded).contains(SECRET));
}

#[test]
fn with_a_key_the_demo_signs_what_its_wheels_measure() {
    let (folder, consumer) = (tempfile::tempdir().unwrap(), Consumer::new());
    let flags = format!("--output {} --set commands.listen=127.0.0.1:0 --key-file", consumer.address);
    let _demo = Running::spawn(clearway(&format!("demo office {flags}")).arg(key_file(folder.path(), "key", SECRET)));
    assert_eq!(wait_for_component(&consumer, "wheels", |found| found.good + found.wrong > 10).wrong, 0);
}

#[test]
fn without_a_key_only_loopback_may_be_listened_on() {
    for key in ["commands.listen=0.0.0.0:17601", "sensors.wheels.link=udp://0.0.0.0:17602"] {
        let (folder, check) = (tempfile::tempdir().unwrap(), format!("check --preset indoor-rover --set {key}"));
        assert!(fails(&mut clearway(&check), 2).contains("loopback only"));
        succeeds(clearway(&check).args(["--key-file", &key_file(folder.path(), "key", SECRET)]));
        assert!(
            fails(clearway(&check).args(["--key-file", &key_file(folder.path(), "key", "short")]), 2).contains("16")
        );
    }
    assert!(!fails(&mut clearway(&format!("check --key-file {SECRET}")), 2).contains(SECRET));
}

#[test]
fn a_tag_is_the_hmac_that_the_protocol_describes() {
    let tag: String =
        sealed(Some(SECRET), Request::Ping, 1, (2, 3))[65..97].iter().map(|byte| format!("{byte:02x}")).collect();
    // From Python's `hmac`, over the bytes as docs/protocol.md lays them out.
    assert_eq!(tag, "d82290961c4bcf7993ce706c152bc7efa5534380202128fdb14936d5096b8cd9");
}

/// A rover with a key, in lockstep, whose run is number 9.
struct Guarded {
    pipeline: Lockstep,
    sent: crossbeam_channel::Receiver<Vec<u8>>,
}

const WHEELS: usize = 2;

impl Guarded {
    fn new() -> Self {
        let (folder, (sender, sent)) = (tempfile::tempdir().unwrap(), crossbeam_channel::unbounded());
        let config = config("indoor-rover", &[("commands.key_file", &key_file(folder.path(), "key", SECRET))]);
        let run = Run { id: 9, start: Stamp::from_s(100.0), is_replay: false };
        Self {
            pipeline: Lockstep::new(config, run, move |bytes: &[u8]| sender.send(bytes.into()).is_ok()).unwrap(),
            sent,
        }
    }

    fn outcomes(&mut self, datagram: &[u8], t_s: f64) -> Vec<Outcome> {
        self.pipeline.advance(Stamp::from_s(t_s));
        self.pipeline.command(datagram);
        let outcome = |bytes: Vec<u8>| {
            if let Ok((_, Message::Reply(reply))) = decode(&bytes) { Some(reply.outcome) } else { None }
        };
        self.sent.try_iter().filter_map(outcome).collect()
    }

    fn health_at(&mut self, t_s: f64, name: &str) -> (u32, Component) {
        self.pipeline.advance(Stamp::from_s(t_s));
        let find = |bytes: Vec<u8>| match decode(&bytes).unwrap().1 {
            Message::Health(health) => {
                Some((health.settings_revision, health.components.into_iter().find(|found| found.name == name)?))
            }
            _ => None,
        };
        self.sent.try_iter().filter_map(find).last().unwrap()
    }
}

fn at(t_s: f64) -> (u64, i64) {
    (9, Stamp::from_s(t_s).0)
}

#[test]
fn a_retry_is_answered_but_not_applied_and_a_flood_shuts_nobody_out() {
    let mut rover = Guarded::new();
    let [first, second] =
        [(1, "10"), (2, "20")].map(|(number, hz)| sealed(Some(SECRET), set_health_hz(hz), number, at(100.0)));
    assert_eq!(rover.outcomes(&first, 100.1), [Outcome::Done]);
    assert_eq!(rover.outcomes(&second, 100.2), [Outcome::Done]);
    assert_eq!(rover.outcomes(&first, 100.4), [Outcome::Done]);
    for t_s in [104.0, 106.0] {
        assert_eq!(rover.outcomes(&first, t_s), [Outcome::Unauthorised]);
    }
    for target in [(0, 0), (0, at(106.0).1), (8, at(106.0).1), at(108.0), at(100.5)] {
        assert_eq!(
            rover.outcomes(&sealed(Some(SECRET), set_health_hz("30"), 3, target), 106.0),
            [Outcome::Unauthorised]
        );
    }
    let answered: usize =
        (0..500).map(|number| rover.outcomes(&sealed(None, Request::Ping, number, at(106.0)), 106.0).len()).sum();
    assert!(answered <= 20, "{answered}");
    let real = |number| sealed(Some(SECRET), set_health_hz("20"), number, at(106.0));
    let done = (10..310).filter(|&number| rover.outcomes(&real(number), 106.0) == [Outcome::Done]).count();
    let (revision, counts) = rover.health_at(106.5, "commands");
    assert_eq!((done, revision, counts.wrong, counts.stale, counts.dropped), (100, 2, 500, 8, 200));
}

#[test]
fn measurements_must_be_signed_and_new_even_after_more_than_can_be_remembered() {
    let mut rover = Guarded::new();
    let odometry = |key, step: u32| {
        let t_s = 100.0 + 5e-4 * f64::from(step);
        (sealed(key, Request::WheelOdometry(WheelOdometry::default()), step, at(t_s)), Stamp::from_s(t_s))
    };
    for (datagram, time) in (0..5000).map(|step| odometry(Some(SECRET), step)) {
        rover.pipeline.feed(WHEELS, &datagram, time);
    }
    let bad = [(Some(SECRET), 0), (Some(SECRET), 2000), (None, 5001), (Some("another-key-altogether"), 5002)];
    let (bad, now) = (bad.map(|(key, step)| odometry(key, step).0), Stamp::from_s(102.51));
    bad.iter().for_each(|datagram| rover.pipeline.feed(WHEELS, datagram, now));
    let before = allocations().count;
    bad[1..].iter().for_each(|datagram| rover.pipeline.feed(WHEELS, datagram, now));
    assert_eq!(allocations().count, before);
    let (_, counts) = rover.health_at(103.0, "wheels");
    assert_eq!((counts.good, counts.stale, counts.wrong), (5000, 3, 4));
}
