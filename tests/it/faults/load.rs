//! The real binary with too little of the processor.

use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use clearway::internals::sim::Rig;
use clearway::protocol::{Component, Message, State};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::cases::{Case, HDL32E};
use super::parked;
use super::trial::{Trial, Way};
use crate::support::{Consumer, Running, config, exclusive, scene};

fn sheds(component: &Component) -> bool {
    component.dropped > 0 && component.state != State::Ok && component.detail.contains("not keeping up")
}

fn reports(message: &Message, is_met: impl Fn(&[Component]) -> bool) -> bool {
    matches!(message, Message::Health(health) if is_met(&health.components))
}

/// A process that can be kept from running.
struct Stoppable(Pid);

impl Stoppable {
    fn of(running: &Running) -> Self {
        Self(Pid::from_raw(running.child.id() as i32))
    }

    /// Does `meanwhile` once the process has truly stopped.
    fn stopped<T>(&self, meanwhile: impl FnOnce() -> T) -> T {
        kill(self.0, Signal::SIGSTOP).unwrap();
        while !std::fs::read_to_string(format!("/proc/{}/status", self.0)).unwrap().contains("(stopped)") {
            std::thread::yield_now();
        }
        let result = meanwhile();
        kill(self.0, Signal::SIGCONT).unwrap();
        result
    }
}

#[test]
fn starved_or_overloaded_it_sheds_old_data_says_so_and_recovers() {
    let _turn = exclusive();
    let board = "sensors.board = { kind = 'ride-height', mount.z_m = 0.4 }";
    let mut trial = Trial::start(Case { company: board, ..HDL32E }, parked(), Way::Live);
    trial.until_fresh();
    let process = Stoppable::of(trial.process().unwrap());

    // What piles up during a stop is not mapped, and the lines of a board without a clock do not pass for new.
    trial.dead_s = process.stopped(|| {
        let stopped_s = trial.now_s();
        std::thread::sleep(Duration::from_millis(1200));
        [stopped_s + 0.1, trial.now_s() - 0.4]
    });
    trial.until("both to shed", |_, _, message| reports(message, |all| all[..2].iter().all(sheds)));
    trial.until_fresh();

    // With a fiftieth of the time it cannot map every sweep. Those that it does map must not get ever older.
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let (began_s, throttle) = (trial.now_s(), || {
            // Bounded, so that it ends even if the test fails.
            for _ in (0..300).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                process.stopped(|| std::thread::sleep(Duration::from_millis(150)));
                std::thread::sleep(Duration::from_millis(3));
            }
        });
        scope.spawn(throttle);
        trial.until("a stage to shed", |t_s, _, message| {
            t_s > began_s + 2.0 && reports(message, |all| all.iter().any(sheds))
        });
        trial.until("a young map", |t_s, header, message| {
            matches!(message, Message::Grid(_)) && t_s > began_s + 2.0 && header.age_us < 1_000_000
        });
        is_over.store(true, Ordering::Relaxed);
    });
    trial.until_fresh();
    trial.until("nothing to be shed", |_, _, message| reports(message, |all| !all.iter().any(sheds)));
    assert!(trial.process().unwrap().terminate().success());
}

#[test]
fn every_datagram_that_the_kernel_drops_is_counted() {
    /// More bytes than any socket's buffer that the pipeline asks for.
    const FLOOD: u32 = 10_000;
    let (rig, consumer) = (Rig::new(&config("indoor-rover", &[]), &scene("office"), 1).unwrap(), Consumer::new());
    let pipeline = Running::pipeline("--preset indoor-rover --set output.health_hz=20", &rig.links, &consumer);
    let link = rig.links.iter().find(|link| link.key == "sensors.wheels.link").unwrap().value.as_str().unwrap();
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let send = || socket.send_to(&[0; 1400], link.trim_start_matches("udp://")).unwrap();
    let wheels = || consumer.wait_for_state("wheels", &[State::NoData, State::WrongData]);

    // Once one datagram has been refused as junk, the port is open.
    while wheels().wrong == 0 {
        send();
    }
    Stoppable::of(&pipeline).stopped(|| (0..FLOOD).for_each(|_| _ = send()));
    // The kernel's count comes with the next datagram that gets through.
    let mut after = 0;
    let counted = loop {
        match wheels() {
            counted if counted.dropped > 0 && counted.wrong + counted.dropped > FLOOD => break counted,
            _ => after += u32::from(send() > 0),
        }
        assert!(after < 1000, "the drops are not counted");
    };
    assert!(counted.wrong > 1 && counted.wrong + counted.dropped < FLOOD + after + 50, "{counted:?}");
}
