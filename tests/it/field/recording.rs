//! Our own recordings: made by the real binary, cut off, capped, and played back.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::Command;

use clearway::internals::formats::{Ending, RecordingWriter, Track, files_in, read_recording};
use clearway::internals::geometry::Stamp;
use clearway::internals::runtime::{Lockstep, Run};
use clearway::internals::system::now;
use clearway::protocol::{Grid, Header, Layer, State};
use nix::sys::signal::Signal;

use super::{rover, run_on, wait_for_component, wait_for_tile};
use crate::replay::{replay, tiles_of};
use crate::support::{Consumer, Running, allocations, clearway, config, fails, succeeds};

const VERSION_1: &str = "tests/data/recording-v1.mcap";

fn maps(datagrams: &[Vec<u8>]) -> Vec<(Header, Grid)> {
    tiles_of(Layer::Occupancy, datagrams)
}

/// How it ends, and the time and the bytes of each piece from a sensor.
fn pieces(path: &Path) -> (Ending, Vec<(Stamp, Vec<u8>)>) {
    let mut found = Vec::new();
    let ending = read_recording(path, |track, time, bytes| {
        found.extend((matches!(track, Track::Sensor(_)) && !bytes.is_empty()).then(|| (time, bytes.into())));
        Ok(ControlFlow::Continue(()))
    });
    (ending.unwrap(), found)
}

#[test]
fn after_kill_9_all_but_the_last_second_replays_to_the_same_maps_twice() {
    let (folder, consumer, mut rig) = (tempfile::tempdir().unwrap(), Consumer::new(), rover());
    let mut pipeline = Running::spawn(run_on(&rig, &consumer, "--set output.valid_s=2 --record").arg(folder.path()));
    let address = pipeline.logged("taking commands on");
    rig.start();
    wait_for_tile(&consumer, |_, tile| tile.update > 2);
    succeeds(&mut clearway(&format!("send --to {address} output.valid_s=3")));
    let changed = Stamp(wait_for_tile(&consumer, |header, _| header.valid_us == 3_000_000).time_ns);
    let last = Stamp(wait_for_tile(&consumer, |header, _| Stamp(header.time_ns).since(changed) > 1.5).time_ns);
    pipeline.signal(Signal::SIGKILL);
    pipeline.child.wait().unwrap();
    drop(rig);

    let (ending, recorded) = pieces(&folder.path().join("clearway-000001.mcap"));
    let lost_s = last.since(recorded.last().unwrap().0);
    assert!(ending == Ending::CutShort && lost_s < 1.0, "{lost_s}");
    let first = replay(folder.path(), "");
    assert!(first == replay(folder.path(), ""));
    let validities = |datagrams: &[Vec<u8>]| {
        let mut valid_s: Vec<_> = maps(datagrams).iter().map(|(header, _)| header.valid_us / 1_000_000).collect();
        valid_s.dedup();
        valid_s
    };
    assert_eq!(validities(&first), [2, 3]);
    let other = replay(folder.path(), "--set output.valid_s=7 --set indoor.cell_m=0.25");
    assert_eq!((validities(&other), maps(&other)[0].1.cell_m[0]), (vec![7], 0.25));
}

#[test]
fn a_full_disk_stops_the_recording_and_not_the_maps() {
    let (folder, consumer, mut rig) = (tempfile::tempdir().unwrap(), Consumer::new(), rover());
    let (path, run) = (folder.path().join("drive.mcap"), run_on(&rig, &consumer, "--record"));
    // A limit on the file's size fails a write half way, as a full disk does, and needs no root.
    let mut limited = Command::new("sh");
    limited.args(["-c", "ulimit -f 200 && exec \"$@\"", "sh"]).arg(run.get_program()).args(run.get_args()).arg(&path);
    let mut pipeline = Running::spawn(&mut limited);
    pipeline.logged("taking commands on");
    rig.start();
    assert!(consumer.wait_for_state("record", &[State::Disconnected]).detail.contains("recording has stopped"));
    let stopped = now();
    wait_for_tile(&consumer, |header, _| Stamp(header.time_ns).since(stopped) > 0.5);
    assert!(pipeline.terminate().success());
    assert!(pieces(&path).1.len() > 50);
    assert!(replay(&path, "") == replay(&path, ""));
}

#[test]
fn sigterm_closes_the_recording_and_a_disk_that_is_nearly_full_is_left_alone() {
    let (folder, mut rig) = (tempfile::tempdir().unwrap(), rover());
    rig.start();
    for (name, flags, state) in
        [("a.mcap", "", State::Ok), ("b.mcap", "--set record.keep_free_mb=1e9", State::Disconnected)]
    {
        let (path, consumer) = (folder.path().join(name), Consumer::new());
        let mut pipeline = Running::spawn(run_on(&rig, &consumer, &format!("{flags} --record")).arg(&path));
        wait_for_component(&consumer, "wheels", |found| found.good > 5);
        consumer.wait_for_state("record", &[state]);
        assert!(pipeline.terminate().success());
        assert_eq!(pieces(&path).0, Ending::Whole);
    }
}

