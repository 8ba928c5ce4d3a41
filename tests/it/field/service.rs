//! The real binary under a stand-in for systemd, and the unit under systemd's own checks.

use std::io::{Read, Seek};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::process::Command;
use std::time::Duration;

use clearway::protocol::{Message, PathReason};
use nix::sys::signal::Signal;

use super::{rover, run_on};
use crate::support::{Consumer, Running, clearway, fails, succeeds};

fn patient(socket: UnixDatagram) -> UnixDatagram {
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    socket
}

/// Waits for a notice that begins so, and gives those that came before it.
fn heard_before(socket: &UnixDatagram, start: &str) -> Vec<String> {
    let mut buffer = [0; 512];
    let next = || socket.recv(&mut buffer).map(|len| String::from_utf8_lossy(&buffer[..len]).into_owned()).unwrap();
    std::iter::repeat_with(next).take_while(|notice| !notice.starts_with(start)).collect()
}

#[test]
fn the_watchdog_is_fed_until_a_stage_hangs() {
    let (folder, consumer, rig) = (tempfile::tempdir().unwrap(), Consumer::new(), rover());
    let path = folder.path().join("notify");
    let manager = patient(UnixDatagram::bind(&path).unwrap());
    let mut command = run_on(&rig, &consumer, "");
    command.env("NOTIFY_SOCKET", &path).env("WATCHDOG_USEC", "200000").env("CLEARWAY_FAULT", "hang:indoor");
    let mut pipeline = Running::spawn(&mut command);
    let address = pipeline.logged("taking commands on");
    assert!(heard_before(&manager, "READY=1").is_empty());
    // The sensors are silent, which a restart would not cure.
    (0..5).for_each(|_| drop(heard_before(&manager, "WATCHDOG=1")));
    pipeline.signal(Signal::SIGHUP);
    heard_before(&manager, "RELOADING=1");
    heard_before(&manager, "READY=1");

    succeeds(&mut clearway(&format!("send --to {address} output.health_hz=10")));
    heard_before(&manager, "STATUS=the indoor thread is stalled");
    // Health goes on, so ten reports span twenty feeds that were due.
    consumer.drain();
    (0..10).for_each(|_| drop(super::wait_for_component(&consumer, "commands", |_| true)));
    assert!(pipeline.terminate().success());
    assert_eq!(heard_before(&manager, "STOPPING=1"), [""; 0]);
}

#[test]
fn a_stage_that_panics_ends_the_process_with_a_failure() {
    let (consumer, rig, name) = (Consumer::new(), rover(), format!("clearway-test-{}", std::process::id()));
    let manager = patient(UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap());
    let mut command = run_on(&rig, &consumer, "");
    let mut pipeline =
        Running::spawn(command.env("NOTIFY_SOCKET", format!("@{name}")).env("CLEARWAY_FAULT", "panic:pose"));
    let address = pipeline.logged("taking commands on");
    heard_before(&manager, "READY=1");
    clearway(&format!("send --to {address} output.health_hz=10")).output().unwrap();
    pipeline.logged("the pose thread has failed");
    assert_eq!(pipeline.child.wait().unwrap().code(), Some(1));
}

#[test]
fn only_a_first_start_takes_up_the_goal_of_the_config() {
    let (folder, consumer, rig) = (tempfile::tempdir().unwrap(), Consumer::new(), rover());
    // Each start: the variable that names its folder, whether it takes up the goal, and how it ends.
    for (variable, takes_goal, end) in [
        ("TMPDIR", true, Signal::SIGTERM),
        ("TMPDIR", true, Signal::SIGKILL),
        ("TMPDIR", false, Signal::SIGTERM),
        ("STATE_DIRECTORY", true, Signal::SIGTERM),
        ("STATE_DIRECTORY", false, Signal::SIGTERM),
        ("STATE_DIRECTORY", false, Signal::SIGTERM),
    ] {
        let mut pipeline = Running::spawn(run_on(&rig, &consumer, "--goal 3,0").env(variable, folder.path()));
        if !takes_goal {
            pipeline.logged("plan.goal is not taken up again");
        }
        let address = pipeline.logged("taking commands on");
        pipeline.signal(Signal::SIGHUP);
        pipeline.logged("reloaded; nothing differs");
        if !takes_goal {
            succeeds(&mut clearway(&format!("send --to {address} --goal 3,0 --goal-id 7")));
        }
        let goal_id = consumer.wait_for("a path to a goal", |_, message| match message {
            Message::Path(path) if path.reason != PathReason::NoGoal => Some(path.goal_id),
            _ => None,
        });
        assert_eq!(goal_id, if takes_goal { 0 } else { 7 });
        pipeline.signal(end);
        pipeline.child.wait().unwrap();
        consumer.drain();
    }
}

#[test]
fn a_second_run_to_the_same_consumer_stops_and_says_why() {
    let (consumer, rig) = (Consumer::new(), rover());
    let mut first = Running::spawn(&mut run_on(&rig, &consumer, ""));
    first.logged("taking commands on");
    let errors = fails(&mut run_on(&rig, &consumer, "--duration 0.01"), 1);
    assert!(errors.contains(&format!("already sending to {}", consumer.address)), "{errors}");
    succeeds(&mut run_on(&rig, &Consumer::new(), "--duration 0.01"));
    drop(first);
    succeeds(&mut run_on(&rig, &consumer, "--duration 0.01"));
}

#[test]
fn lines_for_the_journal_carry_their_levels() {
    let logged = |arguments: &str, is_journal: bool| {
        let (mut file, mut text) = (tempfile::tempfile().unwrap(), String::new());
        let stream = file.metadata().map(|found| format!("{}:{}", found.dev(), found.ino() + u64::from(!is_journal)));
        clearway(arguments).env("JOURNAL_STREAM", stream.unwrap()).stderr(file.try_clone().unwrap()).output().unwrap();
        file.rewind().and_then(|()| file.read_to_string(&mut text)).unwrap();
        text
    };
    assert!(logged("check", true).starts_with("<6>the config is valid"));
    assert!(logged("check --range 0", true).starts_with("<3>--range"));
    assert!(logged("check", false).contains("INFO"));
}

#[test]
fn the_manuals_cover_the_commands() {
    let share = tempfile::tempdir().unwrap();
    succeeds(clearway("manuals").arg(share.path()));
    for file in
        ["man/man1/clearway-replay.1", "bash-completion/completions/clearway.bash", "zsh/vendor-completions/_clearway"]
    {
        assert!(std::fs::read_to_string(share.path().join(file)).unwrap().contains("speed"), "{file}");
    }
}

#[test]
#[ignore = "needs systemd-analyze"]
fn the_unit_is_valid_and_confined() {
    let folder = tempfile::tempdir().unwrap();
    let unit = folder.path().join("clearway.service");
    let text = include_str!("../../../systemd/clearway.service");
    std::fs::write(&unit, text.replace("/usr/bin/clearway", env!("CARGO_BIN_EXE_clearway"))).unwrap();
    let verified = Command::new("systemd-analyze").args(["verify", "--man=no"]).arg(&unit).output().unwrap();
    let complaints = String::from_utf8_lossy(&verified.stderr);
    assert!(verified.status.success() && !complaints.contains("clearway"), "{complaints}");
    let report =
        succeeds(Command::new("systemd-analyze").args(["security", "--offline=true", "--threshold=30"]).arg(&unit));
    println!("{}", report.trim().lines().last().unwrap());
}
