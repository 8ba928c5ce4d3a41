//! `clearway fuse`

use std::fmt::Write;
use std::path::{Path, PathBuf};

use clearway::internals::geometry::{Geodetic, LocalFrame, Pose, Vec3};
use clearway::internals::sensors::Reading;

use super::drive::{Drive, Kind, RTK, town};
use super::filter::below;
use crate::support::{clearway, csv, data, fails, scene, succeeds};

fn command(folder: &Path, imu: &str, gnss: &str) -> std::process::Command {
    std::fs::write(folder.join("imu.csv"), imu).unwrap();
    std::fs::write(folder.join("gnss.csv"), gnss).unwrap();
    let mut command = clearway("fuse --imu imu.csv --gnss gnss.csv --out pose.csv");
    command.current_dir(folder);
    command
}

fn fuse(imu: &str, gnss: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    succeeds(&mut command(folder.path(), imu, gnss));
    std::fs::read_to_string(folder.path().join("pose.csv")).unwrap()
}

/// The header, and the rows whose time is wanted.
fn rows_where(text: &str, is_wanted: impl Fn(f64) -> bool) -> String {
    text.split_inclusive('\n').filter(|row| row.split(',').next().unwrap().parse().map_or(true, &is_wanted)).collect()
}

fn track(text: &str) -> Vec<(f64, Geodetic)> {
    let place = |row: &std::collections::HashMap<&str, &str>| {
        let [t_s, lat_deg, lon_deg] = ["t", "lat_deg", "lon_deg"].map(|name| row[name].parse().unwrap());
        (t_s, Geodetic { lat_deg, lon_deg, height_m: 0.0 })
    };
    csv(text).iter().map(place).collect()
}

fn simulated_files() -> (Drive, String, String) {
    let (mut imu, mut gnss) =
        ("t,gx,gy,gz,ax,ay,az\n".to_owned(), "t,lat_deg,lon_deg,h_m,std_e,std_n,std_u\n".to_owned());
    let drive =
        Drive { sensors: vec![(Kind::Imu, Pose::identity()), (RTK, Pose::identity())], ..Drive::new(town(), &[]) };
    drive.run_with(20.0, |t_s, reading| {
        match reading {
            Reading::Imu(sample) => {
                let values = sample.angular_rate_radps.iter().chain(&sample.specific_force_mps2);
                writeln!(imu, "{t_s:.4}{}", values.map(|value| format!(",{value:.6}")).collect::<String>())
            }
            Reading::Gnss(fix) => {
                writeln!(gnss, "{t_s:.4},{},{},{},0.02,0.02,0.02", fix.lat_deg, fix.lon_deg, fix.height_m?)
            }
            _ => Ok(()),
        }
        .unwrap();
        None
    });
    (drive, imu, gnss)
}

#[test]
fn a_drive_gives_a_row_per_sample_from_no_later_data_however_it_was_saved() {
    let (drive, imu, gnss) = simulated_files();
    let whole = fuse(&imu, &gnss);
    assert_eq!(whole.lines().count(), imu.lines().count() - 1);
    let (t_s, place) = *track(&whole).last().unwrap();
    let error_m =
        drive.earth.to_local(Geodetic { height_m: 500.0, ..place }) - drive.motion.pose_at(t_s).translation.vector;
    below!(error_m.xy().norm() => 0.1);

    let [imu, gnss] = [imu, gnss].map(|text| rows_where(&text, |t_s| t_s < 12.0));
    let cut = fuse(&imu, &gnss);
    assert!(whole.starts_with(&cut));
    let saved =
        |text: &str| format!("\u{FEFF}Drive 7;;\n\n{}", text.replace(',', ";").replace('.', ",")).replace('\n', "\r\n");
    assert!(fuse(&saved(&imu), &saved(&gnss)) == cut);
}

#[test]
fn a_bad_file_is_named_with_its_row_and_leaves_no_output() {
    let folder = tempfile::tempdir().unwrap();
    let (imu, gnss) = ("t,gx,gy,gz,ax,ay,az\n1,0,0,0,0,0,9.8\n1.01,0,0,0,0,0,9.8\n", "t,lat_deg,lon_deg\n1,48,11\n");
    for (imu, gnss, cause) in [
        (imu.replace("1.01,0", "1.01,x"), gnss.to_owned(), "imu.csv: row 3: `gx`"),
        (imu.replace("1.01", "0.99"), gnss.to_owned(), "imu.csv: row 3: `t` goes back"),
        (imu.replace("9.8", "1"), gnss.to_owned(), "must be in m/s²"),
        (imu.to_owned(), gnss.replace("48", "4807.03"), "gnss.csv: row 2: this is no place"),
        (imu.to_owned(), gnss.replace("\n1,", "\n500,"), "must share a clock"),
    ] {
        let error = fails(&mut command(folder.path(), &imu, &gnss), 1);
        assert!(error.contains(cause) && !folder.path().join("pose.csv").exists(), "{error}");
    }
    fails(&mut clearway("fuse --imu imu.csv --out pose.csv"), 2);
}

