//! Usage, exit statuses and the documents that are made from the code.

use crate::support::{clearway, fails, succeeds};

#[test]
fn bad_usage_and_bad_config_exit_with_2() {
    assert!(fails(&mut clearway("check --cell-size 0"), 2).contains("--cell-size: terrain.cell_m: 0 is not possible"));
    assert!(fails(&mut clearway("run --preset boat"), 2).contains("not a preset"));
    assert!(fails(&mut clearway("check --config missing.toml"), 2).contains("missing.toml"));
    assert!(fails(&mut clearway("decode --sensor vlp17 a.pcap"), 2).contains("vlp16"));
}

#[test]
fn check_prints_a_config_that_loads_to_the_same_settings() {
    let folder = tempfile::tempdir().unwrap();
    let (path, printed) =
        (folder.path().join("saved.toml"), succeeds(&mut clearway("check --mount-pitch -2.5 --rate 5")));
    assert!(printed.contains("pitch_deg = -2.5"));
    std::fs::write(&path, &printed).unwrap();
    assert_eq!(succeeds(clearway("check --config").arg(&path)), printed);
}

#[test]
fn flags_count_on_either_side_of_the_command() {
    let printed = succeeds(&mut clearway("--set terrain.cell_m=0.31 --json --rate=7 check --set terrain.range_m=11.5"));
    assert!(["\"cell_m\":0.31", "\"range_m\":11.5", "\"rate_hz\":7.0"].iter().all(|set| printed.contains(set)));
}

#[test]
fn the_settings_page_is_current() {
    let is_current = succeeds(&mut clearway("check --reference")) == include_str!("../../docs/settings.md");
    assert!(is_current, "run: clearway check --reference > docs/settings.md");
}

#[test]
fn no_output_replaces_an_input_and_a_missing_folder_is_found_at_the_start() {
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &str, status| fails(clearway(arguments).current_dir(&folder), status);
    std::fs::write(folder.path().join("a.bin"), [0; 16]).unwrap();
    for command in [
        "fuse --clouds a.bin --out",
        "fuse --imu b --gnss a.bin --out",
        "cloud filter a.bin --out",
        "replay a.bin --png",
    ] {
        assert!(run(&format!("{command} ./a.bin"), 2).contains("overwrite an input"));
        assert!(run(&format!("{command} gone/b.bin"), 1).contains("its folder does not exist"));
    }
}

#[test]
fn a_command_finishes_its_files_when_its_reader_has_gone() {
    let (folder, (reader, writer)) = (tempfile::tempdir().unwrap(), std::io::pipe().unwrap());
    drop(reader);
    std::fs::write(folder.path().join("a.bin"), [0; 16]).unwrap();
    succeeds(clearway("cloud filter a.bin --out b.ply").current_dir(&folder).stdout(writer));
    assert!(folder.path().join("b.ply").is_file());
}
