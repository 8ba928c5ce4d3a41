//! The real binary, fed over loopback and pseudo-terminals.

use std::io::Read;

use clearway::internals::geometry::Stamp;
use clearway::internals::sim::{Rig, Score, Surface};
use clearway::internals::viewer::Snapshot;
use clearway::protocol::{Class, Frame, Layer, Message, State};

use crate::support::{Consumer, Running, clearway, config, exclusive, fails, scene, succeeds};

#[test]
fn the_datagrams_match_the_scene_and_stop_when_the_sensors_do() {
    let _turn = exclusive();
    let (config, scene, consumer) = (config("car", &[]), scene("street"), Consumer::new());
    let mut rig = Rig::new(&config, &scene, 1).unwrap();
    let mut pipeline = Running::pipeline("", &rig.links, &consumer);
    consumer.wait_for_state("lidar", &[State::NoData]);
    let start = rig.start();

    let (mut snapshot, mut t_s) = (Snapshot::default(), 0.0);
    consumer.wait_for("a map of the pothole", |header, message| {
        snapshot.absorb(header, message);
        t_s = Stamp(snapshot.tiles_header.time_ns).since(start);
        (t_s > 9.0 && snapshot.tiles[0].frame == Frame::Odom).then_some(())
    });
    let (pose, mut score) = (snapshot.pose.unwrap(), Score::default());
    for tile in snapshot.tiles.iter().filter(|tile| tile.layer == Layer::Terrain) {
        score.add(&scene, tile, &scene.world_from_odom(&pose).unwrap(), t_s, config.vehicle.height_m);
    }
    assert!(
        score.count(Surface::Road, Class::Drivable) > 5000 && score.share(Surface::Road, Class::Drivable) > 0.9,
        "{score:?}"
    );
    for truth in [Surface::Sidewalk, Surface::Thing] {
        assert!(score.share(truth, Class::Drivable) < 0.02, "{truth:?}: {score:?}");
    }
    assert_eq!(score.count(Surface::Hole, Class::Drivable), 0);
    let utc_s = Stamp(snapshot.tiles_header.utc_ns).since(Stamp(scene.start_utc_ns));
    assert!((utc_s - t_s).abs() < 0.1, "{utc_s} against {t_s}");

    drop(rig);
    consumer.wait_for_state("terrain", &[State::Stale]);
    consumer.wait_for("health alone", |_, message| match message {
        Message::Grid(_) => panic!("a map was sent with no data behind it"),
        Message::Health(health) => (health.state == State::Failed).then_some(()),
        _ => None,
    });
    assert!(pipeline.terminate().success());
}

#[test]
fn send_changes_a_setting_in_what_is_sent_and_a_bad_one_changes_nothing() {
    let (config, consumer) = (config("car", &[]), Consumer::new());
    let rig = Rig::new(&config, &scene("street"), 1).unwrap();
    let mut pipeline = Running::pipeline("", &rig.links, &consumer);
    let send = format!("send --to {}", pipeline.logged("taking commands on"));

    assert!(
        fails(&mut clearway(&format!("{send} output.health_hz=20 --max-step -3")), 1)
            .contains("vehicle.max_step_m: -3 is not")
    );
    assert!(fails(&mut clearway(&format!("{send} --cell-size 0.5")), 1).contains("restart"));
    assert!(succeeds(&mut clearway(&format!("{send} output.health_hz=10"))).contains("output.health_hz = 10"));
    let revision = consumer.wait_for("health at the new rate", |header, message| match message {
        Message::Health(health) if header.valid_us != 600_000 => {
            Some((header.valid_us.div_ceil(10) * 10, health.settings_revision))
        }
        _ => None,
    });
    assert_eq!(revision, (300_000, 1));
}

#[test]
fn the_demo_reaches_listen_and_a_multicast_group_and_leaves_a_picture() {
    let _turn = exclusive();
    let folder = tempfile::tempdir().unwrap();
    let picture = folder.path().join("map.png");
    let mut listeners = ["", "--address 239.255.77.1"].map(|group| {
        Running::spawn(&mut clearway(&format!(
            "listen --port 0 --json --type health,pose --count 12 --duration 60 {group}"
        )))
    });
    let outputs =
        listeners.each_mut().map(|listener| format!("--output {}", listener.logged("listening on"))).join(" ");
    let demo = format!("demo --duration 2.5 {outputs} --set commands.listen=127.0.0.1:0 --png");
    assert!(succeeds(clearway(&demo).arg(&picture)).contains("map.png"));
    assert!(std::fs::read(&picture).unwrap().starts_with(b"\x89PNG"));
    for listener in &mut listeners {
        let mut text = String::new();
        listener.child.stdout.take().unwrap().read_to_string(&mut text).unwrap();
        let lines: Vec<serde_json::Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        assert!(lines.len() == 12 && lines.iter().any(|line| line["type"] == "health"), "{text}");
    }
}