/// Records numbered pieces of 1 kB at 1 kHz, and gives how often the driver allocated for them.
fn record_in_lockstep(folder: &Path, count: u32) -> u64 {
    let to = folder.display().to_string();
    let config = config("indoor-rover", &[("record.to", &to), ("record.file_mb", "0.1"), ("record.most_mb", "0.5")]);
    let run = Run { id: 1, start: Stamp(0), is_replay: false };
    let (mut pipeline, mut allocated) = (Lockstep::new(config, run, |_: &[u8]| true).unwrap(), 0);
    for number in 0..count {
        let (bytes, time) = (number.to_le_bytes().repeat(250), Stamp::from_s(1e-3 * f64::from(number)));
        pipeline.advance(time);
        let before = allocations().count;
        pipeline.feed(2, &bytes, time);
        allocated += if number > 10 { allocations().count - before } else { 0 };
    }
    allocated
}

#[test]
fn files_rotate_within_their_cap_and_drivers_allocate_nothing_for_them() {
    let folder = tempfile::tempdir().unwrap();
    let strangers = ["clearway-000002.mcap", "notes.mcap"].map(|name| folder.path().join(name));
    strangers.iter().for_each(|path| std::fs::write(path, "not ours").unwrap());
    record_in_lockstep(folder.path(), 300);
    assert_eq!(record_in_lockstep(folder.path(), 2000), 0);

    let (theirs, ours): (Vec<PathBuf>, _) =
        files_in(folder.path(), "mcap").into_iter().partition(|path| strangers.contains(path));
    let total: u64 = ours.iter().map(|path| path.metadata().unwrap().len()).sum();
    assert!(theirs.len() == 2 && ours.len() >= 4 && (300_000..=500_000).contains(&total), "{total} in {ours:?}");
    let number = |(_, bytes): (Stamp, Vec<u8>)| u32::from_le_bytes(bytes.as_chunks().0[0]);
    let numbers: Vec<_> = ours.iter().flat_map(|path| pieces(path).1).map(number).collect();
    assert!(numbers.iter().copied().eq(numbers[0]..2000));
}

#[test]
fn a_version_1_recording_opens_and_a_later_one_is_named() {
    let report =
        succeeds(&mut clearway(&format!("replay {VERSION_1} --speed max --output {}", Consumer::new().address)));
    assert!(
        report.contains(
            "laser: 28 good, 0 wrong, 0 stale\nmotor: 135 good, 0 wrong, 0 stale\nwheels: 100 good, 0 wrong, 0 stale"
        ),
        "{report}"
    );
    assert!(!maps(&replay(Path::new(VERSION_1), "")).is_empty());

    let (mut bytes, file) = (std::fs::read(VERSION_1).unwrap(), tempfile::NamedTempFile::new().unwrap());
    let at = bytes.windows(14).position(|name| name == b"format_version").unwrap();
    bytes[at + 14 + 4] = b'2';
    std::fs::write(&file, bytes).unwrap();
    assert!(fails(clearway("replay").arg(file.path()), 1).contains("upgrade"));
}

#[test]
fn stored_settings_may_be_fewer_or_more_than_ours_and_cannot_aim_the_replay() {
    let (file, bystander) = (tempfile::NamedTempFile::new().unwrap(), Consumer::new());
    let mut writer = RecordingWriter::new(file.as_file(), &[("laser", "urg")], 0);
    let settings = format!(
        "preset = 'indoor-rover'\nnovelty = 1\nindoor = {{ cell_m = 0.25, novelty = 2 }}\noutput.to = ['{}']\n\
         sensors.laser = {{ kind = 'urg', mount.z_m = 0.5, device.novelty = 3 }}",
        bystander.address
    );
    let stored = clearway::internals::config::recorded_settings(settings.as_bytes()).unwrap();
    assert!(!stored.to_string().contains(&bystander.address.to_string()));
    let mut has_begun = false;
    read_recording(Path::new(VERSION_1), |track, time, bytes| {
        match track {
            _ if !std::mem::replace(&mut has_begun, true) => writer.add(Track::Settings, time, settings.as_bytes()),
            Track::Sensor("laser") => writer.add(Track::Sensor(0), time, bytes),
            _ => {}
        }
        Ok(ControlFlow::Continue(()))
    })
    .unwrap();
    writer.file.finish().unwrap();
    assert_eq!(maps(&replay(file.path(), ""))[0].1.cell_m[0], 0.25);
    assert!(bystander.drain().is_empty());
}
