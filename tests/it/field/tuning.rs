//! Settings that change while the real binary runs, and new configs.

use std::collections::BTreeMap;

use clearway::internals::config::PRESETS;
use clearway::protocol::{Layer, Message};
use nix::sys::signal::Signal;

use super::{rover, run_on};
use crate::support::{Consumer, Running, clearway, fails, succeeds};

#[test]
fn send_and_sighup_change_the_datagrams_without_a_gap_and_bad_values_change_nothing() {
    let (folder, consumer, mut rig) = (tempfile::tempdir().unwrap(), Consumer::new(), rover());
    let path = folder.path().join("rover.toml");
    std::fs::write(&path, "[output]\nvalid_s = 2\nhealth_hz = 1\n").unwrap();
    let mut pipeline = Running::spawn(run_on(&rig, &consumer, "--set output.health_hz=8 --config").arg(&path));
    let address = pipeline.logged("taking commands on");
    let send = format!("send --to {address}");
    rig.start();

    // Every datagram of the run goes through here. Gives the revision of the settings.
    let (mut next, mut in_force_s) = (BTreeMap::new(), 2);
    let mut watch_until_valid_for = |valid_s: u32| {
        let mut has_seen = false;
        consumer.wait_for("a map under the new settings", |header, message| {
            let kind = serde_json::to_value(&message).unwrap()["type"].to_string();
            let expected = next.insert(kind, (header.run_id, header.sequence + 1));
            assert_eq!(expected.unwrap_or((header.run_id, 0)), (header.run_id, header.sequence));
            match message {
                Message::Grid(tile) if tile.layer == Layer::Occupancy => {
                    assert!([in_force_s, valid_s].contains(&(header.valid_us / 1_000_000)), "{header:?}");
                    (in_force_s, has_seen) = (header.valid_us / 1_000_000, header.valid_us == valid_s * 1_000_000);
                    None
                }
                Message::Health(health) => {
                    assert_eq!(header.valid_us, 375_000, "the flag stays on top of the file");
                    has_seen.then_some(health.settings_revision)
                }
                _ => None,
            }
        })
    };
    assert_eq!(watch_until_valid_for(2), 0);
    assert!(
        fails(&mut clearway(&format!("{send} output.valid_s=9 vehicle.width_m=-1")), 1).contains("vehicle.width_m")
    );
    succeeds(&mut clearway(&format!("{send} output.valid_s=3")));
    assert_eq!(watch_until_valid_for(3), 1);
    let running: toml::Table = succeeds(&mut clearway(&format!("check --running --to {address}"))).parse().unwrap();
    assert_eq!(
        (running["output"]["valid_s"].as_float(), running["preset"].as_str()),
        (Some(3.0), Some("indoor-rover"))
    );
    assert!(running.contains_key("realtime"));

    let mut reload = |text: &str, marker: &str| {
        std::fs::write(&path, text).unwrap();
        pipeline.signal(Signal::SIGHUP);
        pipeline.logged(marker)
    };
    assert!(reload("[output]\nvalid_s = 9\nrate_hz = -1\n", "not reloaded").contains("rover.toml:3: output.rate_hz"));
    assert!(reload("output.valid_s = 9\nindoor.cell_m = 0.3\n", "not reloaded").contains("restart"));
    assert!(reload("[output\n", "not reloaded").contains("rover.toml:1"));
    assert_eq!(watch_until_valid_for(3), 1);
    reload("[output]\nvalid_s = 4\nhealth_hz = 1\n", "the new settings are in force");
    assert_eq!(watch_until_valid_for(4), 2);
    assert!(pipeline.terminate().success());
}

#[test]
fn a_new_config_is_its_preset_and_overwrites_nothing() {
    let folder = tempfile::tempdir().unwrap();
    for (preset, _) in PRESETS {
        let (path, new) = (folder.path().join(preset), format!("check --preset {preset} --new"));
        succeeds(clearway(&new).arg(&path));
        let printed = succeeds(clearway("check --config").arg(&path));
        assert_eq!(printed, succeeds(&mut clearway(&format!("check --preset {preset}"))));
        assert!(fails(clearway(&new).arg(&path), 1).contains("exists"));
    }
}
