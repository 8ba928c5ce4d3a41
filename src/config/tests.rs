use super::*;

fn load(text: &str, overrides: &[(&str, &str)]) -> Result<Config, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("my.toml");
    std::fs::write(&path, text).unwrap();
    let overrides = overrides.iter().map(|(key, value)| Override::new("--set", key, value)).collect();
    Sources { file: Some(path), overrides, ..Sources::default() }.load().map_err(|error| error.0)
}

#[test]
fn every_preset_is_valid() {
    for (name, _) in PRESETS {
        let config = Sources { preset: Some(name.to_string()), ..Sources::default() }.load().unwrap();
        assert_eq!(config.with(&[]).unwrap(), config);
    }
}

#[test]
fn an_error_gives_the_file_the_line_the_key_and_the_fix() {
    for (text, expected) in [
        ("\n[terrain]\ncel_m = 0.2", "my.toml:3: terrain.cel_m: unknown key; did you mean `cell_m`?"),
        (
            "[terrain]\nmax_step_m = 0.2",
            "my.toml:2: terrain.max_step_m: unknown key here; did you mean `vehicle.max_step_m`?",
        ),
        ("[terrain]\ncell_m = \"0.2\"", "my.toml:2: terrain.cell_m: expected a number"),
        ("[terrain]\ncell_m = -1", "my.toml:2: terrain.cell_m: -1 is not possible; give a value from 0.02 to 2"),
        ("[terrain]\ncell_m = nan", "my.toml:2: terrain.cell_m: nan is not possible"),
        ("[terrain]\ncell_m = 0,2", "write decimals with a point"),
        ("[terrain]\nrange_m = 200\ncell_m = 0.02", "my.toml:3: terrain.cell_m: the grid would have"),
        (
            "[sensors.top]\nkind = \"VLP-16\"",
            "my.toml:2: sensors.top.kind: \"VLP-16\" is not a kind of sensor; did you mean `vlp16`?",
        ),
        ("[sensors.lidar.device]\ncut = 3", "my.toml:2: sensors.lidar.device.cut:"),
        ("[sensors.lidr]\nbaud = 9600", "my.toml:1: sensors.lidr: this sensor has no `kind`"),
        ("[output]\nto = \"17600\"", "my.toml:2: output.to: \"17600\" is not an address"),
        ("version = 2", "my.toml:1: version: this config is for a later Clearway"),
        ("preset = \"cars\"", "my.toml:1: preset: \"cars\" is not a preset; did you mean `car`?"),
    ] {
        let error = load(text, &[]).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
    assert!(load("", &[("terrain.cell_m", "9")]).unwrap_err().starts_with("--set: terrain.cell_m: 9 is not"));
}

#[test]
fn what_can_only_mean_one_thing_is_accepted() {
    let text = "\u{FEFF}[terrain]\r\ncell_m = 1\r\n[output]\r\nto = \"127.0.0.1:9\"\r\nmulticast_ttl = 2.0\r\n";
    let config = load(text, &[("vehicle.max_step_m", ".1")]).unwrap();
    assert_eq!((config.terrain.cell_m, config.output.multicast_ttl, config.vehicle.max_step_m), (1.0, 2, 0.1));
    assert_eq!(config.output.to, ["127.0.0.1:9"]);
}

#[test]
fn a_file_adjusts_the_presets_sensors_unless_it_lists_its_own() {
    let adjusted = load("[sensors.lidar.mount]\nz_m = 2.2", &[]).unwrap();
    assert!(adjusted.sensors.contains_key("gnss"));
    assert_eq!((adjusted.sensors["lidar"].kind.as_str(), adjusted.sensors["lidar"].mount.z_m), ("hdl32e", 2.2));
    let own = load("[sensors.top]\nkind = \"vlp16\"", &[]).unwrap();
    assert_eq!(own.sensors.keys().collect::<Vec<_>>(), ["top"]);
}

#[test]
fn only_fixed_settings_need_a_restart() {
    let config = load("", &[]).unwrap();
    let needs = |key, value| config.needs_restart_for(&config.with(&[Override::new("", key, value)]).unwrap());
    assert_eq!(needs("vehicle.max_step_m", "0.1"), None);
    assert_eq!(needs("sensors.lidar.mount.z_m", "2"), None);
    assert_eq!(needs("sensors.lidar.kind", "vlp16").as_deref(), Some("sensors.lidar.kind"));
    assert_eq!(needs("pose.origin", "[1, 2, 3]").as_deref(), Some("pose.origin"));
}
