//! The real binary, with emulators on pseudo-terminals and loopback sockets.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;

use clearway::internals::config::Override;
use clearway::internals::sim::Rig;
use clearway::protocol::State;

use super::{alone, hardware_tests};
use crate::support::{Consumer, Running, clearway, exclusive, fails, scene, succeeds};

/// They mostly wait, so they run side by side.
fn for_each_device(test: impl Fn(PathBuf) + Sync) {
    let _turn = exclusive();
    assert!(hardware_tests().len() >= 15);
    std::thread::scope(|scope| {
        for file in hardware_tests() {
            std::thread::Builder::new().name(file.display().to_string()).spawn_scoped(scope, || test(file)).unwrap();
        }
    });
}

#[test]
fn the_hardware_tests_pass_on_the_emulators() {
    for_each_device(|file| {
        let mut devices = Running::spawn(clearway("sim office --config").arg(&file));
        let flags = BufReader::new(devices.child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let probed = clearway(&format!("check --probe --set terrain.enabled=false {flags} --config"))
            .arg(&file)
            .output()
            .unwrap();
        let report = String::from_utf8_lossy(&probed.stdout);
        assert!(probed.status.success() && report.lines().count() >= 4, "{report}");
        assert_eq!(report.contains("limits"), file.ends_with("epos2.toml"));
        assert!(devices.terminate().success());
    });
}

#[test]
fn the_probe_says_why_a_port_cannot_be_used() {
    let (folder, consumer) = (tempfile::tempdir().unwrap(), Consumer::new());
    let probe = |link: &str| {
        let output = clearway("check --probe --config hw-tests/nmea.toml --set")
            .arg(format!("sensors.device.link={link}"))
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(1));
        String::from_utf8(output.stdout).unwrap()
    };
    assert!(probe(&folder.path().join("missing").to_string_lossy()).contains("is it plugged in"));
    assert!(probe(&format!("udp://{}", consumer.address)).contains("another program"));

    let mut rig = Rig::new(&alone("nmea", ""), &scene("office"), 1).unwrap();
    let _pipeline = Running::pipeline("--config hw-tests/nmea.toml", &rig.links, &consumer);
    rig.start();
    consumer.wait_for_state("device", &[State::Ok]);
    assert!(probe(rig.links[0].value.as_str().unwrap()).contains("another program"));
}

#[test]
fn another_devices_bytes_and_another_hosts_datagrams_are_wrong_data() {
    for (sender, file, from, cause) in [
        ("stim300", "nmea", None, "baud rate"),
        ("wheel-odometry", "wheel-odometry", Some("127.0.0.2"), "another address"),
    ] {
        let (mut rig, consumer) = (Rig::new(&alone(sender, ""), &scene("office"), 1).unwrap(), Consumer::new());
        rig.links.extend(from.map(|from| Override::new("", "sensors.device.from", from)));
        let _pipeline = Running::pipeline(&format!("--config hw-tests/{file}.toml"), &rig.links, &consumer);
        rig.start();
        let report = consumer.wait_for_state("device", &[State::WrongData]);
        assert!(report.good == 0 && report.detail.contains(cause), "{report:?}");
    }
}

#[test]
fn a_device_that_must_be_dialled_needs_its_address_only_to_run() {
    succeeds(&mut clearway("check --preset bumper-lidar"));
    for command in ["run --duration 1", "check --probe"] {
        assert!(
            fails(&mut clearway(&format!("{command} --config hw-tests/ldmrs.toml")), 2).contains("tcp://HOST:PORT")
        );
    }
    assert!(
        fails(&mut clearway("check --preset spinning-laser --set sensors.shaft.enabled=false"), 2)
            .contains("sensors.laser.joint")
    );
}
