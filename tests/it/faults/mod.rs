//! Things going wrong with each kind of sensor. Whatever it is, nothing is sent as fresh, free or sure that is not,
//! health names the cause, and the pipeline recovers unaided.

mod cases;
mod load;
mod trial;
mod wire;

use clearway::internals::geometry::{Pose, Vec3};
use clearway::internals::sensors::DEVICES;
use clearway::internals::sim::{Motion, Scene, Scripted, Solid, Surface, World};
use clearway::protocol::{Class, Component, Message, PoseQuality, State};

use self::cases::{CASES, Case, GNSS_WITH_IMU, Output};
use self::trial::{Trial, Way};
use self::wire::Trouble;
use crate::support::exclusive;

const TROUBLES: [Trouble; 8] = [
    Trouble::ClockAhead(700),
    Trouble::Unplugged,
    Trouble::Looping,
    Trouble::Stuck,
    Trouble::ClockAhead(699),
    Trouble::Babbling,
    Trouble::Mangled,
    Trouble::ClockAhead(0),
];
/// Each lasts at least this long.
const TROUBLE_S: f64 = 1.0;

/// Level ground with a crate ahead, and a roof so that a laser which looks up has returns to repeat.
fn yard(motion: impl Motion + 'static) -> Scene {
    let solids = vec![
        Solid::between(Surface::Road, [-90.0, -90.0, -1.0], [90.0, 90.0, 0.0]),
        Solid::between(Surface::Thing, [5.5, -1.9, 0.0], [7.0, -0.4, 0.7]),
        Solid::between(Surface::Thing, [-9.0, -9.0, 4.0], [9.0, 9.0, 4.2]),
    ];
    Scene::new(World::new(solids), motion, f64::INFINITY)
}

fn parked() -> Scene {
    yard(|_| Pose::identity())
}

/// Round a circle that passes the crate by, at speeds that are given for each time.
fn circling(speeds: Vec<(f64, f64)>) -> Scene {
    let track = |along_m: f64| 30.0 * Vec3::new(-(along_m / 30.0).sin(), 2.0 - (along_m / 30.0).cos(), 0.0);
    yard(Scripted { track, speeds })
}

fn is_working(health: &Component) -> bool {
    matches!(health.state, State::Ok | State::Degraded)
}

/// Whether health says what is wrong.
fn names(trouble: Trouble, case: Case, health: &Component) -> bool {
    let says = |causes: &[&str]| causes.iter().any(|cause| health.detail.contains(cause));
    match trouble {
        Trouble::None => health.state == State::Ok,
        Trouble::Unplugged => {
            !is_working(health) && health.outages > 0 && says(&["nothing is coming", "cannot open", "link was lost"])
        }
        Trouble::Looping | Trouble::Stuck => health.state != State::Ok && says(&["repeat", "no new measurements"]),
        Trouble::Babbling => health.state == State::WrongData && says(&["not ", "corrupt", "fail their CRC"]),
        // The boards' lines have no times to show it by, and a doubled NMEA epoch is merged with itself.
        Trouble::Mangled if ["inclinometer", "ride-height", "nmea"].contains(&case.kind) => is_working(health),
        Trouble::Mangled => health.state != State::Ok && says(&["lost", "repeat", "out of order", "jumps"]),
        Trouble::ClockAhead(_) => !case.has_clock || says(&["clock jumped"]),
    }
}

impl Trial {
    /// Waits for output with new data from the victim in it.
    fn until_fresh(&mut self) {
        let (since_s, good, output) = (self.now_s() + 0.1, self.health.good, self.case.output);
        self.until("fresh output", |t_s, header, message| {
            let is_wanted = match (message, output) {
                (Message::Grid(_), Output::Maps) | (Message::Health(_), Output::Pictures) => true,
                (Message::Pose(pose), Output::Poses(source) | Output::Source(source)) => {
                    pose.sources & source != 0 && pose.quality == PoseQuality::Good
                }
                _ => false,
            };
            is_wanted && t_s > since_s && header.remaining_us() > 0
        });
        self.until_health("good frames", |health| is_working(health) && health.good > good + 1);
    }

