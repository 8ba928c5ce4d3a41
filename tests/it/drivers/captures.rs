//! Real captures, through `decode`, against the values of independent decoders.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::decoded;
use crate::support::{clearway, csv, data, succeeds};

type Row<'a> = HashMap<&'a str, &'a str>;

fn files(folder: &str, ending: &str) -> Vec<PathBuf> {
    let all = data(folder).read_dir().unwrap().map(|entry| entry.unwrap().path());
    let found: Vec<_> = all.filter(|path| path.to_string_lossy().ends_with(ending)).collect();
    assert!(!found.is_empty(), "{folder} has no {ending}");
    found
}

/// The file that has another ending in place of all of this one's.
fn beside(path: &Path, ending: &str) -> Option<String> {
    let stem = path.file_name()?.to_str()?.split('.').next()?;
    std::fs::read_to_string(path.with_file_name(format!("{stem}.{ending}"))).ok()
}

fn decode(arguments: &str, path: &Path) -> String {
    succeeds(clearway(&format!("decode --sensor {arguments}")).arg(path))
}

fn number(row: &Row, column: &str) -> f64 {
    row.get(column).and_then(|cell| cell.parse().ok()).unwrap_or(f64::NAN)
}

/// A column, its value and the tolerance. NaN stands for an empty cell.
type Wanted = Vec<(&'static str, f64, f64)>;

/// Finds a row for each of `wanted`, and gives their number.
fn assert_found(path: &Path, text: &str, wanted: impl Iterator<Item = Wanted>) -> usize {
    let (rows, mut place, mut count) = (csv(text), 0usize, 0);
    for values in wanted {
        let fits = |index: &usize| {
            let is_close =
                |found: f64, value: f64, within| (found - value).abs() <= within || found.is_nan() && value.is_nan();
            values.iter().all(|&(column, value, within)| is_close(number(&rows[*index], column), value, within))
        };
        let from = place.saturating_sub(3);
        place = (from..rows.len())
            .chain(0..from)
            .find(fits)
            .unwrap_or_else(|| panic!("{}: no row has {values:?}", path.display()));
        count += 1;
    }
    println!("{}: {count} expected rows found among {}", path.display(), rows.len());
    count
}

fn place(row: &Row, within_deg: f64) -> Wanted {
    ["lat_deg", "lon_deg"].map(|column| (column, number(row, column), within_deg)).into()
}

/// For roll to the right, pitch up and a heading.
fn attitude([roll, pitch, heading]: [f64; 3]) -> Wanted {
    vec![("roll_deg", roll, 2e-5), ("pitch_deg", -pitch, 2e-5), ("heading_deg", heading.rem_euclid(360.0), 2e-5)]
}

fn utc_s(text: &str) -> f64 {
    text.parse::<chrono::NaiveDateTime>().unwrap().and_utc().timestamp_micros() as f64 / 1e6
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn nmea_logs() {
    for path in files("nav/nmea", ".log") {
        let (text, expected) = (decode("nmea", &path), beside(&path, "expected.csv").unwrap());
        let (expected, mut times) = (csv(&expected), std::collections::BTreeSet::new());
        let wanted = expected.iter().filter_map(|row| {
            let wanted = match &row["sentence"][2..] {
                "GGA" if number(row, "quality") > 0.0 => {
                    let (sea_m, geoid_m) = (number(row, "h_msl_m"), number(row, "geoid_sep_m"));
                    [place(row, 2e-10), vec![("sea_height_m", sea_m, 2e-4), ("height_m", sea_m + geoid_m, 2e-4)]]
                        .concat()
                }
                "RMC" if row["status"] == "A" => {
                    [place(row, 2e-6), vec![("t", utc_s(&format!("{}T{}", row["utc_date"], row["utc_time"])), 1e-5)]]
                        .concat()
                }
                "HDT" if !row["heading_deg"].is_empty() => {
                    return Some(vec![("heading_deg", number(row, "heading_deg"), 0.011)]);
                }
                _ => return None,
            };
            times.insert(row["utc_time"]);
            Some(wanted)
        });
        assert!(assert_found(&path, &text, wanted) > 0);
        assert_eq!(
            csv(&text).iter().filter(|row| !row["lat_deg"].is_empty()).count(),
            times.len(),
            "{}",
            path.display()
        );
    }
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn ubx_logs() {
    for path in files("nav/ubx", ".ubx") {
        let (text, expected) = (decode("ubx", &path), beside(&path, "expected.csv").unwrap());
        let expected = csv(&expected);
        let wanted = expected.iter().filter_map(|row| {
            let height = |within_m| vec![("height_m", number(row, "h_ellipsoid_m"), within_m)];
            Some(match row["message"] {
                "NAV-PVT" => {
                    let time = ("t", utc_s(row["utc"]) + number(row, "nano") * 1e-9, 1e-6);
                    [
                        place(row, 1e-7),
                        height(1e-3),
                        vec![time, ("east_mps", number(row, "ve"), 1e-4), ("up_mps", -number(row, "vd"), 1e-4)],
                    ]
                    .concat()
                }
                "NAV-HPPOSLLH" => [place(row, 2e-10), height(1e-5)].concat(),
                "NAV-ATT" => attitude(["roll_deg", "pitch_deg", "heading_deg"].map(|column| number(row, column))),
                _ => return None,
            })
        });
        assert_found(&path, &text, wanted);
        let epochs = expected.iter().filter(|row| matches!(row["message"], "NAV-PVT" | "NAV-ATT")).count();
        assert_eq!(csv(&text).len(), epochs, "{}", path.display());
        if let Some(samples) = beside(&path, "gpsd_imu.csv") {
            let columns = [
                ("gx", "gyro_x"),
                ("gy", "gyro_y"),
                ("gz", "gyro_z"),
                ("ax", "acc_x"),
                ("ay", "acc_y"),
                ("az", "acc_z"),
            ];
            let wanted = csv(&samples).into_iter().map(|row| {
                let unit = |ours: &str| if ours.starts_with('g') { 1f64.to_radians() } else { 1.0 };
                let given = columns.into_iter().filter(|(_, theirs)| !row[theirs].is_empty());
                given.map(|(ours, theirs)| (ours, number(&row, theirs) * unit(ours), 1e-5 * unit(ours))).collect()
            });
            assert!(assert_found(&path, &decode("ubx --imu", &path), wanted) > 800);
        }
    }
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn novatel_logs_in_binary_and_in_ascii() {
    for path in [files("nav/novatel", ".gps"), files("nav/novatel", ".txt")].concat() {
        let (text, expected) = (decode("novatel", &path), beside(&path, "expected.csv").unwrap());
        // An ASCII copy holds only the first logs of its binary file.
        let most = if path.ends_with("propak6-ins-ppp.reencoded.txt") { 80 } else { usize::MAX };
        let expected = csv(&expected);
        let solved: std::collections::HashSet<_> =
            expected.iter().filter(|row| row["log"] != "BESTPOS").map(|row| row["header_tow_s"]).collect();
        let wanted = expected.iter().take(most).map(|row| {
            let height_m = (number(row, "h_msl_m") + number(row, "undulation_m")).max(number(row, "h_ellipsoid_m"));
            let leap_s = if number(row, "week") < 1851.0 { 16.0 } else { 18.0 };
            let time =
                ("t", 315_964_800.0 + 604_800.0 * number(row, "week") + number(row, "header_tow_s") - leap_s, 1e-3);
            let mut wanted = [place(row, 2e-10), vec![("height_m", height_m, 2e-4), time]].concat();
            if row["log"] != "BESTPOS" {
                wanted.extend(attitude(["roll_deg", "pitch_deg", "azimuth_deg"].map(|column| number(row, column))));
                wanted.extend([("north_mps", number(row, "vn"), 2e-4), ("up_mps", number(row, "vu"), 2e-4)]);
            } else if solved.contains(row["header_tow_s"]) {
                [wanted[0].0, wanted[1].0, wanted[2].0] = ["antenna_lat_deg", "antenna_lon_deg", "antenna_height_m"];
            }
            wanted
        });
        assert_found(&path, &text, wanted);
        if let Some(samples) = beside(&path, "expected_imu.csv") {
            let columns = [
                ("turn_x_rad", "dangle_y_rad", 1.0),
                ("turn_y_rad", "dangle_x_rad", -1.0),
                ("turn_z_rad", "dangle_z_rad", 1.0),
            ];
            let columns = [
                columns,
                [("gain_x_mps", "dvel_y", 1.0), ("gain_y_mps", "dvel_x", -1.0), ("gain_z_mps", "dvel_z", 1.0)],
            ]
            .concat();
            let wanted = csv(&samples).into_iter().take(most).map(|row| {
                columns.iter().map(|&(ours, theirs, sign)| (ours, sign * number(&row, theirs), 1e-9)).collect()
            });
            assert!(assert_found(&path, &decode("novatel --imu", &path), wanted) >= 10);
        }
    }
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn mavlink_logs() {
    for path in files("nav/mavlink", ".tlog") {
        let expected = beside(&path, "expected.csv").unwrap();
        let expected = csv(&expected);
        let wanted = expected.iter().filter_map(|row| {
            let value = |column| number(row, column);
            let (time, place) = (
                ("t", value("time_boot_ms") / 1e3, 1e-6),
                [("lat_deg", value("lat") / 1e7, 1e-9), ("lon_deg", value("lon") / 1e7, 1e-9)],
            );
            Some(match row["message"] {
                "ATTITUDE" => {
                    [attitude(["roll", "pitch", "yaw"].map(|column| value(column).to_degrees())), vec![time]].concat()
                }
                "GLOBAL_POSITION_INT" if value("lat") != 0.0 => {
                    [&place[..], &[time, ("sea_height_m", value("alt") / 1e3, 1e-6)]].concat()
                }
                "GPS_RAW_INT" if value("fix_type") >= 2.0 => {
                    let columns = ["lat_deg", "antenna_lat_deg"];
                    let is_shared = expected.iter().any(|other| {
                        other["message"] == "GLOBAL_POSITION_INT"
                            && other["time_boot_ms"] == &row["time_usec"][..row["time_usec"].len() - 3]
                    });
                    vec![(columns[usize::from(is_shared)], place[0].1, 1e-9), ("t", value("time_usec") / 1e6, 1e-6)]
                }
                "LOCAL_POSITION_NED" => vec![
                    time,
                    ("local_x_m", value("y"), 1e-6),
                    ("local_y_m", value("x"), 1e-6),
                    ("local_z_m", -value("z"), 1e-6),
                ],
                _ => return None,
            })
        });
        let samples = expected.iter().filter(|row| row["message"] == "HIGHRES_IMU").map(|row| {
            let columns = [
                ("ax", "xacc", 1.0),
                ("ay", "yacc", -1.0),
                ("az", "zacc", -1.0),
                ("gx", "xgyro", 1.0),
                ("gy", "ygyro", -1.0),
                ("gz", "zgyro", -1.0),
            ];
            columns.map(|(ours, theirs, sign)| (ours, sign * number(row, theirs), 1e-7)).into()
        });
        assert!(
            assert_found(&path, &decode("mavlink", &path), wanted)
                + assert_found(&path, &decode("mavlink --imu", &path), samples)
                > 0
        );
    }
}

fn points(kind: &str, path: &Path) -> Vec<[f64; 3]> {
    csv(&decode(kind, path)).iter().map(|row| ["x", "y", "z"].map(|axis| number(row, axis))).collect()
}

fn summary(path: &Path) -> serde_json::Value {
    serde_json::from_str(&beside(path, "expected.json").unwrap()).unwrap()
}

fn is_at(point: &[f64; 3], wanted: [f64; 3]) -> bool {
    point.iter().zip(wanted).all(|(found, wanted)| (found - wanted).abs() < 3e-5)
}

fn level(range_mm: f64, angle_deg: f64) -> [f64; 3] {
    [angle_deg.to_radians().cos(), angle_deg.to_radians().sin(), 0.0].map(|part| part * range_mm / 1e3)
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn laser_scans() {
    for path in files("lidar/ldmrs", ".bin") {
        let (points, summary) = (points("ldmrs", &path), summary(&path));
        assert_eq!(summary["nonzero_range_points"], points.len());
        let missing = summary["points"].as_u64().unwrap() as usize - points.len();
        for row in csv(&beside(&path, "points.csv").unwrap()).iter().filter(|row| number(row, "range_m") > 0.0) {
            let index = (number(row, "scan") * 740.0 + number(row, "point")) as usize;
            let near = &points[index.saturating_sub(missing)..points.len().min(index + 1)];
            assert!(
                near.iter().any(|point| is_at(point, ["x_m", "y_m", "z_m"].map(|axis| number(row, axis)))),
                "{row:?}"
            );
        }
    }
    for path in files("lidar/lms200", ".rx.bin") {
        let (points, summary) = (points("lms200", &path), summary(&path));
        assert_eq!(summary["valid_values"], points.len());
        let sum_mm: f64 = points.iter().map(|[x, y, _]| (x.hypot(*y) * 1e3).round()).sum();
        assert_eq!(
            sum_mm,
            summary["sum_mm_per_scan"].as_array().unwrap().iter().map(|sum| sum.as_f64().unwrap()).sum::<f64>()
        );
        let scans: Vec<_> = points.chunk_by(|a, b| a[1].atan2(a[0]) < b[1].atan2(b[0])).collect();
        for row in
            beside(&path, "points.csv").iter().flat_map(|text| csv(text)).filter(|row| number(row, "range_mm") > 0.0)
        {
            let wanted = level(number(&row, "range_mm"), number(&row, "index") / 2.0 - 90.0);
            assert!(scans[number(&row, "scan") as usize].iter().any(|point| is_at(point, wanted)), "{row:?}");
        }
    }
    for path in files("lidar/urg04lx", ".rx.bin") {
        let (points, summary) = (points("urg", &path), summary(&path));
        let ranges_mm = summary["replies"].as_array().unwrap().last().unwrap()["values_mm"].as_array().unwrap();
        let valid = (44..)
            .zip(ranges_mm)
            .map(|(step, mm)| (f64::from(step), mm.as_f64().unwrap()))
            .filter(|(_, mm)| *mm >= 20.0);
        assert_eq!(points.len(), valid.clone().count());
        assert!(
            points
                .iter()
                .zip(valid)
                .all(|(point, (step, mm))| is_at(point, level(mm, (step - 384.0) * 360.0 / 1024.0)))
        );
    }
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn the_commands_to_an_lms200_are_those_of_a_real_session() {
    use clearway::internals::sensors::lms200::telegram::*;
    let sent = std::fs::read(data("lidar/lms200/session_a.tx.bin")).unwrap();
    for (code, data) in
        [(MODE, &[0x40][..]), (MODE, &[STREAM]), (MODE, &[STOP]), (MODE, INSTALLATION), (READ_CONFIGURATION, &[])]
    {
        let ours = telegram(0, code, data);
        assert!(sent.windows(ours.len()).any(|theirs| theirs == ours), "{ours:x?}");
    }
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn every_capture_gives_the_same_however_it_is_split() {
    for (kind, folder, ending) in [
        ("nmea", "nav/nmea", ".log"),
        ("ubx", "nav/ubx", ".ubx"),
        ("novatel", "nav/novatel", ".gps"),
        ("novatel", "nav/novatel", ".txt"),
        ("mavlink", "nav/mavlink", ".tlog"),
        ("ldmrs", "lidar/ldmrs", ".bin"),
        ("lms200", "lidar/lms200", ".rx.bin"),
        ("urg", "lidar/urg04lx", ".rx.bin"),
    ] {
        for path in files(folder, ending) {
            let bytes = std::fs::read(&path).unwrap();
            let whole = decoded(kind, [&bytes[..]]);
            for size in [1, 2, 3, 17, 256, 1461] {
                let split = decoded(kind, bytes.chunks(size));
                assert!(
                    split.readings == whole.readings && split.points().eq(whole.points()),
                    "{} in {size}s",
                    path.display()
                );
            }
        }
    }
}