/// The last line's translation.
fn odometry(clouds: &[PathBuf]) -> Vec3 {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("poses.txt");
    succeeds(clearway("fuse --out").arg(&out).arg("--clouds").args(clouds));
    let text = std::fs::read_to_string(out).unwrap();
    assert_eq!(text.lines().count(), clouds.len());
    translation(text.lines().last().unwrap())
}

fn translation(line: &str) -> Vec3 {
    let numbers: Vec<f64> = line.split_whitespace().map(|number| number.parse().unwrap()).collect();
    assert_eq!(numbers.len(), 12);
    Vec3::new(numbers[3], numbers[7], numbers[11])
}

#[test]
fn clouds_give_their_poses_from_a_flying_start_and_past_an_empty_one() {
    let (folder, scene) = (tempfile::tempdir().unwrap(), scene("street"));
    let pose =
        |index: i32| Pose::new(Vec3::new(2.0 * f64::from(index), -1.0, 1.8), Vec3::z() * 0.02 * f64::from(index));
    let cloud = |index: i32| {
        let mut bytes = [f32::NAN; 4].map(f32::to_le_bytes).concat();
        for shot in (0..20_000).filter(|_| index != 3) {
            let (azimuth, elevation) = (f64::from(shot / 32) * 0.01005, f64::from(shot % 32) * 0.018 - 0.42);
            let ray = Vec3::new(azimuth.cos(), azimuth.sin(), elevation.tan()).normalize();
            if let Some(hit) = scene.world.cast(&pose(index).translation.vector, &(pose(index) * ray), 80.0, 0.0) {
                bytes.extend((ray.cast::<f32>() * hit.range_m).push(0.0).iter().flat_map(|value| value.to_le_bytes()));
            }
        }
        let path = folder.path().join(format!("{index}.bin"));
        std::fs::write(&path, bytes).unwrap();
        path
    };
    below!((odometry(&(0..6).map(cloud).collect::<Vec<_>>()) - Vec3::x() * 10.0).norm() => 0.05);
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn real_clouds_end_near_the_reference() {
    let drive = data("scenes/kitti_raw/2011_09_26_drive_0005");
    let mut clouds: Vec<_> =
        drive.join("velodyne_points/data").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    clouds.sort();
    let reference = std::fs::read_to_string(drive.join("poses_velodyne.txt")).unwrap();
    below!((odometry(&clouds) - translation(reference.lines().last().unwrap())).norm() => 0.35);
}

/// Withholds the fixes for 10 s at a time, in the baseline's windows and in those 5 and 10 s earlier. A window that
/// opens in a drive's first seconds finds the filter unsettled, and is allowed twice the error.
#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn real_drives_hold_through_outages() {
    for (name, truth, limit_m) in
        [("boulder_car", "gnss", 2.29), ("kitti_0027", "reference", 9.82), ("comma_highway", "reference", 2.64)]
    {
        let read = |file: &str| std::fs::read_to_string(data(&format!("nav/drives/{name}/{file}.csv"))).unwrap();
        let (imu, gnss, truth, windows) = (read("imu"), read("gnss"), track(&read(truth)), read("baseline_outages"));
        for earlier_s in [0.0, 5.0, 10.0] {
            let ends_s: Vec<f64> =
                csv(&windows).iter().map(|row| row["outage_end"].parse::<f64>().unwrap() - earlier_s + 1e-6).collect();
            let kept = rows_where(&gnss, |t_s| !ends_s.iter().any(|end_s| (end_s - 10.0..*end_s).contains(&t_s)));
            let fused = track(&fuse(&imu, &kept));
            let error_m = |end_s: &f64| {
                let (t_s, place) = truth[truth.partition_point(|row| row.0 <= *end_s) - 1];
                let row = fused.partition_point(|row| row.0 <= t_s + 1e-6) - 1;
                let [before, at] = [row - 1, row].map(|row| LocalFrame::new(place).to_local(fused[row].1));
                before.lerp(&at, (t_s - fused[row - 1].0) / (fused[row].0 - fused[row - 1].0)).norm()
            };
            let allowed_m = if ends_s[0] - 10.0 - fused[0].0 < 8.0 { 2.0 * limit_m } else { limit_m };
            println!("{name}, {earlier_s} s earlier:");
            let rms_m = (ends_s.iter().map(|end_s| error_m(end_s).powi(2)).sum::<f64>() / ends_s.len() as f64).sqrt();
            below!(rms_m => allowed_m);
        }
    }
}