    fn suffer(&mut self, trouble: Trouble) {
        self.set(trouble);
        let (case, end_s) = (self.case, self.now_s() + TROUBLE_S);
        self.until_health("the cause", |health| names(trouble, case, health));
        if let (Output::Source(source), true) = (case.output, self.dead_s[0].is_finite()) {
            self.until(
                "a pose without it",
                |_, _, message| matches!(message, Message::Pose(pose) if pose.sources & source == 0),
            );
        }
        if !matches!(trouble, Trouble::ClockAhead(_)) {
            self.until("its end", |t_s, _, _| t_s > end_s);
        }
        self.set(Trouble::None);
        self.until_fresh();
    }
}

fn try_every_trouble(case: Case, way: Way) {
    // The speed never holds, so that a stuck one is soon wrong.
    let surging = (0..100).map(|leg| (3.0 * f64::from(leg), if leg % 2 == 0 { 4.0 } else { 8.0 })).collect();
    let is_moving = matches!(case.output, Output::Poses(_) | Output::Source(_));
    let mut trial = Trial::start(case, if is_moving { circling(surging) } else { parked() }, way);
    trial.until_fresh();
    // The motor is asked one thing at a time over a serial line, which cannot double or swap its replies.
    for trouble in TROUBLES.into_iter().filter(|&trouble| (case.kind, trouble) != ("epos2", Trouble::Mangled)) {
        trial.suffer(trouble);
    }
    if way == Way::Lockstep {
        trial.until_health("a clean report", |health| names(Trouble::None, case, health));
    }
    let has_seen = |surface, class| case.output != Output::Maps || trial.score.count(surface, class) > 0;
    assert!(has_seen(Surface::Road, Class::Drivable), "{:?}", trial.score);
    assert!(trial.process().is_none_or(|pipeline| pipeline.terminate().success()));
}

/// On a thread each, named for the sensor, since live they mostly wait.
fn try_every_case(way: Way) {
    let _turn = exclusive();
    std::thread::scope(|scope| {
        for case in CASES {
            let thread = std::thread::Builder::new().name(case.kind.into());
            thread.spawn_scoped(scope, move || try_every_trouble(case, way)).unwrap();
        }
    });
}

#[test]
fn the_real_binary_outlasts_each_trouble_with_each_sensor() {
    try_every_case(Way::Live);
}

#[test]
#[ignore = "repeats the live test with tighter limits, which takes a while"]
fn in_lockstep_it_does_so_within_tight_limits() {
    try_every_case(Way::Lockstep);
}

#[test]
fn every_kind_that_has_an_emulator_has_a_case() {
    let missing = DEVICES.iter().map(|device| device.kind).filter(|&kind| CASES.iter().all(|case| case.kind != kind));
    assert_eq!(missing.collect::<Vec<_>>(), ["v4l2", "image-folder"]);
}

/// Such a fix is just what a receiver gives that pins its place at rest.
#[test]
fn a_receiver_that_sticks_while_parked_is_believed_only_until_the_vehicle_moves() {
    let speeds = vec![(0.0, 0.0), (7.0, 0.0), (11.0, 6.0), (14.0, 0.0)];
    let mut trial = Trial::start(GNSS_WITH_IMU, circling(speeds), Way::Lockstep);
    trial.until_fresh();
    trial.set(Trouble::Stuck);
    trial.until("the start", |t_s, _, _| t_s > 6.9);
    assert_eq!(trial.health.state, State::Ok);
    trial.until_health("the cause", |health| names(Trouble::Stuck, GNSS_WITH_IMU, health));
    // At rest again its speed is right, and its place still is not.
    for end_s in [14.0, 20.0] {
        trial.until("the stop", |t_s, _, _| t_s > end_s);
    }
    assert_eq!(trial.health.state, State::Degraded);
    trial.set(Trouble::None);
    trial.until_fresh();
}
